//! The form that keeps its tables in registers: chains of flip-flops, turned on their side.
//!
//! A byte of the register is a place in the input, and its bits are eight chains. A table look-up
//! for each byte of the gram moves all places along all chains at once. Windows that share a chain
//! (a bucket) are merged.

use super::buckets::{Buckets, Layout, gram_of};
use super::hits::{Hits, Writer, first_places};
use super::index::{Gram, Index};
use super::sight::{PAIR_BITS, Sight, WIDEST};
use super::window::Window;
use super::{Leg, Sleeper};
use crate::matcher::kernel::Lanes;

/// The index takes the widest of these masks that gives the grams few keys.
const KEY_MASKS: [u32; 4] = [0x1f1f_1f1f, 0x1f_1f1f, 0x1f1f, 0x1f];
const KEYS_A_GRAM: usize = 8;

/// For each byte of the gram, the buckets that each entry of its table lets pass.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Tables([[u8; 128]; WIDEST]);

/// One pass over the input.
pub struct Transposed {
    sight: Sight,
    width: usize,
    /// For the first eight buckets, and for the next.
    tables: Box<[Tables; 2]>,
    /// For each whole byte, the buckets that allow it as the gram's first byte, as its second, and so on.
    whole: Box<[u64; 256]>,
    pub index: Index,
}

impl Transposed {
    pub fn passes(buckets: &Buckets, windows: &[(&Window, Sleeper)]) -> Vec<Self> {
        let passes = buckets.members.chunks(buckets.layout.sight.buckets());
        passes.map(|members| Self::new(buckets.layout, members, windows)).collect()
    }

    /// Each bucket lists its windows by their indices.
    fn new(layout: Layout, buckets: &[Vec<usize>], windows: &[(&Window, Sleeper)]) -> Self {
        let Layout { sight, width, .. } = layout;
        let (mut tables, mut whole) =
            (Box::new([Tables([[0; 128]; WIDEST]); 2]), Box::new([0; 256]));
        let (mut grams, mut sketches) = (Vec::new(), Vec::new());
        for (bucket, members) in buckets.iter().enumerate() {
            let mut marks = [0; WIDEST];
            for (window, sleeper) in members.iter().map(|&member| windows[member]) {
                let (gram, sets) = (gram_of(window, width), window.telling_end(width));
                marks.iter_mut().zip(sight.marks(&gram)).for_each(|(all, own)| *all |= own);
                for (place, set) in gram[..width].iter().enumerate() {
                    set.iter().for_each(|b| whole[usize::from(b)] |= 1 << (8 * place + bucket % 8));
                }
                grams.push(Gram { window: sketches.len(), sets, to_end: sets.len() });
                sketches.push((window.sketch, sleeper));
            }
            for (table, marks) in tables[bucket / 8].0.iter_mut().zip(marks) {
                for (mark, entry) in table.iter_mut().enumerate() {
                    *entry |= ((marks >> mark) as u8 & 1) << (bucket % 8);
                }
            }
        }
        let has_few_keys = |&mask: &u32| {
            let keys: usize = grams.iter().map(|gram| gram.key_count(mask)).sum();
            keys <= KEYS_A_GRAM * grams.len() + 1024
        };
        let key_mask = KEY_MASKS.into_iter().find(has_few_keys).unwrap_or(KEY_MASKS[3]);
        Self { sight, width, tables, whole, index: Index::new(key_mask, sketches, &grams) }
    }

    /// Finds and screens the places at which a likely gram starts. Returns whether there were any.
    pub fn probe_bytes(&self, leg: &Leg, hits: &mut Hits) -> bool {
        let (mut hits, mut chains) = (hits.writer(), 0_u64);
        let mut bytes = leg.input[leg.starts.start..].iter();
        let mut step = || {
            let byte = bytes.next().copied().unwrap_or(0);
            chains = (chains << 8 | 0xff) & self.whole[usize::from(byte)];
            u64::from(chains >> (8 * (self.width - 1)) != 0)
        };
        (1..self.width).for_each(|_| _ = step());
        for first in (0..leg.starts.len()).step_by(64) {
            let places = 0..(leg.starts.len() - first).min(64);
            hits.note(first, places.fold(0, |bits, place| bits | step() << place));
        }
        self.index.screen(leg, hits)
    }

