//! Frames that wait for their flow's verdict, in chunks that never move.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::net::Frame;

/// Number, seconds, nanoseconds, length on the wire, length here.
const RECORD_HEADER: usize = 8 + 8 + 4 + 4 + 4;

const CHUNK_BYTES: RangeInclusive<usize> = 512..=64 << 10;

#[derive(Default)]
pub struct Held {
    full: Vec<Vec<u8>>,
    current: Vec<u8>,
    bytes: usize,
    footprint: usize,
    /// The lowest number among the frames.
    oldest: Option<u64>,
}

impl Held {
    #[inline]
    pub fn push(&mut self, frame: &Frame) {
        let mut header = [0; RECORD_HEADER];
        header[..8].copy_from_slice(&frame.number.to_ne_bytes());
        header[8..16].copy_from_slice(&frame.timestamp.as_secs().to_ne_bytes());
        header[16..20].copy_from_slice(&frame.timestamp.subsec_nanos().to_ne_bytes());
        header[20..24].copy_from_slice(&frame.wire_length.to_ne_bytes());
        header[24..].copy_from_slice(&(frame.bytes.len() as u32).to_ne_bytes());
        let length = RECORD_HEADER + frame.bytes.len();
        if self.current.capacity() - self.current.len() < length {
            self.begin_chunk(length);
        }
        self.current.extend_from_slice(&header);
        self.current.extend_from_slice(frame.bytes);
        self.bytes += length;
        self.oldest = Some(self.oldest.map_or(frame.number, |oldest| oldest.min(frame.number)));
    }

    fn begin_chunk(&mut self, needed: usize) {
        let wanted = (3 * self.bytes).clamp(*CHUNK_BYTES.start(), *CHUNK_BYTES.end());
        let full = std::mem::replace(&mut self.current, Vec::with_capacity(wanted.max(needed)));
        self.full.extend((!full.is_empty()).then_some(full));
        self.footprint += self.current.capacity() + 2 * size_of::<Vec<u8>>();
    }

    /// In the order in which they were pushed.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        let (mut chunks, mut rest) = (self.full.iter().chain([&self.current]), &[][..]);
        std::iter::from_fn(move || {
            if rest.is_empty() {
                rest = chunks.next()?;
            }
            let number = u64::from_ne_bytes(take(&mut rest)?);
            let seconds = u64::from_ne_bytes(take(&mut rest)?);
            let timestamp = Duration::new(seconds, u32::from_ne_bytes(take(&mut rest)?));
            let wire_length = u32::from_ne_bytes(take(&mut rest)?);
            let length = u32::from_ne_bytes(take(&mut rest)?) as usize;
            Some(Frame { number, timestamp, wire_length, bytes: rest.split_off(..length)? })
        })
    }

    pub fn oldest(&self) -> Option<u64> {
        self.oldest
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn footprint(&self) -> usize {
        self.footprint
    }
}
