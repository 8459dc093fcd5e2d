//! The thread that learns, relearns and reloads beside live capture, by the wall clock.

use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, RecvTimeoutError};

use crate::daemon::relearn::Relearner;
use crate::daemon::shared::{Shared, TICK};
use crate::daemon::threads;
use crate::filter::Sample;

/// A new link teaches most at first, so the pauses start this short and double up to the interval.
const FIRST_PAUSE: Duration = Duration::from_secs(10);

/// Runs until the workers have gone.
pub fn run(mut relearner: Relearner, samples: &Receiver<Vec<Sample>>, shared: &Shared) {
    threads::lower_priority();
    let (mut relearned, mut pause) = (Instant::now(), FIRST_PAUSE);
    loop {
        match samples.recv_timeout(TICK / 2) {
            Ok(samples) => relearner.observe(samples),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return relearner.save_model(),
        }
        if shared.stop.is_raised() {
            continue;
        }
        let reload = shared.reload.take();
        let is_due = relearned.elapsed() >= pause.min(shared.config.load().relearn_every());
        if reload || is_due || relearner.is_urgent() {
            samples.try_iter().take(samples.len()).for_each(|samples| relearner.observe(samples));
            if reload {
                relearner.reload();
            } else {
                // The process does not wait for a reduction before it ends, so save first.
                relearner.save_model();
                relearner.relearn();
                pause = pause.saturating_mul(2);
            }
            relearned = Instant::now();
        }
    }
}
