//! The two ways to cut an automaton at a set of states, and the error of each.

use bitvec::prelude::*;

use crate::automata::graph::reachable;
use crate::automata::{ByteSet, Edge, Nfa, StateId, restrict, trim};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Method {
    /// Accept whatever follows a cut. No match is lost
    #[default]
    SelfLoop,
    /// Remove the states at a cut. Matches, and so alerts, can be lost
    Prune,
}

/// Cuts the automaton at the chosen states, and trims it.
pub fn apply(nfa: &Nfa, method: Method, chosen: impl Fn(StateId) -> bool) -> Nfa {
    if method == Method::Prune {
        return trim(&restrict(nfa, &nfa.states().map(|s| !chosen(s)).collect::<BitVec>()));
    }
    let kept = up_to(nfa, &chosen);
    let edges = |state: StateId| match kept[state as usize] {
        false => Vec::new(),
        true if chosen(state) => vec![Edge { bytes: ByteSet::ALL, target: state }],
        true => nfa.edges(state).to_vec(),
    };
    let mut looped = Nfa::from_edges(nfa.states().map(edges).collect());
    // A cut at one initial state accepts every word, and leaves nothing to do for the others.
    match nfa.initial().iter().find(|&&state| chosen(state)) {
        Some(&state) => looped.set_initial(state),
        None => looped.start_at(nfa.initial().iter().copied()),
    }
    // Unless it is final too, a state with the loop would be trimmed, and its matches lost.
    nfa.states().filter(|&s| nfa.is_final(s) || chosen(s)).for_each(|s| looped.set_final(s));
    trim(&looped)
}

/// Bounds the distance between a trimmed automaton and its cut.
///
/// Every misjudged word has a run through a chosen state. So it is enough to add up the labels of
/// some chosen states that all those runs pass.
pub(super) fn error_bound(
    (nfa, reversed): (&Nfa, &Nfa),
    labels: &[f64],
    method: Method,
    chosen: impl Fn(StateId) -> bool,
) -> f64 {
    let total = |states: BitVec| states.iter_ones().fold(0.0, |sum, state| sum + labels[state]);
    // No cut is worse than that at the initial states.
    let at_start = nfa.initial().iter().map(|&state| labels[state as usize]);
    match method {
        Method::SelfLoop => at_start.fold(total(first_met(nfa, chosen)), f64::min),
        Method::Prune => [(nfa, reversed), (reversed, nfa)]
            .map(|(one_way, other_way)| {
                let met = first_met(one_way, &chosen);
                total(first_met(other_way, |state| met[state as usize]))
            })
            .into_iter()
            .fold(at_start.fold(0.0, |sum, label| sum + label), f64::min),
    }
}

/// The states that a run reaches without leaving a chosen one.
fn up_to(nfa: &Nfa, chosen: impl Fn(StateId) -> bool) -> BitVec {
    reachable(nfa.state_count(), nfa.initial().iter().copied(), |state| {
        nfa.successors(state).take(if chosen(state) { 0 } else { usize::MAX })
    })
}

/// The chosen states that are the first on some run.
pub(super) fn first_met(nfa: &Nfa, chosen: impl Fn(StateId) -> bool) -> BitVec {
    let mut met = bitvec![0; nfa.state_count()];
    up_to(nfa, &chosen).iter_ones().for_each(|state| met.set(state, chosen(state as StateId)));
    met
}
