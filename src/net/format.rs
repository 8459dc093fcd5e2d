//! What a capture says about all of its frames.

use std::time::{Duration, SystemTime};

use super::{Frame, Link, Timestamp};

/// libpcap's largest snapshot length. It holds any frame that receive offload builds by default.
pub const MAX_SNAP_LENGTH: u32 = 262_144;
pub const FILE_HEADER_BYTES: usize = 24;
pub const RECORD_HEADER_BYTES: usize = 16;
pub const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
const VERSION_2_4: u32 = 4 << 16 | 2;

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
        let timestamp = self.timestamp(time.tv_sec as u32, time.tv_usec as u32);
        Frame { number, timestamp, wire_length: packet.header.len, bytes: packet.data }
    }

    #[inline]
    pub(super) fn timestamp(&self, seconds: u32, fraction: u32) -> Timestamp {
        let fraction = u64::from(fraction) * u64::from(self.resolution.nanoseconds());
        Duration::from_nanos(u64::from(seconds) * 1_000_000_000 + fraction)
    }

    /// The start of a little-endian pcap file.
    pub(super) fn file_header(&self) -> Vec<u8> {
        let magic = match self.resolution {
            Resolution::Microseconds => MICROSECOND_MAGIC,
            Resolution::Nanoseconds => NANOSECOND_MAGIC,
        };
        // A few link types have one number in memory (`DLT_`) and another in files (`LINKTYPE_`).
        let link = match self.link.0 {
            11 => 100, // ATM_RFC1483
            12 => 101, // RAW
            15 => 102, // SLIP_BSDOS
            16 => 103, // PPP_BSDOS
            19 => 106, // ATM_CLIP
            same => same as u32,
        };
        [magic, VERSION_2_4, 0, 0, self.snap_length, link].map(u32::to_le_bytes).concat()
    }
}

impl Frame<'_> {
    /// The bytes that it takes up in a pcap file.
    pub fn size_in_file(&self) -> usize {
        RECORD_HEADER_BYTES + self.bytes.len()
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
