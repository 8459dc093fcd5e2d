//! The form for thousands of windows: a Bloom filter of their grams.
//!
//! With a stride of `s`, only every `s`-th gram of the input is probed. Each window therefore
//! enters its last `s` grams, and one of them always falls on a probe.

use super::sieve::Sieve;
use super::window::{Sketch, Window, last_bytes};
use super::{GRAM, Hits, Wake};
use crate::automata::ByteSet;
use crate::matcher::cost;
use crate::matcher::kernel::Lanes;

/// Setting this bit of every byte makes the grams blind to case.
const FOLD: u32 = 0x2020_2020;
const MULTIPLIER: u32 = 0x9e37_79b1;
/// Where in the hash the numbers of a gram's two bits lie. The word's index lies above them.
const BIT_FIELDS: [u32; 2] = [8, 13];
/// 2^14 words are 64 KiB; more would not stay in the cache.
const MOST_INDEX_BITS: u32 = 14;

pub struct Hashed {
    stride: usize,
    index_shift: u32,
    bloom: Vec<u32>,
    /// The bytes that the grams are made of.
    sieve: Sieve,
    /// For each word of `bloom`, where its entries begin.
    starts: Vec<u32>,
    entries: Vec<Entry>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    hash: u32,
    /// From the gram's start to the window's end.
    to_end: u32,
    sketch: Sketch,
}

/// The values that a set takes once it is folded.
pub fn folded(set: ByteSet) -> ByteSet {
    let rows = set.rows();
    ByteSet::from_rows(std::array::from_fn(|row| {
        if row & 2 == 0 { 0 } else { rows[row] | rows[row - 2] }
    }))
}

#[inline(always)]
fn hash(gram: u32) -> u32 {
    (gram | FOLD).wrapping_mul(MULTIPLIER)
}

#[inline(always)]
fn bloom_bits(hash: u32) -> u32 {
    BIT_FIELDS.iter().fold(0, |bits, field| bits | 1 << 31 >> (hash >> field & 31))
}

impl Hashed {
    /// Every window must hold `stride` grams.
    pub fn new(stride: usize, windows: &[(&Window, u32)]) -> Self {
        let mut entries = Vec::new();
        for &(window, bank) in windows {
            let sketch = Sketch::new(window, bank);
            for shift in 0..stride {
                let sets = window.gram(shift).unwrap_or_default().iter().rev();
                let grams = sets.fold(vec![0], |grams: Vec<u32>, &set| {
                    let longer = |gram: u32| folded(set).iter().map(move |b| gram << 8 | b as u32);
                    grams.into_iter().flat_map(longer).collect()
                });
                let to_end = (GRAM + shift) as u32;
                entries.extend(grams.iter().map(|&gram| Entry {
                    hash: hash(gram),
                    to_end,
                    sketch,
                }));
            }
        }
        entries.sort_unstable();
        entries.dedup();
        entries.shrink_to_fit();

        let index_bits = (4 * entries.len()).next_power_of_two().ilog2().clamp(8, MOST_INDEX_BITS);
        let index_shift = 32 - index_bits;
        let mut bloom = vec![0; 1 << index_bits];
        for entry in &entries {
            bloom[(entry.hash >> index_shift) as usize] |= bloom_bits(entry.hash);
        }
        let start = |word| entries.partition_point(|entry| entry.hash >> index_shift < word) as u32;
        let starts = (0..=1 << index_bits).map(start).collect();
        let sets =
            windows.iter().flat_map(|(window, _)| window.sets.iter().rev().take(GRAM + stride - 1));
        let alphabet = sets.fold(ByteSet::EMPTY, |all, &set| all | set);
        let sieve = Sieve::new(alphabet);
        Self { stride, index_shift, bloom, sieve, starts, entries }
    }

    /// Adds the index at which each likely gram starts.
    pub fn probe_bytes(&self, input: &[u8], hits: &mut Hits) {
        let (mut at, mut hits) = (0, hits.writer(input.len()));
        while let Some(&gram) = input.get(at..).and_then(<[u8]>::first_chunk) {
            let hash = hash(u32::from_le_bytes(gram));
            hits.note(at, self.may_hold(hash).into());
            at += self.stride;
        }
    }

    /// The same, for a register of grams at a time.
    #[inline(always)]
    pub fn probe_vectors<K: Lanes>(&self, k: K, input: &[u8], hits: &mut Hits) {
        match self.stride {
            1 => self.probe_blocks::<K, 1>(k, input, hits),
            2 => self.probe_blocks::<K, 2>(k, input, hits),
            _ => self.probe_blocks::<K, 4>(k, input, hits),
        }
    }

