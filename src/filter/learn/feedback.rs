//! What the workers' scans tell the learner: counter-examples, the error, and a broken budget.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::filter::Matchers;
use crate::filter::ruleset::GroupKey;
use crate::filter::sampler::Scan;

/// What each stratum keeps, in memory only. A budget needs a larger sample.
const STRATUM_BYTES: usize = 1 << 20;
const STRATUM_BYTES_FOR_A_BUDGET: usize = 8 << 20;
/// Every fourth run of this many inputs is held out. Errors come in bursts, so holding out single
/// inputs would leave the twin of each among those that are learned from.
const BLOCK: u64 = 512;
const HOLD_OUT: u64 = 4;
/// A prediction from fewer inputs is completed by the first ones after the swap.
const ENOUGH_INPUTS: f64 = 10_000.0;
/// The budget is broken once the errors are ahead of it by what it allows in so many inputs, and by
/// a few at least.
const GRACE_INPUTS: f64 = 5000.0;
const LEAST_GRACE: f64 = 5.0;
/// Where relearning has not helped, the next one waits for this many times as many errors.
const BACK_OFF: f64 = 4.0;

/// Errors among so many inputs, both estimated from a weighted sample.
#[derive(Clone, Copy, Default)]
pub struct ErrorCount {
    pub errors: f64,
    pub inputs: f64,
}

impl ErrorCount {
    pub fn ratio(self) -> f64 {
        (self.errors / self.inputs.max(1.0)).min(1.0)
    }
}

struct Input {
    key: GroupKey,
    bytes: Vec<u8>,
    weight: f64,
    /// How many inputs had been scanned before it.
    position: u64,
}

impl Input {
    fn is_held_out(&self) -> bool {
        self.position / BLOCK % HOLD_OUT == HOLD_OUT - 1
    }

    fn footprint(&self) -> usize {
        size_of::<Self>() + self.bytes.len()
    }
}

/// The most recent inputs of one stratum, which stand for all from the position `since` on.
#[derive(Default)]
struct Stratum {
    inputs: VecDeque<Input>,
    footprint: usize,
    since: u64,
}

impl Stratum {
    fn drop_while(&mut self, is_due: impl Fn(&Self, &Input) -> bool) {
        while self.inputs.front().is_some_and(|oldest| is_due(self, oldest))
            && let Some(oldest) = self.inputs.pop_front()
        {
            self.footprint -= oldest.footprint();
            self.since = oldest.position + 1;
        }
    }
}

/// The feedback on one rule set.
#[derive(Default)]
pub struct Feedback {
    /// The suspects, and the other inputs.
    strata: [Stratum; 2],
    position: u64,
    prediction: ErrorCount,
    swapped_at: u64,
    /// How far the errors are ahead of the budget (Page's CUSUM), and where they last were not.
    excess: f64,
    on_budget_at: u64,
    /// The relearnings in a row that a broken budget has forced.
    forced: i32,
}

impl Feedback {
    pub fn observe(&mut self, scan: &Scan, bytes: Vec<u8>, current: &Arc<Matchers>) {
        let budget = current.error_budget();
        if Arc::ptr_eq(&scan.matchers, current) {
            self.count(scan, &bytes, budget.unwrap_or(1.0));
        }
        self.position += scan.inputs;
        let input =
            Input { key: scan.key, bytes, weight: scan.weight, position: self.position - 1 };
        let stratum = &mut self.strata[usize::from(!scan.is_suspect)];
        stratum.footprint += input.footprint();
        stratum.inputs.push_back(input);
        let most = budget.map_or(STRATUM_BYTES, |_| STRATUM_BYTES_FOR_A_BUDGET);
        stratum.drop_while(|stratum, _| stratum.footprint > most);
    }

    fn count(&mut self, scan: &Scan, bytes: &[u8], budget: f64) {
        let (inputs, is_predicting) = (scan.inputs as f64, self.prediction.inputs < ENOUGH_INPUTS);
        let matters = is_predicting || scan.is_suspect && budget < 1.0;
        let is_wrong = matters && scan.matchers.misjudges(&scan.key, bytes);
        let errors = if is_wrong { scan.weight } else { 0.0 };
        if is_predicting {
            self.prediction.errors += errors;
            self.prediction.inputs += inputs;
        }
        // No cut is to blame for an error on another input, so relearning would not mend it.
        let errors = if scan.is_suspect { errors } else { 0.0 };
        self.excess = (self.excess - budget * inputs).max(0.0);
        if self.excess == 0.0 {
            self.on_budget_at = self.position;
            if self.position - self.swapped_at > ENOUGH_INPUTS as u64 {
                self.forced = 0;
            }
        }
        self.excess += errors;
    }

    pub fn breaks(&self, budget: f64) -> bool {
        self.excess > LEAST_GRACE.max(budget * GRACE_INPUTS) * BACK_OFF.powi(self.forced)
    }

    /// Comes before a relearning. A broken budget means that the traffic has changed, and then the
    /// inputs from before would only dilute the new errors.
    pub fn close_period(&mut self, budget: f64) {
        if self.breaks(budget) {
            self.forced += 1;
            for stratum in &mut self.strata {
                stratum.drop_while(|_, oldest| oldest.position < self.on_budget_at);
                stratum.since = stratum.since.max(self.on_budget_at);
            }
        }
    }

    /// Comes after a relearning, with the error of the matchers to come on the held-out inputs.
    pub fn open_period(&mut self, prediction: ErrorCount) {
        (self.prediction, self.swapped_at) = (prediction, self.position);
        (self.excess, self.on_budget_at) = (0.0, self.position);
    }

    pub fn prediction(&self) -> ErrorCount {
        self.prediction
    }

    /// The inputs to learn from, each with its share of all inputs. The latest suspects come first.
    pub fn training(&self) -> impl Iterator<Item = (GroupKey, &[u8], f64)> {
        self.strata.iter().flat_map(|stratum| {
            let span = self.position - stratum.since - self.held_out_since(stratum.since);
            let inputs = stratum.inputs.iter().rev().filter(|input| !input.is_held_out());
            inputs
                .map(move |input| (input.key, &input.bytes[..], input.weight / span.max(1) as f64))
        })
    }

    /// The error of these matchers on the inputs that nothing is learned from.
    pub fn held_out_error(&self, matchers: &Matchers) -> ErrorCount {
        let spans = self.strata.each_ref().map(|stratum| self.held_out_since(stratum.since) as f64);
        let ratio = |(stratum, span): (&Stratum, f64)| {
            let held_out = stratum.inputs.iter().filter(|input| input.is_held_out());
            let wrong = held_out.filter(|input| matchers.misjudges(&input.key, &input.bytes));
            wrong.fold(0.0, |sum, input| sum + input.weight) / span.max(1.0)
        };
        let inputs = spans[0].min(spans[1]);
        ErrorCount {
            errors: inputs * self.strata.iter().zip(spans).map(ratio).sum::<f64>(),
            inputs,
        }
    }

    /// How many of the inputs from this position on lie in held-out blocks.
    fn held_out_since(&self, position: u64) -> u64 {
        let period = BLOCK * HOLD_OUT;
        let before =
            |end: u64| end / period * BLOCK + (end % period).saturating_sub(period - BLOCK);
        before(self.position) - before(position)
    }
}
