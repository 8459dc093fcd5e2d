//! Probabilistic automata: distributions over words of bytes.

use super::StateId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PaEdge {
    pub byte: u8,
    pub target: StateId,
    pub probability: f64,
}

/// The weights are used as written: a state's may sum to a little more or less than 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pa {
    pub initial: StateId,
    /// For each state, its edges in the order of their bytes.
    pub edges: Vec<Vec<PaEdge>>,
    /// For each state, the probability that the word ends there.
    pub final_weights: Vec<f64>,
}

impl Pa {
    pub fn state_count(&self) -> usize {
        self.edges.len()
    }
}
