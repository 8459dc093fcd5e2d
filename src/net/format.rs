//! What a capture says about all of its frames.

use std::time::{Duration, SystemTime};

use super::{Frame, Link, Timestamp};

/// libpcap's largest snapshot length. It holds any frame that receive offload builds by default.
pub const MAX_SNAP_LENGTH: u32 = 262_144;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub link: Link,
    pub snap_length: u32,
    pub resolution: Resolution,
}

/// The unit of a timestamp's fraction of a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resolution {
    Microseconds,
    Nanoseconds,
}

impl Resolution {
    pub(super) fn nanoseconds(self) -> u32 {
        match self {
            Self::Microseconds => 1000,
            Self::Nanoseconds => 1,
        }
    }
}

impl Format {
    /// The link type as tcpdump names it.
    pub fn link_name(&self) -> String {
        pcap::Linktype(self.link.0).get_name().unwrap_or_else(|_| self.link.0.to_string())
    }

    pub(super) fn frame<'a>(&self, number: u64, packet: &pcap::Packet<'a>) -> Frame<'a> {
        // The file's fields are unsigned, but libpcap extends their sign.
        let time = packet.header.ts;
        let fraction = u64::from(time.tv_usec as u32) * u64::from(self.resolution.nanoseconds());
        let timestamp =
            Duration::from_secs((time.tv_sec as u32).into()) + Duration::from_nanos(fraction);
        Frame { number, timestamp, wire_length: packet.header.len, bytes: packet.data }
    }
}

/// The time by the clock that stamps live frames.
pub fn now() -> Timestamp {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// libpcap's own words, without the crate's prefix.
pub(super) fn pcap_message(error: pcap::Error) -> String {
    match error {
        pcap::Error::PcapError(message) => message,
        other => other.to_string(),
    }
}

pub(super) fn set_bpf<T: pcap::Activated>(
    capture: &mut pcap::Capture<T>,
    bpf: Option<&str>,
) -> anyhow::Result<()> {
    let Some(bpf) = bpf else { return Ok(()) };
    capture.filter(bpf, true).map_err(|error| {
        let cause = pcap_message(error);
        anyhow::anyhow!("cannot use the capture filter {bpf:?}: {cause}; see `man pcap-filter`")
    })
}
