//! Frames that wait for their flow's verdict, in one allocation.

use std::time::Duration;

use crate::net::Frame;

/// Number, seconds, nanoseconds, length on the wire, length here.
const RECORD_HEADER: usize = 8 + 8 + 4 + 4 + 4;

#[derive(Default)]
pub struct Held {
    records: Vec<u8>,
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
        super::make_room(&mut self.records, RECORD_HEADER + frame.bytes.len());
        self.records.extend_from_slice(&header);
        self.records.extend_from_slice(frame.bytes);
        self.oldest = Some(self.oldest.map_or(frame.number, |oldest| oldest.min(frame.number)));
    }

    /// In the order in which they were pushed.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        let mut rest = &self.records[..];
        std::iter::from_fn(move || {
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
        self.records.len()
    }

    pub fn footprint(&self) -> usize {
        self.records.capacity()
    }
}
