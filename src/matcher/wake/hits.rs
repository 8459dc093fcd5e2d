//! The hits of one vector loop. They come too irregularly to be predicted, so nothing here branches on them.

/// An input is probed in legs of this many bytes, which stay in the cache for each form and its index.
pub const LONGEST_LEG: usize = 4096;
/// A power of two above the blocks in a leg, so that a remainder stands in for a bounds check.
const BLOCKS: usize = 256;

pub struct Hits {
    /// For each block that hit: its first place in the leg, and one bit for each place that hit.
    firsts: [u16; BLOCKS],
    bits: [u64; BLOCKS],
    /// The places that passed the screen.
    places: [u16; LONGEST_LEG],
    passed: usize,
    /// The number of hits before the screen.
    pub screened: usize,
}

/// Writes the blocks of one leg.
pub struct Writer<'a> {
    hits: &'a mut Hits,
    count: usize,
}

impl Hits {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            firsts: [0; BLOCKS],
            bits: [0; BLOCKS],
            places: [0; LONGEST_LEG],
            passed: 0,
            screened: 0,
        })
    }

    #[inline(always)]
    pub fn writer(&mut self) -> Writer<'_> {
        Writer { hits: self, count: 0 }
    }

    /// The places that passed the screen, counted from the leg's start.
    #[inline]
    pub fn places(&self) -> impl Iterator<Item = usize> {
        self.places[..self.passed].iter().map(|&place| usize::from(place))
    }
}

impl Writer<'_> {
    #[inline(always)]
    pub fn note(&mut self, first: usize, bits: u64) {
        self.hits.firsts[self.count % BLOCKS] = first as u16;
        self.hits.bits[self.count % BLOCKS] = bits;
        self.count += usize::from(bits != 0);
    }

    /// Keeps the hits that pass. Returns whether there were any to begin with.
    #[inline(always)]
    pub fn screen(self, passes: impl Fn(usize) -> bool) -> bool {
        let Self { hits, count } = self;
        if count == 0 {
            return false;
        }
        let (mut block, mut passed, mut screened) = (0, 0, 0);
        while block < count {
            let bits = hits.bits[block % BLOCKS];
            let place = usize::from(hits.firsts[block % BLOCKS]) + bits.trailing_zeros() as usize;
            let rest = bits & bits.wrapping_sub(1);
            hits.bits[block % BLOCKS] = rest;
            block += usize::from(rest == 0);
            hits.places[passed % LONGEST_LEG] = place as u16;
            passed += usize::from(passes(place));
            screened += 1;
        }
        (hits.passed, hits.screened) = (passed, screened);
        true
    }
}

/// One bit for each of the first `count` places of a block.
#[inline(always)]
pub fn first_places(count: usize) -> u64 {
    if count < 64 { (1 << count) - 1 } else { u64::MAX }
}
