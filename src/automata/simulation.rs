//! The simulation preorder: a cheap proof that one state accepts all that another does.

use std::collections::BinaryHeap;

use super::graph::reverse_postorder;
use super::{ByteSet, Nfa, StateId};

/// A state simulates another if it is final whenever that is, and can answer each of its moves with
/// a move to a state that simulates the target.
pub struct Simulation {
    /// For each state, those that simulate it, in ascending order.
    above: Vec<Vec<StateId>>,
}

impl Simulation {
    /// The largest simulation on a trimmed automaton, or `None` once `work` is spent.
    ///
    /// The sets shrink from the final states backwards. A few bytes before the end of a pattern
    /// they are down to a handful of states, so the usual cost is far below quadratic.
    pub fn of(nfa: &Nfa, reversed: &Nfa, work: &mut usize) -> Option<Self> {
        let count = nfa.state_count();
        let finals: Vec<StateId> = nfa.finals().collect();
        *work = work.checked_sub(finals.len().checked_pow(2)? + count)?;
        // `None` stands for all states.
        let mut above: Vec<Option<Vec<StateId>>> = vec![None; count];
        finals.iter().for_each(|&state| above[state as usize] = Some(finals.clone()));

        let order = reverse_postorder(count, nfa.initial().iter().copied(), |s| nfa.successors(s));
        let mut depth = vec![0; count];
        order.iter().enumerate().for_each(|(place, &state)| depth[state as usize] = place);
        let mut pending: BinaryHeap<usize> = finals.iter().map(|&s| depth[s as usize]).collect();
        let mut is_pending: Vec<bool> = nfa.states().map(|state| nfa.is_final(state)).collect();

        // For each state, the bytes on which it can answer a move to `target`.
        let mut answers = vec![ByteSet::EMPTY; count];
        let mut answering = Vec::new();
        while let Some(target) = pending.pop().map(|place| order[place]) {
            is_pending[target as usize] = false;
            for &better in above[target as usize].iter().flatten() {
                *work = work.checked_sub(1 + reversed.edges(better).len())?;
                for edge in reversed.edges(better) {
                    if answers[edge.target as usize].is_empty() {
                        answering.push(edge.target);
                    }
                    answers[edge.target as usize] |= edge.bytes;
                }
            }
            for edge in reversed.edges(target) {
                let source = edge.target as usize;
                let can_answer = |state: &StateId| edge.bytes.is_subset(&answers[*state as usize]);
                let before = above[source].as_ref().map(Vec::len);
                *work = work.checked_sub(before.unwrap_or(answering.len()))?;
                match &mut above[source] {
                    Some(states) => states.retain(can_answer),
                    all => {
                        all.insert(answering.iter().copied().filter(can_answer).collect()).sort()
                    }
                }
                let shrank = before != above[source].as_ref().map(Vec::len);
                if shrank && !std::mem::replace(&mut is_pending[source], true) {
                    pending.push(depth[source]);
                }
            }
            answering.drain(..).for_each(|state| answers[state as usize] = ByteSet::EMPTY);
        }
        above.into_iter().collect::<Option<_>>().map(|above| Self { above })
    }

    /// The states that simulate this one, itself included.
    pub fn above(&self, state: StateId) -> &[StateId] {
        &self.above[state as usize]
    }

    pub fn simulates(&self, better: StateId, state: StateId) -> bool {
        self.above(state).binary_search(&better).is_ok()
    }

    /// The lowest state that simulates this one and is simulated by it.
    pub fn representative(&self, state: StateId) -> StateId {
        let mut above = self.above(state).iter().copied();
        above.find(|&other| self.simulates(state, other)).unwrap_or(state)
    }
}
