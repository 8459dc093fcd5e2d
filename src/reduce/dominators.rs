//! Which states a run must pass on its way to which others: the shape of the tentacles.

use crate::automata::graph::reverse_postorder;
use crate::automata::{Nfa, StateId};

/// The tree in which a state's parent is the last state that every run to it has passed.
pub struct Dominators {
    /// The reachable states, each before those that it dominates.
    order: Vec<StateId>,
    /// For each place in that order, the parent's place.
    parents: Vec<Option<usize>>,
}

impl Dominators {
    pub fn of(nfa: &Nfa, reversed: &Nfa) -> Self {
        let roots = nfa.initial().iter().copied();
        let order = reverse_postorder(nfa.state_count(), roots, |state| nfa.successors(state));
        // Knowing no dominator is slower, and never wrong.
        let parents = parents(&order, reversed).unwrap_or_else(|| vec![None; order.len()]);
        Self { order, parents }
    }

    /// Each state with the number of states that it dominates, itself included. Those come first.
    pub fn subtrees(&self) -> impl Iterator<Item = (StateId, usize)> {
        let mut sizes = vec![1; self.order.len()];
        (0..self.order.len()).rev().map(move |place| {
            if let Some(parent) = self.parents[place] {
                sizes[parent] += sizes[place];
            }
            (self.order[place], sizes[place])
        })
    }

    /// Divides the states that are `wanted` into few chains, in which each dominates the next.
    pub fn chains(&self, wanted: impl Fn(StateId) -> bool) -> Vec<Vec<StateId>> {
        let Self { order, parents } = self;
        // The longest chain that starts at each place of the order, and the place it goes on to.
        let mut longest: Vec<(usize, Option<usize>)> = vec![(0, None); order.len()];
        for place in (0..order.len()).rev().filter(|&place| wanted(order[place])) {
            if let Some(parent) = parents[place] {
                longest[parent] = longest[parent].max((longest[place].0 + 1, Some(place)));
            }
        }
        let continues = |place: usize| {
            parents[place].is_some_and(|up| wanted(order[up]) && longest[up].1 == Some(place))
        };
        (0..order.len())
            .filter(|&place| wanted(order[place]) && !continues(place))
            .map(|head| std::iter::successors(Some(head), |&place| longest[place].1))
            .map(|chain| chain.map(|place| order[place]).collect())
            .collect()
    }
}

/// The algorithm of Cooper, Harvey and Kennedy. Gives up where it would take quadratic time.
fn parents(order: &[StateId], reversed: &Nfa) -> Option<Vec<Option<usize>>> {
    let mut steps_left = 1_000_000 + 256 * reversed.edge_count();
    let mut places = vec![None; reversed.state_count()];
    order.iter().enumerate().for_each(|(place, &state)| places[state as usize] = Some(place));
    let mut parents: Vec<Option<usize>> = vec![None; order.len()];
    for pass in 0.. {
        let mut changed = false;
        for (place, &state) in order.iter().enumerate().filter(|(_, s)| !reversed.is_final(**s)) {
            let sources = reversed.successors(state).filter_map(|source| places[source as usize]);
            let mut known = sources.filter(|&source| pass > 0 || source < place);
            let mut common = known.next();
            for mut other in known.map(Some) {
                while common != other {
                    let later = if common > other { &mut common } else { &mut other };
                    *later = later.and_then(|place| parents[place]);
                    steps_left = steps_left.checked_sub(1)?;
                }
            }
            steps_left = steps_left.checked_sub(1)?;
            changed |= std::mem::replace(&mut parents[place], common) != common;
        }
        if pass > 0 && !changed {
            break;
        }
    }
    Some(parents)
}
