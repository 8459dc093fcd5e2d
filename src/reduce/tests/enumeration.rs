//! The definitions, computed word by word. This shares no code with the solver.

use fastrand::Rng;

use super::assert_at_most;
use crate::automata::tests::{LETTERS, words_up_to};
use crate::automata::{Nfa, Pa, PaEdge, StateId};
use crate::reduce::{Method, Precision};

const LENGTH: usize = 6;

/// A random model, and its words up to [`LENGTH`] with their weights.
pub struct Sample {
    pub pa: Pa,
    pub words: Vec<(Vec<u8>, f64)>,
    /// The weight of all longer words.
    pub longer: f64,
}

impl Sample {
    /// Either has no longer words, and weights that do not add up to 1, or has cycles.
    pub fn new(rng: &mut Rng) -> Self {
        let cyclic = rng.bool();
        let count = if cyclic { rng.u32(1..=3) } else { LENGTH as u32 + 1 };
        let mut pa = Pa::default();
        for state in 0..count {
            let targets = if cyclic { 0..count } else { state + 1..count.min(state + 3) };
            let mut edges = Vec::new();
            for byte in LETTERS.into_iter().filter(|_| !targets.is_empty()) {
                for _ in 0..[0, 1, 1, 1, 1, 2][rng.usize(..6)] {
                    let (target, probability) = (rng.u32(targets.clone()), rng.f64());
                    edges.push(PaEdge { byte, target, probability: probability / 6.0 });
                }
            }
            let rest = 1.0 - edges.iter().map(|edge| edge.probability).sum::<f64>();
            let may_end = state == 0 || rng.u8(..4) > 0;
            pa.final_weights.push(if cyclic { rest } else { f64::from(may_end) * rng.f64() });
            pa.edges.push(edges);
        }
        let weighed = |word: Vec<u8>| {
            let weight = weight_from(&pa, 0, &word);
            (word, weight)
        };
        let words: Vec<_> = words_up_to(LENGTH).into_iter().map(weighed).collect();
        let listed: f64 = words.iter().map(|(_, weight)| weight).sum();
        Self { longer: if cyclic { 1.0 - listed + 1e-12 } else { 0.0 }, pa, words }
    }

    pub fn weight(&self, counts: impl Fn(&[u8]) -> bool) -> f64 {
        self.words.iter().filter(|(word, _)| counts(word)).map(|(_, weight)| weight).sum()
    }

    /// Checks a value against its sum over the listed words, where no word counts over `times`.
    #[track_caller]
    pub fn assert_sum(&self, value: f64, listed: f64, times: f64) {
        assert_at_most(listed, value);
        assert_at_most(value, listed + times * self.longer);
    }

    pub fn labels(&self, nfa: &Nfa, method: Method, precision: Precision) -> Vec<f64> {
        let mut labels = vec![0.0; nfa.state_count()];
        let finals_after: Vec<u32> = nfa.states().map(|state| finals_after(nfa, state)).collect();
        for (word, weight) in &self.words {
            let (reached, accepting) = runs(nfa, word);
            for (state, label) in labels.iter_mut().enumerate() {
                let has = |states: &u32| states >> state & 1 == 1;
                let visits = reached.iter().copied().filter(has).count();
                let accepted_through = reached.iter().zip(&accepting).any(|(a, b)| has(&(a & b)));
                let endings = (reached[word.len()] & finals_after[state]).count_ones() as usize;
                let times = match (method, precision) {
                    (Method::SelfLoop, Precision::One) => visits,
                    (Method::SelfLoop, Precision::Two) => visits.min(1),
                    (Method::SelfLoop, Precision::Three) => {
                        (visits > 0 && !accepted_through).into()
                    }
                    (Method::Prune, Precision::One) => endings,
                    (Method::Prune, Precision::Two) => endings.min(1),
                    (Method::Prune, Precision::Three) => accepted_through.into(),
                };
                *label += times as f64 * weight;
            }
        }
        labels
    }
}

fn weight_from(pa: &Pa, state: StateId, word: &[u8]) -> f64 {
    let Some((&byte, rest)) = word.split_first() else { return pa.final_weights[state as usize] };
    let moves = pa.edges[state as usize].iter().filter(|edge| edge.byte == byte);
    moves.map(|edge| edge.probability * weight_from(pa, edge.target, rest)).sum()
}

fn mask(states: impl IntoIterator<Item = StateId>) -> u32 {
    states.into_iter().fold(0, |mask, state| mask | 1 << state)
}

fn finals_after(nfa: &Nfa, state: StateId) -> u32 {
    let widen = |known: u32| {
        known | mask(nfa.states().filter(|s| known >> s & 1 == 1).flat_map(|s| nfa.successors(s)))
    };
    nfa.states().fold(1 << state, |known, _| widen(known)) & mask(nfa.finals())
}

/// At each position, the states that the prefix leads to, and those that accept the suffix.
fn runs(nfa: &Nfa, word: &[u8]) -> (Vec<u32>, Vec<u32>) {
    let after = |state: StateId, byte: u8| {
        mask(nfa.edges(state).iter().filter(|e| e.bytes.contains(byte)).map(|e| e.target))
    };
    let mut reached = vec![mask(nfa.initial().iter().copied()); word.len() + 1];
    let mut accepting = vec![mask(nfa.finals()); word.len() + 1];
    for (index, &byte) in word.iter().enumerate() {
        let active = nfa.states().filter(|state| reached[index] >> state & 1 == 1);
        reached[index + 1] = active.fold(0, |next, state| next | after(state, byte));
    }
    for (index, &byte) in word.iter().enumerate().rev() {
        accepting[index] =
            mask(nfa.states().filter(|&s| after(s, byte) & accepting[index + 1] != 0));
    }
    (reached, accepting)
}
