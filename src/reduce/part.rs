//! The part of an automaton that matters to a few of its states: usually one tentacle.

use rustc_hash::FxHashMap;

use super::budget::{Meter, OverBudget};
use crate::automata::{Edge, Nfa, StateId, reverse};

pub struct Part {
    pub nfa: Nfa,
    names: FxHashMap<StateId, StateId>,
}

impl Part {
    /// Accepts what `nfa` accepts from `roots`. The cost is that of the part, not of the whole.
    pub fn starting_at(
        roots: &[StateId],
        nfa: &Nfa,
        meter: &mut Meter,
    ) -> Result<Self, OverBudget> {
        let mut states = roots.to_vec();
        let mut names: FxHashMap<StateId, StateId> = roots.iter().copied().zip(0..).collect();
        let mut edges = Vec::new();
        while let Some(&state) = states.get(edges.len()) {
            meter.work(128 * (1 + nfa.edges(state).len()))?;
            let renamed = |edge: &Edge| {
                let target = *names.entry(edge.target).or_insert_with(|| {
                    states.push(edge.target);
                    states.len() as StateId - 1
                });
                Edge { target, ..*edge }
            };
            edges.push(nfa.edges(state).iter().map(renamed).collect());
        }
        let mut part = Nfa::from_edges(edges);
        part.start_at(0..roots.len() as StateId);
        let finals = (0..).zip(states).filter(|&(_, state)| nfa.is_final(state));
        finals.for_each(|(name, _)| part.set_final(name));
        Ok(Self { nfa: part, names })
    }

    /// Accepts the words that lead to one of `ends`, given the whole automaton reversed.
    pub fn leading_to(
        ends: &[StateId],
        reversed: &Nfa,
        meter: &mut Meter,
    ) -> Result<Self, OverBudget> {
        let Self { nfa, names } = Self::starting_at(ends, reversed, meter)?;
        Ok(Self { nfa: reverse(&nfa), names })
    }

    /// The part's number for one of its states.
    pub fn name(&self, state: StateId) -> StateId {
        self.names[&state]
    }

    /// The whole automaton's numbers for the part's final states, in ascending order.
    pub fn finals(&self) -> Vec<StateId> {
        let finals = self.names.iter().filter(|&(_, &name)| self.nfa.is_final(name));
        let mut finals: Vec<StateId> = finals.map(|(&state, _)| state).collect();
        finals.sort_unstable();
        finals
    }
}
