//! Chooses where to cut: at the states with the lowest labels first.

use bitvec::prelude::*;

use super::cut::{Method, apply, error_bound};
use super::dominators::Dominators;
use crate::automata::{self, Nfa, StateId, restrict, reverse, universal_states, useful_states};

/// States and edges that the search for an error target may visit in all.
const SEARCH_STEPS: usize = 100_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// At most this many states (and at least 1 is allowed), with a low error.
    States(usize),
    /// At most this error bound, with few states.
    Error(f64),
}

#[derive(Clone, Debug)]
pub struct Reduction {
    pub nfa: Nfa,
    /// The same language before simplification, which ties the tentacles together.
    pub unsimplified: Nfa,
    /// The probability of a misjudged word is at most this, under the labels' model.
    pub error_bound: f64,
}

/// Reduces the automaton, given a label for each of its states that bounds the error of `method`
/// there. With `simplify`, the result is simplified, and a target size is that of the result.
pub fn reduce(
    nfa: &Nfa,
    labels: &[f64],
    method: Method,
    target: Target,
    simplify: bool,
) -> Reduction {
    reduce_in_order(nfa, labels, (method, Order::Label), target, simplify)
}

/// Which states are cut first.
#[derive(Clone, Copy)]
pub(super) enum Order {
    /// Those with the lowest label, as in the paper.
    Label,
    /// Those with the lowest label for each state that goes with them. This gives up a long
    /// tentacle before a short one that is only a little rarer.
    LabelPerState,
}

pub(super) fn reduce_in_order(
    nfa: &Nfa,
    labels: &[f64],
    (method, order): (Method, Order),
    target: Target,
    simplify: bool,
) -> Reduction {
    let search = Search::new(nfa, labels, method, order, simplify);
    let chosen = match target {
        Target::States(limit) => search.within_size(limit.max(1)),
        Target::Error(limit) => search.within_error(limit),
    };
    Reduction {
        nfa: search.result(&chosen),
        unsimplified: search.cut(&chosen),
        error_bound: search.error(&chosen),
    }
}

struct Search {
    nfa: Nfa,
    reversed: Nfa,
    labels: Vec<f64>,
    /// The states to cut first come first. Among equals, that is the one further along its tentacle.
    order: Vec<StateId>,
    method: Method,
    simplify: bool,
}

impl Search {
    fn new(nfa: &Nfa, labels: &[f64], method: Method, order: Order, simplify: bool) -> Self {
        let useful = useful_states(nfa);
        let mut labels: Vec<f64> = useful.iter_ones().map(|state| labels[state]).collect();
        let nfa = restrict(nfa, &useful);
        if method == Method::SelfLoop {
            universal_states(&nfa).iter_ones().for_each(|state| labels[state] = 0.0);
        }
        let reversed = reverse(&nfa);
        let price = |&(state, subtree): &(StateId, usize)| match order {
            Order::Label => labels[state as usize],
            Order::LabelPerState => labels[state as usize] / subtree as f64,
        };
        let mut states: Vec<_> = Dominators::of(&nfa, &reversed).subtrees().collect();
        states.sort_by(|one, other| price(one).total_cmp(&price(other)));
        let order = states.into_iter().map(|(state, _)| state).collect();
        Self { nfa, reversed, labels, order, method, simplify }
    }

    fn cut(&self, chosen: &BitSlice) -> Nfa {
        apply(&self.nfa, self.method, |state| chosen[state as usize])
    }

    fn result(&self, chosen: &BitSlice) -> Nfa {
        let cut = self.cut(chosen);
        if self.simplify { automata::simplify(&cut) } else { cut }
    }

    fn error(&self, chosen: &BitSlice) -> f64 {
        let both_ways = (&self.nfa, &self.reversed);
        error_bound(both_ways, &self.labels, self.method, |state| chosen[state as usize])
    }

    fn first(&self, count: usize) -> BitVec {
        let mut chosen = bitvec![0; self.order.len()];
        self.order[..count].iter().for_each(|&state| chosen.set(state as usize, true));
        chosen
    }

    /// Cutting at more states leaves fewer, so bisection finds the first set that is enough. It is
    /// approached from the small automata, which are quick to simplify.
    fn within_size(&self, limit: usize) -> BitVec {
        let fits = |count: usize| self.result(&self.first(count)).state_count() <= limit;
        let mut enough = if self.order.len() <= limit { 0 } else { self.order.len() };
        let mut too_few = enough.saturating_sub(limit);
        while enough > 0 && fits(too_few) {
            (enough, too_few) = (too_few, too_few.saturating_sub(self.order.len() - too_few));
        }
        while too_few + 1 < enough {
            let middle = too_few.midpoint(enough);
            *(if fits(middle) { &mut enough } else { &mut too_few }) = middle;
        }
        self.first(enough)
    }

    /// Takes each state in turn that keeps the error within the limit. While that goes well, it
    /// tries ever more states at once.
    fn within_error(&self, limit: f64) -> BitVec {
        let mut affordable = self.order.clone();
        affordable.retain(|&state| self.labels[state as usize] <= limit);
        let mut rest = affordable.as_slice();
        let mut chosen = self.first(0);
        let mut stride = 1;
        let size = 1 + self.nfa.state_count() + self.nfa.edge_count();
        for _ in 0..(SEARCH_STEPS / size).max(128) {
            let (tried, later) = rest.split_at(stride.min(rest.len()));
            if tried.is_empty() {
                break;
            }
            tried.iter().for_each(|&state| chosen.set(state as usize, true));
            if self.error(&chosen) <= limit {
                (rest, stride) = (later, 2 * tried.len());
            } else {
                tried.iter().for_each(|&state| chosen.set(state as usize, false));
                (rest, stride) =
                    if tried.len() == 1 { (later, 1) } else { (rest, tried.len() / 2) };
            }
        }
        chosen
    }
}
