//! Nondeterministic automata over bytes, without empty moves.

use bitvec::prelude::*;

use super::ByteSet;

pub type StateId = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Edge {
    pub bytes: ByteSet,
    pub target: StateId,
}

/// A word is accepted if a run over all of it ends in a final state.
///
/// A search for a pattern anywhere in a payload is therefore written with loops over every byte:
/// one on an initial state, and one on a final state (see [`Nfa::accepts_any_rest`]).
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Nfa {
    /// For each state, at most one edge to each target.
    edges: Vec<Vec<Edge>>,
    initial: Vec<StateId>,
    finals: BitVec,
}

impl Nfa {
    pub fn with_states(count: usize) -> Self {
        Self { edges: vec![Vec::new(); count], initial: Vec::new(), finals: bitvec![0; count] }
    }

    /// States with these edges, which may repeat a target. Unlike [`Nfa::add_edge`], this stays
    /// quick when a state has thousands.
    pub fn from_edges(mut edges: Vec<Vec<Edge>>) -> Self {
        for edges in &mut edges {
            edges.retain(|edge| !edge.bytes.is_empty());
            edges.sort_unstable_by_key(|edge| edge.target);
            edges.dedup_by(|edge, kept| {
                let repeated = edge.target == kept.target;
                if repeated {
                    kept.bytes |= edge.bytes;
                }
                repeated
            });
        }
        Self { finals: bitvec![0; edges.len()], edges, initial: Vec::new() }
    }

    #[cfg(test)]
    pub fn add_state(&mut self) -> StateId {
        self.edges.push(Vec::new());
        self.finals.push(false);
        (self.edges.len() - 1) as StateId
    }

    pub fn add_edge(&mut self, source: StateId, bytes: ByteSet, target: StateId) {
        let edges = &mut self.edges[source as usize];
        match edges.iter_mut().find(|edge| edge.target == target) {
            Some(edge) => edge.bytes |= bytes,
            None if bytes.is_empty() => {}
            None => {
                // Most states of a pattern have one edge, and a vector would start with room for four.
                edges.reserve_exact(usize::from(edges.is_empty()));
                edges.push(Edge { bytes, target });
            }
        }
    }

    pub fn set_initial(&mut self, state: StateId) {
        if !self.initial.contains(&state) {
            self.initial.push(state);
        }
    }

    /// Replaces the initial states.
    pub fn start_at(&mut self, states: impl IntoIterator<Item = StateId>) {
        self.initial = states.into_iter().collect();
        self.initial.sort_unstable();
        self.initial.dedup();
    }

    pub fn set_final(&mut self, state: StateId) {
        self.finals.set(state as usize, true);
    }

    pub fn state_count(&self) -> usize {
        self.edges.len()
    }

    pub fn states(&self) -> std::ops::Range<StateId> {
        0..self.edges.len() as StateId
    }

    pub fn edges(&self, state: StateId) -> &[Edge] {
        &self.edges[state as usize]
    }

    pub fn edge_count(&self) -> usize {
        self.edges.iter().map(Vec::len).sum()
    }

    pub fn successors(&self, state: StateId) -> impl Iterator<Item = StateId> {
        self.edges(state).iter().map(|edge| edge.target)
    }

    pub fn finals(&self) -> impl Iterator<Item = StateId> {
        self.finals.iter_ones().map(|state| state as StateId)
    }

    pub fn initial(&self) -> &[StateId] {
        &self.initial
    }

    pub fn is_final(&self, state: StateId) -> bool {
        self.finals[state as usize]
    }

    /// Whether the state stays active for ever once it is reached.
    pub fn loops_on_every_byte(&self, state: StateId) -> bool {
        self.edges(state).iter().any(|edge| edge.target == state && edge.bytes == ByteSet::ALL)
    }

    /// Whether reaching the state settles that the word is accepted.
    pub fn accepts_any_rest(&self, state: StateId) -> bool {
        self.is_final(state) && self.loops_on_every_byte(state)
    }

    /// Plain simulation: the definition that every faster matcher is held to.
    pub fn accepts(&self, word: &[u8]) -> bool {
        self.simulate(word, |_| {}).iter().any(|&state| self.is_final(state))
    }

    /// Runs the word, shows `visit` the active states at each step, and returns the last ones.
    pub fn simulate(&self, word: &[u8], mut visit: impl FnMut(&[StateId])) -> Vec<StateId> {
        let mut active = self.initial.clone();
        let mut next = Vec::new();
        let mut entered_at = vec![usize::MAX; self.state_count()];
        visit(&active);
        for (step, &byte) in word.iter().enumerate() {
            for edge in active.iter().flat_map(|&state| self.edges(state)) {
                if edge.bytes.contains(byte) && entered_at[edge.target as usize] != step {
                    entered_at[edge.target as usize] = step;
                    next.push(edge.target);
                }
            }
            std::mem::swap(&mut active, &mut next);
            next.clear();
            if active.is_empty() {
                break;
            }
            visit(&active);
        }
        active
    }
}
