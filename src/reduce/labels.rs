//! State labels: for each state, a bound on the error of cutting the automaton there.

use bitvec::prelude::*;
use rustc_hash::FxHashMap;

use super::budget::{Budget, Meter, OverBudget, share_out};
use super::cut::Method;
use super::distribution::{Distribution, ModelError};
use super::dominators::Dominators;
use super::first_visit::first_visits;
use super::linear::solve;
use super::part::Part;
use super::probability::{disagreement, probability};
use super::product::{Product, Subsets};
use super::quick::QuickBound;
use crate::automata::{ByteSet, Edge, Nfa, Pa, StateId, reverse, universal_states};

/// Which of a method's three labellings to use. A higher one is tighter and costs more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Precision {
    #[value(name = "1")]
    One,
    #[default]
    #[value(name = "2")]
    Two,
    #[value(name = "3")]
    Three,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Labels {
    /// One for each state.
    pub values: Vec<f64>,
    /// Whether the budget ran out, so that some values are looser bounds than were asked for.
    pub loosened: bool,
}

/// Labels automata under one model.
pub struct Labeller {
    /// `None` if the model is no distribution. All that is known then is that no error exceeds 1.
    prepared: Option<(Distribution, QuickBound)>,
}

impl Labeller {
    /// For a model that is known to be sound. With any other, all labels are 1.
    pub fn new(pa: &Pa) -> Self {
        Self::checked(pa).unwrap_or(Self { prepared: None })
    }

    pub fn checked(pa: &Pa) -> Result<Self, ModelError> {
        let model = Distribution::new(pa)?;
        let quick = QuickBound::new(&model)?;
        Ok(Self { prepared: Some((model, quick)) })
    }

    /// An upper bound on self-loop label 2, and so on the error of either method, in linear time.
    pub fn quick_bound(&self, nfa: &Nfa) -> Vec<f64> {
        match &self.prepared {
            Some((model, quick)) => quick.labels(nfa, model),
            None => vec![1.0; nfa.state_count()],
        }
    }

    /// The labels that a reduction needs. Where the budget does not reach, they are self-loop
    /// label 2 or else the quick bound. Both still bound the error.
    ///
    /// A self-loop changes nothing at a state that accepts every word. The label of such a state can
    /// depend on all tentacles at once, so it is left at the quick bound.
    pub fn labels(
        &self,
        nfa: &Nfa,
        method: Method,
        precision: Precision,
        budget: &Budget,
    ) -> Labels {
        let wanted = match method {
            Method::SelfLoop => !universal_states(nfa),
            Method::Prune => bitvec![1; nfa.state_count()],
        };
        let exact = self.label(nfa, &wanted, (method, precision), budget);
        let loosened = wanted.iter_ones().any(|state| exact[state].is_none());
        let mut values = self.quick_bound(nfa);
        if loosened && (method, precision) != (Method::SelfLoop, Precision::Two) {
            let missing: BitVec = exact.iter().map(Option::is_none).collect();
            let second_best = (Method::SelfLoop, Precision::Two);
            overwrite(&mut values, self.label(nfa, &(missing & wanted), second_best, budget));
        }
        overwrite(&mut values, exact);
        Labels { values, loosened }
    }

    /// The label of every state, or `None` where the budget did not reach.
    pub fn exact_labels(
        &self,
        nfa: &Nfa,
        method: Method,
        precision: Precision,
        budget: &Budget,
    ) -> Vec<Option<f64>> {
        self.label(nfa, &bitvec![1; nfa.state_count()], (method, precision), budget)
    }

    pub fn distribution(&self) -> Option<&Distribution> {
        self.prepared.as_ref().map(|(model, _)| model)
    }

    fn label(
        &self,
        nfa: &Nfa,
        wanted: &BitSlice,
        (method, precision): (Method, Precision),
        budget: &Budget,
    ) -> Vec<Option<f64>> {
        let Some(model) = self.distribution() else { return vec![None; nfa.state_count()] };
        // A state that no word reaches is in no chain, and keeps this label.
        let labels = wanted.iter().map(|wanted| wanted.then_some(0.0)).collect();
        let reversed = &reverse(nfa);
        let mut labelling = Labelling { nfa, reversed, wanted, model, budget: *budget, labels };
        match (method, precision) {
            (Method::SelfLoop, Precision::One) => labelling.by_chain(all_visits),
            (Method::SelfLoop, Precision::Two) => labelling.by_chain(first_visits),
            (Method::SelfLoop, Precision::Three) => {
                labelling.by_state(|past, future, meter| {
                    let widened = concatenate(past, &any_word());
                    disagreement(&widened, &concatenate(past, future), model, meter)
                });
            }
            (Method::Prune, Precision::One) => labelling.by_finals(|finals| finals.chunks(1)),
            (Method::Prune, Precision::Two) => {
                labelling.by_finals(|finals| finals.chunks(finals.len().max(1)));
            }
            (Method::Prune, Precision::Three) => labelling.by_state(|past, future, meter| {
                probability(&concatenate(past, future), model, meter)
            }),
        }
        labelling.labels
    }
}

