//! The wake-up filter: looks for one rare window on every way through each tentacle.
//!
//! A vector loop finds likely places by four bytes of the window (a gram). Each of these hits is
//! then compared with the whole window, and only that wakes the tentacle's bank.

mod buckets;
mod cut;
mod hashed;
mod hits;
mod plan;
mod sieve;
mod transposed;
mod window;

pub use hashed::Hashed;
pub use hits::Hits;
pub use plan::Plan;
pub use transposed::Transposed;

use super::kernel::Engine;

/// The bytes in a gram.
const GRAM: usize = 4;

/// A window of this bank ends just before this index of the input.
#[derive(Clone, Copy)]
pub struct Wake {
    pub bank: u32,
    pub end: usize,
}

#[derive(Default)]
pub struct WakeFilter {
    hashed: Option<Hashed>,
    transposed: Option<Transposed>,
    /// What the vector loops cost.
    pub cycles_a_byte: f64,
}

impl WakeFilter {
    pub fn is_empty(&self) -> bool {
        self.hashed.is_none() && self.transposed.is_none()
    }

    /// Adds a wake for every window in the input, unless the credit runs out first.
    #[inline]
    pub fn find(
        &self,
        engine: Engine,
        input: &[u8],
        hits: &mut Hits,
        wakes: &mut Vec<Wake>,
        credit: &mut i64,
    ) {
        if let Some(filter) = &self.hashed {
            engine.hashed(filter, input, hits);
            for hit in hits.places() {
                if *credit >= 0 {
                    *credit -= filter.compare(input, hit, wakes);
                }
            }
        }
        if let Some(filter) = &self.transposed {
            engine.transposed(filter, input, hits);
            for hit in hits.places() {
                if *credit >= 0 {
                    *credit -= filter.compare(input, hit, wakes);
                }
            }
        }
    }
}
