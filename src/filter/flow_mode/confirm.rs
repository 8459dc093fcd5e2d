//! The exact stage: what the candidate rules make of a packet, a message or a stream.

use std::borrow::Cow;

use crate::exact::{Answer, Loose, Subject};
use crate::filter::ruleset::{CompiledRule, FlowRules, Part, RuleIndex};
use crate::filter::{Reason, Why};
use crate::flow::{Message, SegmentedBuffer};
use crate::rules::{Buffer, Transform};

/// What the rules have found in a flow so far.
///
/// A bit, once set, stays set, and a rule that lacks a bit waits for it. So the order in which the
/// IDS would have met the packets does not matter.
#[derive(Default)]
pub struct MatchState {
    bits: Vec<u32>,
    /// The rules that have matched: those that have set their bits, and those that wait for some.
    done: Vec<RuleIndex>,
    waiting: Vec<RuleIndex>,
    pub candidates: [Candidates; 2],
}

/// The rules to try on what one end sends, whenever that grows.
#[derive(Default)]
pub struct Candidates {
    pub stream: Vec<RuleIndex>,
    /// Snort's raw payload in an HTTP flow is the decoded bodies.
    pub bodies: Vec<RuleIndex>,
    /// A rule has passed on a message, and may look for the rest in its raw bytes.
    pub need_raw_messages: bool,
}

impl MatchState {
    /// Whether another match of the rule would change nothing.
    #[inline]
    pub fn has_matched(&self, rule: RuleIndex) -> bool {
        self.done.contains(&rule) || self.waiting.contains(&rule)
    }

    pub fn any_match(&self) -> Option<RuleIndex> {
        self.done.iter().chain(&self.waiting).next().copied()
    }

    /// MatchState a match. Returns why to forward the flow, if that is what it comes to.
    pub fn record(
        &mut self,
        index: RuleIndex,
        rules: &FlowRules,
        reason: Reason,
    ) -> Result<(), Why> {
        self.waiting.push(index);
        while let Some(ready) =
            self.waiting.iter().position(|&rule| self.has_bits_for(&rules.rules[rule as usize]))
        {
            let index = self.waiting.swap_remove(ready);
            let rule = &rules.rules[index as usize];
            if rule.is_reported {
                return Err(why(index, rule, reason));
            }
            self.done.push(index);
            self.bits.extend(&rule.sets_bits);
        }
        Ok(())
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        let [first, second] = self
            .candidates
            .each_ref()
            .map(|lists| lists.stream.capacity() + lists.bodies.capacity());
        4 * (self.bits.capacity() + self.done.capacity() + self.waiting.capacity() + first + second)
    }

    fn has_bits_for(&self, rule: &CompiledRule) -> bool {
        rule.needs_bits.iter().all(|any_of| any_of.iter().any(|bit| self.bits.contains(bit)))
    }
}

pub fn why(index: RuleIndex, rule: &CompiledRule, reason: Reason) -> Why {
    let reason =
        if reason == Reason::Match && !rule.is_exact { Reason::WidenedRule } else { reason };
    Why { reason, rule: Some(index) }
}

pub fn subject_of(text: &SegmentedBuffer) -> Subject<'_> {
    Subject {
        bytes: text.bytes(),
        cuts: text.cuts(),
        loose: text.loose_from.map(|from| Loose { from, shortest: text.shortest_piece }),
    }
}

/// The rule's checks on the raw payload.
pub fn payload(rule: &CompiledRule, subject: Subject, credit: &mut i64) -> Answer {
    all(rule.payload_parts.iter().map(|part| holds(part, subject, credit)))
}

/// Its checks on a message's buffers. Each may hold on any view of its buffer.
pub fn message(rule: &CompiledRule, message: &Message, credit: &mut i64) -> Answer {
    let known_parts =
        rule.message_parts.iter().filter(|part| message.kind.buffers().contains(part.buffer));
    all(known_parts.map(|part| {
        let is_meant = |buffer: Buffer, field: usize| buffer == part.buffer && field == part.field;
        let views = message
            .views()
            .filter(|view| is_meant(view.buffer, view.field))
            .map(|view| Subject::whole(view.bytes));
        let bodies = message
            .bodies()
            .filter(|&(buffer, _)| is_meant(buffer, 0))
            .map(|(_, text)| subject_of(text));
        let mut subjects = views.chain(bodies).peekable();
        let empty = subjects.peek().is_none().then(Subject::default);
        subjects
            .chain(empty)
            .map(|subject| holds(part, subject, credit))
            .find(|&answer| answer != Answer::No)
            .unwrap_or(Answer::No)
    }))
}

fn all(answers: impl Iterator<Item = Answer>) -> Answer {
    let mut least = Answer::Yes;
    for answer in answers {
        least = least.min(answer);
        if least == Answer::No {
            break;
        }
    }
    least
}

fn holds(part: &Part, subject: Subject, credit: &mut i64) -> Answer {
    let mut bytes = Cow::Borrowed(subject.bytes);
    for transform in &part.transforms {
        *credit -= bytes.len() as i64 / 4;
        match transform {
            // It would put a dot before every piece.
            Transform::DotPrefix if !subject.cuts.is_empty() => return Answer::Yes,
            Transform::DotPrefix => bytes = [b".", &bytes[..]].concat().into(),
            Transform::Lowercase => bytes.to_mut().make_ascii_lowercase(),
            Transform::Uppercase => bytes.to_mut().make_ascii_uppercase(),
        }
    }
    part.checks.confirm(Subject { bytes: &bytes, ..subject }, credit)
}
