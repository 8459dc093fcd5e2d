//! Puts forwarded frames back in the order of the capture, on which an IDS's thresholds and
//! timeouts depend.

use std::cmp::Ordering;
use std::collections::binary_heap::{BinaryHeap, PeekMut};

use crate::net::{Batch, Frame};

/// A merge of sorted batches.
#[derive(Default)]
pub struct Reorder {
    runs: BinaryHeap<Run>,
    size: usize,
}

impl Reorder {
    pub fn add(&mut self, sorted: Batch) {
        if let Some(first) = sorted.get(0).map(|frame| frame.number) {
            self.size += sorted.size();
            self.runs.push(Run { next_number: first, next_index: 0, frames: sorted });
        }
    }

    /// Emits, in order, the frames with a number below `limit`.
    pub fn drain_before(&mut self, limit: u64, mut emit: impl FnMut(&Frame)) {
        while let Some(mut run) = self.runs.peek_mut().filter(|run| run.next_number < limit) {
            run.frames.get(run.next_index).inspect(|frame| emit(frame));
            run.next_index += 1;
            match run.frames.get(run.next_index).map(|frame| frame.number) {
                Some(number) => run.next_number = number,
                None => self.size -= PeekMut::pop(run).frames.size(),
            }
        }
    }

    /// The memory in use. A batch counts in full until its last frame has left.
    pub fn size(&self) -> usize {
        self.size
    }
}

struct Run {
    next_number: u64,
    next_index: usize,
    frames: Batch,
}

/// The run with the lowest number is the greatest, and so on top of the heap.
impl Ord for Run {
    fn cmp(&self, other: &Self) -> Ordering {
        other.next_number.cmp(&self.next_number)
    }
}

impl PartialOrd for Run {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        self.next_number == other.next_number
    }
}

impl Eq for Run {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::Timestamp;

    #[test]
    fn frames_leave_in_order_and_only_below_the_limit() {
        let mut numbers: Vec<u64> = (0..500).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut numbers);
        let (mut reorder, mut batch) = (Reorder::default(), Batch::default());
        for chunk in numbers.chunks(37) {
            for &number in chunk {
                let bytes = &number.to_be_bytes();
                batch.push(&Frame { number, timestamp: Timestamp::ZERO, wire_length: 8, bytes });
            }
            reorder.add(batch.take_sorted());
        }
        let mut emitted = Vec::new();
        for limit in [0, 123, 123, 500] {
            reorder.drain_before(limit, |frame| {
                emitted.push(u64::from_be_bytes(frame.bytes.try_into().unwrap()))
            });
            assert_eq!(emitted, Vec::from_iter(0..limit));
        }
        assert_eq!(reorder.size(), 0);
    }
}