fn overwrite(values: &mut [f64], better: Vec<Option<f64>>) {
    values.iter_mut().zip(better).for_each(|(value, better)| *value = better.unwrap_or(*value));
}

/// Finds exact labels, as far as the budget goes.
struct Labelling<'a> {
    nfa: &'a Nfa,
    reversed: &'a Nfa,
    wanted: &'a BitSlice,
    model: &'a Distribution,
    budget: Budget,
    labels: Vec<Option<f64>>,
}

type ChainLabels = fn(&[StateId], &Nfa, &Distribution, &mut Meter) -> Result<Vec<f64>, OverBudget>;

impl Labelling<'_> {
    fn by_chain(&mut self, label: ChainLabels) {
        let chains =
            Dominators::of(self.nfa, self.reversed).chains(|state| self.wanted[state as usize]);
        let results = share_out(&mut self.budget, &chains, |chain, meter| {
            label(chain, self.reversed, self.model, meter)
        });
        for (chain, values) in chains.iter().zip(results) {
            for (index, &state) in chain.iter().enumerate() {
                self.labels[state as usize] = values.as_ref().ok().map(|values| values[index]);
            }
        }
    }

    /// `label` gets the automata of the words that lead to a state, and of those accepted from it.
    fn by_state(&mut self, label: impl Fn(&Nfa, &Nfa, &mut Meter) -> Result<f64, OverBudget>) {
        let states: Vec<StateId> = self.wanted.iter_ones().map(|state| state as StateId).collect();
        let results = share_out(&mut self.budget, &states, |&state, meter| {
            let past = Part::leading_to(&[state], self.reversed, meter)?;
            let future = Part::starting_at(&[state], self.nfa, meter)?;
            label(&past.nfa, &future.nfa, meter)
        });
        for (state, value) in states.into_iter().zip(results) {
            self.labels[state as usize] = value.ok();
        }
    }

    /// Divides the final states that a state reaches into groups, and adds up the probabilities of
    /// ending in each group. The states of a tentacle have the same groups.
    fn by_finals(&mut self, groups: fn(&[StateId]) -> std::slice::Chunks<StateId>) {
        let states: Vec<StateId> = self.nfa.states().collect();
        let reached = share_out(&mut self.budget, &states, |&state, meter| {
            Ok(Part::starting_at(&[state], self.nfa, meter)?.finals())
        });
        let mut distinct: Vec<&[StateId]> =
            reached.iter().flatten().flat_map(|f| groups(f)).collect();
        distinct.sort_unstable();
        distinct.dedup();
        let results = share_out(&mut self.budget, &distinct, |finals, meter| {
            probability(&Part::leading_to(finals, self.reversed, meter)?.nfa, self.model, meter)
        });
        let chances: FxHashMap<_, _> = distinct.into_iter().zip(results).collect();
        for (state, finals) in states.into_iter().zip(&reached) {
            let total =
                |finals| groups(finals).try_fold(0.0, |sum, g| Some(sum + chances[g].ok()?));
            self.labels[state as usize] = finals.as_deref().ok().and_then(total);
        }
    }
}

/// For each state of the chain, the expected number of the word's prefixes that lead to it.
fn all_visits(
    chain: &[StateId],
    reversed: &Nfa,
    model: &Distribution,
    meter: &mut Meter,
) -> Result<Vec<f64>, OverBudget> {
    let past = Part::leading_to(chain, reversed, meter)?;
    let mut subsets = Subsets::new(&past.nfa, |_| false);
    let product = Product::new(&mut subsets, model, meter)?;
    let mut start = vec![0.0; product.nodes.len()];
    start[0] = model.mass();
    let node_visits = solve(&product.matrix.transposed(), &start, meter)?;
    let mut visits = vec![0.0; past.nfa.state_count()];
    for (node, count) in product.nodes.iter().zip(node_visits) {
        subsets.members(node.state).iter().for_each(|&state| visits[state as usize] += count);
    }
    Ok(chain.iter().map(|&state| visits[past.name(state) as usize]).collect())
}

fn any_word() -> Nfa {
    let mut nfa = Nfa::from_edges(vec![vec![Edge { bytes: ByteSet::ALL, target: 0 }]]);
    nfa.set_initial(0);
    nfa.set_final(0);
    nfa
}

/// A word of `past` and then one of `future`. Both are parts around one state, their state 0.
fn concatenate(past: &Nfa, future: &Nfa) -> Nfa {
    let joint = past.state_count() as StateId;
    let moved = |edge: &Edge| Edge { target: edge.target + joint, ..*edge };
    let before = past.states().map(|state| {
        let crossing = past.edges(state).iter().filter(|edge| edge.target == 0).map(moved);
        past.edges(state).iter().copied().chain(crossing).collect()
    });
    let after = future.states().map(|state| future.edges(state).iter().map(moved).collect());
    let mut nfa = Nfa::from_edges(before.chain(after).collect());
    nfa.start_at(
        past.initial().iter().copied().chain(past.initial().contains(&0).then_some(joint)),
    );
    future.finals().for_each(|state| nfa.set_final(state + joint));
    nfa
}
