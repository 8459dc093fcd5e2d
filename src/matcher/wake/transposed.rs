//! The form that keeps its tables in registers: chains of flip-flops, turned on their side. It is
//! kin to Hyperscan's Teddy.
//!
//! A byte of the register is a place in the input, and its bits are eight chains. A table look-up
//! for each byte of the gram moves all places along all chains at once. Windows that share a chain
//! (a bucket) are merged. With `cat` in bucket 1, and `cow` and `dog` in bucket 2:
//!
//! ```text
//! table 0   c: 1 2   d: 2         input                  a  c  a  t  d  o  w
//! table 1   a: 1     o: 2         table 0, at the place  .  12 .  .  2  .  .
//! table 2   t: 1     w, g: 2      table 1, one byte on   .  1  .  .  2  .  .
//!                                 table 2, two bytes on  .  1  .  .  2  .  .
//!                                 all three              .  1  .  .  2  .  .
//! ```
//!
//! The second hit, `dow`, is false. That is the price of merging, and the index screens it out.

use super::Sleeper;
use super::buckets::{Buckets, Layout, gram_of};
use super::chunk::{Block, Chunk, Hits, PLACES};
use super::index::{Gram, Index};
use super::mask_kind::{MaskKind, PAIR_BITS, WIDEST};
use super::window::Window;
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
    kind: MaskKind,
    width: usize,
    /// For the first eight buckets, and for the next.
    tables: Box<[Tables; 2]>,
    /// For each whole byte, the buckets that allow it as the gram's first byte, as its second, and so on.
    whole: Box<[u64; 256]>,
    pub index: Index,
}

impl Transposed {
    pub fn passes(buckets: &Buckets, windows: &[(&Window, Sleeper)]) -> Vec<Self> {
        let passes = buckets.members.chunks(buckets.layout.kind.buckets());
        passes.map(|members| Self::new(buckets.layout, members, windows)).collect()
    }

    /// Each bucket lists its windows by their indices.
    fn new(layout: Layout, buckets: &[Vec<usize>], windows: &[(&Window, Sleeper)]) -> Self {
        let Layout { kind, width, .. } = layout;
        let (mut tables, mut whole) =
            (Box::new([Tables([[0; 128]; WIDEST]); 2]), Box::new([0; 256]));
        let (mut grams, mut sketches) = (Vec::new(), Vec::new());
        for (bucket, members) in buckets.iter().enumerate() {
            let mut marks = [0; WIDEST];
            for (window, sleeper) in members.iter().map(|&member| windows[member]) {
                let (gram, sets) = (gram_of(window, width), window.telling_end(width));
                marks.iter_mut().zip(kind.marks(&gram)).for_each(|(all, own)| *all |= own);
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
        Self { kind, width, tables, whole, index: Index::new(key_mask, 0, sketches, &grams) }
    }

    /// Finds and screens the places at which a likely gram starts. Returns whether there were any.
    pub fn probe_bytes(&self, chunk: &Chunk, hits: &mut Hits) -> bool {
        self.index.find(chunk, hits, |block| {
            let mut chains = 0_u64;
            let mut step = |byte: &u8| {
                chains = (chains << 8 | 0xff) & self.whole[usize::from(*byte)];
                u64::from(chains >> (8 * (self.width - 1)) != 0)
            };
            let (first, rest) = block.split_at(self.width - 1);
            first.iter().for_each(|byte| _ = step(byte));
            (0..PLACES).zip(rest).fold(0, |marks, (place, byte)| marks | step(byte) << place)
        })
    }

    /// The same, for a register of places at a time.
    #[inline(always)]
    pub fn probe_vectors<K: Lanes>(&self, k: K, chunk: &Chunk, hits: &mut Hits) -> bool {
        use MaskKind::*;
        // Each arm is compiled for its own constants.
        match (self.kind, self.width) {
            (AsciiLowNibble, 4) => self.probe_blocks::<K, 4>(k, AsciiLowNibble, chunk, hits),
            (AsciiLowNibble, _) => self.probe_blocks::<K, WIDEST>(k, AsciiLowNibble, chunk, hits),
            (LowNibble, 4) => self.probe_blocks::<K, 4>(k, LowNibble, chunk, hits),
            (LowNibble, _) => self.probe_blocks::<K, WIDEST>(k, LowNibble, chunk, hits),
            (BothNibbles, 3) => self.probe_blocks::<K, 3>(k, BothNibbles, chunk, hits),
            (BothNibbles, 4) => self.probe_blocks::<K, 4>(k, BothNibbles, chunk, hits),
            (BothNibbles, _) => self.probe_blocks::<K, WIDEST>(k, BothNibbles, chunk, hits),
            (SevenBits, 4) => self.probe_blocks::<K, 4>(k, SevenBits, chunk, hits),
            (SevenBits, _) => self.probe_blocks::<K, WIDEST>(k, SevenBits, chunk, hits),
            (Pairs, _) => self.probe_blocks::<K, WIDEST>(k, Pairs, chunk, hits),
        }
    }

    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "plain loops are always unrolled into registers")]
    fn probe_blocks<K: Lanes, const WIDTH: usize>(
        &self,
        k: K,
        kind: MaskKind,
        chunk: &Chunk,
        hits: &mut Hits,
    ) -> bool {
        let mut tables = [[[k.zero(); 2]; WIDTH]; 2];
        for eight in 0..2 {
            for place in 0..WIDTH {
                let table = &self.tables[eight].0[place];
                let (nibbles, _) = table.as_chunks();
                tables[eight][place] = match kind {
                    MaskKind::SevenBits | MaskKind::Pairs => {
                        [k.load_bytes(table), k.load_bytes(&table[64..])]
                    }
                    _ => [k.repeat_table(&nibbles[0]), k.repeat_table(&nibbles[1])],
                };
            }
        }
        self.index.find(
            chunk,
            hits,
            #[inline(always)]
            |block: &Block| {
                let mut marks = 0;
                for register in 0..PLACES / K::BYTES {
                    let first = register * K::BYTES;
                    marks |= probe_register(k, kind, &tables, &block[first..]) << first;
                }
                marks
            },
        )
    }
}

