//! The form for a few windows: eight chains of four flip-flops, turned on their side.
//!
//! A byte of the register is a place in the input, and its bits are the eight chains. A table
//! look-up for each of the gram's four bytes moves all places along all chains at once. Windows
//! that share a chain (a bucket) are merged.

use super::buckets::{Buckets, Sight};
use super::hits::Writer;
use super::window::{Sketch, Window, last_bytes};
use super::{GRAM, Hits, Wake};
use crate::matcher::cost;
use crate::matcher::kernel::Lanes;

pub struct Transposed {
    sight: Sight,
    /// For each byte of the gram, the buckets that allow each low and each high nibble.
    low: [[u8; 16]; GRAM],
    high: [[u8; 16]; GRAM],
    /// The same for whole bytes.
    whole: Box<[[u8; 256]; GRAM]>,
    /// Whether a window is shorter than a gram, and so may end before the first gram does.
    has_short_windows: bool,
    /// For each byte, the windows that may end in it.
    sketches: Vec<Vec<Sketch>>,
}

impl Transposed {
    pub fn new(buckets: &Buckets, windows: &[(&Window, u32)]) -> Self {
        let mut filter = Self {
            sight: buckets.sight,
            low: [[0; 16]; GRAM],
            high: [[0; 16]; GRAM],
            whole: Box::new([[0; 256]; GRAM]),
            has_short_windows: windows.iter().any(|(window, _)| window.sets.len() < GRAM),
            sketches: vec![Vec::new(); 256],
        };
        for (bucket, gram) in buckets.grams.iter().enumerate() {
            for (i, set) in gram.iter().enumerate() {
                for byte in set.iter().map(usize::from) {
                    filter.low[i][byte & 15] |= 1 << bucket;
                    filter.high[i][byte >> 4] |= 1 << bucket;
                    filter.whole[i][byte] |= 1 << bucket;
                }
            }
        }
        for &(window, bank) in windows {
            let sketch = Sketch::new(window, bank);
            window.padded_gram()[GRAM - 1]
                .iter()
                .for_each(|last| filter.sketches[usize::from(last)].push(sketch));
        }
        for sketches in &mut filter.sketches {
            sketches.sort_unstable();
            sketches.dedup();
        }
        filter
    }

    /// The buckets that allow a gram, given with its last byte lowest.
    #[inline(always)]
    fn buckets_of(&self, gram: u32) -> u8 {
        let bytes = gram.to_be_bytes();
        (0..GRAM).fold(0xff, |buckets, i| buckets & self.whole[i][usize::from(bytes[i])])
    }

    /// Adds the index after each likely gram.
    #[inline]
    pub fn probe_bytes(&self, input: &[u8], hits: &mut Hits) {
        self.note_bytes(input, &mut hits.writer(input.len() / 64 + 1));
    }

    #[inline(always)]
    fn note_bytes(&self, input: &[u8], hits: &mut Writer) {
        let mut gram = 0;
        for (index, block) in input.chunks(64).enumerate() {
            let mut places = 0;
            for (place, &byte) in block.iter().enumerate() {
                gram = gram << 8 | u32::from(byte);
                places |= u64::from(self.buckets_of(gram) != 0) << place;
            }
            hits.note(64 * index + 1, places);
        }
    }

    /// The same, for a register of places at a time.
    #[inline(always)]
    pub fn probe_vectors<K: Lanes>(&self, k: K, input: &[u8], hits: &mut Hits) {
        if input.len() < K::BYTES + GRAM - 1 {
            return self.probe_bytes(input, hits);
        }
        let hits = &mut hits.writer(input.len() / K::BYTES + 2);
        if self.has_short_windows {
            self.note_bytes(&input[..GRAM - 1], hits);
        }
        // Each arm is compiled for its own constant.
        match self.sight {
            Sight::AsciiLowNibble => self.probe_blocks(k, Sight::AsciiLowNibble, input, hits),
            Sight::LowNibble => self.probe_blocks(k, Sight::LowNibble, input, hits),
            Sight::BothNibbles => self.probe_blocks(k, Sight::BothNibbles, input, hits),
        }
    }

    #[inline(always)]
    fn probe_blocks<K: Lanes>(&self, k: K, sight: Sight, input: &[u8], hits: &mut Writer) {
        let mut tables = [(k.zero(), k.zero()); GRAM];
        for (i, table) in tables.iter_mut().enumerate() {
            *table = (k.repeat_table(&self.low[i]), k.repeat_table(&self.high[i]));
        }
        let span = K::BYTES + GRAM - 1;
        let last = input.len() - span;
        let mut at = 0;
        while at < last {
            hits.note(at + GRAM, probe_block(k, sight, &tables, &input[at..at + span]));
            at += K::BYTES;
        }
        // The last block steps back into the one before it.
        let places = probe_block(k, sight, &tables, &input[last..]);
        hits.note(at + GRAM, places >> (at - last));
    }

    /// Wakes the windows that end at `end` and fit the input. Returns the work done.
    #[inline]
    pub fn compare(&self, input: &[u8], end: usize, wakes: &mut Vec<Wake>) -> i64 {
        let bytes = last_bytes(input, end);
        let sketches = if self.buckets_of(bytes as u32) == 0 {
            &[][..]
        } else {
            &self.sketches[usize::from(bytes as u8)]
        };
        for sketch in sketches.iter().filter(|sketch| sketch.fits(bytes)) {
            wakes.push(Wake { bank: sketch.bank, end });
        }
        cost::HIT + cost::COMPARISON * sketches.len() as i64
    }
}

/// One bit for each place in the block at which a likely gram starts.
#[inline(always)]
fn probe_block<K: Lanes>(
    k: K,
    sight: Sight,
    tables: &[(K::Register, K::Register); GRAM],
    block: &[u8],
) -> u64 {
    let nibble = k.repeat_lane(0x0f0f_0f0f);
    let mut chains = k.repeat_lane(u32::MAX);
    for (i, &(low, high)) in tables.iter().enumerate() {
        let bytes = k.load_bytes(&block[i..]);
        let indices = if sight == Sight::AsciiLowNibble { bytes } else { k.and(bytes, nibble) };
        chains = k.and(chains, k.look_up(low, indices));
        if sight == Sight::BothNibbles {
            chains = k.and(chains, k.look_up(high, k.and(k.shift_lanes_down(bytes, 4), nibble)));
        }
    }
    k.nonzero_bytes(chains)
}
