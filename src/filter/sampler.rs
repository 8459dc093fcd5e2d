//! Picks, from the inputs that a worker scans, those for the audit and those for the learner.
//!
//! The learner's are a stratified sample. *Suspects*, which a shortened fast pattern accepted, are
//! rare and hold nearly all errors, so nearly all are taken. Of the others, few are. Each one
//! carries the number of inputs that it stands for. No clock and no other thread has a say in it.

use std::sync::Arc;

use super::matchers::{Group, Matchers};
use super::ruleset::GroupKey;
use super::sample::{Dice, Origin};
use super::{AuditCase, Sample, Sampling, Sink};

/// Of a longer input, only the start is taken.
pub const LONGEST_SAMPLED: usize = 4096;
/// So many suspects in a row are all taken. After that, they are taken no more often than others.
const BURST: f64 = 256.0;
/// To keep an error of 1 in 1,000 takes far more inputs than to find the common words.
const BOOST_FOR_A_BUDGET: f64 = 32.0;

/// How a sampled input was scanned.
#[derive(Clone)]
pub struct Scan {
    pub matchers: Arc<Matchers>,
    pub key: GroupKey,
    pub is_suspect: bool,
    /// The inputs of its stratum that it stands for.
    pub weight: f64,
    /// The inputs of both strata since the worker's last sample, this one included.
    pub inputs: u64,
}

pub struct Sampler {
    auditing: Dice,
    learning: Dice,
    rate: f64,
    /// The suspects that may still be taken.
    allowance: f64,
    /// What has gone by since the last sample, and since the last suspect that was taken.
    inputs: u64,
    suspects: u64,
    cases: Vec<AuditCase>,
    samples: Vec<Sample>,
}

impl Sampler {
    pub fn new() -> Self {
        Self {
            auditing: Dice::new(2),
            learning: Dice::new(3),
            rate: 0.0,
            allowance: BURST,
            inputs: 0,
            suspects: 0,
            cases: Vec::new(),
            samples: Vec::new(),
        }
    }

    pub fn set_rates(&mut self, sampling: Sampling, has_budget: bool) {
        self.rate = (sampling.learn * if has_budget { BOOST_FOR_A_BUDGET } else { 1.0 }).min(1.0);
        self.learning.set_probability(self.rate);
        self.auditing.set_probability(sampling.audit);
    }

    /// Counts an input that the group has scanned, and may take it for the learner.
    #[inline]
    pub fn offer(&mut self, matchers: &Arc<Matchers>, group: &Group, input: &[u8], suspect: bool) {
        self.inputs += 1;
        if suspect || self.learning.roll() {
            self.consider(matchers, group.key, input, suspect);
        }
    }

    #[cold]
    fn consider(
        &mut self,
        matchers: &Arc<Matchers>,
        key: GroupKey,
        input: &[u8],
        is_suspect: bool,
    ) {
        self.suspects += u64::from(is_suspect);
        let allowance = BURST.min(self.allowance + self.rate * self.inputs as f64);
        if self.rate == 0.0 || is_suspect && allowance < 1.0 {
            return;
        }
        self.allowance = allowance - f64::from(u8::from(is_suspect));
        let weight =
            if is_suspect { std::mem::take(&mut self.suspects) as f64 } else { self.rate.recip() };
        let inputs = std::mem::take(&mut self.inputs);
        self.samples.push(Sample {
            payload: input[..input.len().min(LONGEST_SAMPLED)].to_vec(),
            origin: Origin::Scan(Scan {
                matchers: matchers.clone(),
                key,
                is_suspect,
                weight,
                inputs,
            }),
        });
    }

    /// Makes the case only if the audit wants this input.
    #[inline]
    pub fn offer_to_audit(&mut self, case: impl FnOnce() -> AuditCase) {
        if self.auditing.roll() {
            self.cases.push(case());
        }
    }

    #[inline]
    pub fn hand_over(&mut self, sink: &mut impl Sink) {
        if !(self.cases.is_empty() && self.samples.is_empty()) {
            self.cases.drain(..).for_each(|case| sink.audit(case));
            self.samples.drain(..).for_each(|sample| sink.sample(sample));
        }
    }
}