/// One bit for each place at which a likely gram starts.
#[inline(always)]
fn probe_register<K: Lanes, const WIDTH: usize>(
    k: K,
    kind: MaskKind,
    tables: &[[[K::Register; 2]; WIDTH]; 2],
    bytes: &[u8],
) -> u64 {
    let pair_bits = k.repeat_lane(u32::from_ne_bytes([PAIR_BITS; 4]));
    let mut chains = [k.repeat_lane(u32::MAX), k.repeat_lane(u32::MAX)];
    for place in 0..WIDTH {
        let mut seen = k.load_bytes(&bytes[place..]);
        if kind == MaskKind::Pairs && place > 0 {
            let before = k.and(k.load_bytes(&bytes[place - 1..]), pair_bits);
            let before = k.shift_words(k.shift_words(before));
            seen = k.xor(before, k.and(seen, pair_bits));
        }
        for eight in 0..kind.buckets() / 8 {
            chains[eight] = k.and(chains[eight], allowed(k, kind, tables[eight][place], seen));
        }
    }
    k.nonzero_bytes(k.or(chains[0], chains[kind.buckets() / 8 - 1]))
}

/// For each byte, the buckets that the table allows it.
#[inline(always)]
fn allowed<K: Lanes>(
    k: K,
    kind: MaskKind,
    [low, high]: [K::Register; 2],
    bytes: K::Register,
) -> K::Register {
    let nibble = k.repeat_lane(0x0f0f_0f0f);
    match kind {
        MaskKind::AsciiLowNibble => k.look_up(low, bytes),
        MaskKind::LowNibble => k.look_up(low, k.and(bytes, nibble)),
        MaskKind::BothNibbles => k.and(
            k.look_up(low, k.and(bytes, nibble)),
            k.look_up(high, k.and(k.shift_lanes_down(bytes, 4), nibble)),
        ),
        MaskKind::SevenBits | MaskKind::Pairs => k.look_up_seven_bits([low, high], bytes),
    }
}
