//! The hits of one vector loop, block by block.

/// Noting a block takes no branch, since hits in text come too irregularly to be predicted.
#[derive(Default)]
pub struct Hits {
    /// A block's first place, and one bit for each of its places that hit.
    blocks: Vec<(usize, u64)>,
    count: usize,
}

/// Writes the blocks of one input.
pub struct Writer<'a> {
    blocks: &'a mut [(usize, u64)],
    count: usize,
    total: &'a mut usize,
}

impl Hits {
    /// Forgets the earlier hits, and makes room for this many blocks.
    #[inline(always)]
    pub fn writer(&mut self, blocks: usize) -> Writer<'_> {
        if self.blocks.len() < blocks {
            self.blocks.resize(blocks, (0, 0));
        }
        Writer { blocks: &mut self.blocks, count: 0, total: &mut self.count }
    }

    #[inline(always)]
    pub fn places(&self) -> impl Iterator<Item = usize> {
        let mut blocks = self.blocks[..self.count].iter();
        let (mut first, mut bits) = (0, 0_u64);
        std::iter::from_fn(move || {
            if bits == 0 {
                (first, bits) = *blocks.next()?;
            }
            let place = first + bits.trailing_zeros() as usize;
            bits &= bits - 1;
            Some(place)
        })
    }
}

impl Writer<'_> {
    #[inline(always)]
    pub fn note(&mut self, first: usize, bits: u64) {
        self.blocks[self.count] = (first, bits);
        self.count += usize::from(bits != 0);
    }
}

impl Drop for Writer<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.total = self.count;
    }
}
