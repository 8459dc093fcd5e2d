//! Decides when a worker is so far behind that it must stop matching, lest the kernel drop frames.
//!
//! libpcap does not tell how full its ring is. But a frame's age says how much time is queued
//! behind it, and the frames before it say how much time the ring holds at the present rate.

use std::time::Duration;

use crate::net::{Frame, RingSize, Timestamp};

const MAX_LAG: Duration = Duration::from_secs(1);
const MIN_LAG: Duration = Duration::from_millis(30);
/// The rate is measured over this fraction of the ring.
const PARTS: u32 = 8;
/// About what the kernel stores beside each frame.
const FRAME_OVERHEAD: usize = 80;
const PAUSE_AFTER_SLOW_OUTPUT: Duration = Duration::from_secs(1);

pub struct Overload {
    part_bytes: usize,
    /// When the part that is being measured began, and its bytes so far.
    part: (Timestamp, usize),
    /// The lag at which the ring is half full.
    limit: Duration,
    /// On a quiet link the kernel hands over blocks that are nearly empty, and runs out of them first.
    max_limit: Duration,
    /// A backlog from before this time is not the matcher's doing.
    blameless_until: Timestamp,
    bypassing: bool,
}

impl Overload {
    pub fn new(ring: RingSize, now: Timestamp) -> Self {
        let (part_bytes, max_limit) = (ring.bytes / PARTS as usize, MAX_LAG.min(ring.span() / 2));
        Self {
            part_bytes,
            part: (now, 0),
            limit: max_limit,
            max_limit,
            blameless_until: now,
            bypassing: false,
        }
    }

    /// Whether to forward this frame without matching. It goes on until most of the lag is gone.
    pub fn bypasses(&mut self, frame: &Frame, now: Timestamp) -> bool {
        self.part.1 += frame.bytes.len() + FRAME_OVERHEAD;
        if self.part.1 >= self.part_bytes {
            let half_ring = frame.timestamp.saturating_sub(self.part.0) * (PARTS / 2);
            self.limit = half_ring.max(MIN_LAG).min(self.max_limit);
            self.part = (frame.timestamp, 0);
        }
        let lag = now.saturating_sub(frame.timestamp.max(self.blameless_until));
        self.bypassing = if self.bypassing { lag > self.limit / 2 } else { lag > self.limit };
        self.bypassing
    }

    /// Frames that the kernel was still keeping to itself at that time had not been waiting for us.
    pub fn was_idle_until(&mut self, time: Timestamp) {
        self.blameless_until = self.blameless_until.max(time);
    }

    /// If it is the IDS that holds the worker up, forwarding more would only make it worse.
    pub fn output_was_slow(&mut self, now: Timestamp) {
        self.blameless_until = now + PAUSE_AFTER_SLOW_OUTPUT;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RING: usize = 8 << 20;

    /// The most frames that wait, and the share that bypasses, when frames of 1000 bytes arrive
    /// every `gap` and matching one takes `cost`.
    fn simulate(gap: Duration, cost: Duration, slow_output: bool) -> (u32, f64) {
        const FRAMES: u32 = 200_000;
        let mut now = Timestamp::ZERO;
        let mut overload = Overload::new(RingSize { bytes: RING }, now);
        let (mut most_waiting, mut bypassed) = (0, 0);
        for number in 0..FRAMES {
            let frame =
                Frame { number: 0, timestamp: gap * number, wire_length: 1000, bytes: &[0; 1000] };
            now = now.max(frame.timestamp);
            most_waiting = most_waiting.max((now - frame.timestamp).div_duration_f64(gap) as u32);
            if slow_output {
                overload.output_was_slow(now);
            }
            let bypass = overload.bypasses(&frame, now);
            bypassed += u32::from(bypass);
            now += if bypass { cost / 20 } else { cost };
        }
        (most_waiting, f64::from(bypassed) / f64::from(FRAMES))
    }

    #[test]
    fn a_worker_that_keeps_up_never_bypasses() {
        assert_eq!(simulate(Duration::from_micros(20), Duration::from_micros(19), false).1, 0.0);
    }

    #[test]
    fn a_slow_worker_bypasses_just_enough_to_keep_the_ring_from_filling() {
        for gap in [10, 100, 1000].map(Duration::from_micros) {
            let (most_waiting, bypassed) = simulate(gap, 2 * gap, false);
            assert!(
                (most_waiting as usize) < RING / (1000 + FRAME_OVERHEAD),
                "{gap:?}: {most_waiting}"
            );
            assert!((0.45..0.6).contains(&bypassed), "{gap:?}: {bypassed}");
        }
    }

    #[test]
    fn light_traffic_is_bypassed_before_a_small_ring_runs_out_of_blocks() {
        for bytes in [2 << 20, 4 << 20, 16 << 20, 64 << 20] {
            let (ring, start) = (RingSize { bytes }, Duration::from_secs(100));
            let frame = Frame { number: 0, timestamp: start, wire_length: 60, bytes: &[0; 60] };
            let mut overload = Overload::new(ring, start);
            assert!(!overload.bypasses(&frame, start + ring.latency()), "{bytes}");
            assert!(overload.bypasses(&frame, start + ring.span() * 2 / 3), "{bytes}");
        }
    }

    #[test]
    fn a_slow_ids_is_not_sent_more() {
        assert_eq!(simulate(Duration::from_micros(20), Duration::from_micros(40), true).1, 0.0);
    }
}
