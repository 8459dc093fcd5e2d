//! What a rule is matched against: bytes, and the places where the IDS may have cut them.

/// The IDS sees a stream in pieces, and matches each piece as if it were all there is.
/// A piece may begin at the start or at any cut, and end at any later cut or at the end.
#[derive(Clone, Copy, Debug, Default)]
pub struct Subject<'a> {
    pub bytes: &'a [u8],
    /// Ascending.
    pub cuts: &'a [u32],
    pub loose: Option<Loose>,
}

/// From some index on, every place is a cut.
#[derive(Clone, Copy, Debug)]
pub struct Loose {
    pub from: usize,
    /// A piece that ends at such a cut is at least this long.
    pub shortest: usize,
}

impl<'a> Subject<'a> {
    /// A buffer that the IDS always sees in one piece.
    pub fn whole(bytes: &'a [u8]) -> Self {
        Self { bytes, ..Self::default() }
    }

    /// The listed places, at or after `from`, where a piece may begin.
    pub fn starts(&self, from: usize) -> impl Iterator<Item = usize> + use<'a> {
        (from == 0).then_some(0).into_iter().chain(self.inner_cuts(from.max(1)))
    }

    /// The listed places, at or after `from`, where a piece may end.
    pub(super) fn ends(&self, from: usize) -> impl Iterator<Item = usize> + use<'a> {
        self.inner_cuts(from).chain([self.bytes.len()])
    }

    /// The first place, at or after `from`, where a piece may end.
    pub(super) fn earliest_end(&self, from: usize) -> usize {
        let listed = self.inner_cuts(from).next().unwrap_or(self.bytes.len());
        self.loose.map_or(listed, |loose| listed.min(loose.from.max(from)))
    }

    pub fn is_loose(&self) -> bool {
        self.loose.is_some_and(|loose| loose.from < self.bytes.len())
    }

    fn inner_cuts(&self, from: usize) -> impl Iterator<Item = usize> + use<'a> {
        let length = self.bytes.len();
        let later = &self.cuts[self.cuts.partition_point(|&cut| (cut as usize) < from)..];
        later.iter().map(|&cut| cut as usize).take_while(move |&cut| cut < length)
    }
}
