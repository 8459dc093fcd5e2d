//! Which protocols an IDS may take a flow for. Each test is looser than the IDSs' own.

use std::ops::{BitOr, BitOrAssign};

use memchr::memmem;

/// How far into a stream Snort's wizard looks.
pub const WIZARD_DEPTH: usize = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Http,
    Http2,
    Tls,
    Ssh,
    Dns,
    Ftp,
    FtpData,
    Smtp,
    Pop3,
    Imap,
    Telnet,
    Sip,
    Smb,
    DceRpc,
    SunRpc,
    Socks,
    /// The control protocols that Snort cuts into messages of their own.
    Industrial,
    Snmp,
    Tftp,
    Dhcp,
    Ssdp,
    NetBios,
    Rdp,
    MySql,
    Irc,
    Nntp,
    Kerberos,
    Ldap,
    /// Any service without a test of its own: possible wherever the flow is not HTTP, TLS or SSH.
    Other,
}

use Service::*;

#[rustfmt::skip]
const NAMES: &[(&str, Service)] = &[
    ("http", Http), ("http1", Http), ("http2", Http2), ("tls", Tls), ("ssh", Ssh), ("dns", Dns),
    ("ftp", Ftp), ("ftp-data", FtpData), ("smtp", Smtp), ("pop3", Pop3), ("imap", Imap),
    ("telnet", Telnet), ("sip", Sip), ("smb", Smb), ("dcerpc", DceRpc), ("sunrpc", SunRpc), ("nfs", SunRpc),
    ("socks", Socks), ("snmp", Snmp), ("tftp", Tftp), ("dhcp", Dhcp), ("ssdp", Ssdp),
    ("netbios-ns", NetBios), ("netbios-dgm", NetBios), ("wins", NetBios), ("rdp", Rdp), ("mysql", MySql),
    ("irc", Irc), ("ircd", Irc), ("nntp", Nntp), ("kerberos", Kerberos), ("krb5", Kerberos), ("ldap", Ldap),
];

#[rustfmt::skip]
const TCP_PORTS: &[(u16, Service)] = &[
    (20, FtpData), (21, Ftp), (23, Telnet), (25, Smtp), (42, NetBios), (53, Dns), (88, Kerberos),
    (111, SunRpc), (119, Nntp), (135, DceRpc), (139, Smb), (161, Snmp), (162, Snmp), (389, Ldap),
    (445, Smb), (502, Industrial), (2049, SunRpc), (2123, Industrial), (2152, Industrial),
    (2404, Industrial), (3306, MySql), (3386, Industrial), (3389, Rdp), (4840, Industrial),
    (44818, Industrial),
];

#[rustfmt::skip]
const UDP_PORTS: &[(u16, Service)] = &[
    (42, NetBios), (53, Dns), (67, Dhcp), (68, Dhcp), (69, Tftp), (88, Kerberos), (111, SunRpc),
    (137, NetBios), (138, NetBios), (161, Snmp), (162, Snmp), (389, Ldap), (1900, Ssdp), (2049, SunRpc),
    (5060, Sip), (5353, Dns),
];

/// The first words that make a stream HTTP, whatever follows them.
#[rustfmt::skip]
pub const HTTP_METHODS: &[&str] = &[
    "GET", "HEAD", "POST", "PUT", "DELETE", "TRACE", "CONNECT", "OPTIONS", "PATCH", "PROPFIND", "PROPPATCH",
    "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "CHECKOUT", "UNCHECKOUT", "CHECKIN", "UPDATE", "LABEL",
    "REPORT", "MKWORKSPACE", "MKACTIVITY", "BASELINE", "MERGE", "INVALID", "VERSION", "ORDERPATCH", "ACL",
    "BIND", "LINK", "MKCALENDAR", "MKREDIRECTREF", "REBIND", "UNBIND", "UNLINK", "SEARCH", "BCOPY",
    "BDELETE", "BMOVE", "BPROPFIND", "BPROPPATCH", "POLL", "UNSUBSCRIBE", "X_MS_ENUMATTS", "RPC_CONNECT",
];

