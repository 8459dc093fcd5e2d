//! Lists of ports in a setting.

use std::ops::RangeInclusive;

pub const ALL: RangeInclusive<u16> = 0..=u16::MAX;

/// `53, 5300`, `[80,8000:8080]` or `80 81`. Anything else, a negation for one, is every port.
pub fn parse(text: &str) -> Vec<RangeInclusive<u16>> {
    let range = |word: &str| {
        let (low, high) = word.split_once(':').unwrap_or((word, word));
        let bound = |text: &str, open| if text.is_empty() { Some(open) } else { text.parse().ok() };
        Some(bound(low, 0)?..=bound(high, u16::MAX)?)
    };
    let words = text.split([' ', '\t', '\n', ',', '[', ']']).filter(|word| !word.is_empty());
    words.map(range).collect::<Option<_>>().unwrap_or_else(|| vec![ALL])
}

/// Those of the list that are not among the usual ones.
pub fn beyond(text: &str, usual: &[u16]) -> Vec<RangeInclusive<u16>> {
    let mut ranges = parse(text);
    ranges.retain(|range| !range.clone().all(|port| usual.contains(&port)));
    ranges
}