    /// The same, for a register of places at a time.
    #[inline(always)]
    pub fn probe_vectors<K: Lanes>(&self, k: K, leg: &Leg, hits: &mut Hits) -> bool {
        use Sight::*;
        let mut writer = hits.writer();
        let hits = &mut writer;
        // Each arm is compiled for its own constants.
        match (self.sight, self.width) {
            (AsciiLowNibble, 4) => self.probe_blocks::<K, 4>(k, AsciiLowNibble, leg, hits),
            (AsciiLowNibble, _) => self.probe_blocks::<K, WIDEST>(k, AsciiLowNibble, leg, hits),
            (LowNibble, 4) => self.probe_blocks::<K, 4>(k, LowNibble, leg, hits),
            (LowNibble, _) => self.probe_blocks::<K, WIDEST>(k, LowNibble, leg, hits),
            (BothNibbles, 4) => self.probe_blocks::<K, 4>(k, BothNibbles, leg, hits),
            (BothNibbles, _) => self.probe_blocks::<K, WIDEST>(k, BothNibbles, leg, hits),
            (SevenBits, 4) => self.probe_blocks::<K, 4>(k, SevenBits, leg, hits),
            (SevenBits, _) => self.probe_blocks::<K, WIDEST>(k, SevenBits, leg, hits),
            (Pairs, _) => self.probe_blocks::<K, WIDEST>(k, Pairs, leg, hits),
        }
        self.index.screen(leg, writer)
    }

    #[inline(always)]
    fn probe_blocks<K: Lanes, const WIDTH: usize>(
        &self,
        k: K,
        sight: Sight,
        leg: &Leg,
        hits: &mut Writer,
    ) {
        let mut tables = [[[k.zero(); 2]; WIDTH]; 2];
        for (eight, tables) in tables[..sight.buckets() / 8].iter_mut().enumerate() {
            for (registers, table) in tables.iter_mut().zip(&self.tables[eight].0) {
                let (nibbles, _) = table.as_chunks();
                *registers = match sight {
                    Sight::SevenBits | Sight::Pairs => {
                        [k.load_bytes(table), k.load_bytes(&table[64..])]
                    }
                    _ => [k.repeat_table(&nibbles[0]), k.repeat_table(&nibbles[1])],
                };
            }
        }
        let (input, mut at, mut bytes) = (leg.input, leg.starts.start, [k.zero(); WIDTH]);
        while at < leg.starts.end
            && let Some(block) = input.get(at..at + K::BYTES + WIDTH - 1)
        {
            for (place, bytes) in bytes.iter_mut().enumerate() {
                *bytes = k.load_bytes(&block[place..]);
            }
            hits.note(at - leg.starts.start, probe_block(k, sight, &tables, bytes));
            at += K::BYTES;
        }
        while at < leg.starts.end {
            for (place, bytes) in bytes.iter_mut().enumerate() {
                *bytes = k.load_last_bytes(input, at + place);
            }
            let places = probe_block(k, sight, &tables, bytes) & first_places(leg.starts.end - at);
            hits.note(at - leg.starts.start, places);
            at += K::BYTES;
        }
    }
}

/// One bit for each place at which a likely gram starts. `bytes[n]` is the block, `n` bytes on.
#[inline(always)]
fn probe_block<K: Lanes, const WIDTH: usize>(
    k: K,
    sight: Sight,
    tables: &[[[K::Register; 2]; WIDTH]; 2],
    bytes: [K::Register; WIDTH],
) -> u64 {
    let pair_bits = k.repeat_lane(u32::from_ne_bytes([PAIR_BITS; 4]));
    let mut chains = [k.repeat_lane(u32::MAX), k.repeat_lane(u32::MAX)];
    for place in 0..WIDTH {
        let mut seen = bytes[place];
        if sight == Sight::Pairs && place > 0 {
            let before = k.shift_words(k.shift_words(k.and(bytes[place - 1], pair_bits)));
            seen = k.xor(before, k.and(seen, pair_bits));
        }
        for eight in 0..sight.buckets() / 8 {
            chains[eight] = k.and(chains[eight], allowed(k, sight, tables[eight][place], seen));
        }
    }
    k.nonzero_bytes(k.or(chains[0], chains[sight.buckets() / 8 - 1]))
}

/// For each byte, the buckets that the table allows it.
#[inline(always)]
fn allowed<K: Lanes>(
    k: K,
    sight: Sight,
    [low, high]: [K::Register; 2],
    bytes: K::Register,
) -> K::Register {
    let nibble = k.repeat_lane(0x0f0f_0f0f);
    match sight {
        Sight::AsciiLowNibble => k.look_up(low, bytes),
        Sight::LowNibble => k.look_up(low, k.and(bytes, nibble)),
        Sight::BothNibbles => k.and(
            k.look_up(low, k.and(bytes, nibble)),
            k.look_up(high, k.and(k.shift_lanes_down(bytes, 4), nibble)),
        ),
        Sight::SevenBits | Sight::Pairs => k.look_up_seven_bits([low, high], bytes),
    }
}
