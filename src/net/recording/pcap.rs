//! The pcap format, read as libpcap reads it, since that is what the IDS would see.

use super::reader::Packet;
use super::window::{Fault, Window};
use crate::net::format::{
    FILE_HEADER_BYTES, MAX_SNAP_LENGTH, MICROSECOND_MAGIC, NANOSECOND_MAGIC, RECORD_HEADER_BYTES,
};
use crate::net::{Format, Link, Resolution};

/// Of the tcpdump that some Linux systems had in 1999, whose records have a longer header.
const KUZNETZOV_MAGIC: u32 = 0xa1b2_cd34;
const KUZNETZOV_RECORD_HEADER_BYTES: usize = 24;
/// The bits above tell whether frames end in a checksum.
const LINK_TYPE_MASK: u32 = 0x03ff_ffff;

pub struct Pcap {
    pub format: Format,
    is_big_endian: bool,
    record_header_bytes: usize,
    /// Before version 2.4, a record's two lengths come in either order.
    may_swap_lengths: bool,
}

impl Pcap {
    pub fn open(window: &mut Window) -> Result<Self, Fault> {
        let known = [MICROSECOND_MAGIC, NANOSECOND_MAGIC, KUZNETZOV_MAGIC];
        let start = window.peek(4)?;
        let is_big_endian = [false, true]
            .into_iter()
            .find(|&is_big_endian| known.contains(&words::<1>(start, is_big_endian)[0]))
            .ok_or(Fault::NoCapture)?;
        let [magic, version, _, _, snap_length, link] =
            words(window.peek(FILE_HEADER_BYTES)?, is_big_endian);
        window.consume(FILE_HEADER_BYTES);

        let version = if is_big_endian { version.rotate_left(16) } else { version };
        let (major, minor) = (version & 0xffff, version >> 16);
        if major != 2 || minor > 4 {
            return Err(Fault::Damaged(format!("pcap has no version {major}.{minor}")));
        }
        let is_kuznetzov = magic == KUZNETZOV_MAGIC;
        let format = Format {
            link: Link::of_file_type(link & LINK_TYPE_MASK),
            snap_length: match snap_length {
                1..=MAX_SNAP_LENGTH if !is_kuznetzov => snap_length,
                _ => MAX_SNAP_LENGTH,
            },
            resolution: match magic {
                NANOSECOND_MAGIC => Resolution::Nanoseconds,
                _ => Resolution::Microseconds,
            },
        };
        let record_header_bytes =
            if is_kuznetzov { KUZNETZOV_RECORD_HEADER_BYTES } else { RECORD_HEADER_BYTES };
        Ok(Self { format, is_big_endian, record_header_bytes, may_swap_lengths: minor < 4 })
    }

    #[inline]
    pub fn next(&self, window: &mut Window) -> Result<Option<Packet>, Fault> {
        let Some(header) = window.peek_or_end(self.record_header_bytes)? else { return Ok(None) };
        let [seconds, fraction, mut length, mut wire_length] = words(header, self.is_big_endian);
        if self.may_swap_lengths && length > wire_length {
            (length, wire_length) = (wire_length, length);
        }
        if length > MAX_SNAP_LENGTH {
            return Err(Packet::too_long(length));
        }
        let record_bytes = self.record_header_bytes + length as usize;
        window.peek(record_bytes)?;
        let start = window.consume(record_bytes) + self.record_header_bytes;
        Ok(Some(Packet {
            link: self.format.link,
            timestamp: self.format.timestamp(seconds, fraction),
            wire_length,
            bytes: start..start + length.min(self.format.snap_length) as usize,
        }))
    }
}

/// The first 32-bit words of bytes that have enough of them.
#[inline]
pub fn words<const N: usize>(bytes: &[u8], is_big_endian: bool) -> [u32; N] {
    let (words, _) = bytes[..4 * N].as_chunks();
    let words = std::array::from_fn(|index| u32::from_le_bytes(words[index]));
    if is_big_endian { words.map(u32::swap_bytes) } else { words }
}
