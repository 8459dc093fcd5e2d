//! Automata over bytes, and their file formats.

mod byte_set;
mod nfa;
mod pa;

pub use byte_set::ByteSet;
pub use nfa::{Edge, Nfa, StateId};
pub use pa::{Pa, PaEdge};
