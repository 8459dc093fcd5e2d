//! The search for a candidate: the cheapest one, or a small one inside the budget.

use std::sync::Arc;

use super::budget::{self, Cut};
use super::correct::{self, Lessons};
use super::evidence::Evidence;
use super::fast_pattern::{Chooser, FastPattern};
use super::{groups, parallel};
use crate::filter::ruleset::{RuleIndex, Ruleset};
use crate::filter::{Matchers, Mode};
use crate::model::Model;
use crate::reduce::Target;

/// The labels below which a state is cut, when no budget is given.
const THRESHOLDS: [f64; 3] = [1e-10, 1e-14, 1e-18];
/// Up to this many states, each relearning tries every threshold. Beyond, it tries one.
pub const FEW_STATES: usize = 20_000;
/// How often the fast patterns that fired on the sample are corrected.
const CORRECTIONS: usize = 2;
/// The share of a budget that the held-out error may take. The rest is for traffic that changes.
pub const AIM: f64 = 0.25;
/// The model underrates real words, so its bound gets only a share of the budget. More than this
/// saves few states, and makes the error swing from one relearning to the next.
const MOST_TRUST: f64 = 1e-3;
const LEAST_TRUST: f64 = 1e-12;
/// That share falls by the first factor when the aim is missed, at most so often in one relearning.
/// It grows by the second when the aim is met with ease.
const DISTRUST: f64 = 100.0;
const RETRIES: usize = 2;
const RECOVERY: f64 = 2.0;

/// What the relearnings of one rule set pass on to each other.
pub struct Tuning {
    pub lessons: Lessons,
    /// The index of the best threshold so far, and the relearnings so far.
    pub threshold: usize,
    pub rounds: usize,
    /// The share of the budget that the model's bound may take.
    trust: f64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { lessons: Lessons::default(), threshold: 1, rounds: 0, trust: MOST_TRUST }
    }
}

/// One relearning's search for a candidate.
pub struct Search<'a> {
    ruleset: &'a Arc<Ruleset>,
    chooser: Chooser<'a>,
    patterns: Vec<FastPattern>,
    is_joined: bool,
    tuning: &'a mut Tuning,
    threads: usize,
}

impl<'a> Search<'a> {
    pub fn new(
        ruleset: &'a Arc<Ruleset>,
        model: &'a Model,
        evidence: &'a Evidence,
        tuning: &'a mut Tuning,
        threads: usize,
    ) -> Self {
        let chooser = Chooser::new(ruleset, model, evidence);
        let joined = chooser.joined(&tuning.lessons);
        let is_joined = joined.is_some();
        let patterns = joined.map(|joined| vec![joined]).unwrap_or_else(|| {
            let rules: Vec<RuleIndex> = (0..ruleset.len() as RuleIndex).collect();
            let choose = |&rule: &RuleIndex| chooser.fast_pattern(rule, &tuning.lessons);
            parallel::map(&rules, threads, choose).into_iter().flatten().collect()
        });
        Self { ruleset, chooser, patterns, is_joined, tuning, threads }
    }

    /// The candidate with the least expected work, and the index of its threshold.
    pub fn cheapest(&mut self, current: Option<&Matchers>) -> (Matchers, usize) {
        let candidates = self.thresholds_to_try(current.is_some()).into_iter().map(|threshold| {
            let candidate =
                self.build(self.ruleset.settings.target, THRESHOLDS[threshold], current);
            (groups::expected_cost(&candidate, self.chooser.evidence), candidate, threshold)
        });
        let (_, candidate, threshold) =
            candidates.min_by(|a, b| a.0.total_cmp(&b.0)).expect("a threshold is always tried");
        (candidate, threshold)
    }

    fn thresholds_to_try(&self, has_fallback: bool) -> Vec<usize> {
        let is_free = self.ruleset.settings.target.is_none();
        if is_free && self.ruleset.mode() == Mode::Packet && self.ruleset.states <= FEW_STATES {
            return (0..THRESHOLDS.len()).collect();
        }
        // Every fourth time a neighbour is tried, up and down in turn. Validation keeps it or not.
        let step = [0, 0, 0, -1, 0, 0, 0, 1][self.tuning.rounds % 8]
            * isize::from(is_free && has_fallback);
        vec![self.tuning.threshold.saturating_add_signed(step).min(THRESHOLDS.len() - 1)]
    }

    /// A small candidate whose error on the held-out inputs is well inside the budget, if one is found.
    pub fn within(&mut self, budget: f64, current: Option<&Matchers>) -> Matchers {
        let mut candidate =
            self.build(Some(Target::Error(budget * self.tuning.trust)), 0.0, current);
        for retry in 0..RETRIES {
            let error = self.chooser.evidence.held_out_error(&candidate);
            if error.ratio() <= AIM * budget || self.tuning.trust <= LEAST_TRUST {
                // No error among few inputs says little.
                let is_easy = (error.errors + 1.0) * RECOVERY < AIM * budget * error.inputs;
                if is_easy && retry == 0 {
                    self.tuning.trust = (self.tuning.trust * RECOVERY).min(MOST_TRUST);
                }
                break;
            }
            self.tuning.trust /= DISTRUST;
            let target = Target::Error(budget * self.tuning.trust);
            candidate = self.build(Some(target), 0.0, Some(&candidate));
        }
        candidate
    }

    /// Cuts for the target, or else at the threshold, and corrects the result on the training inputs.
    fn build(
        &mut self,
        target: Option<Target>,
        threshold: f64,
        old: Option<&Matchers>,
    ) -> Matchers {
        let Self { ruleset, chooser, patterns, is_joined, tuning, threads } = self;
        let build = |patterns: &[FastPattern], reusable: Option<&Matchers>| {
            let cut = match target.filter(|_| *is_joined) {
                Some(target) => Cut::Whole(target),
                None => budget::cut(patterns, ruleset, target, threshold),
            };
            groups::build(ruleset, patterns, cut, chooser.evidence, reusable, *threads)
        };
        let mut candidate = build(patterns, old);
        for _ in 0..CORRECTIONS {
            if !correct::correct(patterns, &candidate, chooser, &mut tuning.lessons, *threads) {
                break;
            }
            candidate = build(patterns, Some(&candidate));
        }
        candidate
    }
}
