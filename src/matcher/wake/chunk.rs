//! An input, cut into blocks for the vector loops, and the hits that they find.
//!
//! No store in these loops has an address that depends on the input. Where the processor may not
//! let a load pass such a store, as in many virtual machines, each block would wait for the last.

use std::hint::select_unpredictable;
use std::ops::Range;

/// The places that a vector loop probes in one turn: one for each bit of a word.
pub const PLACES: usize = 64;
/// An input is probed in chunks, which stay in the cache for each form and its index.
pub const LONGEST_CHUNK: usize = PLACES * 64;

/// How far ahead of the block at hand the input is fetched.
const AHEAD: usize = 2048;

/// The places, and the bytes after them that their grams reach.
pub type Block = [u8; PLACES + 8];

/// The end of an input, with room behind it, so that the last block is read like any other.
pub struct Tail([u8; Self::KEPT + size_of::<Block>()]);

impl Tail {
    const KEPT: usize = 96;

    pub fn new() -> Self {
        Self([0; Self::KEPT + size_of::<Block>()])
    }
}

/// The places in an input at which one call of a vector loop lets grams start.
pub struct Chunk<'a> {
    /// A short input is followed by arbitrary bytes here.
    pub input: &'a [u8],
    pub length: usize,
    pub starts: Range<usize>,
    tail: &'a [u8],
}

impl<'a> Chunk<'a> {
    /// The empty chunk before the first.
    #[inline]
    pub fn before(mut input: &'a [u8], Tail(tail): &'a mut Tail) -> Self {
        let length = input.len();
        if let Some(end) = input.last_chunk::<{ Tail::KEPT }>() {
            tail[..Tail::KEPT].copy_from_slice(end);
        } else {
            tail[..length].copy_from_slice(input);
            input = &tail[..Tail::KEPT];
        }
        Self { input, length, starts: 0..0, tail }
    }

    /// Moves on to the next chunk, if there is one.
    #[inline]
    pub fn advance(&mut self) -> bool {
        self.starts = self.starts.end..self.length.min(self.starts.end + LONGEST_CHUNK);
        !self.starts.is_empty()
    }

    /// Keeps the places that `probe` marks in its block and that then pass `screen`. Returns whether
    /// any were marked.
    #[inline(always)]
    pub fn find(
        &self,
        hits: &mut Hits,
        probe: impl Fn(&Block) -> u64,
        screen: impl Fn(usize) -> bool,
    ) -> bool {
        let count = self.starts.len().div_ceil(PLACES);
        let (mut rest, mut done, mut marked) = (&self.input[self.starts.start..], 0, 0);
        while done < count {
            let Some(block) = rest.first_chunk() else {
                rest = &self.tail[Tail::KEPT - rest.len()..];
                continue;
            };
            prefetch(block.as_ptr().wrapping_add(AHEAD));
            let places = probe(block);
            hits.marks[done % 64] = places;
            marked |= u64::from(places != 0) << (done % 64);
            (rest, done) = (&rest[PLACES..], done + 1);
        }
        if marked == 0 {
            return false;
        }
        // What lies past the end is arbitrary.
        let last = (count - 1) % 64;
        hits.marks[last] &= u64::MAX >> (count * PLACES - self.starts.len());
        marked &= !(u64::from(hits.marks[last] == 0) << last);
        hits.screen(marked, self.starts.start, screen);
        true
    }
}

/// Past the input's end, this fetches the next packet, which mostly lies there.
#[inline(always)]
fn prefetch(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_NTA, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_NTA>(_address.cast());
    }
}

pub struct Hits {
    /// For each block of the chunk, one bit for each place that hit.
    marks: [u64; 64],
    /// The places that passed the screen.
    places: [u16; LONGEST_CHUNK],
    passed: usize,
    /// The number of hits before the screen.
    pub screened: usize,
}

impl Hits {
    pub fn new() -> Box<Self> {
        Box::new(Self { marks: [0; 64], places: [0; LONGEST_CHUNK], passed: 0, screened: 0 })
    }

    /// The places that passed the screen, counted from the chunk's start.
    #[inline]
    pub fn places(&self) -> impl Iterator<Item = usize> {
        self.places[..self.passed].iter().map(|&place| usize::from(place))
    }

    /// Hits come too irregularly to be predicted, so one loop takes those of all `blocks`.
    #[inline(always)]
    fn screen(&mut self, mut blocks: u64, start: usize, passes: impl Fn(usize) -> bool) {
        let first_of = |blocks: u64| blocks.trailing_zeros() as usize % 64;
        let (mut marks, mut passed, mut screened) = (self.marks[first_of(blocks)], 0, 0);
        while blocks != 0 {
            let place = first_of(blocks) * PLACES + marks.trailing_zeros() as usize;
            let (later_marks, later_blocks) =
                (marks & marks.wrapping_sub(1), blocks & (blocks - 1));
            let is_last = later_marks == 0;
            marks = select_unpredictable(is_last, self.marks[first_of(later_blocks)], later_marks);
            blocks = select_unpredictable(is_last, later_blocks, blocks);
            if passes(start + place) {
                self.places[passed % LONGEST_CHUNK] = place as u16;
                passed += 1;
            }
            screened += 1;
        }
        (self.passed, self.screened) = (passed, screened);
    }
}
