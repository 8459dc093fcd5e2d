//! The traffic model: counts of the walks that payloads take through a deterministic skeleton.

mod alergia;
mod counts;
mod file;
mod http;
mod prior;
mod skeleton;
#[cfg(test)]
mod tests;
mod windows;

pub use counts::Model;
pub use file::load_automaton;
pub use skeleton::{Entry, Skeleton};
pub use windows::{GramCounts, WindowModel};
