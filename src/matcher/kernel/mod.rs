//! The instruction sets. The algorithms are written once, over the two small traits here.
//!
//! A value of a type that implements them is proof that the processor has the instructions,
//! so their methods are safe to call.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(test)]
mod emulated;
mod portable;
mod word;

use super::bank::{Bank, Row, Stretch};
use super::wake::{Chunk, Hashed, Hits, Transposed};
use super::{Report, Stop};

/// What a bank needs of a register.
pub trait Bits: Copy {
    type Register: Copy;
    const WORDS: usize;

    fn zero(self) -> Self::Register;
    /// The first [`Self::WORDS`] words.
    fn load_words(self, words: &[u64]) -> Self::Register;
    fn to_row(self, register: Self::Register) -> Row;
    fn and(self, a: Self::Register, b: Self::Register) -> Self::Register;
    fn or(self, a: Self::Register, b: Self::Register) -> Self::Register;
    fn xor(self, a: Self::Register, b: Self::Register) -> Self::Register;
    /// Each word shifted up by one bit. Nothing crosses from word to word.
    fn shift_words(self, register: Self::Register) -> Self::Register;
    fn is_zero(self, register: Self::Register) -> bool;
}

/// What the wake-up filters need: the register as bytes, and as lanes of 32 bits.
pub trait Lanes: Bits {
    const BYTES: usize = Self::WORDS * 8;

    /// The first [`Self::BYTES`] bytes.
    fn load_bytes(self, bytes: &[u8]) -> Self::Register;
    /// The table, once in every 16 bytes.
    fn repeat_table(self, table: &[u8; 16]) -> Self::Register;
    /// For each byte, the table's entry at its low nibble, or 0 if its top bit is set.
    fn look_up(self, table: Self::Register, indices: Self::Register) -> Self::Register;
    /// For each byte, the entry at its lower seven bits of a table in two registers. A kernel
    /// whose registers are too small for that lets every byte pass, and is never planned to use it.
    #[inline(always)]
    fn look_up_seven_bits(self, _: [Self::Register; 2], _: Self::Register) -> Self::Register {
        self.repeat_lane(u32::MAX)
    }
    fn nonzero_bytes(self, register: Self::Register) -> u64;
    /// The top bit of each byte.
    fn top_bits(self, register: Self::Register) -> u64;

    fn repeat_lane(self, lane: u32) -> Self::Register;
    fn multiply_lanes(self, a: Self::Register, b: Self::Register) -> Self::Register;
    fn shift_lanes_down(self, lanes: Self::Register, by: u32) -> Self::Register;
    /// Each lane shifted up by the count in the same lane of `by`.
    fn shift_each_lane_up(self, lanes: Self::Register, by: Self::Register) -> Self::Register;
    /// For each lane, the table's entry at that index. The table's length is a power of two,
    /// and indices wrap around it.
    fn gather(self, table: &[u32], indices: Self::Register) -> Self::Register;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kernel {
    Avx512,
    Avx2,
    Portable,
}

impl Kernel {
    /// The kernels that this processor can run, the widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        [Self::Avx512, Self::Avx2, Self::Portable].into_iter().filter(|k| k.is_available())
    }

    pub fn best() -> Self {
        Self::available().next().unwrap_or(Self::Portable)
    }

    pub fn is_available(self) -> bool {
        Engine::new(self).kernel() == self
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Avx512 => "avx512",
            Self::Avx2 => "avx2",
            Self::Portable => "portable",
        }
    }
}

/// A kernel that the processor is known to have.
#[derive(Clone, Copy)]
pub enum Engine {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    Portable(portable::Portable),
    #[cfg(test)]
    Emulated(emulated::Emulated),
}

/// Defines a kernel's three entry points, into which the generic algorithms are inlined.
#[cfg(target_arch = "x86_64")]
macro_rules! entry_points {
    ($kernel:ident, $features:literal) => {
        use $crate::matcher::bank::{Bank, Stretch};
        use $crate::matcher::wake::{Chunk, Hashed, Hits, Transposed};
        use $crate::matcher::{Report, Stop};

        impl $kernel {
            #[target_feature(enable = $features)]
            pub fn run(
                self,
                bank: &Bank,
                stretch: Stretch,
                credit: &mut i64,
                report: Report,
            ) -> Result<usize, Stop> {
                bank.run(self, stretch, credit, report)
            }

            #[target_feature(enable = $features)]
            pub fn transposed(self, filter: &Transposed, chunk: &Chunk, hits: &mut Hits) -> bool {
                filter.probe_vectors(self, chunk, hits)
            }

            #[target_feature(enable = $features)]
            pub fn hashed(self, filter: &Hashed, chunk: &Chunk, hits: &mut Hits) -> bool {
                filter.probe_vectors(self, chunk, hits)
            }
        }
    };
}
#[cfg(target_arch = "x86_64")]
use entry_points;

macro_rules! dispatch {
    ($engine:expr, $method:ident($($argument:expr),*)) => {
        match $engine {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the kernel's value exists only if its features were detected.
            Engine::Avx512(kernel) => unsafe { kernel.$method($($argument),*) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: likewise.
            Engine::Avx2(kernel) => unsafe { kernel.$method($($argument),*) },
            Engine::Portable(kernel) => kernel.$method($($argument),*),
            #[cfg(test)]
            Engine::Emulated(kernel) => kernel.$method($($argument),*),
        }
    };
}

impl Engine {
    /// That kernel if the processor has it, or else the portable one.
    pub fn new(kernel: Kernel) -> Self {
        let detected = match kernel {
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx512 => avx512::Avx512::detect().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx2 => avx2::Avx2::detect().map(Self::Avx2),
            _ => None,
        };
        #[cfg(test)]
        let detected =
            detected.or((kernel == Kernel::Avx512).then_some(Self::Emulated(emulated::Emulated)));
        detected.unwrap_or(Self::Portable(portable::Portable))
    }

    pub fn kernel(self) -> Kernel {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => Kernel::Avx512,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => Kernel::Avx2,
            Self::Portable(_) => Kernel::Portable,
            #[cfg(test)]
            Self::Emulated(_) => Kernel::Portable,
        }
    }

    /// The 64-bit words in one register.
    pub fn words(self) -> usize {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => avx512::Avx512::WORDS,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => avx2::Avx2::WORDS,
            Self::Portable(_) => portable::Portable::WORDS,
            #[cfg(test)]
            Self::Emulated(_) => emulated::Emulated::WORDS,
        }
    }

    pub fn looks_up_seven_bits(self) -> bool {
        self.words() == 8
    }

    #[inline]
    pub fn run(
        self,
        bank: &Bank,
        stretch: Stretch,
        credit: &mut i64,
        report: Report,
    ) -> Result<usize, Stop> {
        if bank.words() == 1 {
            return run_in_word(bank, stretch, credit, report);
        }
        dispatch!(self, run(bank, stretch, credit, report))
    }

    #[inline]
    pub fn transposed(self, filter: &Transposed, chunk: &Chunk, hits: &mut Hits) -> bool {
        dispatch!(self, transposed(filter, chunk, hits))
    }

    #[inline]
    pub fn hashed(self, filter: &Hashed, chunk: &Chunk, hits: &mut Hits) -> bool {
        dispatch!(self, hashed(filter, chunk, hits))
    }
}

#[inline(never)]
fn run_in_word(bank: &Bank, stretch: Stretch, credit: &mut i64, to: Report) -> Result<usize, Stop> {
    bank.run(word::Word, stretch, credit, to)
}
