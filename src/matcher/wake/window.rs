//! Windows: what the last few bytes must have been when a run stands on a position.

use smallvec::SmallVec;

use super::GRAM;
use crate::automata::ByteSet;
use crate::matcher::positions::Tentacle;

/// The most bytes in a window: one comparison of a word.
const LONGEST: usize = 8;
/// Past this many alternative positions, a further byte says next to nothing.
const MOST_ALTERNATIVES: usize = 32;

#[derive(Clone, Debug)]
pub struct Window {
    /// In input order, and never empty.
    pub sets: SmallVec<[ByteSet; LONGEST]>,
    /// The most bytes from the start of a run to the window's end; `usize::MAX` behind a loop.
    pub reach: usize,
}

impl Window {
    /// The gram that ends `shift` bytes before the window does, if the window is long enough.
    pub fn gram(&self, shift: usize) -> Option<&[ByteSet]> {
        let start = self.sets.len().checked_sub(GRAM + shift)?;
        Some(&self.sets[start..start + GRAM])
    }

    /// The last gram, filled up at its front with sets of all bytes.
    pub fn padded_gram(&self) -> [ByteSet; GRAM] {
        std::array::from_fn(|i| {
            (self.sets.len() + i).checked_sub(GRAM).map_or(ByteSet::ALL, |index| self.sets[index])
        })
    }
}

/// A tentacle, made ready for looking backwards.
pub struct Windows<'a> {
    tentacle: &'a Tentacle,
    before: Vec<SmallVec<[u32; 4]>>,
    reach: Vec<usize>,
}

impl<'a> Windows<'a> {
    pub fn of(tentacle: &'a Tentacle) -> Self {
        let positions = &tentacle.positions;
        let mut before = vec![SmallVec::<[u32; 4]>::new(); positions.len()];
        for (position, index) in positions.iter().zip(0..) {
            position.follow.iter().for_each(|&next| before[next as usize].push(index));
        }
        // A topological sweep never gets to the positions on or behind a loop.
        let mut waiting: Vec<usize> = before.iter().map(SmallVec::len).collect();
        let mut ready: Vec<usize> = (0..positions.len()).filter(|&i| waiting[i] == 0).collect();
        let mut reach = vec![usize::MAX; positions.len()];
        while let Some(index) = ready.pop() {
            reach[index] = 1 + before[index].iter().map(|&i| reach[i as usize]).max().unwrap_or(0);
            for &next in &positions[index].follow {
                waiting[next as usize] -= 1;
                if waiting[next as usize] == 0 {
                    ready.push(next as usize);
                }
            }
        }
        Self { tentacle, before, reach }
    }

    /// The bytes up to a position, and the one after it if every run must go on.
    pub fn around(&self, index: usize) -> Window {
        let position = |index: &u32| &self.tentacle.positions[*index as usize];
        let mut layer = SmallVec::<[u32; 4]>::from_slice(&[index as u32]);
        let here = &self.tentacle.positions[index];
        let ahead = (!here.ends())
            .then(|| here.follow.iter().fold(ByteSet::EMPTY, |set, i| set | position(i).bytes));
        let mut sets = SmallVec::from_iter(ahead);
        while !layer.is_empty() && layer.len() <= MOST_ALTERNATIVES {
            sets.push(layer.iter().fold(ByteSet::EMPTY, |set, i| set | position(i).bytes));
            if sets.len() == LONGEST || layer.iter().any(|i| position(i).starts()) {
                break;
            }
            layer = layer.iter().flat_map(|&i| self.before[i as usize].iter().copied()).collect();
            layer.sort_unstable();
            layer.dedup();
        }
        sets.reverse();
        Window { sets, reach: self.reach[index].saturating_add(ahead.iter().count()) }
    }
}

/// The bits in which all members agree, and those of them that are set.
fn shared_bits(set: ByteSet) -> (u8, u8) {
    let (ones, any) = set.iter().fold((0xff, 0), |(all, any), byte| (all & byte, any | byte));
    (ones | !any, ones)
}

/// The bytes that a [`Sketch`] takes for members of the set.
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

/// A window as one masked comparison: the bits that all members of each set share.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sketch {
    mask: u64,
    value: u64,
    pub bank: u32,
}

impl Sketch {
    pub fn new(window: &Window, bank: u32) -> Self {
        let (mut mask, mut value) = (0, 0);
        for set in &window.sets {
            let (shared, ones) = shared_bits(*set);
            mask = mask << 8 | u64::from(shared);
            value = value << 8 | u64::from(ones);
        }
        Self { mask, value, bank }
    }

    #[inline]
    pub fn fits(&self, last_bytes: u64) -> bool {
        last_bytes & self.mask == self.value
    }
}

/// The eight bytes before `end`, the last one lowest, with zeros before the input's start.
#[inline]
pub fn last_bytes(input: &[u8], end: usize) -> u64 {
    let before = &input[..end];
    match before.last_chunk() {
        Some(&word) => u64::from_be_bytes(word),
        None => before.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}
