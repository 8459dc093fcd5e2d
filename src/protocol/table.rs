//! The one table of protocols: how each is recognised, what the IDS makes of it, and what the filter does.
//!
//! A buffer that is `filled` but not `decoded` forwards the protocol's flows, as far as the header
//! of a rule on that buffer reaches.

use std::ops::{BitAnd, BitOr, BitOrAssign};

use super::decoder::{Decoder, Probe};
use super::message::{Buffers, Kind};
use super::oddity::{Class, Oddity};
use super::opening::{Opening, names_version, starts_with_any};
use super::{dns, http, mail, quic, smb, ssh, tls};
use crate::ids::Profile;

pub struct Protocol {
    /// As rules spell it. The first is its own, and it may share the others.
    pub names: &'static [&'static str],
    pub tcp_ports: &'static [u16],
    pub udp_ports: &'static [u16],
    opens_stream: fn(&Opening) -> bool,
    /// Snort knows it by a word of the client's.
    opens_with_word: bool,
    opens_datagram: Option<fn(&[u8]) -> bool>,
    /// The buffers that an IDS fills from it, and those of them that the filter fills too.
    pub filled: Buffers,
    pub decoded: Buffers,
    /// Whether it begins at some bytes of a stream; `None` if more must come to tell.
    pub probe: fn(&Probe) -> Option<bool>,
    pub decoder: Option<fn() -> Box<dyn Decoder>>,
    /// Looks at the bytes that no decoder reads, and at whether they open the stream.
    pub screen: Option<Screen>,
    /// Whether one of its messages may begin inside these bytes, which follow a gap.
    pub may_hide_message: fn(&[u8]) -> bool,
    pub after_gap: AfterGap,
    /// If one end speaks it, the IDS reads even the other end's garbage as the same.
    pub claims_both_ends: bool,
    /// Bytes that no decoder reads may still be a file to the IDS.
    pub leaves_files: bool,
    /// Snort cuts a long message after the segment that fills a piece, so splicing keeps to those cuts.
    pub is_cut_at_segments: bool,
    /// Other flows between its hosts may carry this service.
    pub announces: Option<&'static str>,
    /// The IDS may give it the client and the server of the flow that announced it.
    pub inherits_roles: bool,
    /// An IDS that rewrites it also joins the fragments of its messages over UDP.
    pub joins_datagrams: bool,
    /// Why it is forwarded whatever the rules are.
    pub always_forwarded: Option<Oddity>,
}

impl Protocol {
    pub fn is_on_datagrams(&self) -> bool {
        self.opens_datagram.is_some() || !self.udp_ports.is_empty()
    }
}

type Screen = fn(&[u8], bool, &Profile) -> Result<(), Oddity>;

/// What a gap in the stream does to the IDS's reading of a protocol.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AfterGap {
    /// Only raw bytes are matched that far into it, so nothing is lost.
    Raw,
    /// The profile says whether the IDS finds its place again.
    ByProfile,
    Lost,
}

const FILES: Buffers = Kind::File.buffers();
const WEB: Buffers = Kind::Request.buffers().union(Kind::Response.buffers());
const HELLOS: Buffers = Kind::ClientHello.buffers().union(Kind::ServerHello.buffers());
const HANDSHAKE: Buffers = HELLOS.union(Kind::Certificates.buffers());

const SIP_METHODS: &[&str] = &[
    "SIP/", "INVITE", "CANCEL", "BYE", "REGISTER", "PRACK", "PUBLISH", "REFER", "INFO", "MESSAGE",
];
/// Suricata 8 goes by these words too, and Snort only with the version after them.
const MORE_SIP_METHODS: &[&str] = &["ACK", "SUBSCRIBE", "NOTIFY", "UPDATE"];
const SSDP_METHODS: &[&str] = &["M-SEARCH", "NOTIFY"];

