//! Constructions that make one automaton from others.

use bitvec::prelude::*;

use super::graph::reachable;
use super::{ByteSet, Edge, Nfa, StateId};

/// Gives each state a new number below `count`. States with the same one merge, and those with
/// none are removed.
pub fn rename(nfa: &Nfa, count: usize, name: impl Fn(StateId) -> Option<StateId>) -> Nfa {
    let mut edges = vec![Vec::new(); count];
    for state in nfa.states() {
        let Some(source) = name(state) else { continue };
        let renamed = |edge: &Edge| Some(Edge { target: name(edge.target)?, ..*edge });
        let edges: &mut Vec<Edge> = &mut edges[source as usize];
        // Most states have one edge, and a vector would start with room for four.
        edges.reserve_exact(if edges.is_empty() { nfa.edges(state).len() } else { 0 });
        edges.extend(nfa.edges(state).iter().filter_map(renamed));
    }
    let mut renamed = Nfa::from_edges(edges);
    renamed.start_at(nfa.initial().iter().copied().filter_map(&name));
    nfa.finals().filter_map(&name).for_each(|state| renamed.set_final(state));
    renamed
}

/// The automaton on the states in `kept`, which stay in their order.
pub fn restrict(nfa: &Nfa, kept: &BitSlice) -> Nfa {
    let mut names = vec![None; nfa.state_count()];
    kept.iter_ones().zip(0..).for_each(|(state, name)| names[state] = Some(name));
    rename(nfa, kept.count_ones(), |state| names[state as usize])
}

/// The automaton of the mirrored words, on the same states.
pub fn reverse(nfa: &Nfa) -> Nfa {
    let mut edges = vec![Vec::new(); nfa.state_count()];
    for source in nfa.states() {
        for edge in nfa.edges(source) {
            let incoming = &mut edges[edge.target as usize];
            incoming.reserve_exact(usize::from(incoming.is_empty()));
            incoming.push(Edge { target: source, ..*edge });
        }
    }
    let mut reversed = Nfa::from_edges(edges);
    reversed.start_at(nfa.finals());
    nfa.initial().iter().for_each(|&state| reversed.set_final(state));
    reversed
}

/// The states that lie on an accepting run.
pub fn useful_states(nfa: &Nfa) -> BitVec {
    let reached = |nfa: &Nfa| {
        reachable(nfa.state_count(), nfa.initial().iter().copied(), |state| nfa.successors(state))
    };
    reached(nfa) & reached(&reverse(nfa))
}

/// Removes the states that lie on no accepting run. The others stay in their order.
pub fn trim(nfa: &Nfa) -> Nfa {
    restrict(nfa, &useful_states(nfa))
}

/// States that plainly accept every word: they are final, and every byte leads to another such.
pub fn universal_states(nfa: &Nfa) -> BitVec {
    let mut universal = bitvec![0; nfa.state_count()];
    let mut incoming = vec![Vec::new(); nfa.state_count()];
    let mut pending: Vec<StateId> = nfa.finals().collect();
    for &state in &pending {
        universal.set(state as usize, true);
        nfa.successors(state).for_each(|next| incoming[next as usize].push(state));
    }
    while let Some(state) = pending.pop() {
        let staying = nfa.edges(state).iter().filter(|edge| universal[edge.target as usize]);
        let covered = staying.fold(ByteSet::EMPTY, |bytes, edge| bytes | edge.bytes);
        if covered != ByteSet::ALL && universal.replace(state as usize, false) {
            pending.append(&mut incoming[state as usize]);
        }
    }
    universal
}

/// The same language with exactly one initial state, at the price of at most one more state.
pub fn with_single_start(nfa: &Nfa) -> Nfa {
    if nfa.initial().len() == 1 {
        return nfa.clone();
    }
    let mut edges: Vec<Vec<Edge>> = nfa.states().map(|state| nfa.edges(state).to_vec()).collect();
    edges.push(nfa.initial().iter().flat_map(|&state| nfa.edges(state)).copied().collect());
    let start = nfa.state_count() as StateId;
    let mut single = Nfa::from_edges(edges);
    single.set_initial(start);
    nfa.finals().for_each(|state| single.set_final(state));
    if nfa.initial().iter().any(|&state| nfa.is_final(state)) {
        single.set_final(start);
    }
    let entered = reachable(single.state_count(), [start], |state| single.successors(state));
    restrict(&single, &entered)
}

/// Accepts what any of the parts accepts. They share three states, where they have them: the start
/// of anchored patterns, the loop that searches for the others, and the sink that accepts any rest.
pub fn union<'a>(parts: impl IntoIterator<Item = &'a Nfa>) -> Nfa {
    let mut edges: Vec<Vec<Edge>> = Vec::new();
    let (mut initial, mut finals) = (Vec::new(), Vec::new());
    let (mut start, mut search, mut sink) = (None, None, None);
    for part in parts {
        let mut entered = bitvec![0; part.state_count()];
        let targets = part.states().flat_map(|state| part.successors(state));
        targets.for_each(|state| entered.set(state as usize, true));
        let mut is_initial = bitvec![0; part.state_count()];
        part.initial().iter().for_each(|&state| is_initial.set(state as usize, true));

        let name = |state: StateId| {
            let mut own = None;
            let slot = match is_initial[state as usize] {
                _ if part.accepts_any_rest(state) => &mut sink,
                true if part.loops_on_every_byte(state) => &mut search,
                true if !entered[state as usize] => &mut start,
                _ => &mut own,
            };
            *slot.get_or_insert_with(|| {
                edges.push(Vec::new());
                (edges.len() - 1) as StateId
            })
        };
        let names: Vec<StateId> = part.states().map(name).collect();

        for state in part.states().filter(|&state| !part.accepts_any_rest(state)) {
            let renamed = |edge: &Edge| Edge { target: names[edge.target as usize], ..*edge };
            edges[names[state as usize] as usize].extend(part.edges(state).iter().map(renamed));
        }
        initial.extend(part.initial().iter().map(|&state| names[state as usize]));
        finals.extend(part.finals().map(|state| names[state as usize]));
    }
    if let Some(sink) = sink {
        edges[sink as usize].push(Edge { bytes: ByteSet::ALL, target: sink });
    }
    let mut whole = Nfa::from_edges(edges);
    whole.start_at(initial);
    finals.into_iter().for_each(|state| whole.set_final(state));
    whole
}
