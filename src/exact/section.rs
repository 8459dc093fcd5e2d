//! The options of one buffer, tried on every piece that the IDS may see of it.

use std::ops::{ControlFlow, Range, RangeInclusive};

use smallvec::SmallVec;

use super::walk::{Start, Walk};
use super::{Answer, Regex, Subject};
use crate::rules::{Check, Content, JumpOrigin, Value};

/// Where every place is a cut, a content with this much room to move says too little of the start.
const MOST_SLACK: usize = 64;
const LONG_SUBJECT: usize = 2048;

pub struct Checks {
    pub(super) checks: Vec<Check>,
    /// For each check, its pattern if it is a `pcre` that compiles.
    pub(super) regexes: Vec<Option<Box<Regex>>>,
    /// Those that hold or fail wherever a piece starts come first.
    chains: Vec<Chain>,
    /// The bounds on a piece's length, which settle many cases at a glance.
    shortest: usize,
    longest: Option<usize>,
    resumption: Option<Box<Resumption>>,
    /// The IDS carries a content's window on into the next piece.
    pub(super) is_followed: bool,
}

/// After a match that ends with its piece, Snort tries the checks that follow on the next piece.
struct Resumption {
    /// Each chain by itself. All must hold, each on a piece of its own.
    chains: Vec<Checks>,
    /// The earlier chains, with the cursor at a piece's end. One must hold.
    endings: Vec<Checks>,
}

/// Checks that hang together by the cursor. Chains are independent, which saves backtracking.
struct Chain {
    checks: Range<usize>,
    minds_start: bool,
}

impl Checks {
    pub fn new(checks: Vec<Check>) -> Self {
        let compile = |check: &Check| match check {
            Check::Pcre(pcre) => {
                let regex = Regex::new(&pcre.source, &pcre.flags).ok()?;
                // Half, because the IDS may have a release of PCRE2 that counts differently.
                match pcre.match_limit {
                    Some(steps) => regex.limited_to(steps / 2).ok().map(Box::new),
                    None => Some(Box::new(regex)),
                }
            }
            _ => None,
        };
        let regexes: Vec<_> = checks.iter().map(compile).collect();
        let shares_variables = checks.iter().any(|check| matches!(check, Check::ByteExtract(_)));
        let mut chains = chains_of(&checks, &regexes, shares_variables);
        chains.sort_by_key(|chain| chain.minds_start);
        let (shortest, longest) = (shortest_piece(&checks), longest_piece(&checks));
        Self { checks, regexes, chains, shortest, longest, resumption: None, is_followed: false }
    }

    /// Lets the checks go on from one piece into the next.
    pub fn resuming(mut self) -> Self {
        self.is_followed = true;
        // A variable is taken to have any value in a later piece.
        let chains = chains_of(&self.checks, &self.regexes, false);
        let ranges: Vec<_> = chains.iter().map(|it| it.checks.clone()).collect();
        // The chains that do not mind their start are found in later pieces anyway.
        let minding = chains.iter().filter(|chain| chain.minds_start);
        let last = minding.map(|chain| chain.checks.start).max().unwrap_or(0);
        let at_end = [Check::DataAt { index: Value::Number(0), relative: true, negated: true }];
        let earlier = ranges.iter().filter(|range| range.start < last);
        let earlier = earlier.map(|range| &self.checks[range.clone()]);
        let earlier = earlier.filter(|checks| checks.iter().any(Check::moves_cursor));
        let endings: Vec<_> = earlier.map(|checks| Self::new([checks, &at_end].concat())).collect();
        if !endings.is_empty() {
            let chains = ranges.into_iter().map(|it| Self::new(self.checks[it].to_vec())).collect();
            self.resumption = Some(Box::new(Resumption { chains, endings }));
        }
        self
    }

    pub fn checks(&self) -> &[Check] {
        &self.checks
    }

    pub fn regex(&self, index: usize) -> Option<&Regex> {
        self.regexes.get(index)?.as_deref()
    }