/// Of two decoders that could begin at one place, the earlier is taken.
#[rustfmt::skip]
static PROTOCOLS: &[Protocol] = &[
    // Any service without a row: possible wherever no decoder is sure of the first bytes.
    Protocol { opens_datagram: Some(|_| true), after_gap: AfterGap::Raw, ..named(&["other"]) },
    Protocol {
        tcp_ports: &[53], udp_ports: &[53, 5353], probe: dns::probe, decoder: Some(dns::decoder),
        filled: Kind::Dns.buffers(), decoded: Kind::Dns.buffers(),
        ..named(&["dns", "mdns"])
    },
    Protocol {
        opens_stream: |start| start.starts_with_any(&["SSH-"]), probe: ssh::probe, decoder: Some(ssh::decoder),
        opens_with_word: true, after_gap: AfterGap::Raw,
        ..named(&["ssh"])
    },
    Protocol {
        opens_stream: tls::opens, probe: tls::probe, decoder: Some(tls::decoder),
        filled: HANDSHAKE, decoded: HANDSHAKE, after_gap: AfterGap::Raw,
        ..named(&["tls"])
    },
    Protocol {
        tcp_ports: &[139, 445], opens_stream: smb::opens, probe: smb::probe, decoder: Some(smb::decoder),
        filled: FILES, after_gap: AfterGap::ByProfile, is_cut_at_segments: true,
        ..named(&["smb"])
    },
    Protocol {
        opens_stream: http::opens, probe: http::probe, decoder: Some(http::decoder),
        filled: WEB, decoded: WEB, may_hide_message: http::may_hide_head, after_gap: AfterGap::ByProfile,
        opens_with_word: true, claims_both_ends: true, leaves_files: true,
        ..named(&["http1", "http"])
    },
    Protocol {
        udp_ports: &[80, 443], decoder: Some(quic::decoder), filled: HELLOS, decoded: HELLOS,
        ..named(&["quic"])
    },
    Protocol {
        opens_stream: |start| {
            start.starts_with_any(&["PRI * HTTP/2"]) || matches!(start.bytes, [0, 0, _, 4, 0, 0, 0, 0, 0, ..])
        },
        always_forwarded: Some(Oddity::undecoded("http2")),
        ..named(&["http2", "http"])
    },
    Protocol {
        tcp_ports: &[21],
        opens_stream: |start| {
            start.starts_with_any(&["USER ", "PASS ", "PORT ", "FEAT"]) || start.greets() && !start.greets_as_mail_only()
        },
        announces: Some("ftp-data"), always_forwarded: Some(Oddity::new(Class::Control, "ftp")),
        ..named(&["ftp"])
    },
    Protocol {
        tcp_ports: &[20], filled: FILES, decoded: FILES, leaves_files: true, inherits_roles: true,
        ..named(&["ftp-data"])
    },
    Protocol {
        tcp_ports: &[25], opens_stream: |start| start.greets() || start.starts_with_any(&["HELO", "EHLO", "QUIT"]),
        opens_with_word: true, filled: FILES, screen: Some(mail::screen),
        ..named(&["smtp"])
    },
    Protocol {
        tcp_ports: &[110], opens_stream: |start| start.starts_with_any(&["+OK", "-ERR"]), filled: FILES,
        ..named(&["pop3"])
    },
    Protocol {
        opens_stream: |start| start.starts_with_any(&["* "]) || start.has_near_start(" CAPABILITY"), filled: FILES,
        ..named(&["imap"])
    },
    Protocol {
        tcp_ports: &[23], opens_stream: |start| matches!(start.bytes, [0xff, 0xf0..=0xfe, ..]),
        ..named(&["telnet"])
    },
    Protocol {
        udp_ports: &[5060],
        opens_stream: |start| {
            start.starts_with_any(SIP_METHODS) || start.names_version("SIP")
                || start.is_client.is_none() && start.starts_with_any(MORE_SIP_METHODS)
        },
        opens_datagram: Some(|bytes| {
            starts_with_any(bytes, SIP_METHODS) || starts_with_any(bytes, MORE_SIP_METHODS)
                || bytes.first() < Some(&0x7f) && names_version(bytes, "SIP")
        }),
        opens_with_word: true, announces: Some("sip-media"),
        ..named(&["sip"])
    },
    named(&["sip-media", "sip"]),
    Protocol {
        tcp_ports: &[135],
        opens_stream: |start| {
            start.starts_with_any(&["ncacn_http", "RPC_CONNECT"]) || matches!(start.bytes, [5, 0 | 1, 0..=20, _, 0 | 0x10, ..])
        },
        opens_datagram: Some(|bytes| bytes.len() >= 80 && matches!(bytes, [4, 0..=10, _, _, 0 | 0x10, ..])),
        joins_datagrams: true,
        ..named(&["dcerpc"])
    },
    Protocol {
        tcp_ports: &[111, 2049], udp_ports: &[111, 2049],
        opens_stream: |start| is_rpc(start.after_length()), opens_datagram: Some(is_rpc), filled: FILES,
        ..named(&["sunrpc", "nfs"])
    },
    Protocol { opens_stream: |start| matches!(start.bytes, [5, 0..=16, ..] | [4, 1 | 2, ..]), ..named(&["socks"]) },
    // The control protocols that Snort cuts into messages of their own. Rules for them apply as `other`.
    Protocol {
        tcp_ports: &[502, 2123, 2152, 2404, 3386, 4840, 44818],
        opens_stream: |start| {
            matches!(start.bytes, [5, 0x64, ..] | [3, 0, ..]) || [b"HELF", b"ACKF"].iter().any(|word| start.bytes.starts_with(*word))
        },
        ..named(&["industrial", "modbus"])
    },
    Protocol {
        tcp_ports: &[161, 162], udp_ports: &[161, 162], opens_stream: |start| start.bytes.starts_with(&[0x30]),
        opens_datagram: Some(|bytes| {
            matches!(bytes, [0x30, _, 2, 1, 0..=3, 4 | 0x30, ..] | [0x30, 0x81, _, 2, 1, ..] | [0x30, 0x82, _, _, 2, 1, ..])
        }),
        ..named(&["snmp"])
    },
    Protocol {
        udp_ports: &[69], opens_datagram: Some(|bytes| matches!(bytes, [0, 1 | 2, b'!'..=b'~', .., 0])),
        announces: Some("tftp-data"),
        ..named(&["tftp"])
    },
    named(&["tftp-data", "tftp"]),
    Protocol {
        udp_ports: &[67, 68], opens_datagram: Some(|bytes| bytes.len() >= 236 && matches!(bytes, [1 | 2, 1, 6, ..])),
        ..named(&["dhcp"])
    },
    Protocol {
        udp_ports: &[1900], opens_stream: |start| start.starts_with_any(SSDP_METHODS),
        opens_datagram: Some(|bytes| starts_with_any(bytes, SSDP_METHODS)),
        ..named(&["ssdp"])
    },
    Protocol { tcp_ports: &[42], udp_ports: &[42, 137, 138], ..raw(&["netbios-ns", "netbios-dgm", "wins"]) },
    Protocol { tcp_ports: &[3389], opens_stream: |start| start.bytes.starts_with(&[3, 0]), ..raw(&["rdp"]) },
    Protocol { tcp_ports: &[3306], opens_stream: |start| matches!(start.bytes, [_, 0, 0, 0, 10, ..]), ..raw(&["mysql"]) },
    Protocol {
        opens_stream: |start| start.starts_with_any(&["NICK ", "USER ", "PASS ", "CAP ", ":", "NOTICE "]),
        ..raw(&["irc", "ircd"])
    },
    Protocol { tcp_ports: &[119], opens_stream: |start| start.starts_with_any(&["200 ", "201 "]), ..raw(&["nntp"]) },
    Protocol {
        tcp_ports: &[88], udp_ports: &[88],
        opens_stream: |start| is_kerberos(start.after_length()), opens_datagram: Some(is_kerberos),
        ..named(&["kerberos", "krb5"])
    },
    Protocol {
        tcp_ports: &[389, 3268], udp_ports: &[389, 3268], opens_stream: |start| start.bytes.starts_with(&[0x30]),
        ..raw(&["ldap"])
    },
    Protocol {
        tcp_ports: &[1883],
        opens_stream: |start| matches!(start.bytes, [0x10, _, 0, 4 | 6, b'M', b'Q', ..] | [0x10, _, _, 0, 4 | 6, b'M', b'Q', ..]),
        ..named(&["mqtt"])
    },
    Protocol { opens_stream: |start| start.starts_with_any(&["RFB "]), ..named(&["rfb"]) },
    Protocol {
        tcp_ports: &[20000], udp_ports: &[20000], opens_stream: |start| start.bytes.starts_with(&[5, 0x64]),
        opens_datagram: Some(|bytes| bytes.starts_with(&[5, 0x64])),
        ..named(&["dnp3"])
    },
    // Modbus as Suricata finds it, which is by the port alone.
    Protocol { tcp_ports: &[502], ..named(&["mbap", "modbus"]) },
    Protocol { tcp_ports: &[44818], udp_ports: &[2222, 44818], ..named(&["enip"]) },
    Protocol { tcp_ports: &[5432], ..named(&["pgsql"]) },
    Protocol { udp_ports: &[123], ..named(&["ntp"]) },
    Protocol { udp_ports: &[500, 4500], ..named(&["ike"]) },
];

