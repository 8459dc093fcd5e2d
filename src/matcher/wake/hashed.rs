//! The form for hundreds or thousands of windows: a blocked Bloom filter of their q-grams.
//!
//! A gram is five bytes. A hash of the three in its middle, the *core*, picks a word of the table.
//! The low nibble of the first byte picks a bit in one half of that word, and that of the last byte
//! a bit in the other half. Where a window says nothing of such a byte, it sets the whole half.
//!
//! With a stride of `s`, only every `s`-th gram of the input is probed. Each window therefore
//! enters `s` grams in a row, and one of them always falls on a probe. For `passwd` and a stride of 4:
//!
//! ```text
//! entered   ?[pas]s   p[ass]w   a[ssw]d   s[swd]?
//!
//! input     G E T   / e t c / p a s s w d   H T T P
//! probed    G[E T  ]/
//!                   /[e t c]/
//!                           /[p a s]s                  a hit, on ?[pas]s
//!                                   s[w d  ]H
//! ```

use super::Sleeper;
use super::chunk::{Block, Chunk, Hits, PLACES};
use super::index::{Gram, Index};
use super::window::Window;
use crate::automata::ByteSet;
use crate::matcher::kernel::Lanes;

/// The bytes in a gram.
pub const GRAM: usize = 5;
/// The bits of a gram's first four bytes that are hashed. They are the same in both cases of a letter.
const CORE: u32 = 0x1f1f_1f00;
const MULTIPLIER: u32 = 0x9e37_79b1;
/// 2^13 words are 32 KiB; more would not stay in the first cache.
const MOST_INDEX_BITS: u32 = 13;

pub struct Hashed {
    stride: usize,
    index_shift: u32,
    words: Vec<u32>,
    pub index: Index,
}

/// The gram that ends so many bytes past the end of a window.
pub fn gram_of(sets: &[ByteSet], overhang: isize) -> [ByteSet; GRAM] {
    let first = sets.len() as isize + overhang - GRAM as isize;
    let set = |place: usize| sets.get(place.checked_add_signed(first)?);
    std::array::from_fn(|place| set(place).copied().unwrap_or(ByteSet::ALL))
}

/// Whether a window at the very start of an input is found: its last gram must not begin before it.
pub fn is_probed(window_length: usize, overhang: isize) -> bool {
    window_length as isize + overhang >= GRAM as isize
}

/// The words that a gram enters.
pub fn spellings(gram: &[ByteSet; GRAM]) -> usize {
    let values = |set: &ByteSet| {
        let rows = set.rows();
        let half = |first: usize| rows[first..].iter().step_by(2).fold(0, |all, row| all | row);
        (half(0).count_ones() + half(1).count_ones()) as usize
    };
    gram[1..GRAM - 1].iter().map(values).product()
}

/// The share of all probes that a gram makes hit by chance, in a table that has others too.
pub fn crowding(gram: &[ByteSet; GRAM]) -> f64 {
    let share = |set| f64::from(low_nibbles(set).count_ones() + 1) / 16.0;
    spellings(gram) as f64 * share(gram[0]) * share(gram[GRAM - 1])
        / f64::from(1 << MOST_INDEX_BITS)
}

fn low_nibbles(set: ByteSet) -> u16 {
    set.rows().iter().fold(0, |all, row| all | row)
}

/// A shift by a nibble moves its bit to the top of its half.
fn bits_of(first: ByteSet, last: ByteSet) -> u32 {
    (u32::from(low_nibbles(first)) | u32::from(low_nibbles(last)) << 16).reverse_bits()
}

