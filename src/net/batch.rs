//! Frames side by side, to cross between threads or to wait their turn.

use std::ops::Range;

use super::{Frame, Timestamp};

#[derive(Default)]
pub struct Batch {
    pub(super) records: Vec<Record>,
    pub(super) bytes: Vec<u8>,
}

pub(super) struct Record {
    pub number: u64,
    pub timestamp: Timestamp,
    pub wire_length: u32,
    pub bytes: Range<usize>,
}

impl Batch {
    #[inline]
    pub fn push(&mut self, frame: &Frame) {
        let Frame { number, timestamp, wire_length, bytes } = *frame;
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        self.records.push(Record {
            number,
            timestamp,
            wire_length,
            bytes: start..self.bytes.len(),
        });
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<Frame<'_>> {
        self.records.get(index).map(|record| self.frame(record))
    }

    pub fn last(&self) -> Option<Frame<'_>> {
        self.records.last().map(|record| self.frame(record))
    }

    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> {
        self.records.iter().map(|record| self.frame(record))
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    /// The memory that the frames take up.
    pub fn size(&self) -> usize {
        self.bytes.len() + self.records.len() * size_of::<Record>()
    }

    /// Empties the batch, and keeps its memory for the next frames.
    pub fn clear(&mut self) {
        self.records.clear();
        self.bytes.clear();
    }

    /// Empties a batch that will be read into, which need not clear its bytes again then.
    pub fn forget_frames(&mut self) {
        self.records.clear();
    }

    /// Moves the frames to a batch of just their size, in the order of their numbers.
    pub fn take_sorted(&mut self) -> Self {
        self.records.sort_unstable_by_key(|record| record.number);
        let sorted = Self { records: self.records.drain(..).collect(), bytes: self.bytes.clone() };
        self.bytes.clear();
        sorted
    }

    #[inline]
    fn frame(&self, record: &Record) -> Frame<'_> {
        let Record { number, timestamp, wire_length, .. } = *record;
        Frame { number, timestamp, wire_length, bytes: &self.bytes[record.bytes.clone()] }
    }
}
