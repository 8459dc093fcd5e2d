//! What the transposed form sees of a gram. Less is faster, and hits more often.

use std::array::from_fn;

use crate::automata::ByteSet;

/// The most bytes in a gram.
pub const WIDEST: usize = 6;
/// The bits of each byte that go into a pair. They are the same in both cases of a letter.
pub const PAIR_BITS: u8 = 0x1f;

/// Padded at its end with sets of all bytes.
pub type Gram = [ByteSet; WIDEST];
/// For each byte of a gram, the entries of its table that let it pass.
pub type Marks = [u128; WIDEST];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MaskKind {
    /// The low nibble of ASCII bytes. Others never hit, so no window may hold one.
    AsciiLowNibble,
    LowNibble,
    /// The table's first 16 entries are for the low nibble, and the next 16 for the high one.
    BothNibbles,
    /// All but the top bit. This and the next are for a kernel that can look up so many at once.
    SevenBits,
    /// Seven bits of the first byte, and then of each byte and the one before it. Letters fill a
    /// table much sooner than their pairs do.
    Pairs,
}

impl MaskKind {
    #[inline(always)]
    pub fn buckets(self) -> usize {
        if self == Self::Pairs { 16 } else { 8 }
    }

    pub fn cycles_a_byte(self, width: usize) -> f64 {
        let each = match self {
            Self::AsciiLowNibble => 0.035,
            Self::LowNibble | Self::SevenBits => 0.04,
            Self::Pairs => 0.07,
            Self::BothNibbles => 0.11,
        };
        0.04 + each * width as f64
    }

    /// For loading the tables.
    pub fn cycles_an_input(self, width: usize) -> f64 {
        let each = match self {
            Self::AsciiLowNibble | Self::LowNibble | Self::BothNibbles => 2,
            Self::SevenBits => 5,
            Self::Pairs => 12,
        };
        (20 + each * width) as f64
    }

    /// The bytes that pass for members of the set, if they are seen by themselves.
    pub fn blur(self, set: ByteSet) -> ByteSet {
        let (rows, (low, high)) = (set.rows(), nibbles(set));
        ByteSet::from_rows(from_fn(|row| match self {
            Self::AsciiLowNibble => low * u16::from(row < 8),
            Self::LowNibble => low,
            Self::BothNibbles => low * (high >> row & 1),
            Self::SevenBits | Self::Pairs => rows[row] | rows[row ^ 8],
        }))
    }

    pub fn marks(self, gram: &Gram) -> Marks {
        from_fn(|place| match self {
            Self::Pairs if place > 0 => marks_of_pair(gram[place - 1], gram[place]),
            _ => self.marks_of(gram[place]),
        })
    }

    /// The marks of bytes that are seen by themselves.
    pub fn marks_of(self, set: ByteSet) -> u128 {
        if matches!(self, Self::SevenBits | Self::Pairs) {
            let rows = (0..).zip(set.rows());
            return rows.fold(0, |all, (i, row)| all | u128::from(row) << (i % 8 * 16));
        }
        let (low, high) = nibbles(set);
        u128::from(low) | u128::from(high) << 16
    }
}

fn marks_of_pair(first: ByteSet, second: ByteSet) -> u128 {
    let [first, second] = [first, second].map(|set| {
        let rows = set.rows();
        ByteSet::from_rows(from_fn(|row| {
            if row < 2 { rows[row..].iter().step_by(2).fold(0, |all, row| all | row) } else { 0 }
        }))
    });
    let pairs = first.iter().flat_map(|a| second.iter().map(move |b| a << 2 ^ b));
    pairs.fold(0, |marks, pair| marks | 1 << pair)
}

/// The low and the high nibbles that occur in the set, one bit each.
fn nibbles(set: ByteSet) -> (u16, u16) {
    (0..).zip(set.rows()).fold((0, 0), |(low, high), (nibble, row)| {
        (low | row, high | u16::from(row != 0) << nibble)
    })
}
