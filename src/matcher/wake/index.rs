//! From a hit to the windows that it may belong to, by a hash of the gram's first bytes.
//!
//! The windows of one slot share a screen: one masked comparison, which most false hits fail.

use super::chunk::{Block, Chunk, Hits};
use super::sketch::{Masked, Sketch, word_at};
use super::{Alarm, Sleeper};
use crate::automata::ByteSet;
use crate::matcher::{Stop, cost};

/// A screen begins this many bytes before the gram.
const LEAD: usize = 2;
const SLOTS_AN_ENTRY: usize = 4;
/// A slot holds its screen's number in 16 bits, and the first screen is that of the empty slots.
const MOST_SLOT_BITS: u32 = 15;

pub struct Index {
    /// The bits of the gram's first four bytes that are hashed.
    key_mask: u32,
    /// How far after its hit a gram begins.
    offset: usize,
    slot_shift: u32,
    slots: Vec<u16>,
    screens: Vec<Masked>,
    /// For each screen, where its entries begin.
    starts: Vec<u32>,
    entries: Vec<Entry>,
    windows: Vec<(Sketch, Sleeper)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    screen: Masked,
    window: u32,
    /// From the gram's start to the window's end.
    to_end: u32,
}

/// A gram of the window with this index, which starts `to_end` bytes before the window's end.
pub struct Gram<'a> {
    pub window: usize,
    pub sets: &'a [ByteSet],
    pub to_end: usize,
}

impl Gram<'_> {
    /// For each of its first four bytes, the values that it takes under the mask.
    fn masked(&self, mask: u32) -> [ByteSet; 4] {
        std::array::from_fn(|place| match mask.to_le_bytes()[place] {
            0 => ByteSet::of(0),
            mask => {
                let set = self.sets.get(place).copied().unwrap_or(ByteSet::ALL);
                set.iter().map(|byte| byte & mask).collect()
            }
        })
    }

    pub fn key_count(&self, mask: u32) -> usize {
        self.masked(mask).iter().map(|set| set.len()).product()
    }

    pub fn keys(&self, mask: u32) -> Vec<u32> {
        self.masked(mask).iter().rev().fold(vec![0], |keys, set| {
            let longer = |key: u32| set.iter().map(move |byte| key << 8 | u32::from(byte));
            keys.into_iter().flat_map(longer).collect()
        })
    }
}

#[inline(always)]
fn hash(key: u32) -> u32 {
    key.wrapping_mul(0x85eb_ca6b)
}

impl Index {
    pub fn new(
        key_mask: u32,
        offset: usize,
        windows: Vec<(Sketch, Sleeper)>,
        grams: &[Gram],
    ) -> Self {
        let mut hashed: Vec<(u32, Entry)> = Vec::new();
        for gram in grams {
            let screen = windows[gram.window].0.word(gram.to_end + LEAD);
            let entry = Entry { screen, window: gram.window as u32, to_end: gram.to_end as u32 };
            hashed.extend(gram.keys(key_mask).into_iter().map(|key| (hash(key), entry)));
        }
        let wanted_bits = (SLOTS_AN_ENTRY * hashed.len()).next_power_of_two().ilog2();
        let slot_bits = wanted_bits.clamp(6, MOST_SLOT_BITS);
        hashed.iter_mut().for_each(|(hash, _)| *hash >>= 32 - slot_bits);
        hashed.sort_unstable();
        hashed.dedup();

        let mut index = Self {
            key_mask,
            offset,
            slot_shift: 32 - slot_bits,
            slots: vec![0; 1 << slot_bits],
            screens: vec![Masked::NOTHING],
            starts: vec![0, 0],
            entries: Vec::with_capacity(hashed.len()),
            windows,
        };
        for slot in hashed.chunk_by(|a, b| a.0 == b.0) {
            index.slots[slot[0].0 as usize] = index.screens.len() as u16;
            index.screens.extend(slot.iter().map(|(_, entry)| entry.screen).reduce(Masked::or));
            index.entries.extend(slot.iter().map(|&(_, entry)| entry));
            index.starts.push(index.entries.len() as u32);
        }
        index.screens.shrink_to_fit();
        index.starts.shrink_to_fit();
        index
    }

    /// The bytes around the gram that starts here, and the number of their screen.
    #[inline(always)]
    fn look_up(&self, input: &[u8], start: usize) -> (u64, usize) {
        let word = word_at(input, start as isize - LEAD as isize);
        let key = (word >> (8 * LEAD)) as u32 & self.key_mask;
        (word, usize::from(self.slots[(hash(key) >> self.slot_shift) as usize]))
    }

    /// Screens the places that `probe` marks in each block. Returns whether there were any.
    #[inline(always)]
    pub fn find(&self, chunk: &Chunk, hits: &mut Hits, probe: impl Fn(&Block) -> u64) -> bool {
        chunk.find(
            hits,
            probe,
            #[inline(always)]
            |place| {
                let (word, screen) = self.look_up(chunk.input, place + self.offset);
                self.screens[screen].fits(word)
            },
        )
    }

    /// Raises the alarm for the windows that fit at the screened hits.
    #[inline(never)]
    pub fn compare(
        &self,
        chunk: &Chunk,
        hits: &Hits,
        credit: &mut i64,
        alarm: &mut impl Alarm,
    ) -> Result<(), Stop> {
        *credit -= cost::HIT * hits.screened as i64;
        for start in hits.places().map(|place| chunk.starts.start + place + self.offset) {
            let (word, screen) = self.look_up(chunk.input, start);
            let entries =
                &self.entries[self.starts[screen] as usize..self.starts[screen + 1] as usize];
            *credit -= cost::LOOK_UP + cost::COMPARISON * entries.len() as i64;
            for entry in entries.iter().filter(|entry| entry.screen.fits(word)) {
                let (sketch, sleeper) = &self.windows[entry.window as usize];
                let end = start + entry.to_end as usize;
                *credit -= cost::SKETCH;
                if end <= chunk.length && sketch.fits(chunk.input, end) {
                    alarm(*sleeper, end, credit)?;
                }
            }
            if *credit < 0 {
                break;
            }
        }
        if *credit < 0 { Err(Stop::OverBudget) } else { Ok(()) }
    }
}