const fn named(names: &'static [&'static str]) -> Protocol {
    Protocol {
        names,
        tcp_ports: &[],
        udp_ports: &[],
        opens_stream: |_| false,
        opens_with_word: false,
        opens_datagram: None,
        filled: Buffers::of(&[]),
        decoded: Buffers::of(&[]),
        probe: |_| Some(false),
        decoder: None,
        screen: None,
        may_hide_message: |_| false,
        after_gap: AfterGap::Lost,
        claims_both_ends: false,
        leaves_files: false,
        is_cut_at_segments: false,
        announces: None,
        inherits_roles: false,
        joins_datagrams: false,
        always_forwarded: None,
    }
}

const fn raw(names: &'static [&'static str]) -> Protocol {
    Protocol { after_gap: AfterGap::Raw, ..named(names) }
}

fn is_rpc(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [_, _, _, _, 0, 0, 0, 0, 0, 0, 0, 2, ..]
            | [_, _, _, _, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, ..]
    )
}

fn is_kerberos(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [0x6a..=0x6f | 0x7e, 0x81, _, 0x30, ..] | [0x6a..=0x6f | 0x7e, 0x82, _, _, 0x30, ..]
    )
}

/// A row of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Service(u8);

impl Service {
    #[inline]
    pub fn protocol(self) -> &'static Protocol {
        &PROTOCOLS[self.index()]
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// The protocols that an IDS may take a flow for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Services(u64);

impl Services {
    pub const NONE: Self = Self(0);
    pub const OTHER: Self = Self(1);
    pub const ALL: Self = Self(u64::MAX >> (64 - PROTOCOLS.len()));

