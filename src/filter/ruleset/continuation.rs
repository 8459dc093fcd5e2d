//! Rules that Snort follows from one piece of a stream into later ones.
//!
//! A flow keeps its older bytes only once such a rule is a candidate. So the rule's fast pattern
//! must lie in the first of the pieces.

use super::rule_pattern::is_streamed;
use crate::exact;
use crate::rules::{Check, Content, Rule, Section, Value};

/// Snort follows a rule's jumps however far they go. The filter keeps this much for them.
const FURTHEST_REACH: u64 = 1 << 20;
/// A flow keeps more than this before any byte that has yet to be matched.
const ALWAYS_KEPT: u64 = 256;

/// How far a rule's offsets can lead, if it may be followed at all.
pub fn reach_of(sections: &[Section]) -> Option<u64> {
    let followed = sections.iter().filter(|section| is_followed(section));
    let reaches = followed.map(|it| it.checks.iter().map(step).fold(0, u64::saturating_add));
    reaches.max().map(|reach| reach.min(FURTHEST_REACH))
}

/// Whether what a section's check looks for lies in the piece where Snort begins the rule, or near it.
pub fn is_in_first_piece(rule: &Rule, section: &Section, index: usize) -> bool {
    let (earlier, check) = (&section.checks[..index], &section.checks[index]);
    let opens = !earlier.iter().any(Check::moves_cursor) && step(check) <= ALWAYS_KEPT;
    let is_snorts =
        |own: &Content| matches!(check, Check::Content(content) if std::ptr::eq(content, own));
    !is_followed(section) || opens || snorts_fast_pattern(rule).is_some_and(is_snorts)
}

fn is_followed(section: &Section) -> bool {
    is_streamed(section.buffer) && exact::may_span_pieces(&section.checks)
}

/// The content that the rule names, or else the first of its longest.
fn snorts_fast_pattern(rule: &Rule) -> Option<&Content> {
    let checks = rule.sections.iter().flat_map(|section| &section.checks);
    let contents = checks.filter_map(|check| match check {
        Check::Content(content) if !content.negated => Some(content),
        _ => None,
    });
    contents.rev().max_by_key(|it| if it.is_fast_pattern { usize::MAX } else { it.bytes.len() })
}

/// How far a check can move the cursor, beyond what it matches.
fn step(check: &Check) -> u64 {
    let distance = |value: Value| match value {
        Value::Number(number) => number.max(0) as u64,
        Value::Variable(_) => FURTHEST_REACH,
    };
    match check {
        Check::Content(content) => {
            distance(content.skip).saturating_add(content.span.map_or(0, distance))
        }
        Check::ByteJump(jump) => {
            let largest = 256_u64.saturating_pow(jump.number.length.into());
            largest
                .saturating_mul(jump.multiplier.into())
                .saturating_add(distance(jump.post_offset))
        }
        _ => 0,
    }
}
