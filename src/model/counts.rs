//! Counting walks through the skeleton, and turning the counts into probabilities.

use anyhow::{Result, ensure};

use super::skeleton::{Entry, Skeleton};
use super::{http, prior};
use crate::automata::{Pa, PaEdge, StateId};

/// For one state: how often each byte came next, and then how often the payload ended.
pub type Counts = [f64; 257];
pub const END: usize = 256;

/// The observations that smoothing adds to every state, so that no word has probability zero.
const SMOOTHING: f64 = 4.0;
/// The share of those that end the payload.
const SMOOTHED_ENDS: f64 = 1.0 / 256.0;
/// Counts are halved whenever they add up to this, so that old traffic fades.
const MEMORY: f64 = 64e6;

#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    pub(super) skeleton: Skeleton,
    pub(super) counts: Vec<Counts>,
    total: f64,
}

impl Model {
    /// The HTTP model before anything is learned.
    pub fn prior() -> Self {
        Self::new(http::skeleton().clone())
    }

    pub fn new(skeleton: Skeleton) -> Self {
        let counts = vec![[0.0; 257]; skeleton.next.len()];
        Self::with_counts(skeleton, counts)
    }

    pub(super) fn with_counts(skeleton: Skeleton, counts: Vec<Counts>) -> Self {
        Self { skeleton, total: counts.iter().flatten().sum(), counts }
    }

    pub fn observe(&mut self, payload: &[u8]) {
        walk(&self.skeleton, &mut self.counts, payload);
        self.total += payload.len() as f64 + 1.0;
    }

    /// Lets old counts fade once there are enough. Online learning calls this after each payload.
    pub fn decay(&mut self) {
        if self.total > MEMORY {
            let kept = MEMORY / 2.0 / self.total;
            self.counts.iter_mut().flatten().for_each(|count| *count *= kept);
            self.total *= kept;
        }
    }

    /// Adds the counts of another probe.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        ensure!(
            self.skeleton == other.skeleton,
            "its skeleton differs; only models that were learned on the same skeleton can be merged"
        );
        let theirs = other.counts.iter().flatten();
        self.counts.iter_mut().flatten().zip(theirs).for_each(|(ours, theirs)| *ours += theirs);
        self.total += other.total;
        Ok(())
    }

    /// The weight of the payloads seen, after decay.
    pub fn payloads(&self) -> f64 {
        self.counts.iter().map(|counts| counts[END]).sum()
    }

    /// What it takes to encode the payloads under the model: their log-likelihood, negated, for each byte.
    #[cfg(any(test, feature = "unstable"))]
    pub fn bits_a_byte(&self, payloads: &[Vec<u8>]) -> f64 {
        let mut seen = vec![[0.0; 257]; self.counts.len()];
        payloads.iter().for_each(|payload| walk(&self.skeleton, &mut seen, payload));
        let bits = |(seen, counts): (&Counts, &Counts)| {
            let total: f64 = counts.iter().sum();
            seen.iter().zip(counts).map(|(seen, count)| seen * (total / count).log2()).sum::<f64>()
        };
        let bytes: usize = payloads.iter().map(Vec::len).sum();
        seen.iter().zip(&self.smoothed()).map(bits).sum::<f64>() / bytes.max(1) as f64
    }

    pub fn states(&self) -> usize {
        self.counts.len()
    }

    /// The distribution of payloads.
    pub fn automaton(&self) -> Pa {
        self.automaton_from(Entry::Payload)
    }

    /// The distribution of what follows that place in a payload.
    pub fn automaton_from(&self, entry: Entry) -> Pa {
        let mut pa = Pa { initial: self.skeleton.entry(entry) as StateId, ..Pa::default() };
        for (counts, next) in self.smoothed().iter().zip(&self.skeleton.next) {
            let total: f64 = counts.iter().sum();
            let edge = |byte: u8| PaEdge {
                byte,
                target: next[usize::from(byte)].into(),
                probability: counts[usize::from(byte)] / total,
            };
            pa.edges.push((0..=255).map(edge).collect());
            pa.final_weights.push(counts[END] / total);
        }
        pa
    }

    /// The counts with the prior's, and with a little weight on everything.
    pub(super) fn smoothed(&self) -> Vec<Counts> {
        let mut smoothed = self.counts.clone();
        if self.skeleton == *http::skeleton() {
            prior::payloads().for_each(|payload| walk(&self.skeleton, &mut smoothed, &payload));
        }
        let printable = (0..=255).filter(|&byte| http::is_printable(byte)).count() as f64;
        for counts in &mut smoothed {
            for byte in 0..=255 {
                // Half of the weight goes to text, and half to all bytes.
                let share = f64::from(u8::from(http::is_printable(byte))) / printable + 1.0 / 256.0;
                counts[usize::from(byte)] += SMOOTHING * share / 2.0;
            }
            counts[END] += SMOOTHING * SMOOTHED_ENDS;
        }
        smoothed
    }
}

fn walk(skeleton: &Skeleton, counts: &mut [Counts], payload: &[u8]) {
    let mut state = skeleton.entry(Entry::Payload);
    for &byte in payload {
        counts[state][usize::from(byte)] += 1.0;
        state = usize::from(skeleton.next[state][usize::from(byte)]);
    }
    counts[state][END] += 1.0;
}
