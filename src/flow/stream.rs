//! TCP reassembly for one direction.
//!
//! IDSs settle conflicting segments by policies of their own, so a conflict forwards the flow.
//! A *position* counts the stream's bytes from its first. An *offset* counts only those that came.

use std::collections::{BTreeMap, VecDeque};

use smallvec::SmallVec;

use crate::ids::Flush;
use crate::protocol::{LONGEST_PIECE, Oddity, SegmentedBuffer};

const OVERLAP: Oddity = Oddity::reassembly("tcp_overlap");
const LATE: Oddity = Oddity::reassembly("tcp_late_segment");

/// The bookkeeping that each early segment is charged for.
const EARLY_OVERHEAD: usize = 96;

#[derive(Default)]
pub struct Stream {
    /// The latest bytes. Those on both sides of a hole stand next to each other.
    pub text: SegmentedBuffer,
    /// The sequence number of position 0.
    origin: Option<u32>,
    /// The stretches after holes: each one's first position, and its offset.
    runs: SmallVec<[(i64, u64); 1]>,
    /// The position after the last byte of the text.
    next: i64,
    /// Segments that wait behind a hole, by position and length.
    early: BTreeMap<(i64, usize), Vec<u8>>,
    early_bytes: usize,
    acknowledged: i64,
    /// The same, but never beyond what had come by then.
    delivered: u64,
    /// Where the IDS has most likely ended a piece of the raw stream. Kept only on request.
    flush_points: VecDeque<u64>,
    last_flush: u64,
}

/// What became of a segment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Placed {
    /// All of it was new, and is in the text.
    InOrder,
    /// It is empty, or waits behind a hole.
    Nowhere,
    /// A keep-alive, a repetition or a stray, which an IDS matches as a packet by itself.
    Apart,
}

impl Stream {
    /// Sets the sequence number of the first byte, unless bytes have come already.
    pub fn open(&mut self, first: u32) {
        if self.next == 0 && self.early.is_empty() {
            self.origin = Some(first);
        }
    }

    #[inline]
    pub fn add(&mut self, sequence: u32, payload: &[u8]) -> Result<Placed, Oddity> {
        self.origin.get_or_insert(sequence);
        let position = self.position_of(sequence).unwrap_or(0);
        if position > self.next {
            self.early_bytes += payload.len() + EARLY_OVERHEAD;
            let twin = self.early.insert((position, payload.len()), payload.to_vec());
            OVERLAP.when(twin.is_some_and(|twin| twin != payload))?;
            return Ok(Placed::Nowhere);
        }
        if payload.len() == 1 && position + 1 == self.next && self.acknowledged >= self.next {
            return Ok(Placed::Apart);
        }
        let placed = if position < self.next { Placed::Apart } else { Placed::InOrder };
        self.merge(position, payload)?;
        self.merge_early().map(|()| placed)
    }

    /// An IDS matches what has been acknowledged, so that is a cut.
    #[inline]
    pub fn acknowledge(&mut self, sequence: u32, flush: Option<Flush>) {
        let Some(position) = self.position_of(sequence).filter(|&it| it > self.acknowledged) else {
            return;
        };
        self.acknowledged = position;
        self.delivered = position.min(self.next) as u64;
        if position < self.next {
            self.cut(self.delivered);
        }
        if let Some(flush) = flush {
            self.note_flush(flush);
        }
    }

    /// The position up to which the bytes have come and have been acknowledged.
    #[inline]
    pub fn delivered(&self) -> u64 {
        self.delivered
    }

    /// The position after the last byte that has come in order.
    #[inline]
    pub fn end(&self) -> u64 {
        self.next as u64
    }

    pub fn origin(&self) -> Option<u32> {
        self.origin
    }

    /// The position nearest to the stream's end that has this sequence number.
    #[inline]
    pub fn position_of(&self, sequence: u32) -> Option<i64> {
        let next_sequence = self.origin?.wrapping_add(self.next as u32);
        Some(self.next + i64::from(sequence.wrapping_sub(next_sequence) as i32))
    }

    pub fn position_at(&self, offset: u64) -> u64 {
        let run = self.runs.iter().rfind(|&&(_, first_offset)| first_offset <= offset);
        run.map_or(offset, |&(first, first_offset)| first as u64 + offset - first_offset)
    }

    /// The index in the text of this position, or of the nearest byte that is there.
    pub fn index_of(&self, position: u64) -> usize {
        let (offset, run_end) = self.locate(position as i64).unwrap_or_default();
        offset.min(run_end).saturating_sub(self.text.start()) as usize
    }

    /// Bytes that came in order, and have not been forgotten.
    pub fn bytes_at(&self, sequence: u32, length: usize) -> Option<&[u8]> {
        let (offset, _) = self.locate(self.position_of(sequence)?)?;
        self.text.bytes().get(offset.checked_sub(self.text.start())? as usize..)?.get(..length)
    }

    #[inline]
    pub fn cut(&mut self, position: u64) {
        self.text.cut(self.index_of(position));
    }

    /// Notes the pieces of messages that end here. A long one is cut after the segment that fills a piece.
    pub fn note_pieces(&mut self, message_ends: &[u64]) {
        for &end in message_ends.iter().chain([&u64::MAX]) {
            while self.last_flush + (LONGEST_PIECE as u64) < end.min(self.end() + 1) {
                let full = self.index_of(self.last_flush + LONGEST_PIECE as u64);
                let cuts = self.text.cuts();
                let cut = cuts.get(cuts.partition_point(|&cut| (cut as usize) < full));
                let at = |&cut: &u32| self.position_at(self.text.start() + u64::from(cut));
                self.flush_at(cut.map_or(self.end(), at).min(end));
            }
            if end < u64::MAX {
                self.flush_at(end);
            }
        }
    }

