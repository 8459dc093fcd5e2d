//! Shrinks an automaton without changing its language.
//!
//! The rules are those of Mayr and Clemente: merge the states that simulate each other, forwards or
//! backwards, and remove each edge for which there is a better one.

use rustc_hash::FxHashMap;

use super::graph::reverse_postorder;
use super::simulation::Simulation;
use super::{ByteSet, Edge, Nfa, StateId, rename, reverse, trim};

/// Steps that all simulations of one call may take together: some tenths of a second.
const WORK: usize = 50_000_000;
const MAX_ROUNDS: usize = 16;

/// A trimmed automaton with the same language, no more states and no more initial states.
///
/// Where simulation would take too long, only common prefixes and suffixes are merged.
pub fn simplify(nfa: &Nfa) -> Nfa {
    let mut nfa = reverse(&merge_prefixes(&reverse(&merge_prefixes(&trim(nfa)))));
    let mut work = WORK;
    for _ in 0..MAX_ROUNDS {
        match shrink_both_ways(&nfa, &mut work) {
            Some(smaller) if smaller != nfa => nfa = smaller,
            _ => break,
        }
    }
    nfa
}

fn shrink_both_ways(nfa: &Nfa, work: &mut usize) -> Option<Nfa> {
    let backwards = reverse(&shrink(&reverse(nfa), work)?);
    Some(shrink(&backwards, work).unwrap_or(backwards))
}

fn shrink(nfa: &Nfa, work: &mut usize) -> Option<Nfa> {
    let forward = Simulation::of(nfa, &reverse(nfa), work)?;
    let merged = trim(&rename(nfa, nfa.state_count(), |state| Some(forward.representative(state))));
    Some(remove_worse_edges(&merged, work).unwrap_or(merged))
}

/// Removes a move if the same byte leads from a state with at least the same past to a state with a
/// strictly better future.
fn remove_worse_edges(nfa: &Nfa, work: &mut usize) -> Option<Nfa> {
    let reversed = reverse(nfa);
    let future = Simulation::of(nfa, &reversed, work)?;
    let past = Simulation::of(&reversed, nfa, work)?;
    let strictly_above = |state: StateId| {
        let future = &future;
        future.above(state).iter().copied().filter(move |&other| !future.simulates(state, other))
    };

    let mut edges = Vec::with_capacity(nfa.state_count());
    for source in nfa.states() {
        let mut kept = nfa.edges(source).to_vec();
        for edge in &mut kept {
            for better in strictly_above(edge.target) {
                *work = work.checked_sub(1 + reversed.edges(better).len())?;
                for rival in reversed.edges(better) {
                    if past.simulates(rival.target, source) {
                        edge.bytes = edge.bytes & !rival.bytes;
                    }
                }
            }
        }
        edges.push(kept);
    }
    let mut pruned = Nfa::from_edges(edges);
    let is_initial = |state: StateId| reversed.is_final(state);
    pruned.start_at(nfa.initial().iter().copied().filter(|&s| !strictly_above(s).any(is_initial)));
    nfa.finals().for_each(|state| pruned.set_final(state));
    Some(trim(&pruned))
}

/// Merges states that are entered in the very same ways, in one pass over a trimmed automaton.
fn merge_prefixes(nfa: &Nfa) -> Nfa {
    const ITSELF: StateId = StateId::MAX;
    let reversed = reverse(nfa);
    let mut names: Vec<StateId> = nfa.states().collect();
    let mut first_with: FxHashMap<(bool, Vec<(StateId, ByteSet)>), StateId> = FxHashMap::default();
    let roots = nfa.initial().iter().copied();
    for state in reverse_postorder(nfa.state_count(), roots, |state| nfa.successors(state)) {
        let way = |&Edge { bytes, target: source }: &Edge| {
            (if source == state { ITSELF } else { names[source as usize] }, bytes)
        };
        let mut ways: Vec<_> = reversed.edges(state).iter().map(way).collect();
        ways.sort_unstable();
        ways.dedup();
        names[state as usize] =
            *first_with.entry((reversed.is_final(state), ways)).or_insert(state);
    }
    trim(&rename(nfa, nfa.state_count(), |state| Some(names[state as usize])))
}
