//! The exact stage: what the candidate rules make of a packet, a message or a stream.

use std::borrow::Cow;
use std::ops::Range;

use crate::exact::{Answer, Loose, Subject};
use crate::filter::ruleset::{CompiledRule, Part};
use crate::protocol::{Message, SegmentedBuffer};
use crate::rules::{Buffer, Transform};

/// The work, in cycles, that one step of finding a match's place may cost for each byte.
const LOCATING_A_BYTE: usize = 20;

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
///
/// With `body`, that stands for the message's own.
pub fn message(
    rule: &CompiledRule,
    message: &Message,
    body: Option<Subject>,
    credit: &mut i64,
) -> Answer {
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
            .map(|(_, text)| body.unwrap_or_else(|| subject_of(text)));
        let mut subjects = views.chain(bodies).peekable();
        let empty = subjects.peek().is_none().then(Subject::default);
        subjects
            .chain(empty)
            .map(|subject| holds(part, subject, credit))
            .find(|&answer| answer != Answer::No)
            .unwrap_or(Answer::No)
    }))
}

/// The shortest runs of pieces on which the checks still hold: the first, and the last.
pub fn locate(subject: Subject, checks: impl Fn(Subject, &mut i64) -> Answer) -> [Range<usize>; 2] {
    let length = subject.bytes.len();
    let inner = subject.cuts.iter().map(|&cut| cut as usize).filter(|&cut| cut < length);
    let edges: Vec<usize> = [0].into_iter().chain(inner).chain([length]).collect();
    let holds = |start: usize, end: usize| {
        if start >= end {
            return false;
        }

        let cuts =
            edges.iter().filter(|&&cut| start < cut && cut <= end).map(|cut| (cut - start) as u32);
        let loose = subject.loose.map(|it| Loose { from: it.from.saturating_sub(start), ..it });
        let part =
            Subject { bytes: &subject.bytes[start..end], cuts: &cuts.collect::<Vec<_>>(), loose };
        checks(part, &mut ((LOCATING_A_BYTE * (length + 1000)) as i64)) != Answer::No
    };
    let first_end =
        |start| edges[edges[..edges.len() - 1].partition_point(|&end| !holds(start, end))];
    let last_start = |end| edges[edges[1..].partition_point(|&start| holds(start, end))];
    let (end, start) = (first_end(0), last_start(length));
    [last_start(end)..end, start..first_end(start)]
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