    /// Whether all checks hold on some piece of the subject. The work is taken from `credit`.
    #[inline]
    pub fn confirm(&self, subject: Subject, credit: &mut i64) -> Answer {
        let (length, is_whole) =
            (subject.bytes.len(), subject.cuts.is_empty() && !subject.is_loose());
        if length < self.shortest || is_whole && self.longest.is_some_and(|most| length > most) {
            return Answer::No;
        }
        match (self.search(subject, is_whole, credit), &self.resumption) {
            (Answer::No, Some(resumption)) if !is_whole => {
                let mut holds = |checks: &Checks| checks.confirm(subject, credit) != Answer::No;
                (resumption.endings.iter().any(&mut holds) && resumption.chains.iter().all(holds))
                    .into()
            }
            (answer, _) => answer,
        }
    }

    fn search(&self, subject: Subject, is_whole: bool, credit: &mut i64) -> Answer {
        let mut search = Search {
            chains: &self.chains,
            walk: Walk::new(self, subject, credit),
            holds_up_to: SmallVec::new(),
        };
        let length = subject.bytes.len();
        let has_pattern = || self.regexes.iter().any(Option::is_some);
        if length > LONG_SUBJECT && has_pattern() && self.lacks_a_content(&mut search.walk) {
            return Answer::No;
        }
        if is_whole || !self.chains.iter().any(|chain| chain.minds_start) {
            return search.all_chains(Start::At(0));
        }
        let loose = match (search.try_starts(subject.starts(0)), subject.loose) {
            (ControlFlow::Break(answer), _) if answer != Answer::No => return answer,
            (_, Some(loose)) if loose.from < length => loose,
            _ => return Answer::No,
        };

        search.holds_up_to.clear();
        let tried = match (self.longest, self.leading_content()) {
            // So short a piece can only be the last.
            (Some(longest), _) if longest < loose.shortest => {
                search.try_starts(length.saturating_sub(longest).max(loose.from)..length)
            }
            (_, Some((index, content, skipped))) => {
                search.try_starts_before(index, content, skipped, loose.from)
            }
            _ => return search.all_chains(Start::After(loose.from)),
        };
        tried.break_value().unwrap_or(Answer::No)
    }

    /// Backtracking over a long subject is dear, and needless if a content is not there at all.
    fn lacks_a_content(&self, walk: &mut Walk) -> bool {
        self.checks.iter().enumerate().rev().any(|(index, check)| match check {
            Check::Content(content) if !content.negated && content.span.is_none() => {
                walk.next_place(index, content, 0).is_none()
            }
            _ => false,
        })
    }

    /// A content that lies a few known bytes after a piece's start: its index, and how many bytes.
    fn leading_content(&self) -> Option<(usize, &Content, RangeInclusive<usize>)> {
        let mut contents =
            self.checks.iter().enumerate().filter_map(|(index, check)| match check {
                Check::Content(content) if !content.negated => {
                    Some((index, content, content.distance_from_start()?))
                }
                _ => None,
            });
        contents.find(|(_, _, skipped)| skipped.end() - skipped.start() < MOST_SLACK)
    }
}

/// In the order of their checks. If `is_one`, all checks hang together.
fn chains_of(checks: &[Check], regexes: &[Option<Box<Regex>>], is_one: bool) -> Vec<Chain> {
    let mut chains: Vec<Chain> = Vec::new();
    let mut cursor_is_set = false;
    for (index, check) in checks.iter().enumerate() {
        let cursor_is_needed =
            check.is_relative() || !check.moves_cursor() && is_needed_later(&checks[index + 1..]);
        if chains.is_empty() || !(cursor_is_needed || is_one) {
            chains.push(Chain { checks: index..index, minds_start: false });
            cursor_is_set = false;
        }
        if let Some(chain) = chains.last_mut() {
            chain.checks.end = index + 1;
            let from_start = !(check.is_relative() && cursor_is_set);
            chain.minds_start |= minds_start(check, regexes[index].as_deref(), from_start);
        }
        cursor_is_set |= check.moves_cursor();
    }
    chains
}

/// The length that the checks allow a piece at most.
pub fn longest_piece(checks: &[Check]) -> Option<usize> {
    let limit = |check: &Check| match *check {
        Check::DataAt { index: Value::Number(index), relative: false, negated: true } => {
            usize::try_from(index).ok()
        }
        Check::Length { interval, relative: false } if !interval.negated => {
            usize::try_from(interval.high).ok()
        }
        _ => None,
    };
    checks.iter().filter_map(limit).min()
}

