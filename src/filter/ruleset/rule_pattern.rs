//! The `content` options and regular expressions that become the NFA's tentacles.

use std::sync::OnceLock;

use super::group_key::entry_of;
use crate::automata::{ByteSet, Nfa};
use crate::exact::{self, Regex};
use crate::model::Entry;
use crate::pattern::{self, Place, Scope};
use crate::rules::{Buffer, Check, Content, Section, Transform};

/// A content this near to a piece's start can be looked for only there. In a stream that pays only if it is short.
const FURTHEST_ANCHORED: usize = 42;
const LONGEST_ANCHORED: usize = 6;

pub struct RulePattern {
    pub buffer: Buffer,
    pub shape: Shape,
    /// Without those that all tentacles share.
    pub states: usize,
    /// The IDS may find it long after it has begun the rule, which makes it a poor fast pattern.
    pub may_be_late: bool,
}

pub enum Shape {
    /// In its place, or anywhere.
    Literal {
        bytes: Box<[u8]>,
        nocase: bool,
        place: Option<Place>,
    },
    Expression(Box<Expression>),
    Automaton(Box<Nfa>),
}

pub struct Expression {
    source: Vec<u8>,
    flags: String,
    scope: Scope,
    regex: OnceLock<Option<Regex>>,
}

/// The states of an automaton that it shares with no other tentacle.
pub fn own_states(nfa: &Nfa) -> usize {
    nfa.states()
        .filter(|&state| !nfa.initial().contains(&state) && !nfa.accepts_any_rest(state))
        .count()
}

impl RulePattern {
    pub fn automaton(nfa: Nfa) -> Self {
        Self {
            buffer: Buffer::Payload,
            states: own_states(&nfa),
            shape: Shape::Automaton(Box::new(nfa)),
            may_be_late: false,
        }
    }

    pub fn literal(buffer: Buffer, bytes: &[u8], nocase: bool, place: Option<Place>) -> Self {
        let states = bytes.len().saturating_sub(1);
        Self {
            buffer,
            shape: Shape::Literal { bytes: bytes.into(), nocase, place },
            states,
            may_be_late: false,
        }
    }

    /// The pattern, and why its NFA accepts more than the expression does.
    pub fn expression(
        buffer: Buffer,
        source: &[u8],
        flags: &str,
        scope: Scope,
    ) -> Option<(Self, Vec<&'static str>)> {
        let compiled = pattern::compile(source, flags, scope).ok()?;
        let expression = Expression {
            source: source.to_vec(),
            flags: flags.to_owned(),
            scope,
            regex: OnceLock::new(),
        };
        let pattern = Self {
            buffer,
            shape: Shape::Expression(Box::new(expression)),
            states: own_states(&compiled.nfa),
            may_be_late: false,
        };
        Some((pattern, compiled.widened))
    }

    /// What must be found in the buffer, as it is before any transform, for the section's check at
    /// this index to hold.
    fn of_check(section: &Section, index: usize, may_anchor: bool) -> [Option<Self>; 2] {
        let is_plain = section.transforms.is_empty();
        let dots = section.transforms.iter().filter(|&&it| it == Transform::DotPrefix).count();
        match &section.checks[index] {
            Check::Content(content) if !content.negated => {
                let added = content.bytes.iter().take(dots).take_while(|&&byte| byte == b'.');
                let bytes = &content.bytes[added.count()..];
                let nocase = content.nocase || section.transforms.len() > dots;
                let literal = |place| Self::literal(section.buffer, bytes, nocase, place);
                let place = place_of(section, index, content).filter(|_| may_anchor && is_plain);
                // The anchored form is the same option again, so its states are not counted.
                [
                    (!bytes.is_empty()).then(|| literal(None)),
                    place.map(|place| Self { states: 0, ..literal(Some(place)) }),
                ]
            }
            // A scan finds nothing in an empty subject, which such a pattern may match.
            Check::Pcre(pcre) if pattern::may_match_empty(&pcre.source, &pcre.flags) => {
                [None, None]
            }
            Check::Pcre(pcre) if !pcre.negated && is_plain => [
                Self::expression(section.buffer, &pcre.source, &pcre.flags, Scope::Fragment)
                    .map(|(pattern, _)| pattern),
                None,
            ],
            _ => [None, None],
        }
    }

