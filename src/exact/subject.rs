//! What a rule is matched against: bytes, and the places where the IDS may have cut them.

/// The IDS sees a stream in pieces, and matches each piece as if it were all there is.
/// A piece may begin at the start or at any cut, and end at any later cut or at the end.
#[derive(Clone, Copy, Debug, Default)]
pub struct Subject<'a> {
    pub bytes: &'a [u8],
    /// Ascending.
    pub cuts: &'a [u32],
    /// From this index on, every place is a cut.
    pub loose_from: Option<usize>,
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
        self.loose_from.map_or(listed, |loose| listed.min(loose.max(from)))
    }

    pub fn is_loose(&self) -> bool {
        self.loose_from.is_some_and(|loose| loose < self.bytes.len())
    }

    fn inner_cuts(&self, from: usize) -> impl Iterator<Item = usize> + use<'a> {
        let length = self.bytes.len();
        let later = &self.cuts[self.cuts.partition_point(|&cut| (cut as usize) < from)..];
        later.iter().map(|&cut| cut as usize).take_while(move |&cut| cut < length)
    }
}

/// Where the needle first occurs.
pub fn find(haystack: &[u8], needle: &[u8], nocase: bool) -> Option<usize> {
    let last_start = haystack.len().checked_sub(needle.len())?;
    let is_at = |start: usize| {
        let here = &haystack[start..start + needle.len()];
        if nocase { here.eq_ignore_ascii_case(needle) } else { here == needle }
    };
    if last_start == 0 || needle.is_empty() {
        return is_at(0).then_some(0);
    }
    let nocase = nocase && needle.iter().any(u8::is_ascii_alphabetic);
    // Setting up a real substring search pays only on a long haystack.
    if !nocase && last_start > 512 && needle.len() > 1 {
        return memchr::memmem::find(haystack, needle);
    }
    let is_common = |byte: &u8| b"\0 etaoinsrlc/.\r\n".contains(&byte.to_ascii_lowercase());
    let pivot = needle.iter().position(|byte| !is_common(byte)).unwrap_or(0);
    let (lower, upper) = (needle[pivot].to_ascii_lowercase(), needle[pivot].to_ascii_uppercase());
    memchr::memchr2_iter(lower, upper, &haystack[pivot..=pivot + last_start])
        .find(|&start| is_at(start))
}
