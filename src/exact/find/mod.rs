//! Substring search without any set-up, because most haystacks are short and most needles new.

#[cfg(target_arch = "x86_64")]
mod avx2;

/// The places that are tested at once.
const BLOCK: usize = 64;
/// The bytes of text, the most common first.
const COMMON: &[u8] = b"\0 etaoinsrlc/.\r\n\"dpmhu=-0fg(),b1v;";

/// Where the needle first occurs.
#[inline]
pub fn find(haystack: &[u8], needle: &[u8], nocase: bool) -> Option<usize> {
    let starts = haystack.len().checked_sub(needle.len())? + 1;
    let Some(&first) = needle.first() else { return Some(0) };
    let search = Search { haystack, needle, nocase, fold: if nocase { 0x20 } else { 0 } };
    if starts < BLOCK {
        let may_start = |&at: &usize| haystack[at] | search.fold == first | search.fold;
        return (0..starts).filter(may_start).find(|&at| search.is_at(at));
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(found) = avx2::find(&search) {
        return found;
    }
    search.in_blocks(likely_places)
}

struct Search<'a> {
    haystack: &'a [u8],
    needle: &'a [u8],
    nocase: bool,
    /// Set in every byte before a first comparison.
    fold: u8,
}

/// For three bytes of the needle: the byte, folded, and what stands there from each of a block's places.
type Probes<'a> = [(u8, &'a [u8; BLOCK]); 3];

impl Search<'_> {
    #[inline(always)]
    fn is_at(&self, start: usize) -> bool {
        let mut pairs = self.haystack[start..].iter().zip(self.needle);
        pairs.all(|(a, b)| a == b || self.nocase && a.eq_ignore_ascii_case(b))
    }

    /// There must be a block of starts at least.
    #[inline(always)]
    fn in_blocks(&self, likely_places: impl Fn(Probes, u8) -> u64) -> Option<usize> {
        let last_block = self.haystack.len() - self.needle.len() + 1 - BLOCK;
        let [a, b, c] =
            self.telling_bytes().map(|at| (self.needle[at] | self.fold, &self.haystack[at..]));
        let mut at = 0;
        loop {
            let block = |(byte, from)| Some((byte, <[u8]>::get(from, at..)?.first_chunk()?));
            let mut places = likely_places([block(a)?, block(b)?, block(c)?], self.fold);
            while places != 0 {
                let start = at + places.trailing_zeros() as usize;
                if self.is_at(start) {
                    return Some(start);
                }
                places &= places - 1;
            }
            if at == last_block {
                return None;
            }
            at = last_block.min(at + BLOCK);
        }
    }

    /// The index of the rarest byte in each third of the needle's end.
    #[inline(always)]
    fn telling_bytes(&self) -> [usize; 3] {
        let length = self.needle.len().min(24);
        let rarity = |&at: &usize| RARITY[usize::from(self.needle[at].to_ascii_lowercase())];
        [0, 1, 2].map(|third| {
            let [from, to] =
                [third, third + 1].map(|n| self.needle.len() - length + n * length / 3);
            (from..to).max_by_key(rarity).unwrap_or(from)
        })
    }
}

fn likely_places(probes: Probes, fold: u8) -> u64 {
    let fits = |at: usize| {
        probes.iter().fold(true, |all, (byte, at_hand)| all & (at_hand[at] | fold == *byte))
    };
    // With no branch inside, the first pass compiles to vector instructions.
    if !(0..BLOCK).fold(false, |any, at| any | fits(at)) {
        return 0;
    }
    (0..BLOCK).fold(0, |places, at| places | u64::from(fits(at)) << at)
}

const RARITY: [u8; 256] = {
    let mut rarity = [u8::MAX; 256];
    let mut rank = 0;
    while rank < COMMON.len() {
        rarity[COMMON[rank] as usize] = rank as u8;
        rank += 1;
    }
    rarity
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_finds_the_first_occurrence() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut found = 0;
        for _ in 0..20_000 {
            let letters = &b"aAb@`\xe1"[..rng.usize(2..=6)];
            let (lengths, nocase) = ([rng.usize(..300), rng.usize(1..9).pow(2) / 2], rng.bool());
            let [mut haystack, needle] =
                lengths.map(|n| Vec::from_iter((0..n).map(|_| *rng.choice(letters).unwrap())));
            if rng.bool() {
                let at = rng.usize(..=haystack.len());
                haystack.splice(at..at, needle.iter().copied());
            }
            let expected = (0..=haystack.len()).find(|&at| {
                let here = haystack.get(at..at + needle.len());
                here.is_some_and(|here| {
                    here == needle || nocase && here.eq_ignore_ascii_case(&needle)
                })
            });
            assert_eq!(find(&haystack, &needle, nocase), expected);
            if !needle.is_empty() && haystack.len() >= needle.len() + BLOCK {
                let fold = if nocase { 0x20 } else { 0 };
                let search = Search { haystack: &haystack, needle: &needle, nocase, fold };
                assert_eq!(search.in_blocks(likely_places), expected);
            }
            found += usize::from(expected.is_some());
        }
        assert!((10_000..19_000).contains(&found), "{found}");
    }
}
