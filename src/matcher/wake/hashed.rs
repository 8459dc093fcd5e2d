//! The form for thousands of windows: a Bloom filter of their grams.
//!
//! With a stride of `s`, only every `s`-th gram of the input is probed. Each window therefore
//! enters its last `s` grams, and one of them always falls on a probe.

use super::hits::{Hits, Writer, first_places};
use super::index::{Gram, Index};
use super::sieve::Sieve;
use super::window::Window;
use super::{Leg, Sleeper};
use crate::automata::ByteSet;
use crate::matcher::kernel::Lanes;

/// The bytes in a gram.
pub const GRAM: usize = 4;
/// Clearing one bit of every byte makes the grams blind to case.
const FOLD: u32 = 0xdfdf_dfdf;
const MULTIPLIER: u32 = 0x9e37_79b1;
/// Where in the hash the numbers of a gram's two bits lie. The word's index lies above them.
const BIT_FIELDS: [u32; 2] = [8, 13];
/// 2^12 words are 16 KiB; more would not stay in the first cache.
const MOST_INDEX_BITS: u32 = 12;
/// A sieve that lets more bytes through leaves too many grams of random data.
const WIDEST_SIEVE: usize = 144;

pub struct Hashed {
    stride: usize,
    index_shift: u32,
    bloom: Vec<u32>,
    /// The bytes that the grams are made of.
    sieve: Option<Sieve>,
    pub index: Index,
}

/// The number of values that a set takes once it is folded.
pub fn spellings(set: ByteSet) -> usize {
    let rows = set.rows();
    let upper = (0..16).filter(|row| row & 2 == 0);
    upper.map(|row| (rows[row] | rows[row + 2]).count_ones() as usize).sum()
}

#[inline(always)]
fn hash(gram: u32) -> u32 {
    (gram & FOLD).wrapping_mul(MULTIPLIER)
}

#[inline(always)]
fn bloom_bits(hash: u32) -> u32 {
    BIT_FIELDS.iter().fold(0, |bits, field| bits | 1 << 31 >> (hash >> field & 31))
}

impl Hashed {
    /// Every window must hold `stride` grams.
    pub fn new(stride: usize, windows: &[(&Window, Sleeper)]) -> Self {
        let mut grams = Vec::new();
        for (number, (window, _)) in windows.iter().enumerate() {
            for to_end in GRAM..GRAM + stride {
                grams.push(Gram { window: number, sets: &window.last(to_end)[..GRAM], to_end });
            }
        }
        let hashes: Vec<u32> = grams.iter().flat_map(|gram| gram.keys(FOLD)).map(hash).collect();
        let index_bits = (2 * hashes.len()).next_power_of_two().ilog2().clamp(8, MOST_INDEX_BITS);
        let index_shift = 32 - index_bits;
        let mut bloom = vec![0; 1 << index_bits];
        for hash in hashes {
            bloom[(hash >> index_shift) as usize] |= bloom_bits(hash);
        }
        let sets = grams.iter().flat_map(|gram| gram.sets);
        let alphabet = sets.fold(ByteSet::EMPTY, |all, &set| all | set);
        let sieve = (alphabet.len() <= WIDEST_SIEVE).then(|| Sieve::new(alphabet));
        let sketches = windows.iter().map(|&(window, sleeper)| (window.sketch, sleeper)).collect();
        Self { stride, index_shift, bloom, sieve, index: Index::new(FOLD, sketches, &grams) }
    }

    /// Finds and screens the places at which a likely gram starts. Returns whether there were any.
    pub fn probe_bytes(&self, leg: &Leg, hits: &mut Hits) -> bool {
        let mut hits = hits.writer();
        for first in leg.starts.clone().step_by(64) {
            let (mut places, mut at) = (0, first);
            while at < leg.starts.end.min(first + 64)
                && let Some(&gram) = leg.input[at..].first_chunk()
            {
                let hash = hash(u32::from_le_bytes(gram));
                let missing = !self.bloom[(hash >> self.index_shift) as usize] & bloom_bits(hash);
                places |= u64::from(missing == 0) << (at - first);
                at += self.stride;
            }
            hits.note(first - leg.starts.start, places);
        }
        self.index.screen(leg, hits)
    }

    /// The same, for a register of grams at a time.
    #[inline(always)]
    pub fn probe_vectors<K: Lanes>(&self, k: K, leg: &Leg, hits: &mut Hits) -> bool {
        let mut hits = hits.writer();
        match self.stride {
            1 => self.probe_blocks::<K, 1>(k, leg, &mut hits),
            2 => self.probe_blocks::<K, 2>(k, leg, &mut hits),
            _ => self.probe_blocks::<K, 4>(k, leg, &mut hits),
        }
        self.index.screen(leg, hits)
    }

    #[inline(always)]
    fn probe_blocks<K: Lanes, const STRIDE: usize>(&self, k: K, leg: &Leg, hits: &mut Writer) {
        let (input, mut at) = (leg.input, leg.starts.start);
        let end = leg.starts.end.min(input.len() + 1 - GRAM);
        let mut phases = [k.zero(); GRAM];
        while at < end
            && let Some(block) = input.get(at..at + K::BYTES + GRAM - 1)
        {
            for phase in (0..GRAM).step_by(STRIDE) {
                phases[phase] = k.load_bytes(&block[phase..]);
            }
            hits.note(at - leg.starts.start, self.probe_block::<K, STRIDE>(k, &phases, u64::MAX));
            at += K::BYTES;
        }
        if at < end {
            for phase in (0..GRAM).step_by(STRIDE) {
                phases[phase] = k.load_last_bytes(input, at + phase);
            }
            let places = self.probe_block::<K, STRIDE>(k, &phases, first_places(end - at));
            hits.note(at - leg.starts.start, places);
        }
    }

    /// One bit for each wanted place at which a likely gram starts. Phase `n` is the block, `n` bytes on.
    #[inline(always)]
    fn probe_block<K: Lanes, const STRIDE: usize>(
        &self,
        k: K,
        phases: &[K::Register; GRAM],
        wanted: u64,
    ) -> u64 {
        if let Some(sieve) = &self.sieve {
            let on_stride = (u64::MAX / ((1 << STRIDE) - 1)) & first_places(K::BYTES) & wanted;
            let strangers = !sieve.members(k, phases[0]) & first_places(K::BYTES);
            let pairs = strangers | strangers >> 1;
            let possible = on_stride & !(pairs | pairs >> 2);
            // In encrypted data the few grams that are left are cheaper to screen one by one.
            if possible.count_ones() as usize <= (K::BYTES / 16 + 2) / STRIDE + 1 {
                return possible;
            }
        }
        let mut places = 0;
        for phase in (0..GRAM).step_by(STRIDE) {
            places |= self.probe_register(k, phases[phase]) << phase;
        }
        places & wanted
    }

    #[inline(always)]
    fn probe_register<K: Lanes>(&self, k: K, grams: K::Register) -> u64 {
        let hashes = k.multiply_lanes(k.and(grams, k.repeat_lane(FOLD)), k.repeat_lane(MULTIPLIER));
        let words = k.gather(&self.bloom, k.shift_lanes_down(hashes, self.index_shift));
        let first = k.and(k.shift_lanes_down(hashes, BIT_FIELDS[0]), k.repeat_lane(31));
        let second = k.and(k.shift_lanes_down(hashes, BIT_FIELDS[1]), k.repeat_lane(31));
        let both = k.and(k.shift_each_lane_up(words, first), k.shift_each_lane_up(words, second));
        k.nonzero_bytes(k.and(both, k.repeat_lane(1 << 31))) >> (GRAM - 1)
    }
}
