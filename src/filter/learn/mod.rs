//! The closed loop: learn, label, reduce, compile, and validate before a swap.

mod budget;
mod correct;
mod evidence;
mod fast_pattern;
mod feedback;
mod groups;
mod parallel;
mod search;

use std::collections::VecDeque;
use std::sync::Arc;

use super::ruleset::Ruleset;
use super::sample::Origin;
use super::{Matchers, Sample};
use crate::model::Model;
use crate::reduce::Target;
use evidence::Evidence;
use feedback::{ErrorCount, Feedback};
use search::{AIM, Search, Tuning};

/// The most recent payloads are kept, in memory only, up to these limits.
const RESERVOIR_BYTES: usize = 2 << 20;
const RESERVOIR_PAYLOADS: usize = 16_384;
const LONGEST_KEPT: usize = 4096;
/// A candidate counts as no worse up to this many times the cost of the matchers in use.
const TOLERANCE: f64 = 1.1;

pub struct Learner {
    model: Model,
    reservoir: VecDeque<Sample>,
    reservoir_bytes: usize,
    current: Option<Arc<Matchers>>,
    feedback: Feedback,
    tuning: Tuning,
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
            feedback: Feedback::default(),
            tuning: Tuning::default(),
        }
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn observe(&mut self, mut sample: Sample) {
        if let Origin::Scan(scan) = sample.origin {
            let is_on_these_rules =
                |it: &&Arc<Matchers>| Arc::ptr_eq(&it.ruleset, &scan.matchers.ruleset);
            if let Some(current) = self.current.as_ref().filter(is_on_these_rules) {
                self.feedback.observe(&scan, sample.payload, current);
            }
            return;
        }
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

    /// The error of the matchers in use on inputs that they were not built on.
    pub fn predicted_error(&self) -> f64 {
        self.feedback.prediction().ratio()
    }

    /// Whether the matchers in use err more often than the budget allows.
    pub fn is_over_budget(&self) -> bool {
        let budget = self.current.as_ref().and_then(|current| current.error_budget());
        budget.is_some_and(|budget| self.feedback.breaks(budget))
    }

    pub fn reduce(&mut self, ruleset: &Arc<Ruleset>, threads: usize) -> Relearned {
        let current = self.current.take().filter(|current| Arc::ptr_eq(&current.ruleset, ruleset));
        match &current {
            Some(current) => self.feedback.close_period(current.error_budget().unwrap_or(1.0)),
            None => (self.feedback, self.tuning) = Default::default(),
        }
        self.tuning.lessons.fade();
        let evidence = Evidence::gather(&self.reservoir, &self.feedback, ruleset, &self.model);
        let mut search = Search::new(ruleset, &self.model, &evidence, &mut self.tuning, threads);
        let (candidate, threshold) = match ruleset.settings.target {
            Some(Target::Error(budget)) => (search.within(budget, current.as_deref()), 0),
            _ => search.cheapest(current.as_deref()),
        };

        let [error, old_error] = [Some(&candidate), current.as_deref()]
            .map(|it| it.map_or_else(ErrorCount::default, |it| evidence.held_out_error(it)));
        let cost = |matchers: &Matchers, error| groups::held_out_cost(matchers, &evidence, error);
        let kept = current.filter(|current| match current.error_budget() {
            Some(budget) => error.ratio() > old_error.ratio().max(AIM * budget),
            None => cost(&candidate, error.ratio()) > TOLERANCE * cost(current, old_error.ratio()),
        });
        let adopted = kept.is_none();
        self.tuning.rounds += 1;
        if adopted {
            self.tuning.threshold = threshold;
        }
        self.feedback.open_period(if adopted { error } else { old_error });
        let matchers = kept.unwrap_or_else(|| Arc::new(candidate));
        self.current = Some(matchers.clone());
        Relearned { matchers, adopted }
    }
}
