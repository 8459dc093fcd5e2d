//! Approximate reduction of NFAs under a model of the traffic, after Češka, Havlena, Holík, Lengál
//! and Vojnar (TACAS 2018). `docs/method.md` explains it.

mod budget;
mod cut;
mod distribution;
mod dominators;
mod first_visit;
mod greedy;
mod labels;
mod linear;
mod part;
mod probability;
mod product;
mod quick;
mod reducer;
#[cfg(test)]
mod tests;

pub use budget::Budget;
pub use cut::{Method, apply};
pub use distribution::Distribution;
pub use greedy::{Reduction, Target, reduce};
pub use labels::{Labeller, Labels, Precision};
pub use probability::distance;
pub use reducer::Reducer;
