//! A clock that follows the packets' timestamps, but not their jumps.
//!
//! A jump may be a silence, or a clock that was set, or a second clock in a merged capture. Counting
//! it as no time can only make the filter hold a flow for longer.

use std::time::Duration;

use crate::net::Timestamp;

/// Well below the shortest silence that ends a flow.
const LONGEST_STEP: Duration = Duration::from_secs(2);
/// Leaves room for the steps back.
const START: Timestamp = Duration::from_secs(1 << 20);

pub struct Clock {
    now: Timestamp,
    last_stamp: Option<Timestamp>,
    /// The highest timestamp so far, which is what the IDS takes for the time.
    latest_stamp: Timestamp,
}

impl Default for Clock {
    fn default() -> Self {
        Self { now: START, last_stamp: None, latest_stamp: Timestamp::ZERO }
    }
}

impl Clock {
    #[inline]
    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Small steps count in both directions, so that packets out of order do not make it run fast.
    /// Returns whether the IDS's clock leaps forward.
    #[inline]
    pub fn follow(&mut self, stamp: Timestamp) -> bool {
        let last = self.last_stamp.replace(stamp).unwrap_or(stamp);
        match stamp.abs_diff(last) {
            step if step > LONGEST_STEP => {}
            step if stamp >= last => self.now = self.now.saturating_add(step),
            step => self.now = self.now.saturating_sub(step),
        }
        let leaps = stamp.saturating_sub(self.latest_stamp) > LONGEST_STEP;
        self.latest_stamp = self.latest_stamp.max(stamp);
        leaps
    }
}
