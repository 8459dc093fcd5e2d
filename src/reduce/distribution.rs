//! A probabilistic automaton, arranged for computing with.

use super::budget::{Budget, Meter, OverBudget};
use super::linear::{Accumulator, Entry, Matrix, solve};
use crate::automata::graph::reachable;
use crate::automata::{ByteSet, Pa, StateId};

/// Up to this many bytes are looked up one by one. More are taken a target at a time.
const NARROW: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ModelError {
    #[error("no word can end in the model; give a reachable state a final weight")]
    NoWords,
    #[error("the model's weights grow without end; make each state's add up to 1")]
    Diverges,
    #[error("the model is too large to solve; use one with fewer states")]
    TooLarge,
}

impl From<OverBudget> for ModelError {
    fn from(_: OverBudget) -> Self {
        Self::TooLarge
    }
}

/// Gives each word the weight that the automaton does, divided by [`Distribution::mass`].
///
/// The weights are rescaled so that each state's add up to exactly 1, even where those of the file
/// do not. The weight of a prefix is then the probability of all its continuations.
pub struct Distribution {
    mass: f64,
    pub(super) initial: StateId,
    /// For each state, the probability that the word ends there.
    pub(super) ending: Vec<f64>,
    /// Row `byte * states + state` holds the targets of that move, with their probabilities.
    by_byte: Matrix,
    by_target: Vec<Vec<Bundle>>,
}

/// All moves from one state to another.
struct Bundle {
    target: StateId,
    bytes: ByteSet,
    probability: f64,
}

impl Distribution {
    pub fn new(pa: &Pa) -> Result<Self, ModelError> {
        let rest = weight_of_continuations(pa)?;
        let mass = rest.get(pa.initial as usize).copied().unwrap_or(0.0);
        if rest.iter().any(|weight| !weight.is_finite()) {
            return Err(ModelError::Diverges);
        } else if mass == 0.0 {
            return Err(ModelError::NoWords);
        }
        let share = |weight: f64, state: usize| match rest[state] {
            0.0 => 0.0,
            whole => weight / whole,
        };

        let mut by_byte = Matrix::new();
        let mut by_target: Vec<Vec<Bundle>> = pa.edges.iter().map(|_| Vec::new()).collect();
        let mut unread: Vec<_> = pa.edges.iter().map(|edges| edges.iter().peekable()).collect();
        let mut moves = Accumulator::new(pa.state_count());
        for byte in 0..=u8::MAX {
            for (state, bundles) in by_target.iter_mut().enumerate() {
                while let Some(edge) = unread[state].next_if(|edge| edge.byte == byte) {
                    let weight = edge.probability * rest[edge.target as usize];
                    moves.add(edge.target, share(weight, state));
                }
                by_byte.push_row(moves.drain().inspect(|&entry| Bundle::add(bundles, byte, entry)));
            }
        }
        let ending = (0..rest.len()).map(|state| share(pa.final_weights[state], state)).collect();
        Ok(Self { mass, initial: pa.initial, ending, by_byte, by_target })
    }

    /// The weight of all words: 1, unless the automaton's weights were rounded.
    pub fn mass(&self) -> f64 {
        self.mass
    }

    pub(super) fn state_count(&self) -> usize {
        self.ending.len()
    }

    /// The probabilities of going from state to state on any byte.
    pub(super) fn transitions(&self) -> Matrix {
        let mut matrix = Matrix::new();
        for bundles in &self.by_target {
            matrix.push_row(bundles.iter().map(|bundle| (bundle.target, bundle.probability)));
        }
        matrix
    }

    /// Adds to `after` where the weights `before` go on one of `bytes`. Returns the steps it took.
    pub(super) fn advance(
        &self,
        before: &[Entry],
        bytes: &ByteSet,
        after: &mut Accumulator,
    ) -> usize {
        let count = bytes.len();
        if count <= NARROW {
            for byte in bytes.iter() {
                for &(state, weight) in before {
                    let moves = self.moves(state, byte).iter();
                    moves.for_each(|&(target, chance)| after.add(target, weight * chance));
                }
            }
            return before.len() * count;
        }
        let mut steps = 0;
        for &(state, weight) in before {
            for bundle in &self.by_target[state as usize] {
                let common = bundle.bytes & *bytes;
                steps += 1;
                if common == bundle.bytes {
                    after.add(bundle.target, weight * bundle.probability);
                } else if !common.is_empty() {
                    let moves = common.iter().flat_map(|byte| self.moves(state, byte));
                    let chance: f64 = moves.filter(|m| m.0 == bundle.target).map(|m| m.1).sum();
                    after.add(bundle.target, weight * chance);
                    steps += common.len();
                }
            }
        }
        steps
    }

    fn moves(&self, state: StateId, byte: u8) -> &[Entry] {
        self.by_byte.row(usize::from(byte) * self.state_count() + state as usize)
    }
}

impl Bundle {
    fn add(bundles: &mut Vec<Self>, byte: u8, (target, probability): Entry) {
        match bundles.binary_search_by_key(&target, |bundle| bundle.target) {
            Ok(index) => {
                bundles[index].bytes.insert(byte);
                bundles[index].probability += probability;
            }
            Err(index) => {
                bundles.insert(index, Self { target, bytes: ByteSet::of(byte), probability });
            }
        }
    }
}

/// For each state, the weight of all words read from it. It is 0 for one that no word passes.
fn weight_of_continuations(pa: &Pa) -> Result<Vec<f64>, OverBudget> {
    let count = pa.state_count();
    let mut all = Matrix::new();
    let mut row = Accumulator::new(count);
    for edges in &pa.edges {
        edges.iter().for_each(|edge| row.add(edge.target, edge.probability));
        all.push_row(row.drain());
    }
    let incoming = all.transposed();
    let initial = Some(pa.initial).filter(|&state| (state as usize) < count);
    let endings = (0..count as StateId).filter(|&state| pa.final_weights[state as usize] > 0.0);
    let useful = reachable(count, initial, |state| all.columns(state))
        & reachable(count, endings, |state| incoming.columns(state));

    let (mut matrix, mut endings) = (Matrix::new(), vec![0.0; count]);
    for state in 0..count {
        matrix.push_row(all.row(state).iter().copied().filter(|_| useful[state]));
    }
    useful.iter_ones().for_each(|state| endings[state] = pa.final_weights[state]);
    solve(&matrix, &endings, &mut Meter(Budget::PATIENT))
}
