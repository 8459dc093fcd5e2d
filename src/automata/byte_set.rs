//! Sets of bytes: the labels of an NFA's edges.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Not, RangeInclusive};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ByteSet([u64; 4]);

impl ByteSet {
    pub const EMPTY: Self = Self([0; 4]);
    pub const ALL: Self = Self([u64::MAX; 4]);

    pub fn of(byte: u8) -> Self {
        let mut set = Self::EMPTY;
        set.insert(byte);
        set
    }

    pub fn range(bytes: RangeInclusive<u8>) -> Self {
        bytes.collect()
    }

    pub fn insert(&mut self, byte: u8) {
        self.0[usize::from(byte >> 6)] |= 1 << (byte & 63);
    }

    pub fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte >> 6)] >> (byte & 63) & 1 == 1
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        (*self & !*other).is_empty()
    }

    /// The members in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u8> + use<> {
        let mut words = self.0;
        let mut index = 0;
        std::iter::from_fn(move || {
            while *words.get(index)? == 0 {
                index += 1;
            }
            let bit = words[index].trailing_zeros() as usize;
            words[index] &= words[index] - 1;
            Some((index * 64 + bit) as u8)
        })
    }

    /// Divides all bytes into the fewest classes such that each of `sets` is a union of some.
    pub fn classes(sets: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let mut classes = vec![Self::ALL];
        for set in sets {
            for index in 0..classes.len() {
                let (inside, outside) = (classes[index] & set, classes[index] & !set);
                if !inside.is_empty() && !outside.is_empty() {
                    classes[index] = outside;
                    classes.push(inside);
                }
            }
        }
        classes
    }

    /// For each high nibble, one bit for each low nibble.
    #[inline]
    pub fn rows(self) -> [u16; 16] {
        std::array::from_fn(|row| (self.0[row / 4] >> (row % 4 * 16)) as u16)
    }

    #[inline]
    pub fn from_rows(rows: [u16; 16]) -> Self {
        Self(std::array::from_fn(|word| {
            (0..4).fold(0, |bits, i| bits | u64::from(rows[4 * word + i]) << (16 * i))
        }))
    }

    /// The set with both cases of each of its ASCII letters.
    pub fn ignoring_case(mut self) -> Self {
        // Both alphabets lie in the second word, 32 bits apart.
        const UPPER: u64 = 0x07ff_fffe;
        let letters = (self.0[1] | self.0[1] >> 32) & UPPER;
        self.0[1] |= letters | letters << 32;
        self
    }
}

impl FromIterator<u8> for ByteSet {
    fn from_iter<I: IntoIterator<Item = u8>>(bytes: I) -> Self {
        let mut set = Self::EMPTY;
        bytes.into_iter().for_each(|byte| set.insert(byte));
        set
    }
}

impl BitOr for ByteSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] | other.0[i]))
    }
}

impl BitOrAssign for ByteSet {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl BitAnd for ByteSet {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] & other.0[i]))
    }
}

impl Not for ByteSet {
    type Output = Self;
    fn not(self) -> Self {
        Self(self.0.map(|word| !word))
    }
}

impl fmt::Debug for ByteSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mark, shown) = if self.len() > 128 { ("^", !*self) } else { ("", *self) };
        let bytes: Vec<u8> = shown.iter().collect();
        write!(f, "[{mark}{}]", bytes.escape_ascii())
    }
}