    /// The latest position, up to this one, where the IDS has most likely begun a piece.
    pub fn flush_point_before(&self, position: u64) -> u64 {
        let count = self.flush_points.partition_point(|&point| point <= position);
        count.checked_sub(1).map_or(0, |last| self.flush_points[last])
    }

    /// Forgets the bytes before the last cut up to this position.
    pub fn forget_before(&mut self, position: u64) {
        let (index, cuts) = (self.index_of(position), self.text.cuts());
        let count = cuts[..cuts.partition_point(|&cut| cut as usize <= index)].last();
        self.text.forget(count.map_or(0, |&count| count as usize));
        let start = self.text.start();
        let over = self.runs.partition_point(|&(_, offset)| offset <= start).saturating_sub(1);
        self.runs.drain(..over);
        let first = self.position_at(start);
        let earlier = self.flush_points.partition_point(|&point| point <= first);
        self.flush_points.drain(..earlier.saturating_sub(1));
    }

    pub fn has_hole(&self) -> bool {
        !self.early.is_empty()
    }

    /// The length of the first hole.
    pub fn hole(&self) -> Option<usize> {
        self.early.first_key_value().map(|(&(position, _), _)| (position - self.next) as usize)
    }

    /// Whether the other end has acknowledged the first hole, and so many bytes have come after it.
    #[inline]
    pub fn is_hole_behind(&self, bytes: usize) -> bool {
        self.early_bytes > bytes
            && self.hole().is_some_and(|it| self.acknowledged >= self.next + it as i64)
    }

    /// Gives up on the first hole, and goes on behind it.
    pub fn skip_hole(&mut self) -> Result<(), Oddity> {
        if let Some(length) = self.hole() {
            self.next += length as i64;
            self.runs.push((self.next, self.text.end()));
        }
        self.merge_early()
    }

    /// The bytes that have come and have not been delivered.
    pub fn pending(&self) -> usize {
        (self.end() - self.delivered) as usize + self.early_bytes
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + self.early_bytes
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.text.footprint()
            + self.early_bytes
            + 16 * self.runs.len()
            + 8 * self.flush_points.capacity()
    }

    fn note_flush(&mut self, flush: Flush) {
        let segments = || {
            let [from, to] = [self.last_flush, self.delivered].map(|at| self.index_of(at) as u32);
            let cuts = self.text.cuts();
            cuts.partition_point(|&cut| cut <= to) - cuts.partition_point(|&cut| cut <= from)
        };
        if self.delivered >= self.last_flush + flush.bytes && segments() >= flush.segments {
            self.flush_at(self.delivered);
        }
    }

    fn flush_at(&mut self, position: u64) {
        if position > self.last_flush {
            self.last_flush = position;
            self.flush_points.push_back(position);
        }
    }

    /// The offset that a position has or would have, and the offset at which its run ends.
    #[inline]
    fn locate(&self, position: i64) -> Option<(u64, u64)> {
        let later = self.runs.partition_point(|&(first, _)| first <= position);
        let (first, offset) = later.checked_sub(1).map_or((0, 0), |run| self.runs[run]);
        let run_end = self.runs.get(later).map_or(self.text.end(), |&(_, offset)| offset);
        Some((offset + u64::try_from(position - first).ok()?, run_end))
    }

    #[inline]
    fn merge(&mut self, position: i64, payload: &[u8]) -> Result<(), Oddity> {
        let (old, new) = payload.split_at(((self.next - position) as usize).min(payload.len()));
        if !old.is_empty() {
            self.compare(position, old)?;
        }
        new.chunks(LONGEST_PIECE).for_each(|piece| self.text.append(piece));
        self.next += new.len() as i64;
        Ok(())
    }

    /// Holds a repetition against the bytes that came first.
    fn compare(&mut self, position: i64, repeated: &[u8]) -> Result<(), Oddity> {
        // What has been forgotten was acknowledged long ago, so the IDS has done with it too.
        let first_kept = self.position_at(self.text.start()) as i64;
        let forgotten = if self.text.start() > 0 { (first_kept - position).max(0) } else { 0 };
        let Some(repeated) = repeated.get(forgotten as usize..).filter(|rest| !rest.is_empty())
        else {
            return Ok(());
        };
        let (offset, run_end) = self.locate(position + forgotten).ok_or(LATE)?;
        LATE.when(offset + repeated.len() as u64 > run_end)?;
        let index = (offset - self.text.start()) as usize;
        OVERLAP.when(!self.text.bytes()[index..].starts_with(repeated))?;
        self.text.cut(index);
        self.text.cut(index + repeated.len());
        Ok(())
    }

    #[inline]
    fn merge_early(&mut self) -> Result<(), Oddity> {
        if self.early.is_empty() {
            return Ok(());
        }
        while let Some(entry) = self.early.first_entry().filter(|entry| entry.key().0 <= self.next)
        {
            let ((position, _), payload) = entry.remove_entry();
            self.early_bytes = self.early_bytes.saturating_sub(payload.len() + EARLY_OVERHEAD);
            self.merge(position, &payload)?;
        }
        if self.early.is_empty() {
            self.early_bytes = 0;
        }
        Ok(())
    }
}
