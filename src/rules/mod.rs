//! Rule files, read into plain data.

mod buffer;
mod rule;

pub use buffer::{Buffer, Transform};
pub use rule::*;
