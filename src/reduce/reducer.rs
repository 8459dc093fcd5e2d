//! The whole method, from an automaton and a model to its reductions.

use super::greedy::{Order, reduce_in_order};
use super::{Budget, Labeller, Labels, Method, Precision, Reduction, Target};
use crate::automata::{self, Nfa};

/// An automaton that has been labelled once, to be reduced to any number of targets.
///
/// Simplifying first merges common prefixes, whose error then counts once. But it also ties
/// tentacles together, which can make labels dear and cuts coarse. So both forms are tried,
/// each in both orders of cutting.
pub struct Reducer {
    forms: Vec<(Nfa, Labels)>,
    method: Method,
    simplify: bool,
    /// The weight of all words, which no error exceeds.
    mass: f64,
}

impl Reducer {
    pub fn new(
        nfa: &Nfa,
        labeller: &Labeller,
        (method, precision): (Method, Precision),
        simplify: bool,
        budget: &Budget,
    ) -> Self {
        let simplified = simplify.then(|| automata::simplify(nfa)).filter(|form| form != nfa);
        let labelled = |form: Nfa| {
            let labels = labeller.labels(&form, method, precision, budget);
            (form, labels)
        };
        let forms = simplified.into_iter().chain([nfa.clone()]).map(labelled).collect();
        let mass = labeller.distribution().map_or(1.0, |model| model.mass());
        Self { forms, method, simplify, mass }
    }

    /// Whether the budget ran out, so that error bounds may be looser than they could be.
    pub fn loosened(&self) -> bool {
        self.forms.iter().all(|(_, labels)| labels.loosened)
    }

    pub fn reduce(&self, target: Target) -> Reduction {
        let cost = |reduction: &Reduction| {
            let states = reduction.nfa.state_count() as f64;
            match target {
                Target::States(_) => (reduction.error_bound, states),
                Target::Error(_) => (states, reduction.error_bound),
            }
        };
        let better = |best, other| if cost(&other) < cost(&best) { other } else { best };
        let reduced = |(form, labels): &(Nfa, Labels)| {
            let [by_label, per_state] = [Order::Label, Order::LabelPerState].map(|order| {
                reduce_in_order(form, &labels.values, (self.method, order), target, self.simplify)
            });
            better(by_label, per_state)
        };
        let best = self.forms[1..].iter().map(reduced).fold(reduced(&self.forms[0]), better);
        Reduction { error_bound: best.error_bound.min(self.mass), ..best }
    }
}
