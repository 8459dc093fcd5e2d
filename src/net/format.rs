//! What a capture says about all of its frames.

use std::time::{Duration, SystemTime};

use super::{Frame, Link, Timestamp};

/// libpcap's largest snapshot length. It holds any frame that receive offload builds by default.
pub const MAX_SNAP_LENGTH: u32 = 262_144;
pub const FILE_HEADER_BYTES: usize = 24;
pub const RECORD_HEADER_BYTES: usize = 16;
pub const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
pub const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
const VERSION_2_4: u32 = 4 << 16 | 2;
/// These have one number in memory (`DLT_`) and another in files (`LINKTYPE_`): ATM_RFC1483, RAW,
/// SLIP_BSDOS, PPP_BSDOS and ATM_CLIP.
const RENUMBERED_LINKS: [(i32, u32); 5] = [(11, 100), (12, 101), (15, 102), (16, 103), (19, 106)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub link: Link,
    pub snap_length: u32,
    pub resolution: Resolution,
}

/// The unit of a timestamp's fraction of a second, from coarse to fine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resolution {
    #[default]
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

impl Link {
    /// As tcpdump names it.
    pub fn name(self) -> String {
        pcap::Linktype(self.0).get_name().unwrap_or_else(|_| self.0.to_string())
    }

    pub(super) fn of_file_type(number: u32) -> Self {
        let renumbered = RENUMBERED_LINKS.into_iter().find(|&(_, in_file)| in_file == number);
        Self(renumbered.map_or(number as i32, |(in_memory, _)| in_memory))
    }

    fn file_type(self) -> u32 {
        let renumbered = RENUMBERED_LINKS.into_iter().find(|&(in_memory, _)| in_memory == self.0);
        renumbered.map_or(self.0 as u32, |(_, in_file)| in_file)
    }
}

impl Format {
    /// The format that holds the frames of both. Different link types become Ethernet.
    pub(super) fn union(self, other: Self) -> Self {
        let resolution = self.resolution.max(other.resolution);
        if self.link == other.link {
            Self { resolution, snap_length: self.snap_length.max(other.snap_length), ..self }
        } else {
            Self { resolution, snap_length: MAX_SNAP_LENGTH, link: Link::ETHERNET }
        }
    }

    pub(super) fn frame<'a>(&self, number: u64, packet: &pcap::Packet<'a>) -> Frame<'a> {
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
        let link = self.link.file_type();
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
