//! A pattern as a tree, with its flags already applied.

use super::boundary::Boundary;
use crate::automata::ByteSet;

#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    Bytes(ByteSet),
    Assert(Boundary),
    Sequence(Vec<Node>),
    Choice(Vec<Node>),
    Repeat { body: Box<Node>, min: usize, max: Option<usize> },
}

/// The bytes and the lengths that a node's matches can have.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    pub bytes: ByteSet,
    pub min: usize,
    pub max: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Front,
    Back,
}

impl Node {
    pub const EMPTY: Self = Self::Sequence(Vec::new());

    pub fn bytes(set: ByteSet, nocase: bool) -> Self {
        Self::Bytes(if nocase { set.ignoring_case() } else { set })
    }

    pub fn anything() -> Self {
        Self::Bytes(ByteSet::ALL).repeated(0, None)
    }

    pub fn repeated(self, min: usize, max: Option<usize>) -> Self {
        Self::Repeat { body: Box::new(self), min, max }
    }

    pub fn outline(&self) -> Outline {
        let nothing = Outline { bytes: ByteSet::EMPTY, min: 0, max: Some(0) };
        match self {
            &Self::Bytes(bytes) => Outline { bytes, min: 1, max: Some(1) },
            Self::Assert(_) => nothing,
            Self::Sequence(items) => {
                items.iter().map(Self::outline).fold(nothing, |a, b| Outline {
                    bytes: a.bytes | b.bytes,
                    min: a.min.saturating_add(b.min),
                    max: a.max.zip(b.max).and_then(|(a, b)| a.checked_add(b)),
                })
            }
            Self::Choice(branches) => {
                let either = |a: Outline, b: Outline| Outline {
                    bytes: a.bytes | b.bytes,
                    min: a.min.min(b.min),
                    max: a.max.zip(b.max).map(|(a, b)| a.max(b)),
                };
                branches.iter().map(Self::outline).reduce(either).unwrap_or(nothing)
            }
            Self::Repeat { body, min, max } => {
                let body = body.outline();
                Outline {
                    bytes: body.bytes,
                    min: body.min.saturating_mul(*min),
                    max: body.max.zip(*max).and_then(|(a, b)| a.checked_mul(b)),
                }
            }
        }
    }

    /// Drops what a search does not need at either end: `.*ab+c*` finds a match where `ab` does.
    pub fn trim_for_search(&mut self) {
        self.trim(End::Front);
        self.trim(End::Back);
    }

    fn trim(&mut self, end: End) {
        match self {
            Self::Bytes(_) | Self::Assert(_) => {}
            Self::Repeat { min: 0, .. } => *self = Self::EMPTY,
            Self::Repeat { body, min: 1, .. } => {
                *self = std::mem::replace(body, Self::EMPTY);
                self.trim(end);
            }
            Self::Repeat { min, max, .. } => *max = Some(*min),
            Self::Choice(branches) => {
                branches.iter_mut().for_each(|branch| branch.trim(end));
                if branches.contains(&Self::EMPTY) {
                    *self = Self::EMPTY;
                }
            }
            Self::Sequence(items) if end == End::Back => trim_last(items, end),
            Self::Sequence(items) => {
                items.reverse();
                trim_last(items, end);
                items.reverse();
            }
        }
    }
}

/// Trims a sequence whose items are ordered towards `end`.
fn trim_last(items: &mut Vec<Node>, end: End) {
    loop {
        if let [rest @ .., Node::Repeat { body, min: 0, max: None }, Node::Assert(anchor)] =
            items.as_slice()
            && let Node::Bytes(run) = **body
            && always_reaches(run, *anchor, end, rest)
        {
            items.truncate(rest.len());
            continue;
        }
        let Some(last) = items.last_mut() else { return };
        last.trim(end);
        if *last != Node::EMPTY {
            return;
        }
        items.pop();
    }
}

/// Whether a run of these bytes leads from wherever `rest` matches to the anchor, as in `^.*`.
fn always_reaches(run: ByteSet, anchor: Boundary, end: End, rest: &[Node]) -> bool {
    let spans_line = (run | ByteSet::of(b'\n')) == ByteSet::ALL;
    match (end, anchor) {
        (End::Front, Boundary::START) | (End::Back, Boundary::END | Boundary::END_OF_TEXT) => {
            run == ByteSet::ALL
        }
        (End::Front, Boundary::LINE_START) => {
            spans_line && rest.iter().rev().any(|item| item.outline().min > 0)
        }
        (End::Back, Boundary::LINE_END) => spans_line,
        _ => false,
    }
}