#[rustfmt::skip]
const OPENINGS: &[(&str, Service)] = &[
    ("PRI * HTTP/2", Http2), ("SSH-", Ssh), ("HELO", Smtp), ("EHLO", Smtp), ("QUIT", Smtp),
    ("USER ", Ftp), ("PASS ", Ftp), ("PORT ", Ftp), ("FEAT", Ftp), ("+OK", Pop3), ("-ERR", Pop3),
    ("* ", Imap), ("ncacn_http", DceRpc), ("RPC_CONNECT", DceRpc), ("SIP/", Sip), ("INVITE", Sip),
    ("CANCEL", Sip), ("BYE", Sip), ("REGISTER", Sip), ("PRACK", Sip), ("PUBLISH", Sip), ("REFER", Sip),
    ("INFO", Sip), ("MESSAGE", Sip), ("M-SEARCH", Ssdp), ("NOTIFY", Ssdp), ("NICK ", Irc), ("USER ", Irc),
    ("PASS ", Irc), ("CAP ", Irc), (":", Irc), ("NOTICE ", Irc), ("200 ", Nntp), ("201 ", Nntp),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Services(u32);

impl Services {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u32::MAX);
    /// All but those that only TCP carries.
    pub const ON_DATAGRAMS: Self = Self::of(&[
        Dns, Sip, DceRpc, SunRpc, Snmp, Tftp, Dhcp, Ssdp, NetBios, Kerberos, Ldap, Other,
    ]);

    const fn of(services: &[Service]) -> Self {
        match services {
            [] => Self::NONE,
            [first, rest @ ..] => Self(1 << *first as u32 | Self::of(rest).0),
        }
    }

    pub fn named(name: &str) -> Self {
        match NAMES.iter().find(|(known, _)| *known == name) {
            // Rules for HTTP apply to every version of it.
            Some((_, Http)) => Self::from(Http) | Http2,
            Some(&(_, service)) => service.into(),
            None => Other.into(),
        }
    }

    pub fn meets(self, others: impl Into<Self>) -> bool {
        self.0 & others.into().0 != 0
    }

    pub fn without(self, service: Service) -> Self {
        Self(self.0 & !Self::from(service).0)
    }

    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    pub fn of_tcp_ports(ports: [u16; 2]) -> Self {
        of_ports(TCP_PORTS, ports)
    }

    pub fn of_udp_ports(ports: [u16; 2]) -> Self {
        of_ports(UDP_PORTS, ports) | Other
    }

    /// By the first bytes of one direction. Those before `news` have been shown before.
    ///
    /// `is_client` is given where the IDS takes a request only from the client, and a response only from the server.
    pub fn of_stream(bytes: &[u8], news: usize, is_client: Option<bool>) -> Self {
        let bytes = &bytes[..bytes.len().min(WIZARD_DEPTH)];
        let mut found = of_words(bytes, news);
        if is_client == Some(false) {
            found = found.without(Http);
        }
        if is_client != Some(true) && starts_like(bytes.trim_ascii_start(), "HTTP/") {
            found |= Http;
        }
        if bytes.starts_with(b"220") {
            found |= of_greeting(bytes);
        }
        found |= match *bytes {
            [0x16, 3, ..] | [0x80..=0xff, _, 1 | 4, ..] => Tls.into(),
            // Suricata also goes by these.
            [0x15 | 0x17, 3, ..] | [0x06..=0x7f, _, 1, 0 | 3, 0..=3, ..] if is_client.is_none() => {
                Tls.into()
            }
            [0xff, 0xf0..=0xfe, ..] => Telnet.into(),
            [_, _, _, _, 0xfd..=0xff, b'S', b'M', b'B', ..] | [0x81 | 0x82, 0, 0, ..] => Smb.into(),
            [5, 0 | 1, 0..=20, _, 0 | 0x10, ..] => Self::from(DceRpc) | Socks,
            [5, 0x64, ..] => Industrial.into(),
            [5, 0..=16, ..] | [4, 1 | 2, ..] => Socks.into(),
            [3, 0, ..] => Self::from(Rdp) | Industrial,
            [b'H', b'E', b'L', b'F', ..] | [b'A', b'C', b'K', b'F', ..] => Industrial.into(),
            [0, 0, _, 4, 0, 0, 0, 0, 0, ..] => Http2.into(),
            [_, 0, 0, 0, 10, ..] => MySql.into(),
            [0x30, ..] => Self::from(Ldap) | Snmp,
            _ => Self::NONE,
        };
        found |= bytes.get(4..).map_or(Self::NONE, of_message);
        let is_known = found.meets(Self::from(Http) | Ssh) || bytes.starts_with(&[0x16, 3]);
        if is_known { found } else { found | Other }
    }

    pub fn of_datagram(bytes: &[u8]) -> Self {
        let words = if bytes.first().is_some_and(|&byte| byte < 0x7f) {
            of_words(bytes, 0)
        } else {
            Self::NONE
        };
        let binary = match *bytes {
            [0x30, _, 2, 1, 0..=3, 4 | 0x30, ..]
            | [0x30, 0x81, _, 2, 1, ..]
            | [0x30, 0x82, _, _, 2, 1, ..] => Snmp.into(),
            [0, 1 | 2, b'!'..=b'~', .., 0] => Tftp.into(),
            [1 | 2, 1, 6, ..] if bytes.len() >= 236 => Dhcp.into(),
            [4, 0..=10, _, _, 0 | 0x10, ..] if bytes.len() >= 80 => DceRpc.into(),
            _ => Self::NONE,
        };
        Self(words.0 & (Self::from(Sip) | Ssdp).0) | binary | of_message(bytes)
    }
}

