//! How likely a word is to reach each state of a tentacle, from one elimination for all of them.
//!
//! Take a chain of states in which no run reaches one without passing the one before. Call a node of
//! the product *at stage i* if its runs have passed the chain's first i states. Eliminating the
//! nodes stage by stage pushes the weight of the start forwards, and what stands on stage i when its
//! turn comes is exactly the weight of the first visits to the i-th state.

use super::budget::{Meter, OverBudget};
use super::distribution::Distribution;
use super::linear::Triangular;
use super::part::Part;
use super::product::{Product, Subsets};
use crate::automata::graph::reverse_postorder;
use crate::automata::{Nfa, StateId};

/// Divides the reachable states that are `wanted` into few chains of dominators.
pub fn chains(nfa: &Nfa, reversed: &Nfa, wanted: impl Fn(StateId) -> bool) -> Vec<Vec<StateId>> {
    let roots = nfa.initial().iter().copied();
    let order = reverse_postorder(nfa.state_count(), roots, |state| nfa.successors(state));
    let dominators = dominators(&order, reversed);
    // The longest chain that starts at each place of the order, and the place it goes on to.
    let mut longest: Vec<(usize, Option<usize>)> = vec![(0, None); order.len()];
    for place in (0..order.len()).rev().filter(|&place| wanted(order[place])) {
        if let Some(parent) = dominators[place] {
            longest[parent] = longest[parent].max((longest[place].0 + 1, Some(place)));
        }
    }
    let continues = |place: usize| {
        dominators[place].is_some_and(|up| wanted(order[up]) && longest[up].1 == Some(place))
    };
    (0..order.len())
        .filter(|&place| wanted(order[place]) && !continues(place))
        .map(|head| std::iter::successors(Some(head), |&place| longest[place].1))
        .map(|chain| chain.map(|place| order[place]).collect())
        .collect()
}

/// For each place in the reverse postorder, that of the last state which every run to it has passed
/// (Cooper, Harvey and Kennedy).
fn dominators(order: &[StateId], reversed: &Nfa) -> Vec<Option<usize>> {
    const MAX_PASSES: usize = 16;
    let mut places = vec![None; reversed.state_count()];
    order.iter().enumerate().for_each(|(place, &state)| places[state as usize] = Some(place));
    let mut dominators: Vec<Option<usize>> = vec![None; order.len()];
    for pass in 0..MAX_PASSES {
        let mut changed = false;
        for (place, &state) in order.iter().enumerate().filter(|(_, s)| !reversed.is_final(**s)) {
            let sources = reversed.successors(state).filter_map(|source| places[source as usize]);
            let known = sources.filter(|&source| pass > 0 || source < place).map(Some);
            let common = known.reduce(|mut one, mut other| {
                while one != other {
                    let later = if one > other { &mut one } else { &mut other };
                    *later = later.and_then(|place| dominators[place]);
                }
                one
            });
            changed |=
                std::mem::replace(&mut dominators[place], common.flatten()) != common.flatten();
        }
        if pass > 0 && !changed {
            return dominators;
        }
    }
    // Knowing no dominator is slower, and never wrong.
    vec![None; order.len()]
}

/// For each state of the chain, the probability that some prefix of the word leads to it.
pub fn first_visits(
    chain: &[StateId],
    reversed: &Nfa,
    model: &Distribution,
    meter: &mut Meter,
) -> Result<Vec<f64>, OverBudget> {
    let Some(&last) = chain.last() else { return Ok(Vec::new()) };
    let past = Part::leading_to(&[last], reversed, meter)?;
    let chain: Vec<StateId> = chain.iter().map(|&state| past.name(state)).collect();
    let (nfa, last) = (&past.nfa, past.name(last));
    let stages = stages(nfa, &chain);

    let mut subsets = Subsets::new(nfa, |members| {
        let done = members.contains(&last);
        members.retain(|&state| !done || state == last);
        done
    });
    let product = Product::new(&mut subsets, model, meter)?;
    let stage_of = |subset| subsets.members(subset).iter().map(|&s| stages[s as usize]).max();
    let stages: Vec<u32> = product.nodes.iter().map(|n| stage_of(n.state).unwrap_or(0)).collect();
    let eliminated = Triangular::new(&product.matrix, |_| 0.0, |node| stages[node], meter)?;

    let start = |&node: &u32| if node == 0 { model.mass() } else { 0.0 };
    let mut weights: Vec<f64> = eliminated.order.iter().map(start).collect();
    let mut visits = vec![0.0; chain.len() + 1];
    let mut place = 0;
    for nodes in eliminated.order.chunk_by(|&a, &b| stages[a as usize] == stages[b as usize]) {
        let places = place..place + nodes.len();
        visits[stages[nodes[0] as usize] as usize] = weights[places.clone()].iter().sum();
        place = places.end;
        for place in places {
            for &(later, share) in eliminated.rows.row(place) {
                weights[later as usize] += weights[place] * share;
            }
        }
    }
    Ok(visits.split_off(1))
}

/// For each state, how many states of the chain a run to it must have reached.
fn stages(nfa: &Nfa, chain: &[StateId]) -> Vec<u32> {
    let mut stages = vec![None; nfa.state_count()];
    chain.iter().zip(1..).for_each(|(&state, stage)| stages[state as usize] = Some(stage));
    let mut pending = nfa.initial().to_vec();
    for stage in 0..=chain.len() {
        while let Some(state) = pending.pop() {
            if stages[state as usize].is_none() {
                stages[state as usize] = Some(stage as u32);
                pending.extend(nfa.successors(state));
            }
        }
        pending.extend(chain.get(stage).into_iter().flat_map(|&state| nfa.successors(state)));
    }
    stages.into_iter().map(|stage| stage.unwrap_or(0)).collect()
}