    /// Those for whose row the test holds.
    pub fn such_that(test: impl Fn(&Protocol) -> bool) -> Self {
        Self::ALL.iter().filter(|service| test(service.protocol())).collect()
    }

    /// The rows of this name, if any.
    pub fn rows_named(name: &str) -> Self {
        Self::such_that(|protocol| protocol.names.contains(&name))
    }

    /// The flows to which a rule for this service applies.
    pub fn named(name: &str) -> Self {
        let rows = Self::rows_named(name);
        // A row that stands for several protocols has no test that finds them all.
        let is_found = !rows.is_empty() && !rows.meets(Self::rows_named("industrial"));
        if is_found { rows } else { rows | Self::OTHER }
    }

    pub fn on_datagrams() -> Self {
        Self::such_that(Protocol::is_on_datagrams)
    }

    pub fn of_stream(opening: &Opening) -> Self {
        let found = Self::such_that(|protocol| (protocol.opens_stream)(opening));
        let Opening { bytes, is_client, .. } = *opening;
        let probe = Probe {
            bytes,
            opens_stream: true,
            opens_connection: false,
            is_suggested: false,
            is_client,
        };
        let is_sure = found.iter().any(|service| (service.protocol().probe)(&probe) == Some(true));
        if is_sure { found } else { found | Self::OTHER }
    }

    /// Those whose clients open with this word.
    pub fn of_first_word(bytes: &[u8]) -> Self {
        let opening = Opening { bytes, known: 0, is_client: Some(true) };
        Self::such_that(|protocol| protocol.opens_with_word && (protocol.opens_stream)(&opening))
    }

    pub fn of_datagram(bytes: &[u8]) -> Self {
        Self::such_that(|protocol| protocol.opens_datagram.is_some_and(|opens| opens(bytes)))
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Service> {
        let mut bits = self.0;
        std::iter::from_fn(move || {
            let lowest = (bits != 0).then(|| bits.trailing_zeros() as u8)?;
            bits &= bits - 1;
            Some(Service(lowest))
        })
    }

    #[inline]
    pub fn meets(self, others: impl Into<Self>) -> bool {
        self.0 & others.into().0 != 0
    }

    #[inline]
    pub fn without(self, others: impl Into<Self>) -> Self {
        Self(self.0 & !others.into().0)
    }

    /// For lists in which no service means any.
    pub fn or_all(self) -> Self {
        if self.is_empty() { Self::ALL } else { self }
    }

    #[inline]
    pub fn is_single(self) -> bool {
        self.0.is_power_of_two()
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }
}

impl From<Service> for Services {
    #[inline]
    fn from(service: Service) -> Self {
        Self(1 << service.0)
    }
}

impl<T: Into<Services>> FromIterator<T> for Services {
    fn from_iter<I: IntoIterator<Item = T>>(services: I) -> Self {
        services.into_iter().fold(Self::NONE, BitOr::bitor)
    }
}

impl<T: Into<Services>> BitOr<T> for Services {
    type Output = Self;
    #[inline]
    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl<T: Into<Services>> BitOrAssign<T> for Services {
    #[inline]
    fn bitor_assign(&mut self, other: T) {
        *self = *self | other;
    }
}

impl BitAnd for Services {
    type Output = Self;
    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_buffer_of_a_message_is_decoded_from_some_protocol() {
        for kind in Kind::ALL {
            let decoders =
                Services::such_that(|row| kind.buffers().without(row.decoded).is_empty());
            assert!(!decoders.is_empty(), "{kind:?}");
        }
        for row in PROTOCOLS {
            assert!(row.decoded.without(row.filled).is_empty(), "{}", row.names[0]);
            let has_source = row.decoder.is_some() || row.leaves_files;
            assert!(has_source || row.decoded.is_empty(), "{}", row.names[0]);
        }
    }
}