/// The length that they ask of it at least.
fn shortest_piece(checks: &[Check]) -> usize {
    let need = |check: &Check| match *check {
        Check::Content(ref content) if !content.negated => Some(content.bytes.len()),
        Check::DataAt { index: Value::Number(index), relative: false, negated: false } => {
            usize::try_from(index).ok()
        }
        Check::Length { interval, relative: false } if !interval.negated => {
            usize::try_from(interval.low).ok()
        }
        _ => None,
    };
    checks.iter().filter_map(need).max().unwrap_or(0)
}

/// Whether a match may lie in several pieces that Snort sees one after the other.
pub fn may_span_pieces(checks: &[Check]) -> bool {
    // After a match that ends with its piece, whatever check fails next is tried again on the next piece.
    let may_resume = checks.iter().rev().skip(1).any(Check::moves_cursor);
    may_resume
        || checks.iter().any(|check| match check {
            Check::Content(content) => {
                content.relative || content.skip != Value::Number(0) || content.span.is_some()
            }
            Check::ByteJump(_) | Check::Unknown => true,
            _ => false,
        })
}

/// Looks for a start from which all chains hold.
struct Search<'a> {
    chains: &'a [Chain],
    walk: Walk<'a>,
    /// For each chain that does not mind the start: the latest start from which it is known to hold.
    holds_up_to: SmallVec<[Option<usize>; 8]>,
}

impl Search<'_> {
    fn all_chains(&mut self, start: Start) -> Answer {
        let mut answers =
            self.chains.iter().map(|chain| self.walk.chain(chain.checks.clone(), start));
        answers.find(|&answer| answer != Answer::Yes).unwrap_or(Answer::Yes)
    }

    /// The starts ascend. Breaks once the answer is known for all later ones too.
    fn try_starts(&mut self, mut starts: impl Iterator<Item = usize>) -> ControlFlow<Answer> {
        self.holds_up_to.resize(self.chains.len(), None);
        starts.try_for_each(|start| {
            for (chain, holds_up_to) in self.chains.iter().zip(&mut self.holds_up_to) {
                if holds_up_to.is_some_and(|latest| start <= latest) {
                    continue;
                }
                match self.walk.chain(chain.checks.clone(), Start::At(start)) {
                    Answer::Yes if !chain.minds_start => {
                        *holds_up_to = Some(self.walk.first_match())
                    }
                    Answer::Yes => {}
                    Answer::No if chain.minds_start => return ControlFlow::Continue(()),
                    // A later start only leaves it less to find.
                    answer => return ControlFlow::Break(answer),
                }
            }
            ControlFlow::Break(Answer::Yes)
        })
    }

    /// Tries the starts, from `from` on, that lie `skipped` bytes before an occurrence of the content.
    fn try_starts_before(
        &mut self,
        index: usize,
        content: &Content,
        skipped: RangeInclusive<usize>,
        mut from: usize,
    ) -> ControlFlow<Answer> {
        while let Some(place) = self.walk.next_place(index, content, from + skipped.start()) {
            let latest = place - skipped.start();
            self.try_starts(place.saturating_sub(*skipped.end()).max(from)..=latest)?;
            from = latest + 1;
        }
        ControlFlow::Continue(())
    }
}

fn is_needed_later(rest: &[Check]) -> bool {
    rest.iter()
        .find(|check| check.is_relative() || check.moves_cursor())
        .is_some_and(Check::is_relative)
}

/// Whether the check can fail on a piece and hold on one that starts later.
fn minds_start(check: &Check, regex: Option<&Regex>, from_start: bool) -> bool {
    match check {
        // A negation that looks back may reach past the piece's start.
        Check::Content(content) if content.negated => {
            from_start || !matches!(content.skip, Value::Number(0..))
        }
        Check::Content(content) => from_start && content.span.is_some(),
        Check::Pcre(pcre) => {
            from_start && (pcre.negated || regex.is_some_and(|regex| regex.minds_start))
        }
        Check::ByteJump(jump) => {
            from_start
                || jump.from == JumpOrigin::Beginning
                || !matches!(jump.post_offset, Value::Number(0..))
        }
        Check::DataAt { negated, .. } => from_start && *negated,
        Check::ByteTest(_) | Check::ByteExtract(_) | Check::Length { .. } => from_start,
        Check::Unknown => false,
    }
}
