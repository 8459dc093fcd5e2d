//! Numbers and ranges of numbers.

use crate::rules::Interval;
use crate::rules::syntax::RuleDialect;

/// Decimal or hexadecimal. `None` too for `010`, which is octal to some options and not to others.
pub fn integer(text: &str) -> Option<i64> {
    let text = text.trim();
    let (sign, digits) = match text.strip_prefix('-') {
        Some(digits) => (-1, digits),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    };
    let value: u64 = match digits.strip_prefix("0x").or_else(|| digits.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16).ok()?,
        None => digits.parse().ok().filter(|&value| value < 8 || !digits.starts_with('0'))?,
    };
    // Sums of a few of these must not overflow.
    (value < 1 << 60).then(|| sign * value as i64)
}

/// Suricata's sizes may have a unit.
fn size(text: &str) -> Option<i64> {
    let text = text.trim().to_ascii_lowercase();
    let in_units = |(unit, shift)| integer(text.strip_suffix(unit)?)?.checked_mul(1_i64 << shift);
    integer(&text).or_else(|| [("kb", 10), ("mb", 20), ("gb", 30)].into_iter().find_map(in_units))
}

/// `5`, `!5`, `<5`, `>=5`, `1<>5`, `1<=>5` or `1-5`.
pub fn interval(text: &str, dialect: RuleDialect) -> Option<Interval> {
    let text = text.trim().trim_matches('"').trim();
    let between = |low: i64, high: Option<i64>| {
        let high = high.map_or(Some(u64::MAX), |high| high.try_into().ok())?;
        Some(Interval { low: low.max(0) as u64, high, negated: false }).filter(|it| it.low <= high)
    };
    if let Some((low, high)) = text.split_once("<=>") {
        return between(size(low)?, Some(size(high)?));
    }
    if let Some((low, high)) = text.split_once("<>").or_else(|| text.split_once('-')) {
        // Snort 2 includes the ends, and lets one be left out.
        let margin = i64::from(matches!(dialect, RuleDialect::Snort3 | RuleDialect::Suricata));
        let low = if low.is_empty() { 0 } else { size(low)?.saturating_add(margin) };
        let high = if high.is_empty() { None } else { Some(size(high)?.saturating_sub(margin)) };
        return between(low, high);
    }
    let (operator, number) = text.split_at(text.find(|c| !"<>=!".contains(c))?);
    let number = size(number)?;
    match operator {
        "" | "=" => between(number, Some(number)),
        "!" | "!=" => between(number, Some(number)).map(|it| Interval { negated: true, ..it }),
        "<" => between(0, Some(number.saturating_sub(1))),
        "<=" => between(0, Some(number)),
        ">" => between(number.saturating_add(1), None),
        ">=" => between(number, None),
        _ => None,
    }
}
