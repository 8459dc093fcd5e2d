//! Needles: the `content` options and patterns that become the NFA's tentacles.

use std::ops::RangeInclusive;
use std::sync::OnceLock;

use super::lane::entry_of;
use crate::automata::{ByteSet, Nfa};
use crate::exact::{self, Regex};
use crate::model::Entry;
use crate::pattern::{self, Scope};
use crate::rules::{Buffer, Check, Content, Section, Transform};

/// A short content this near to a piece's start can be looked for only there.
const FURTHEST_ANCHORED: usize = 42;
const LONGEST_ANCHORED: usize = 6;

pub struct Needle {
    pub buffer: Buffer,
    pub shape: Shape,
    /// Without those that all tentacles share.
    pub states: usize,
}

pub enum Shape {
    /// After so many bytes from the start, or anywhere.
    Literal {
        bytes: Box<[u8]>,
        nocase: bool,
        skipped: Option<RangeInclusive<usize>>,
    },
    Pattern(Box<Pattern>),
    Automaton(Box<Nfa>),
}

pub struct Pattern {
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

impl Needle {
    pub fn automaton(nfa: Nfa) -> Self {
        Self {
            buffer: Buffer::Payload,
            states: own_states(&nfa),
            shape: Shape::Automaton(Box::new(nfa)),
        }
    }

    pub fn literal(
        buffer: Buffer,
        bytes: &[u8],
        nocase: bool,
        skipped: Option<RangeInclusive<usize>>,
    ) -> Self {
        let states = bytes.len().saturating_sub(1);
        Self { buffer, shape: Shape::Literal { bytes: bytes.into(), nocase, skipped }, states }
    }

    /// The needle, and why its NFA accepts more than the pattern does.
    pub fn pattern(
        buffer: Buffer,
        source: &[u8],
        flags: &str,
        scope: Scope,
    ) -> Option<(Self, Vec<&'static str>)> {
        let compiled = pattern::compile(source, flags, scope).ok()?;
        let pattern = Pattern {
            source: source.to_vec(),
            flags: flags.to_owned(),
            scope,
            regex: OnceLock::new(),
        };
        let needle = Self {
            buffer,
            shape: Shape::Pattern(Box::new(pattern)),
            states: own_states(&compiled.nfa),
        };
        Some((needle, compiled.widened))
    }

    /// What must be found in the buffer, as it is before any transform, for the section to hold.
    pub fn all_of(section: &Section, may_anchor: bool) -> impl Iterator<Item = Self> {
        let is_plain = section.transforms.is_empty();
        let dots = section
            .transforms
            .iter()
            .filter(|&&transform| transform == Transform::DotPrefix)
            .count();
        section
            .checks
            .iter()
            .flat_map(move |check| match check {
                Check::Content(content) if !content.negated => {
                    let bytes = &content.bytes[content
                        .bytes
                        .iter()
                        .take(dots)
                        .take_while(|&&byte| byte == b'.')
                        .count()..];
                    let literal = |skipped| {
                        Self::literal(
                            section.buffer,
                            bytes,
                            content.nocase || section.transforms.len() > dots,
                            skipped,
                        )
                    };
                    let skipped = anchor(content)
                        .filter(|_| may_anchor && is_plain && section.buffer == Buffer::Payload);
                    // The anchored form is the same option again, so its states are not counted.
                    [
                        (!bytes.is_empty()).then(|| literal(None)),
                        skipped.map(|skipped| Self { states: 0, ..literal(Some(skipped)) }),
                    ]
                }
                Check::Pcre(pcre) if !pcre.negated && is_plain => [
                    Self::pattern(section.buffer, &pcre.source, &pcre.flags, Scope::Fragment)
                        .map(|(needle, _)| needle),
                    None,
                ],
                _ => [None, None],
            })
            .flatten()
    }

    pub fn entry(&self) -> Entry {
        entry_of(self.buffer)
    }

    /// Whether its buffer is scanned bit by bit as it grows.
    pub fn is_streamed(&self) -> bool {
        matches!(self.buffer, Buffer::Payload | Buffer::FileData | Buffer::HttpRequestBody)
    }

    pub fn is_anchored_literal(&self) -> bool {
        matches!(self.shape, Shape::Literal { skipped: Some(_), .. })
    }

    /// Built anew each time: the NFAs of a large rule set would take more memory than all else.
    pub fn nfa(&self) -> Nfa {
        match &self.shape {
            Shape::Literal { bytes, nocase, skipped } => {
                pattern::literal(bytes, *nocase, skipped.clone())
            }
            Shape::Pattern(pattern) => {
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
            Shape::Literal { bytes, nocase, skipped } => {
                let (from, to) = skipped.as_ref().map_or((0, usize::MAX), |skipped| {
                    (*skipped.start(), skipped.end() + bytes.len())
                });
                Some(
                    exact::find(
                        input.get(from..to.min(input.len())).unwrap_or_default(),
                        bytes,
                        *nocase,
                    )
                    .is_some(),
                )
            }
            Shape::Pattern(pattern) => {
                let regex =
                    pattern.regex.get_or_init(|| Regex::new(&pattern.source, &pattern.flags).ok());
                Some(regex.as_ref()?.find(input, 0).ok()?.is_some())
            }
            Shape::Automaton(nfa) => Some(nfa.accepts(input)),
        }
    }
}

fn anchor(content: &Content) -> Option<RangeInclusive<usize>> {
    let is_near = |skipped: &RangeInclusive<usize>| *skipped.end() <= FURTHEST_ANCHORED;
    content
        .distance_from_start()
        .filter(is_near)
        .filter(|_| content.bytes.len() <= LONGEST_ANCHORED)
}

pub fn accept_everything() -> Nfa {
    let mut nfa = Nfa::with_states(1);
    nfa.set_initial(0);
    nfa.set_final(0);
    nfa.add_edge(0, ByteSet::ALL, 0);
    nfa
}
