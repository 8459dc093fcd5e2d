//! An upper bound on the probability of reaching each state, with no determinisation.
//!
//! A word that reaches a state enters it at least once, so the expected number of entries is a bound.
//! It is found by carrying weights over the model's states along the edges. That is nearly exact for
//! rare states, and cheap along literals, where few of the model's states have weight. Where it
//! would get dear, the weights are rounded up to a multiple of those of all prefixes.

use std::cell::RefCell;

use super::budget::{Budget, Meter, OverBudget};
use super::distribution::Distribution;
use super::linear::{Accumulator, Entry, Matrix, solve};
use crate::automata::graph::{components, reverse_postorder};
use crate::automata::{ByteSet, Nfa, StateId};

/// Steps that wide edges and loops may take in one call, and for each of the automaton's states.
const STEPS_A_CALL: usize = 2000;
const STEPS_A_STATE: usize = 200;
/// An edge with up to this many bytes, such as a letter in both cases, is always followed exactly.
const LITERAL: usize = 2;
/// A loop over more bytes than this takes too many rounds to die down.
const WIDEST_LOOP: usize = 128;
const LOOP_ROUNDS: usize = 6;
/// Bounds fall no further from here, which saves time and keeps them from underflowing to 0.
const NEGLIGIBLE: f64 = 1e-100;

thread_local! {
    /// Kept between calls, whose cost then does not grow with the model.
    static SUM: RefCell<Accumulator> = RefCell::new(Accumulator::new(0));
}

/// What the bound needs to know about the model.
pub struct QuickBound {
    /// For each of the model's states, the expected number of prefixes that lead to it.
    prefixes: Vec<f64>,
    prefix_count: f64,
    /// For each byte, the same for the prefixes that end in it.
    ending_in: Matrix,
    /// Following all prefixes with all words multiplies no entry of `prefixes` by more than this.
    growth: f64,
}

/// Bounds the weight that a set of prefixes puts on each of the model's states:
/// it is at most `sparse` plus `spread` times that of all prefixes.
#[derive(Clone, Default)]
struct Weight {
    sparse: Vec<Entry>,
    spread: f64,
}

/// What has come into a state so far.
#[derive(Clone, Default)]
struct Arrivals {
    weight: Weight,
    /// A bound on the probability of any arrival.
    chance: f64,
}

impl QuickBound {
    pub fn new(model: &Distribution) -> Result<Self, OverBudget> {
        let (incoming, meter) = (model.transitions().transposed(), &mut Meter(Budget::PATIENT));
        let mut start = vec![0.0; model.state_count()];
        start[model.initial as usize] = 1.0;
        let prefixes = solve(&incoming, &start, meter)?;
        let followed = solve(&incoming, &prefixes, meter)?;
        let growth = followed.iter().zip(&prefixes).map(|(a, b)| a / b).fold(1.0, f64::max);

        let everywhere: Vec<Entry> = (0..).zip(prefixes.iter().copied()).collect();
        let (mut ending_in, mut sum) = (Matrix::new(), Accumulator::new(model.state_count()));
        for byte in 0..=u8::MAX {
            model.advance(&everywhere, &ByteSet::of(byte), &mut sum);
            ending_in.push_row(sum.drain());
        }
        Ok(Self { prefix_count: prefixes.iter().sum(), prefixes, ending_in, growth })
    }

    pub fn labels(&self, nfa: &Nfa, model: &Distribution) -> Vec<f64> {
        SUM.with_borrow_mut(|sum| {
            if sum.size() < model.state_count() {
                *sum = Accumulator::new(model.state_count());
            }
            let steps_left = STEPS_A_CALL + STEPS_A_STATE * nfa.state_count();
            Propagation { bound: self, model, sum, steps_left }.run(nfa)
        })
    }

    /// The least multiple of all prefixes that covers the weight. No set of prefixes needs over 1.
    fn as_spread(&self, weight: &Weight) -> f64 {
        let shares = weight.sparse.iter().map(|&(state, w)| w / self.prefixes[state as usize]);
        (weight.spread + shares.fold(0.0, f64::max)).min(1.0)
    }

    /// Covers the prefixes followed by any word.
    fn continued(&self, spread: f64) -> Weight {
        Weight { sparse: Vec::new(), spread: (spread * self.growth).min(1.0) }
    }
}

struct Propagation<'a> {
    bound: &'a QuickBound,
    model: &'a Distribution,
    sum: &'a mut Accumulator,
    steps_left: usize,
}

