//! Automata over bytes, and their file formats.

mod ambiguity;
mod byte_set;
mod format;
pub mod graph;
mod nfa;
mod operations;
mod pa;
mod simplify;
mod simulation;
#[cfg(test)]
pub mod tests;

pub use ambiguity::is_unambiguous;
pub use byte_set::ByteSet;
pub use nfa::{Edge, Nfa, StateId};
pub use operations::{
    rename, restrict, reverse, trim, union, universal_states, useful_states, with_single_start,
};
pub use pa::{Pa, PaEdge};
pub use simplify::simplify;
