mod enumeration;
mod examples;
mod properties;

use super::budget::OverBudget;
use super::{Budget, Distribution, Method, Precision, distance};
use crate::automata::Nfa;

const METHODS: [Method; 2] = [Method::SelfLoop, Method::Prune];
const PRECISIONS: [Precision; 3] = [Precision::One, Precision::Two, Precision::Three];

fn probability(nfa: &Nfa, model: &Distribution, budget: &Budget) -> Result<f64, OverBudget> {
    distance(nfa, &Nfa::default(), model, budget)
}

/// Allows for rounding.
#[track_caller]
fn assert_at_most(smaller: f64, larger: f64) {
    assert!(smaller <= larger * (1.0 + 1e-9), "{smaller:e} is over {larger:e}");
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert_at_most(found, expected);
    assert_at_most(expected, found);
}
