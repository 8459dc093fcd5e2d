//! TCP reassembly for one direction.
//!
//! IDSs settle conflicting segments by policies of their own, so a conflict forwards the flow.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::{Reason, SNORT_PIECE, SegmentedBuffer};

/// The bookkeeping that each early segment is charged for.
const EARLY_OVERHEAD: usize = 96;

#[derive(Default)]
pub struct Stream {
    /// All bytes so far. Those on both sides of a hole stand next to each other.
    pub text: SegmentedBuffer,
    /// The sequence number of position 0.
    origin: Option<u32>,
    /// The stretches between holes: each one's first position, and its index in the text.
    runs: SmallVec<[(i64, usize); 1]>,
    /// The position after the last byte of the text.
    next: i64,
    /// Segments that wait behind a hole, by position and length.
    early: BTreeMap<(i64, usize), Vec<u8>>,
    early_bytes: usize,
    acknowledged: i64,
}

/// What became of a segment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Placed {
    /// All of it was new, and is in the text from this index on.
    At(usize),
    /// It is empty, or waits behind a hole.
    Nowhere,
    /// A keep-alive or a repetition, which an IDS matches as a packet by itself.
    Apart,
}

impl Stream {
    /// Sets the sequence number of the first byte, unless bytes have come already.
    pub fn open(&mut self, first: u32) {
        if self.text.is_empty() && self.early.is_empty() {
            self.origin = Some(first);
        }
    }

    #[inline]
    pub fn add(&mut self, sequence: u32, payload: &[u8]) -> Result<Placed, Reason> {
        let origin = *self.origin.get_or_insert(sequence);
        let position = self.position(origin, sequence);
        if position > self.next {
            self.early_bytes += payload.len() + EARLY_OVERHEAD;
            let twin = self.early.insert((position, payload.len()), payload.to_vec());
            if twin.is_some_and(|twin| twin != payload) {
                return Err(Reason::Reassembly);
            }
        } else if payload.len() == 1 && position + 1 == self.next && self.acknowledged >= self.next
        {
            return Ok(Placed::Apart);
        } else {
            let placed =
                if position < self.next { Placed::Apart } else { Placed::At(self.text.len()) };
            self.merge(position, payload)?;
            self.merge_early()?;
            return Ok(placed);
        }
        Ok(Placed::Nowhere)
    }

    /// An IDS matches what has been acknowledged, so that is a cut.
    #[inline]
    pub fn acknowledge(&mut self, sequence: u32) {
        if let Some(origin) = self.origin {
            let position = self.position(origin, sequence);
            if position > self.acknowledged {
                self.acknowledged = position;
                if position < self.next {
                    self.text.cut(self.acknowledged());
                }
            }
        }
    }

    /// The index up to which the text has been acknowledged.
    pub fn acknowledged(&self) -> usize {
        self.locate(self.acknowledged).map_or(0, |(index, run_end)| index.min(run_end))
    }

    pub fn has_hole(&self) -> bool {
        !self.early.is_empty()
    }

    /// The length of the first hole.
    pub fn hole(&self) -> Option<usize> {
        self.early.first_key_value().map(|(&(position, _), _)| (position - self.next) as usize)
    }

    /// Gives up on the first hole, and goes on behind it.
    pub fn skip_hole(&mut self) -> Result<(), Reason> {
        if let Some(length) = self.hole() {
            self.next += length as i64;
            self.runs.push((self.next, self.text.len()));
        }
        self.merge_early()
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + self.early_bytes
    }

    pub fn footprint(&self) -> usize {
        self.text.footprint() + self.early_bytes + 16 * self.runs.len()
    }

    /// The position nearest to the stream's end that has this sequence number.
    fn position(&self, origin: u32, sequence: u32) -> i64 {
        self.next + i64::from(sequence.wrapping_sub(origin.wrapping_add(self.next as u32)) as i32)
    }

    /// The index that a position has or would have, and the index at which its run ends.
    fn locate(&self, position: i64) -> Option<(usize, usize)> {
        let later = self.runs.partition_point(|&(first, _)| first <= position);
        let (first, index) = later.checked_sub(1).map_or((0, 0), |run| self.runs[run]);
        let run_end = self.runs.get(later).map_or(self.text.len(), |&(_, index)| index);
        Some((index + usize::try_from(position - first).ok()?, run_end))
    }

    #[inline]
    fn merge(&mut self, position: i64, payload: &[u8]) -> Result<(), Reason> {
        let (old, new) = payload.split_at(((self.next - position) as usize).min(payload.len()));
        if !old.is_empty() {
            let (start, run_end) = self.locate(position).ok_or(Reason::Reassembly)?;
            if self.text.bytes()[..run_end].get(start..start + old.len()) != Some(old) {
                return Err(Reason::Reassembly);
            }
            self.text.cut(start);
            self.text.cut(start + old.len());
        }
        new.chunks(SNORT_PIECE).for_each(|piece| self.text.append(piece));
        self.next += new.len() as i64;
        Ok(())
    }

    #[inline]
    fn merge_early(&mut self) -> Result<(), Reason> {
        while let Some(entry) = self.early.first_entry().filter(|entry| entry.key().0 <= self.next)
        {
            let ((position, _), payload) = entry.remove_entry();
            self.merge(position, &payload)?;
        }
        if self.early.is_empty() {
            self.early_bytes = 0;
        }
        Ok(())
    }
}