impl Hashed {
    /// Each window comes with the overhang of its last gram, which [`is_probed`] must allow.
    pub fn new(stride: usize, windows: &[(&Window, Sleeper, isize)]) -> Self {
        let mut grams = Vec::new();
        for (number, &(window, _, last)) in windows.iter().enumerate() {
            for overhang in (0..stride as isize).map(|back| last - back) {
                let sets = gram_of(window.sets(), overhang);
                grams.push((number, sets, (GRAM as isize - overhang) as usize));
            }
        }
        let entries: usize = grams.iter().map(|(_, sets, _)| spellings(sets)).sum();
        let index_bits = (4 * entries).next_power_of_two().ilog2().clamp(8, MOST_INDEX_BITS);
        let (index_shift, mut words) = (32 - index_bits, vec![0; 1 << index_bits]);
        for (window, sets, to_end) in &grams {
            let bits = bits_of(sets[0], sets[GRAM - 1]);
            for core in (Gram { window: *window, sets, to_end: *to_end }).keys(CORE) {
                words[(core.wrapping_mul(MULTIPLIER) >> index_shift) as usize] |= bits;
            }
        }
        let from_core = grams.iter().map(|(window, sets, to_end)| Gram {
            window: *window,
            sets: &sets[1..],
            to_end: to_end - 1,
        });
        let sketches = windows.iter().map(|&(window, sleeper, _)| (window.sketch, sleeper));
        let index = Index::new(CORE >> 8, 1, sketches.collect(), &Vec::from_iter(from_core));
        Self { stride, index_shift, words, index }
    }

    /// Finds and screens the places at which a likely gram starts. Returns whether there were any.
    pub fn probe_bytes(&self, chunk: &Chunk, hits: &mut Hits) -> bool {
        let probe = |block: &Block, place: usize| {
            let four = block[place..].first_chunk().map_or(0, |&four| u32::from_le_bytes(four));
            let hash = (four & CORE).wrapping_mul(MULTIPLIER);
            let word = self.words[(hash >> self.index_shift) as usize];
            u64::from((word << (four & 15) & word << (block[place + GRAM - 1] & 15 | 16)) >> 31)
        };
        let places = || (0..PLACES).step_by(self.stride);
        self.index.find(chunk, hits, |block| {
            places().fold(0, |marks, place| marks | probe(block, place) << place)
        })
    }

    /// The same, for a register of grams at a time.
    #[inline(always)]
    pub fn probe_vectors<K: Lanes>(&self, k: K, chunk: &Chunk, hits: &mut Hits) -> bool {
        match self.stride {
            2 => self.probe_blocks::<K, 2>(k, chunk, hits),
            _ => self.probe_blocks::<K, 4>(k, chunk, hits),
        }
    }

    #[inline(always)]
    fn probe_blocks<K: Lanes, const STRIDE: usize>(
        &self,
        k: K,
        chunk: &Chunk,
        hits: &mut Hits,
    ) -> bool {
        let (words, shift) = (&self.words[..], self.index_shift);
        self.index.find(
            chunk,
            hits,
            #[inline(always)]
            |block| {
                let mut marks = 0;
                for register in 0..PLACES / K::BYTES {
                    for phase in 0..4 / STRIDE {
                        let place = register * K::BYTES + phase * STRIDE;
                        marks |= probe_register(k, words, shift, &block[place..]) << place;
                    }
                }
                marks
            },
        )
    }
}

/// One bit for each fourth place at which a likely gram starts.
#[inline(always)]
fn probe_register<K: Lanes>(k: K, words: &[u32], index_shift: u32, bytes: &[u8]) -> u64 {
    let (fours, lasts) = (k.load_bytes(bytes), k.load_bytes(&bytes[GRAM - 1..]));
    let hashes = k.multiply_lanes(k.and(fours, k.repeat_lane(CORE)), k.repeat_lane(MULTIPLIER));
    let words = k.gather(words, k.shift_lanes_down(hashes, index_shift));
    let first = k.and(fours, k.repeat_lane(15));
    let last = k.or(k.and(lasts, k.repeat_lane(15)), k.repeat_lane(16));
    let both = k.and(k.shift_each_lane_up(words, first), k.shift_each_lane_up(words, last));
    k.top_bits(both) >> 3 & 0x1111_1111_1111_1111
}
