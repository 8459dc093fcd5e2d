//! The probability of a language, and the distance of two.

use bitvec::prelude::*;

use super::budget::{Budget, Meter, OverBudget};
use super::distribution::Distribution;
use super::linear::solve;
use super::product::{Node, Product, Subsets, Unambiguous};
use crate::automata::{Edge, Nfa, StateId, is_unambiguous, simplify, trim, universal_states};

/// The steps, and the bytes, that the test for unambiguity takes for a pair of edges at worst.
const PAIR_COST: usize = 64;

/// The probability that exactly one of the automata accepts a word of the model.
pub fn distance(
    first: &Nfa,
    second: &Nfa,
    model: &Distribution,
    budget: &Budget,
) -> Result<f64, OverBudget> {
    let meter = &mut Meter(*budget);
    match &[simplify(first), simplify(second)] {
        [nfa, empty] | [empty, nfa] if empty.state_count() == 0 => probability(nfa, model, meter),
        [first, second] => disagreement(first, second, model, meter),
    }
}

/// The probability that the automaton accepts a word of the model. Determinises it only if it is
/// ambiguous.
pub(super) fn probability(
    nfa: &Nfa,
    model: &Distribution,
    meter: &mut Meter,
) -> Result<f64, OverBudget> {
    meter.work(256 * nfa.edge_count())?;
    let nfa = trim(nfa);
    // Most of the budget is kept for the subset construction, in case the test decides nothing.
    let pairs = (meter.0.work as usize).min(meter.0.memory) / (4 * PAIR_COST);
    let mut left = pairs;
    let unambiguous = is_unambiguous(&nfa, &mut left) == Some(true);
    meter.work((pairs - left) * PAIR_COST)?;
    if !unambiguous {
        return disagreement(&nfa, &Nfa::default(), model, meter);
    }
    let product = Product::new(&mut AsItIs(&nfa), model, meter)?;
    chance_of_ending(&product, model, |state| nfa.is_final(state), meter)
}

/// Solves for the symmetric difference itself. Taking it from the probabilities of the two
/// languages would lose every digit of a small distance.
pub(super) fn disagreement(
    first: &Nfa,
    second: &Nfa,
    model: &Distribution,
    meter: &mut Meter,
) -> Result<f64, OverBudget> {
    let pair = Pair::new(first, second);
    let mut subsets = Subsets::new(&pair.both, |members| pair.settle(members));
    let product = Product::new(&mut subsets, model, meter)?;
    chance_of_ending(&product, model, |subset| pair.disagrees(subsets.members(subset)), meter)
}

/// The probability that the word ends, or the chain stops, in a state that `counts`.
fn chance_of_ending(
    product: &Product,
    model: &Distribution,
    counts: impl Fn(StateId) -> bool,
    meter: &mut Meter,
) -> Result<f64, OverBudget> {
    let ending = |node: &Node| match node.model {
        _ if !counts(node.state) => 0.0,
        Some(state) => model.ending[state as usize],
        None => 1.0,
    };
    let endings: Vec<f64> = product.nodes.iter().map(ending).collect();
    let chances = solve(&product.matrix, &endings, meter)?;
    Ok(model.mass() * chances[..product.starts].iter().fold(0.0, |sum, chance| sum + chance))
}

struct AsItIs<'a>(&'a Nfa);

impl Unambiguous for AsItIs<'_> {
    fn initial(&mut self) -> Vec<StateId> {
        self.0.initial().to_vec()
    }

    fn edges(&mut self, state: StateId, _: &mut Meter) -> Result<&[Edge], OverBudget> {
        Ok(self.0.edges(state))
    }

    fn is_settled(&self, state: StateId) -> bool {
        self.0.accepts_any_rest(state)
    }
}

/// Two automata side by side.
struct Pair {
    both: Nfa,
    /// The lowest state of the second automaton.
    border: StateId,
    universal: BitVec,
}

impl Pair {
    fn new(first: &Nfa, second: &Nfa) -> Self {
        let border = first.state_count() as StateId;
        let (mut edges, mut initial, mut finals) = (Vec::new(), Vec::new(), Vec::new());
        for (nfa, offset) in [(first, 0), (second, border)] {
            let moved = |edge: &Edge| Edge { target: edge.target + offset, ..*edge };
            edges.extend(nfa.states().map(|state| nfa.edges(state).iter().map(moved).collect()));
            initial.extend(nfa.initial().iter().map(|state| state + offset));
            finals.extend(nfa.finals().map(|state| state + offset));
        }
        let mut both = Nfa::from_edges(edges);
        both.start_at(initial);
        finals.into_iter().for_each(|state| both.set_final(state));
        Self { universal: universal_states(&both), both, border }
    }

    fn sides<'a>(&self, members: &'a [StateId]) -> [&'a [StateId]; 2] {
        members.split_at(members.partition_point(|&state| state < self.border)).into()
    }

    /// Of an automaton that is sure to accept, one state is enough to remember that.
    fn settle(&self, members: &mut Vec<StateId>) -> bool {
        let sides = self.sides(members);
        let sure = sides.map(|side| side.iter().copied().find(|&s| self.universal[s as usize]));
        let settled = (0..2).all(|side| sure[side].is_some() || sides[side].is_empty());
        members.retain(|&state| sure[usize::from(state >= self.border)].is_none_or(|s| s == state));
        settled
    }

    fn disagrees(&self, members: &[StateId]) -> bool {
        let [first, second] =
            self.sides(members).map(|side| side.iter().any(|&state| self.both.is_final(state)));
        first != second
    }
}