    /// The same for all of its checks, each pattern with the index of its own.
    pub fn all_of(section: &Section, may_anchor: bool) -> impl Iterator<Item = (usize, Self)> {
        (0..section.checks.len()).flat_map(move |index| {
            Self::of_check(section, index, may_anchor)
                .into_iter()
                .flatten()
                .map(move |it| (index, it))
        })
    }

    pub fn entry(&self) -> Entry {
        entry_of(self.buffer)
    }

    /// Whether its buffer is scanned bit by bit as it grows.
    pub fn is_streamed(&self) -> bool {
        is_streamed(self.buffer)
    }

    pub fn is_anchored_literal(&self) -> bool {
        matches!(self.shape, Shape::Literal { place: Some(_), .. })
    }

    /// Built anew each time: the NFAs of a large rule set would take more memory than all else.
    pub fn nfa(&self) -> Nfa {
        match &self.shape {
            Shape::Literal { bytes, nocase, place } => {
                pattern::literal(bytes, *nocase, place.as_ref())
            }
            Shape::Expression(pattern) => {
                match pattern::compile(&pattern.source, &pattern.flags, pattern.scope) {
                    Ok(compiled) => compiled.nfa,
                    Err(_) => accept_everything(),
                }
            }
            Shape::Automaton(nfa) => (**nfa).clone(),
        }
    }

    /// Exact matching, with no help from the NFA compiler. `None` if PCRE2 gives up.
    pub fn matches(&self, input: &[u8]) -> Option<bool> {
        match &self.shape {
            Shape::Literal { bytes, nocase, place } => {
                let (mut from, mut to) = (0, input.len());
                if let Some(Place { skipped, ends_subject }) = place {
                    let least = if *ends_subject { to.saturating_sub(bytes.len()) } else { 0 };
                    (from, to) = (least.max(*skipped.start()), to.min(skipped.end() + bytes.len()));
                }
                Some(exact::find(input.get(from..to).unwrap_or_default(), bytes, *nocase).is_some())
            }
            Shape::Expression(pattern) => {
                let regex =
                    pattern.regex.get_or_init(|| Regex::new(&pattern.source, &pattern.flags).ok());
                Some(regex.as_ref()?.find(input, 0).ok()?.is_some())
            }
            Shape::Automaton(nfa) => Some(nfa.accepts(input)),
        }
    }
}

pub(super) fn is_streamed(buffer: Buffer) -> bool {
    matches!(buffer, Buffer::Payload | Buffer::FileData | Buffer::HttpRequestBody)
}

/// Where the content at this index must lie, if that is near the start.
fn place_of(section: &Section, index: usize, content: &Content) -> Option<Place> {
    // Until a check moves it, the cursor is at the start.
    let relative = content.relative && section.checks[..index].iter().any(Check::moves_cursor);
    // Of a stream, the scanner knows where pieces may start, but not where they end.
    let is_streamed = is_streamed(section.buffer);
    let slack = exact::longest_piece(&section.checks)
        .filter(|_| !is_streamed)
        .and_then(|longest| longest.checked_sub(content.bytes.len()));
    let by_length = slack.map(|slack| 0..=slack);
    let by_depth = Content { relative, ..content.clone() }.distance_from_start();
    let skipped = by_depth.into_iter().chain(by_length).min_by_key(|skipped| *skipped.end())?;
    let is_short = content.bytes.len() <= LONGEST_ANCHORED || !is_streamed;
    let ends_subject = !is_streamed && (content.at_end || slack == Some(0));
    (*skipped.end() <= FURTHEST_ANCHORED && is_short).then_some(Place { skipped, ends_subject })
}

pub fn accept_everything() -> Nfa {
    let mut nfa = Nfa::with_states(1);
    nfa.set_initial(0);
    nfa.set_final(0);
    nfa.add_edge(0, ByteSet::ALL, 0);
    nfa
}
