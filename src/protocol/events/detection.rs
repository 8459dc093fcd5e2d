//! Flows of which Suricata takes both directions for one protocol, or both for none.

use std::sync::LazyLock;

use memchr::memmem;

use super::{Watch, odd};
use crate::protocol::http::is_usual_method;
use crate::protocol::oddity::Oddity;
use crate::protocol::opening::starts_with_any;
use crate::protocol::table::Services;

const UNSURE: Oddity = odd("protocol_not_plain");
const ONE_SIDED: Oddity = odd("protocol_never_told");
const IRREGULAR: Oddity = odd("stream_not_in_order");

/// Suricata's patterns lie within this many bytes.
const PATTERN_DEPTH: usize = 32;
/// It gives up waiting for one end when the other has sent 100,000 bytes or more.
const PATIENT_BYTES: u64 = 64 << 10;

/// The rows for which it has no test of a flow's bytes.
static UNDETECTED: LazyLock<Services> = LazyLock::new(|| {
    let names = ["other", "ftp-data", "mysql", "irc", "nntp", "socks", "ssdp", "netbios-ns"];
    names.into_iter().map(Services::rows_named).collect()
});
static DNS: LazyLock<Services> = LazyLock::new(|| Services::rows_named("dns"));

/// Follows the first bytes of a connection's two ends.
#[derive(Default)]
pub struct Detection {
    starts: [Vec<u8>; 2],
    /// What the bytes so far make of the connection, and the services that it had then.
    judged: Option<(Option<Start>, Services)>,
}

/// One direction of a connection.
pub struct OpenedStream<'a> {
    /// Its first bytes, if they are still there.
    pub start: &'a [u8],
    pub length: u64,
    pub acknowledged: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    Request,
    Response,
    Tls,
    Ssh,
    /// No pattern fits.
    Unknown,
    /// Another pattern may fit.
    Other,
}

impl Detection {
    /// Call it after each segment with a payload. `services` are those that the flow may be taken for.
    pub fn check(
        &mut self,
        watch: &Watch,
        streams: [OpenedStream; 2],
        client: Option<usize>,
        services: Services,
        is_irregular: bool,
    ) -> Result<(), Oddity> {
        for (known, stream) in self.starts.iter_mut().zip(&streams) {
            let start = &stream.start[..stream.start.len().min(PATTERN_DEPTH)];
            if start.len() > known.len() {
                (*known, self.judged) = (start.into(), None);
            }
        }
        if !watch.detection && !services.meets(watch.services) {
            return Ok(());
        }
        let start = match self.judged {
            Some((start, known)) if known == services => start,
            _ => self.judge(watch, client, services),
        };
        self.judged = Some((start, services));
        let start = start.ok_or(UNSURE)?;
        let is_told = streams.each_ref().map(|it| it.acknowledged >= PATTERN_DEPTH as u64);
        let outruns = |from: usize| streams[from].length > PATIENT_BYTES && !is_told[1 - from];
        ONE_SIDED.when(start == Start::Unknown && (outruns(0) || outruns(1)))?;
        // At a gap Suricata stops parsing TLS, and raises nothing more.
        let outlasts_gaps = start == Start::Tls
            || start == Start::Unknown && !services.meets(*DNS & watch.services);
        IRREGULAR.when(is_irregular && !(outlasts_gaps && is_told == [true; 2] && client.is_some()))
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>() + 2 * PATTERN_DEPTH
    }

    /// How the connection begins, if its two ends agree.
    fn judge(&self, watch: &Watch, client: Option<usize>, services: Services) -> Option<Start> {
        let first = client.unwrap_or_else(|| {
            usize::from(self.starts[0].is_empty() || start_of(&self.starts[0]) == Start::Response)
        });
        let [asked, answered] = [first, 1 - first].map(|from| &self.starts[from][..]);
        match [asked, answered].map(|bytes| (!bytes.is_empty()).then(|| start_of(bytes))) {
            [Some(Start::Request), None | Some(Start::Response)] => Some(Start::Request),
            [Some(Start::Tls), None | Some(Start::Tls)] => Some(Start::Tls),
            [None | Some(Start::Unknown), None | Some(Start::Unknown)] => {
                // A decoder that watches DNS vouches for the test that Suricata makes on its port.
                let vouched = *DNS & watch.services;
                services.without(*UNDETECTED | vouched).is_empty().then_some(Start::Unknown)
            }
            [None | Some(Start::Ssh), None | Some(Start::Ssh)] => Some(Start::Ssh),
            _ => None,
        }
    }
}

fn start_of(bytes: &[u8]) -> Start {
    let method = bytes.iter().position(|&byte| byte == b' ').map(|end| &bytes[..end]);
    match bytes {
        [0x16, 3, 0..=3, ..] => Start::Tls,
        _ if method.is_some_and(is_usual_method) => Start::Request,
        _ if bytes.starts_with(b"HTTP/1.1") || bytes.starts_with(b"HTTP/1.0") => Start::Response,
        _ if bytes.starts_with(b"SSH-") => Start::Ssh,
        // The patterns that the table's tests leave out: DCE/RPC, SSL 2, SIP and IMAP.
        [5, 0, ..] | [_, _, 1, 0, 2, ..] | [_, _, 1, 3, 0..=3, ..] | [_, _, _, _, _, 0, 2, ..] => {
            Start::Other
        }
        _ if starts_with_any(bytes, &["ACK", "SUBSCRIBE", "NOTIFY"])
            || memmem::find(&bytes.to_ascii_uppercase(), b" CAPABILITY").is_some() =>
        {
            Start::Other
        }
        _ => Start::Unknown,
    }
}

/// Over UDP the two directions differ only if the ports and the payloads suggest two protocols.
pub fn check_datagram(payload: &[u8], services: Services) -> Result<(), Oddity> {
    let detected = services.without(*UNDETECTED);
    let fits_other_pattern = matches!(payload, [b'd', b'1' | b'2', b':', ..] | [4, 0, ..])
        || starts_with_any(payload, &["ACK", "SUBSCRIBE", "NOTIFY", "OPTIONS", "UPDATE"]);
    UNSURE.when(detected.iter().count() + usize::from(fits_other_pattern) > 1)
}
