//! Sketches: byte sets as masked comparisons, of the bits that all members of each set share.

use crate::automata::ByteSet;

/// The bytes that a sketch covers before its window's end, and after it.
pub const BEHIND: usize = 16;
pub const AHEAD: usize = 8;

/// A test of eight bytes, the first one lowest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Masked {
    mask: u64,
    value: u64,
}

impl Masked {
    pub const NOTHING: Self = Self { mask: 0, value: 1 };

    #[inline(always)]
    pub fn fits(self, word: u64) -> bool {
        word & self.mask == self.value
    }

    /// The narrowest test that passes all that either does.
    pub fn or(self, other: Self) -> Self {
        let mask = self.mask & other.mask & !(self.value ^ other.value);
        Self { mask, value: self.value & mask }
    }
}

/// What the bytes around a window's end must be for a run through it to accept.
#[derive(Clone, Copy)]
pub struct Sketch {
    masks: [u8; BEHIND + AHEAD],
    values: [u8; BEHIND + AHEAD],
}

impl Sketch {
    /// Both lists are in input order, and meet at the window's end.
    pub fn new(behind: &[ByteSet], ahead: &[ByteSet]) -> Self {
        let mut sketch = Self { masks: [0; BEHIND + AHEAD], values: [0; BEHIND + AHEAD] };
        for (index, &set) in (BEHIND - behind.len()..).zip(behind.iter().chain(ahead)) {
            (sketch.masks[index], sketch.values[index]) = shared_bits(set);
        }
        sketch
    }

    /// The test of the eight bytes that begin this many before the window's end.
    #[inline(always)]
    pub fn word(&self, before_end: usize) -> Masked {
        let word = |bytes: &[u8]| bytes.first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
        let from = BEHIND - before_end;
        Masked { mask: word(&self.masks[from..]), value: word(&self.values[from..]) }
    }

    #[inline(always)]
    pub fn fits(&self, input: &[u8], end: usize) -> bool {
        let fits = |before| self.word(before).fits(word_at(input, end as isize - before as isize));
        fits(BEHIND) & fits(BEHIND / 2) & fits(0)
    }
}

/// The eight bytes from `start` on, of an input of at least eight. Those outside it are arbitrary:
/// a run that needs one of them cannot accept anyway.
#[inline(always)]
pub fn word_at(input: &[u8], start: isize) -> u64 {
    let inside = start.min(input.len() as isize - 8).max(0);
    let word = input[inside as usize..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
    word.rotate_right((8 * (start - inside)) as u32)
}

/// The bits in which all members agree, and those of them that are set.
fn shared_bits(set: ByteSet) -> (u8, u8) {
    let (ones, any) = set.iter().fold((0xff, 0), |(all, any), byte| (all & byte, any | byte));
    (ones | !any, ones)
}

/// The bytes that a sketch takes for members of the set.
pub fn as_compared(set: ByteSet) -> ByteSet {
    match set.len() {
        1 => return set,
        2 if set == set.ignoring_case() && set.iter().all(|byte| byte.is_ascii_alphabetic()) => {
            return set;
        }
        129.. => return ByteSet::ALL,
        _ => {}
    }
    let (shared, ones) = shared_bits(set);
    let fits = |nibble: u8, shift: u8| (nibble << shift ^ ones) & shared & 15 << shift == 0;
    let low = (0..16).fold(0, |row, nibble| row | u16::from(fits(nibble, 0)) << nibble);
    ByteSet::from_rows(std::array::from_fn(|high| if fits(high as u8, 4) { low } else { 0 }))
}
