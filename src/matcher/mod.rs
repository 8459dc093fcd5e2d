//! The bit-parallel matcher: one bit a state, as one flip-flop is on an FPGA.
//!
//! An NFA becomes position automata ([`positions`]), which are packed into banks of one vector
//! register ([`bank`]). A wake-up filter ([`wake`]) keeps the banks asleep through most bytes.
//! The filter only saves time: the verdict is that of a plain simulation of the NFA.

mod bank;
mod kernel;
mod positions;
mod program;
#[cfg(test)]
mod tests;
mod wake;

pub use kernel::Kernel;
pub use program::{Program, Scratch, Stop};

use crate::automata::ByteSet;

/// The caller's name for an automaton, a small number, given back with each of its matches.
pub type Tag = u32;

/// How often a window of byte sets is expected, for each byte of input.
pub type Rate<'a> = &'a (dyn Fn(&[ByteSet]) -> f64 + Sync);

/// What is known of the inputs to come. It decides how fast a program is, never what it finds.
#[derive(Clone, Copy)]
pub struct Outlook<'a> {
    pub rate: Rate<'a>,
    /// Recent inputs, to try the plans on.
    pub sample: &'a [&'a [u8]],
}

/// Hears of each match, with its tag and the index after its last byte, and may end the scan.
pub type Report<'a> = &'a mut dyn FnMut(Tag, usize) -> Result<(), Stop>;

/// The price of each kind of work, in rough processor cycles. Plans and budgets are counted in it.
mod cost {
    /// Screening one hit of the wake-up filter.
    pub const HIT: i64 = 12;
    /// Turning to the windows of a hit that has passed.
    pub const LOOK_UP: i64 = 45;
    /// Comparing eight bytes of one window with the input, and then all of its sketch.
    pub const COMPARISON: i64 = 2;
    pub const SKETCH: i64 = 20;
    /// Starting a bank, with its tables out of the cache.
    pub const WAKE: i64 = 60;
    /// One byte through one register.
    pub const STEP: i64 = 5;
    /// Following an edge that is neither a shift nor a loop, or reporting a match.
    pub const JUMP: i64 = 12;
}
