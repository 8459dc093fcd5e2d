//! Puts the frames of a tap's ports back in the order of their arrival.
//!
//! Each port's ring hands over its frames in blocks, so a reply can be read before its request. A
//! frame therefore waits until every other port has a later one, or has been silent for longer
//! than its ring could be keeping anything.

use std::collections::VecDeque;
use std::time::Duration;

use super::ring::RingSize;
use super::{Batch, Frame, Timestamp};

/// Silence is counted in steps of this length, so that frames leave in batches.
pub const STEP: Duration = Duration::from_millis(5);

pub struct TapMerge {
    ports: Vec<Queue>,
    size: RingSize,
    frames_released: u64,
}

#[derive(Default)]
struct Queue {
    batches: VecDeque<Batch>,
    /// The next frame's place in the first batch.
    next: usize,
    bytes: usize,
    /// The port has nothing more from before this time.
    complete_until: Timestamp,
    spare: Option<Batch>,
}

impl TapMerge {
    pub fn new(ports: usize, size: RingSize) -> Self {
        Self { ports: (0..ports).map(|_| Queue::default()).collect(), size, frames_released: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.ports.iter().all(|queue| queue.batches.is_empty())
    }

    /// A queue holds as much as its ring.
    pub fn has_room(&self, port: usize) -> bool {
        self.ports[port].bytes < self.size.bytes
    }

    /// Has `read` add a port's next frames to a batch, and count them. `now` is from before that.
    pub fn fill(
        &mut self,
        port: usize,
        now: Timestamp,
        read: impl FnOnce(&mut Batch) -> anyhow::Result<usize>,
    ) -> anyhow::Result<()> {
        if !self.has_room(port) {
            return Ok(());
        }
        let queue = &mut self.ports[port];
        let mut batch = queue.spare.take().unwrap_or_default();
        if read(&mut batch)? == 0 {
            let settled = now.saturating_sub(self.size.latency());
            let into_step = settled.subsec_nanos() % STEP.subsec_nanos();
            queue.complete_until = settled - Duration::from_nanos(into_step.into());
        }
        if batch.is_empty() {
            queue.spare = Some(batch);
        } else {
            queue.bytes += batch.size();
            queue.batches.push_back(batch);
        }
        Ok(())
    }

    /// Visits up to `limit` frames whose turn has come, and counts them.
    pub fn release(
        &mut self,
        limit: usize,
        now: Timestamp,
        mut visit: impl FnMut(&Frame),
    ) -> usize {
        for count in 0..limit {
            let heads = self.ports.iter().enumerate();
            let heads = heads.filter_map(|(port, queue)| Some((port, queue.head()?)));
            let Some((port, frame)) = heads.min_by_key(|(_, frame)| frame.timestamp) else {
                return count;
            };
            let may_precede =
                |queue: &Queue| queue.batches.is_empty() && queue.complete_until < frame.timestamp;
            // A frame from the future means that the clock was set back, and it would wait for long.
            if frame.timestamp <= now && self.ports.iter().any(may_precede) {
                return count;
            }
            visit(&Frame { number: self.frames_released + 1, ..frame });
            self.frames_released += 1;
            self.ports[port].pop();
        }
        limit
    }
}

impl Queue {
    fn head(&self) -> Option<Frame<'_>> {
        self.batches.front()?.get(self.next)
    }

    fn pop(&mut self) {
        self.next += 1;
        if self.head().is_none()
            && let Some(mut batch) = self.batches.pop_front()
        {
            (self.next, self.bytes) = (0, self.bytes - batch.size());
            batch.clear();
            self.spare = Some(batch);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZE: RingSize = RingSize { bytes: 64 << 20 };

    /// Hands each port the frames of these times, and returns the times of those that leave.
    fn step(merge: &mut TapMerge, now: u64, arrivals: [&[u64]; 2]) -> Vec<u64> {
        let now = Duration::from_millis(now);
        for (port, times) in arrivals.into_iter().enumerate() {
            let read = |batch: &mut Batch| {
                for timestamp in times.iter().copied().map(Duration::from_millis) {
                    batch.push(&Frame { number: 0, timestamp, wire_length: 0, bytes: &[] });
                }
                Ok(times.len())
            };
            merge.fill(port, now, read).unwrap();
        }
        let mut released = Vec::new();
        merge.release(100, now, |frame| released.push(frame.timestamp.as_millis() as u64));
        released
    }

    #[test]
    fn a_reply_waits_for_its_request_but_not_for_a_silent_port() {
        let mut merge = TapMerge::new(2, SIZE);
        assert_eq!(step(&mut merge, 1010, [&[], &[1002, 1004, 1008]]), [0; 0]);
        assert_eq!(
            step(&mut merge, 1015, [&[1001, 1003, 1005], &[]]),
            [1001, 1002, 1003, 1004, 1005]
        );
        assert_eq!(step(&mut merge, 1050, [&[], &[]]), [0; 0]);
        assert_eq!(step(&mut merge, 1065, [&[], &[]]), [1008]);
        assert!(merge.is_empty());
    }

    #[test]
    fn nothing_waits_for_a_clock_that_was_set_back() {
        assert_eq!(step(&mut TapMerge::new(2, SIZE), 1000, [&[9000], &[]]), [9000]);
    }
}
