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
use crate::automata::{Nfa, StateId};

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