impl Propagation<'_> {
    fn run(mut self, nfa: &Nfa) -> Vec<f64> {
        let count = nfa.state_count();
        let mut arrivals = vec![Arrivals::default(); count];
        for &state in nfa.initial() {
            let weight = Weight { sparse: vec![(self.model.initial, 1.0)], spread: 0.0 };
            arrivals[state as usize] = Arrivals { weight, chance: 1.0 };
        }
        let roots = nfa.initial().iter().copied();
        let mut order = reverse_postorder(count, roots, |state| nfa.successors(state));
        let mut place = vec![0; count];
        order.iter().enumerate().for_each(|(index, &state)| place[state as usize] = index);
        // The states at which a cycle of several states closes.
        let mut closes_cycle = vec![false; count];
        for &state in &order {
            let back =
                nfa.successors(state).filter(|&to| place[to as usize] < place[state as usize]);
            back.for_each(|to| closes_cycle[to as usize] = true);
        }
        let cycles = closes_cycle.contains(&true).then(|| components(count, |s| nfa.successors(s)));
        if let Some(component) = &cycles {
            order.sort_by_key(|&state| component[state as usize]);
        }

        let mut labels = vec![0.0; count];
        let together = |&a: &StateId, &b: &StateId| {
            cycles.as_ref().is_some_and(|component| component[a as usize] == component[b as usize])
        };
        for component in order.chunk_by(together) {
            let around = (component.len() > 1).then(|| self.around_cycles(component, &arrivals));
            for &state in component {
                let own = std::mem::take(&mut arrivals[state as usize]);
                let Arrivals { weight, chance } = match &around {
                    Some(around) if closes_cycle[state as usize] => around.clone(),
                    _ => own,
                };
                let chance = chance.min(1.0);
                labels[state as usize] = chance * self.model.mass();
                let weight = self.staying(weight, nfa, state);
                for edge in nfa.edges(state) {
                    if place[edge.target as usize] > place[state as usize] {
                        self.follow(
                            &weight,
                            chance,
                            &edge.bytes,
                            &mut arrivals[edge.target as usize],
                        );
                    }
                }
            }
        }
        labels
    }

    /// Covers all that can ever be in a component: what enters it, followed by any word.
    fn around_cycles(&self, component: &[StateId], arrivals: &[Arrivals]) -> Arrivals {
        let entering = || component.iter().map(|&state| &arrivals[state as usize]);
        let spread = entering().map(|arrivals| self.bound.as_spread(&arrivals.weight)).sum();
        let chance = entering().map(|arrivals| arrivals.chance).sum();
        Arrivals { weight: self.bound.continued(spread), chance }
    }

    /// The weight on a state, from that which enters it and its self-loop.
    fn staying(&mut self, entering: Weight, nfa: &Nfa, state: StateId) -> Weight {
        let Some(edge) = nfa.edges(state).iter().find(|edge| edge.target == state) else {
            return entering;
        };
        let mut total = entering.clone();
        let mut round = entering;
        for _ in 0..if edge.bytes.len() <= WIDEST_LOOP { LOOP_ROUNDS } else { 0 } {
            let Some(mut next) = self.advance(&round, &edge.bytes) else { break };
            // Once a round shrinks every entry, so do all later ones: a geometric series.
            round.sparse.iter().for_each(|&(state, weight)| self.sum.add(state, weight));
            let ratio =
                next.iter().map(|&(s, weight)| weight / self.sum.get(s)).fold(0.0, f64::max);
            self.sum.drain().for_each(drop);
            if ratio < 0.99 {
                next.iter_mut().for_each(|(_, weight)| *weight /= 1.0 - ratio);
                self.add(&mut total.sparse, &next);
                return total;
            }
            self.add(&mut total.sparse, &next);
            round = Weight { sparse: next, spread: 0.0 };
        }
        total.spread += self.bound.continued(self.bound.as_spread(&round)).spread;
        if total.spread >= 1.0 { self.bound.continued(1.0) } else { total }
    }

    fn follow(&mut self, weight: &Weight, chance: f64, bytes: &ByteSet, target: &mut Arrivals) {
        match (chance >= NEGLIGIBLE).then(|| self.advance(weight, bytes)).flatten() {
            Some(sparse) => {
                target.chance += sparse.iter().fold(0.0, |sum, entry| sum + entry.1).min(chance);
                if target.weight.sparse.is_empty() {
                    target.weight.sparse = sparse;
                } else {
                    self.add(&mut target.weight.sparse, &sparse);
                }
            }
            None => {
                let spread = self.bound.as_spread(weight);
                target.chance += (spread * self.bound.prefix_count).min(chance);
                target.weight.spread += spread;
            }
        }
    }

    /// The weight after one of `bytes`, or `None` if there are no steps left for that.
    fn advance(&mut self, weight: &Weight, bytes: &ByteSet) -> Option<Vec<Entry>> {
        let is_free = bytes.len() <= LITERAL;
        let least = weight.sparse.len() * bytes.len().min(16)
            + if weight.spread > 0.0 { 16 * bytes.len() } else { 0 };
        if !is_free && least > self.steps_left {
            return None;
        }
        let mut steps = self.model.advance(&weight.sparse, bytes, self.sum);
        if weight.spread > 0.0 {
            for &(state, all) in bytes.iter().flat_map(|b| self.bound.ending_in.row(b.into())) {
                self.sum.add(state, weight.spread.min(1.0) * all);
                steps += 1;
            }
        }
        self.steps_left = self.steps_left.saturating_sub(if is_free { 0 } else { steps });
        Some(self.sum.drain().collect())
    }

    fn add(&mut self, total: &mut Vec<Entry>, more: &[Entry]) {
        total.iter().chain(more).for_each(|&(state, weight)| self.sum.add(state, weight));
        total.clear();
        total.extend(self.sum.drain());
    }
}
