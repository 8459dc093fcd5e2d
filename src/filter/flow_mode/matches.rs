//! What the rules have found in a flow, and the candidates that are still worth trying.

use std::ops::Range;

use crate::filter::ruleset::{CompiledRule, FlowRules, RuleIndex};
use crate::filter::{Reason, Why};

/// A match that the IDS must get.
pub struct Found {
    pub rule: RuleIndex,
    pub why: Why,
    /// It may raise an alert. Otherwise it only sets state for other rules.
    pub is_alert: bool,
    pub place: Place,
}

/// Where the evidence of a match lies. Ranges are positions in what the end `from` has sent.
#[derive(Clone)]
pub enum Place {
    /// In the packet at hand.
    Packet,
    /// The first and the last of the rule's matches, and perhaps others between them.
    Bytes { from: usize, first: Range<u64>, last: Range<u64> },
    /// From here on, in any later part of the connection that the IDS decodes.
    Onward { from: usize, position: u64 },
    /// In any of what is held.
    Anywhere,
}

impl Place {
    pub fn range(from: usize, range: Range<u64>) -> Self {
        Self::Bytes { from, first: range.clone(), last: range }
    }
}

/// A bit, once set, stays set, and a rule that lacks a bit waits for it. So the order in which the
/// IDS would have met the packets does not matter.
#[derive(Default)]
pub struct MatchState {
    bits: Vec<u32>,
    /// The IDS may have set any bit, from packets or by rules that the filter has not had.
    has_all_bits: bool,
    /// The rules that have matched, and lack a bit.
    waiting: Vec<RuleIndex>,
    candidates: Option<Box<[Candidates; 2]>>,
}

/// The rules to try on what one end sends, whenever that grows.
#[derive(Default)]
pub struct Candidates {
    pub stream: Recent,
    /// Snort's raw payload in an HTTP flow is the decoded bodies.
    pub bodies: Recent,
    /// Those that have held on a message, and look for the rest in the raw bytes or in the bodies.
    pub for_stream: Vec<RuleIndex>,
    pub for_bodies: Vec<RuleIndex>,
}

/// Rules whose fast patterns lie in the bytes that are still kept.
#[derive(Default)]
pub struct Recent {
    pub newer: Vec<RuleIndex>,
    older: Vec<RuleIndex>,
    /// The older ones were woken before this position.
    older_end: u64,
}

impl Recent {
    pub fn iter(&self) -> impl Iterator<Item = RuleIndex> {
        let only_older = self.older.iter().filter(|rule| self.newer.binary_search(rule).is_err());
        self.newer.iter().chain(only_older).copied()
    }

    /// Only the bytes in this range are kept.
    pub fn age(&mut self, kept: Range<u64>) {
        if kept.start >= self.older_end {
            self.older.clear();
            self.older_end = kept.end;
            if kept.start < kept.end {
                std::mem::swap(&mut self.older, &mut self.newer);
            }
            self.newer.clear();
        }
    }
}

impl MatchState {
    pub fn with_all_bits() -> Self {
        Self { has_all_bits: true, ..Self::default() }
    }

    /// Whether another match of the rule would change nothing.
    #[inline]
    pub fn is_waiting(&self, rule: RuleIndex) -> bool {
        self.waiting.contains(&rule)
    }

    pub fn has_state(&self) -> bool {
        self.has_all_bits || !self.bits.is_empty() || !self.waiting.is_empty()
    }

    #[inline]
    pub fn candidates(&self, from: usize) -> Option<&Candidates> {
        self.candidates.as_ref().map(|both| &both[from])
    }

    #[inline]
    pub fn candidates_mut(&mut self, from: usize) -> &mut Candidates {
        &mut self.candidates.get_or_insert_default()[from]
    }

    /// The bytes that woke them are gone.
    pub fn forget_recent_candidates(&mut self) {
        let is_passed_on = |it: &Candidates| !it.for_stream.is_empty() || !it.for_bodies.is_empty();
        self.candidates.take_if(|both| !both.iter().any(is_passed_on));
    }

    /// Notes a match, and adds it to `found` with all that have waited for its bits.
    pub fn record(
        &mut self,
        index: RuleIndex,
        rules: &FlowRules,
        reason: Reason,
        place: impl FnOnce() -> Place,
        found: &mut Vec<Found>,
    ) {
        if !self.has_bits_for(&rules.rules[index as usize]) {
            return self.waiting.push(index);
        }
        let mut next = Some((index, place()));
        while let Some((index, place)) = next {
            let rule = &rules.rules[index as usize];
            let reason = if rule.is_reported { reason } else { Reason::Skeleton };
            found.push(Found {
                rule: index,
                why: why(index, rule, reason),
                is_alert: rule.is_reported,
                place,
            });
            for bit in &rule.sets_bits {
                self.bits.extend((!self.bits.contains(bit)).then_some(bit));
            }
            let ready =
                self.waiting.iter().position(|&it| self.has_bits_for(&rules.rules[it as usize]));
            next = ready.map(|ready| (self.waiting.swap_remove(ready), Place::Anywhere));
        }
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        let lists = |it: &Candidates| {
            let recent =
                [&it.stream, &it.bodies].map(|it| it.newer.capacity() + it.older.capacity());
            size_of::<Candidates>()
                + 4 * (recent[0] + recent[1] + it.for_stream.capacity() + it.for_bodies.capacity())
        };
        4 * (self.bits.capacity() + self.waiting.capacity())
            + self.candidates.as_ref().map_or(0, |both| lists(&both[0]) + lists(&both[1]))
    }

    fn has_bits_for(&self, rule: &CompiledRule) -> bool {
        self.has_all_bits
            || rule.needs_bits.iter().all(|any_of| any_of.iter().any(|bit| self.bits.contains(bit)))
    }
}

pub fn why(index: RuleIndex, rule: &CompiledRule, reason: Reason) -> Why {
    let reason =
        if reason == Reason::Match && !rule.is_exact { Reason::WidenedRule } else { reason };
    Why { rule: Some(index), ..reason.into() }
}
