//! The closed loop: learn, label, reduce, compile, and validate before a swap.

mod budget;
mod evidence;
mod groups;
mod guard;
mod parallel;

use std::collections::VecDeque;
use std::sync::Arc;

use super::ruleset::{RuleIndex, Ruleset};
use super::{Matchers, Mode, Sample};
use crate::model::Model;
use budget::Cut;
use evidence::Evidence;
use guard::{Guard, Judge};

/// The most recent payloads are kept, in memory only, up to these limits.
const RESERVOIR_BYTES: usize = 2 << 20;
const RESERVOIR_PAYLOADS: usize = 16_384;
const LONGEST_KEPT: usize = 4096;
/// The labels below which a state is cut, when no budget is given.
const THRESHOLDS: [f64; 3] = [1e-10, 1e-14, 1e-18];
/// Up to this many states, each relearning tries every threshold. Beyond, it tries one.
const FEW_STATES: usize = 20_000;
/// How often the guards that fired on the sample are corrected.
const CORRECTIONS: usize = 2;
/// A candidate counts as no worse up to this many times the cost of the matchers in use.
const TOLERANCE: f64 = 1.1;

pub struct Learner {
    model: Model,
    reservoir: VecDeque<Sample>,
    reservoir_bytes: usize,
    current: Option<Arc<Matchers>>,
    /// The index of the best threshold so far, and the relearnings so far.
    threshold: usize,
    rounds: usize,
}

pub struct Relearned {
    pub matchers: Arc<Matchers>,
    /// False if the candidate did worse on recent traffic, so that these are the matchers of before.
    pub adopted: bool,
}

impl Learner {
    pub fn new(model: Model) -> Self {
        Self {
            model,
            reservoir: VecDeque::new(),
            reservoir_bytes: 0,
            current: None,
            threshold: 1,
            rounds: 0,
        }
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn observe(&mut self, mut sample: Sample) {
        self.model.observe(&sample.payload);
        self.model.decay();
        sample.payload.truncate(LONGEST_KEPT);
        sample.payload.shrink_to_fit();
        self.reservoir_bytes += sample.payload.len();
        self.reservoir.push_back(sample);
        while self.reservoir_bytes > RESERVOIR_BYTES || self.reservoir.len() > RESERVOIR_PAYLOADS {
            self.reservoir_bytes -=
                self.reservoir.pop_front().map_or(0, |oldest| oldest.payload.len());
        }
    }

    /// Observes a whole capture in a mixed order, so that the reservoir stands for all of it.
    pub fn observe_all(&mut self, mut samples: Vec<Sample>) {
        fastrand::Rng::with_seed(0).shuffle(&mut samples);
        samples.into_iter().for_each(|sample| self.observe(sample));
    }

    pub fn reduce(&mut self, ruleset: &Arc<Ruleset>, threads: usize) -> Relearned {
        let current = self.current.take().filter(|current| Arc::ptr_eq(&current.ruleset, ruleset));
        let evidence = Evidence::gather(&self.reservoir, ruleset, &self.model);
        let judge = Judge::new(ruleset, &self.model, &evidence);
        let build = |guards: &[Guard], cut: Cut, reusable: Option<&Matchers>| {
            groups::build(ruleset, guards, cut, &evidence, reusable, threads)
        };

        let (candidate, threshold) = if let Some(guard) = judge.single_guard() {
            (build(&[guard], Cut::Whole, None), self.threshold)
        } else {
            let rules: Vec<RuleIndex> = (0..ruleset.len() as RuleIndex).collect();
            let mut guards: Vec<Guard> =
                parallel::map(&rules, threads, |&rule| judge.guard(rule, &[]))
                    .into_iter()
                    .flatten()
                    .collect();
            let candidates =
                self.thresholds_to_try(ruleset, current.is_some()).into_iter().map(|threshold| {
                    let cut =
                        |guards: &[Guard]| budget::cut(guards, ruleset, THRESHOLDS[threshold]);
                    let mut candidate = build(&guards, cut(&guards), current.as_deref());
                    for _ in 0..CORRECTIONS {
                        if !judge.correct(&mut guards, &candidate, threads) {
                            break;
                        }
                        candidate = build(&guards, cut(&guards), Some(&candidate));
                    }
                    (groups::expected_cost(&candidate, &evidence), candidate, threshold)
                });
            let (_, candidate, threshold) =
                candidates.min_by(|a, b| a.0.total_cmp(&b.0)).expect("a threshold is always tried");
            (candidate, threshold)
        };

        self.rounds += 1;
        let cost = |matchers: &Matchers| groups::held_out_cost(matchers, &evidence);
        let kept = current.filter(|current| cost(&candidate) > TOLERANCE * cost(current));
        let adopted = kept.is_none();
        if adopted {
            self.threshold = threshold;
        }
        let matchers = kept.unwrap_or_else(|| Arc::new(candidate));
        self.current = Some(matchers.clone());
        Relearned { matchers, adopted }
    }

    fn thresholds_to_try(&self, ruleset: &Ruleset, has_fallback: bool) -> Vec<usize> {
        let is_free = ruleset.settings.target.is_none();
        if is_free && ruleset.mode() == Mode::Packet && ruleset.states <= FEW_STATES {
            return (0..THRESHOLDS.len()).collect();
        }
        // Every fourth time a neighbour is tried, up and down in turn. Validation keeps it or not.
        let step =
            [0, 0, 0, -1, 0, 0, 0, 1][self.rounds % 8] * isize::from(is_free && has_fallback);
        vec![self.threshold.saturating_add_signed(step).min(THRESHOLDS.len() - 1)]
    }
}
