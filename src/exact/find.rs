//! Substring search without any set-up, because most haystacks are short and most needles new.

const BLOCK: usize = 32;
/// The bytes of text, the most common first.
const COMMON: &[u8] = b"\0 etaoinsrlc/.\r\n\"dpmhu=-0";

/// Where the needle first occurs.
pub fn find(haystack: &[u8], needle: &[u8], nocase: bool) -> Option<usize> {
    let starts = haystack.len().checked_sub(needle.len())? + 1;
    let is_at = |&start: &usize| {
        let here = &haystack[start..start + needle.len()];
        if nocase { here.eq_ignore_ascii_case(needle) } else { here == needle }
    };
    match *needle {
        [] => return Some(0),
        [byte] if !(nocase && byte.is_ascii_alphabetic()) => return memchr::memchr(byte, haystack),
        _ => {}
    }
    let fold = if nocase { 0x20 } else { 0 };
    // Two bytes of the needle rule most places out: its rarest, and one at an end.
    let rarity = |&index: &usize| RARITY[usize::from(needle[index].to_ascii_lowercase())];
    let first =
        if starts > BLOCK { (0..needle.len().min(16)).max_by_key(rarity).unwrap_or(0) } else { 0 };
    let second = if first == needle.len() - 1 { 0 } else { needle.len() - 1 };
    let wanted = [needle[first] | fold, needle[second] | fold];
    let may_start = |(a, b): (&u8, &u8)| (a | fold == wanted[0]) & (b | fold == wanted[1]);
    let (firsts, seconds) = (&haystack[first..first + starts], &haystack[second..second + starts]);
    let look_closely = |from: usize, to: usize| {
        (from..to).filter(|&at| may_start((&firsts[at], &seconds[at]))).find(is_at)
    };

    let blocks = firsts.as_chunks::<BLOCK>().0.iter().zip(seconds.as_chunks::<BLOCK>().0);
    for (index, (firsts, seconds)) in blocks.enumerate() {
        // With no branch inside, this compiles to vector instructions.
        if firsts.iter().zip(seconds).fold(false, |any, pair| any | may_start(pair))
            && let Some(found) = look_closely(index * BLOCK, (index + 1) * BLOCK)
        {
            return Some(found);
        }
    }
    look_closely(starts - starts % BLOCK, starts)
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