fn of_ports(table: &[(u16, Service)], ports: [u16; 2]) -> Services {
    table
        .iter()
        .filter(|(port, _)| ports.contains(port))
        .fold(Services::NONE, |all, &(_, service)| all | service)
}

fn of_words(bytes: &[u8], news: usize) -> Services {
    let mut found = Services::NONE;
    let words = bytes.trim_ascii_start();
    if words.first().is_some_and(u8::is_ascii_graphic) && news < 64 + bytes.len() - words.len() {
        let openings =
            OPENINGS.iter().copied().chain(HTTP_METHODS.iter().map(|&method| (method, Http)));
        found = openings
            .filter(|(word, _)| starts_like(words, word))
            .fold(found, |all, (_, service)| all | service);
    }
    // The wizard also takes any stream with " HTTP/" or " SIP/" somewhere in it.
    let from = news.saturating_sub(5).min(bytes.len());
    for slash in memchr::memchr_iter(b'/', &bytes[from..]) {
        match bytes[..from + slash] {
            [.., b' ' | b'\t', b'H' | b'h', b'T' | b't', b'T' | b't', b'P' | b'p'] => found |= Http,
            [.., b' ', b'S' | b's', b'I' | b'i', b'P' | b'p'] => found |= Sip,
            _ => {}
        }
    }
    found
}

/// FTP and SMTP greet alike.
fn of_greeting(bytes: &[u8]) -> Services {
    let greeting =
        bytes[..memchr::memchr(b'\n', bytes).unwrap_or(bytes.len())].to_ascii_uppercase();
    let names = |word: &str| memmem::find(&greeting, word.as_bytes()).is_some();
    match (names("SMTP") || names("MAIL")) && !names("FTP") && !names("FILEZILLA") {
        true => Smtp.into(),
        false => Services::from(Smtp) | Ftp,
    }
}

/// Protocols that put a length of four bytes before the same message on TCP.
fn of_message(bytes: &[u8]) -> Services {
    match *bytes {
        [_, _, _, _, 0, 0, 0, 0, 0, 0, 0, 2, ..]
        | [_, _, _, _, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, ..] => SunRpc.into(),
        [0x6a..=0x6f | 0x7e, 0x81, _, 0x30, ..] | [0x6a..=0x6f | 0x7e, 0x82, _, _, 0x30, ..] => {
            Kerberos.into()
        }
        _ => Services::NONE,
    }
}

#[inline]
pub fn starts_like(bytes: &[u8], word: &str) -> bool {
    bytes.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
}

impl From<Service> for Services {
    fn from(service: Service) -> Self {
        Self(1 << service as u32)
    }
}

impl<T: Into<Services>> BitOr<T> for Services {
    type Output = Self;
    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl<T: Into<Services>> BitOrAssign<T> for Services {
    fn bitor_assign(&mut self, other: T) {
        *self = *self | other;
    }
}
