//! The wake-up filter: looks for one rare window on every way through each tentacle.
//!
//! A vector loop finds likely places by a few bytes of the window (a gram). An [`index`] screens
//! these hits, and compares what is left with all that is known around the window. Only that wakes
//! the tentacle's bank.

mod boilerplate;
mod buckets;
mod cut;
mod hashed;
mod hits;
mod index;
mod plan;
mod price;
mod sieve;
mod sight;
mod sketch;
#[cfg(test)]
mod tests;
mod transposed;
mod window;

use std::ops::Range;

pub use hashed::Hashed;
pub use hits::Hits;
pub use plan::Plan;
pub use transposed::Transposed;

use super::kernel::Engine;
use super::{Stop, Tag};

/// A shorter input is padded, so that a load at its end can step back instead of overrunning.
pub const SHORTEST_INPUT: usize = 16;

/// Whom a window wakes.
#[derive(Clone, Copy)]
pub struct Sleeper {
    pub bank: u32,
    pub tag: Tag,
}

/// Hears that a window ends just before this index, and may spend credit or end the scan.
pub trait Alarm: FnMut(Sleeper, usize, &mut i64) -> Result<(), Stop> {}
impl<F: FnMut(Sleeper, usize, &mut i64) -> Result<(), Stop>> Alarm for F {}

/// The places in an input at which one call of a vector loop lets grams start.
#[derive(Clone)]
pub struct Leg<'a> {
    /// At least [`SHORTEST_INPUT`] bytes.
    pub input: &'a [u8],
    pub starts: Range<usize>,
}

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
        hits: &mut Hits,
        credit: &mut i64,
        mut alarm: impl Alarm,
    ) -> Result<(), Stop> {
        let (length, mut padded) = (input.len(), [0; SHORTEST_INPUT]);
        let mut leg = Leg { input, starts: 0..0 };
        if length < SHORTEST_INPUT {
            padded[..length].copy_from_slice(input);
            leg.input = &padded;
        }
        while leg.starts.end < length {
            leg.starts = leg.starts.end..length.min(leg.starts.end + hits::LONGEST_LEG);
            if let Some(filter) = &self.hashed
                && engine.hashed(filter, &leg, hits)
            {
                filter.index.compare(&leg, length, hits, credit, &mut alarm)?;
            }
            for filter in &self.transposed {
                if engine.transposed(filter, &leg, hits) {
                    filter.index.compare(&leg, length, hits, credit, &mut alarm)?;
                }
            }
        }
        Ok(())
    }
}