    #[inline(always)]
    fn probe_blocks<K: Lanes, const STRIDE: usize>(&self, k: K, input: &[u8], hits: &mut Hits) {
        let span = K::BYTES + GRAM - STRIDE;
        let Some(last) = input.len().checked_sub(span) else {
            return self.probe_bytes(input, hits);
        };
        let mut hits = hits.writer(input.len() / K::BYTES + 1);
        let (mut at, mut members) = (0, self.members(k, input));
        while at < last {
            let next = self.members(k, &input[at + K::BYTES..]);
            hits.note(at, self.probe_block::<K, STRIDE>(k, &input[at..at + span], [members, next]));
            (members, at) = (next, at + K::BYTES);
        }
        // The last block steps back into the one before it, and skips what was probed there.
        let (block, skipped) = (&input[last..], (at - last) / STRIDE * STRIDE);
        let places = self.probe_block::<K, STRIDE>(k, block, [self.members(k, block), u64::MAX]);
        hits.note(last + skipped, places >> skipped);
    }

    /// One bit for each of the first bytes that may be part of a gram.
    #[inline(always)]
    fn members<K: Lanes>(&self, k: K, bytes: &[u8]) -> u64 {
        if bytes.len() < K::BYTES { u64::MAX } else { self.sieve.members(k, k.load_bytes(bytes)) }
    }

    /// One bit for each place in the block at which a likely gram starts. `members` are the
    /// sieve's bits for this block and for the next.
    #[inline(always)]
    fn probe_block<K: Lanes, const STRIDE: usize>(
        &self,
        k: K,
        block: &[u8],
        [members, next]: [u64; 2],
    ) -> u64 {
        let on_stride = (u64::MAX / ((1 << STRIDE) - 1)) >> (64 - K::BYTES);
        let later = |by: usize| members >> by | next << (K::BYTES - by);
        let possible = members & later(1) & later(2) & later(3) & on_stride;
        // In encrypted data the few grams that are left are cheaper to probe one by one.
        if possible.count_ones() as usize <= K::BYTES / 16 + GRAM / STRIDE {
            return possible;
        }
        let mut places = 0;
        for phase in 0..GRAM / STRIDE {
            places |=
                self.probe_register(k, k.load_bytes(&block[phase * STRIDE..])) << (phase * STRIDE);
        }
        places
    }

    #[inline(always)]
    fn probe_register<K: Lanes>(&self, k: K, grams: K::Register) -> u64 {
        let hashes = k.multiply_lanes(k.or(grams, k.repeat_lane(FOLD)), k.repeat_lane(MULTIPLIER));
        let words = k.gather(&self.bloom, k.shift_lanes_down(hashes, self.index_shift));
        let first = k.and(k.shift_lanes_down(hashes, BIT_FIELDS[0]), k.repeat_lane(31));
        let second = k.and(k.shift_lanes_down(hashes, BIT_FIELDS[1]), k.repeat_lane(31));
        let both = k.and(k.shift_each_lane_up(words, first), k.shift_each_lane_up(words, second));
        k.nonzero_bytes(k.and(both, k.repeat_lane(1 << 31))) >> (GRAM - 1)
    }

    #[inline(always)]
    fn may_hold(&self, hash: u32) -> bool {
        !self.bloom[(hash >> self.index_shift) as usize] & bloom_bits(hash) == 0
    }

    /// Wakes the windows that hold the gram at `hit` and fit the input. Returns the work done.
    #[inline]
    pub fn compare(&self, input: &[u8], hit: usize, wakes: &mut Vec<Wake>) -> i64 {
        let Some(&gram) = input[hit..].first_chunk() else { return 0 };
        let hash = hash(u32::from_le_bytes(gram));
        if !self.may_hold(hash) {
            return cost::COMPARISON;
        }
        let word = (hash >> self.index_shift) as usize;
        let entries = &self.entries[self.starts[word] as usize..self.starts[word + 1] as usize];
        for entry in entries {
            let end = hit + entry.to_end as usize;
            if entry.hash == hash && end <= input.len() && entry.sketch.fits(last_bytes(input, end))
            {
                wakes.push(Wake { bank: entry.sketch.bank, end });
            }
        }
        cost::HIT + cost::COMPARISON * entries.len() as i64
    }
}
