//! The workers' samples on their way to the learner.
//!
//! A stream is also collected whenever it pauses, which no two runs do at the same frames. So
//! samples wait here, and go on in an order and at moments that only the input decides.

use std::collections::BTreeMap;

use crate::filter::Sample;

/// By the number of full rounds before them, and then by worker.
#[derive(Default)]
pub struct Backlog(BTreeMap<(u64, usize), Vec<Sample>>);

impl Backlog {
    pub fn add(&mut self, full_rounds: u64, worker: usize, samples: Vec<Sample>) {
        if !samples.is_empty() {
            self.0.entry((full_rounds, worker)).or_default().extend(samples);
        }
    }

    /// The samples of the first so many full rounds.
    pub fn take(&mut self, full_rounds: u64) -> Vec<Sample> {
        let later = self.0.split_off(&(full_rounds, 0));
        std::mem::replace(&mut self.0, later).into_values().flatten().collect()
    }
}
