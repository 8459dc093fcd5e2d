//! What many patterns have in common is some format's boilerplate, even if no sample has shown it yet.

use rustc_hash::FxHashMap;

use crate::automata::ByteSet;
use crate::matcher::positions::Tentacle;

const RUN: usize = 4;
/// What each further pattern with the same gram adds to its rate.
const RATE_A_PATTERN: f64 = 2e-6;

/// How often each run of four literal bytes occurs along the tentacles.
pub struct Boilerplate(FxHashMap<u32, u32>);

impl Boilerplate {
    pub fn of(tentacles: &[Tentacle]) -> Self {
        let mut counts = FxHashMap::default();
        for tentacle in tentacles {
            let sets: Vec<ByteSet> = tentacle.positions.iter().map(|it| it.bytes).collect();
            for key in sets.windows(RUN).filter_map(key_of) {
                *counts.entry(key).or_default() += 1;
            }
        }
        counts.retain(|_, count| *count > 1);
        Self(counts)
    }

    /// The least rate to expect of these sets, by their least shared run.
    pub fn rate(&self, sets: &[ByteSet]) -> f64 {
        let others = |key| self.0.get(&key).map_or(0, |count| count - 1);
        let least = sets.windows(RUN).filter_map(key_of).map(others).min();
        f64::from(least.unwrap_or(0)) * RATE_A_PATTERN
    }
}

fn key_of(gram: &[ByteSet]) -> Option<u32> {
    gram.iter().try_fold(0, |key, set| {
        let byte = set.iter().next().filter(|_| set.len() <= 2)?;
        Some(key << 8 | u32::from(byte.to_ascii_lowercase()))
    })
}
