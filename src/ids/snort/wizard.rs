//! The wizard, which tells a flow's service from its first bytes.

use crate::ids::settings::Settings;

/// For each service, how the client and the server may begin for the filter to suspect it.
#[rustfmt::skip]
const OPENINGS: [(&str, [&str; 2]); 14] = [
    ("dce_http_proxy", ["RPC_CONNECT", ""]),
    ("dce_http_server", ["", "ncacn_http"]),
    ("dnp3", ["|0564|", "|0564|"]),
    ("ftp", ["", "220*FTP 220*FileZilla"]),
    ("http", [
        "**HTTP/ ACL BASELINE_CONTROL BCOPY BDELETE BIND BMOVE BPROPFIND BPROPPATCH CHECKIN CHECKOUT \
         CONNECT COPY DELETE GET HEAD LABEL LINK LOCK MERGE MKACTIVITY MKCALENDAR MKCOL \
         MKREDIRECTREF MKWORKSPACE MOVE NOTIFY*HTTP/ OPTIONS*HTTP/ ORDERPATCH PATCH POLL POST \
         PROPFIND PROPPATCH PUT*HTTP/ REBIND REPORT SEARCH SUBSCRIBE*HTTP/ TRACE UNBIND UNCHECKOUT \
         UNLINK UNLOCK UNSUBSCRIBE UPDATE*HTTP/ UPDATEREDIRECTREF VERSION_CONTROL X_MS_ENUMATTS",
        "HTTP/",
    ]),
    ("http2", ["|505249202a20485454502f322e300d0a0d0a534d0d0a0d0a|", "???|040000000000|"]),
    ("imap", ["", "**BYE **OK **PREAUTH"]),
    ("netflow", ["|0005| |0009|", ""]),
    ("pop3", ["", "+OK -ERR"]),
    ("sip", [
        "**SIP/ ACK*SIP/ BYE CANCEL INFO INVITE MESSAGE NOTIFY*SIP/ OPTIONS*SIP/ PRACK PUBLISH REFER \
         REGISTER SUBSCRIBE*SIP/ UPDATE*SIP/",
        "SIP/",
    ]),
    ("smtp", ["EHLO HELO", "220*MAIL 220*SMTP"]),
    ("ssh", ["SSH-", "SSH-"]),
    ("ssl", ["|1603|", "|1603|"]),
    ("telnet", [TELNET, TELNET]),
];
const TELNET: &str = "|FFF0| |FFF1| |FFF2| |FFF3| |FFF4| |FFF5| |FFF6| |FFF7| |FFF8| |FFF9| |FFFA| \
    |FFFB| |FFFC| |FFFD| |FFFE|";

pub struct Spells {
    /// The services for which the wizard has every opening, on TCP.
    pub complete: Vec<&'static str>,
    /// It has some that the filter does not look for.
    pub has_others: bool,
}

pub fn read(settings: &Settings) -> Spells {
    // The service, the direction, the pattern without its spaces, and whether it is tried on TCP.
    let mut given: Vec<(&str, usize, String, bool)> = Vec::new();
    for book in ["wizard.spells", "wizard.hexes"].into_iter().flat_map(|it| settings.children(it)) {
        let service = settings.text(&format!("{book}.service")).unwrap_or_default();
        let protocol = settings.text(&format!("{book}.proto")).unwrap_or("any");
        for (direction, name) in ["to_server", "to_client"].into_iter().enumerate() {
            let patterns = settings.under(&format!("{book}.{name}")).filter_map(|it| it.1.text());
            given.extend(
                patterns.map(|it| (service, direction, it.replace(' ', ""), protocol != "udp")),
            );
        }
    }
    let known = |service: &'static str, sides: [&'static str; 2]| {
        (0..2)
            .flat_map(move |side| sides[side].split_whitespace().map(move |it| (service, side, it)))
    };
    let is_given = |opening| given.iter().any(|it| (it.0, it.1, &*it.2) == opening && it.3);
    let complete = OPENINGS.iter().filter(|&&(service, sides)| known(service, sides).all(is_given));
    let has_others = given.iter().any(|it| {
        let mut all = OPENINGS.iter().flat_map(|&(service, sides)| known(service, sides));
        !all.any(|opening| opening == (it.0, it.1, &*it.2))
    });
    Spells { complete: complete.map(|it| it.0).collect(), has_others }
}

/// A wizard with every opening, in Lua.
#[cfg(test)]
pub fn stock_wizard() -> String {
    let book = |(service, sides): (&str, [&str; 2])| {
        let [up, down] = sides
            .map(|side| side.split_whitespace().map(|it| format!("'{it}',")).collect::<String>());
        format!("{{ service = '{service}', to_server = {{ {up} }}, to_client = {{ {down} }} }},")
    };
    format!("{{ spells = {{ {} }} }}", OPENINGS.map(book).concat())
}
