//! The wake-up filter: looks for one rare window on every way through each tentacle.
//!
//! A vector loop finds likely places by a few bytes of the window (a gram). An [`index`] screens
//! these hits, and compares what is left with all that is known around the window. Only that wakes
//! the tentacle's bank.

mod boilerplate;
mod buckets;
mod chunk;
mod cut;
mod hashed;
mod index;
mod mask_kind;
mod plan;
mod price;
mod sketch;
#[cfg(test)]
mod tests;
mod transposed;
mod window;

pub use chunk::{Chunk, Hits, Tail};
pub use hashed::Hashed;
pub use plan::Plan;
pub use transposed::Transposed;

use super::kernel::Engine;
use super::{Stop, Tag};

/// Whom a window wakes.
#[derive(Clone, Copy)]
pub struct Sleeper {
    pub bank: u32,
    pub tag: Tag,
}

/// Hears that a window ends just before this index, and may spend credit or end the scan.
pub trait Alarm: FnMut(Sleeper, usize, &mut i64) -> Result<(), Stop> {}
impl<F: FnMut(Sleeper, usize, &mut i64) -> Result<(), Stop>> Alarm for F {}

#[derive(Default)]
pub struct WakeFilter {
    hashed: Option<Hashed>,
    transposed: Vec<Transposed>,
    /// What the vector loops cost.
    pub cycles_a_byte: f64,
}

impl WakeFilter {
    pub fn is_empty(&self) -> bool {
        self.hashed.is_none() && self.transposed.is_empty()
    }

    /// Raises the alarm for every window in the input, unless the credit runs out first.
    #[inline]
    pub fn find(
        &self,
        engine: Engine,
        input: &[u8],
        (hits, tail): (&mut Hits, &mut Tail),
        credit: &mut i64,
        mut alarm: impl Alarm,
    ) -> Result<(), Stop> {
        let mut chunk = Chunk::before(input, tail);
        while chunk.advance() {
            if let Some(filter) = &self.hashed
                && engine.hashed(filter, &chunk, hits)
            {
                filter.index.compare(&chunk, hits, credit, &mut alarm)?;
            }
            for filter in &self.transposed {
                if engine.transposed(filter, &chunk, hits) {
                    filter.index.compare(&chunk, hits, credit, &mut alarm)?;
                }
            }
        }
        Ok(())
    }
}
