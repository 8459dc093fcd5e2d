//! Rule files, read into plain data.

mod buffer;
mod files;
pub mod glob;
mod keywords;
mod load;
mod options;
mod parse;
mod reconcile;
mod rule;
mod services;
mod sets;
mod syntax;
#[cfg(test)]
mod tests;
mod warnings;

pub use crate::ids::Ids;
pub use buffer::{Buffer, Transform};
pub use load::{Loaded, Sources, load, load_text};
pub use rule::*;
