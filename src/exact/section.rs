//! The options of one buffer, tried on every piece that the IDS may see of it.

use std::ops::Range;

use smallvec::SmallVec;

use super::walk::{Start, Walk};
use super::{Answer, Regex, Subject};
use crate::rules::{Check, JumpOrigin, Value};

pub struct Checks {
    pub(super) checks: Vec<Check>,
    /// For each check, its pattern if it is a `pcre` that compiles.
    pub(super) regexes: Vec<Option<Box<Regex>>>,
    /// Those that hold or fail wherever a piece starts come first.
    chains: Vec<Chain>,
}

/// Checks that hang together by the cursor. Chains are independent, which saves backtracking.
struct Chain {
    checks: Range<usize>,
    minds_start: bool,
}

impl Checks {
    pub fn new(checks: Vec<Check>) -> Self {
        let compile = |check: &Check| match check {
            Check::Pcre(pcre) => Regex::new(&pcre.source, &pcre.flags).ok().map(Box::new),
            _ => None,
        };
        let regexes: Vec<_> = checks.iter().map(compile).collect();
        let shares_variables = checks.iter().any(|check| matches!(check, Check::ByteExtract(_)));
        let mut chains: Vec<Chain> = Vec::new();
        let mut cursor_is_set = false;
        for (index, check) in checks.iter().enumerate() {
            let cursor_is_needed = check.is_relative()
                || !check.moves_cursor() && is_needed_later(&checks[index + 1..]);
            if chains.is_empty() || !(cursor_is_needed || shares_variables) {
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
        chains.sort_by_key(|chain| chain.minds_start);
        Self { checks, regexes, chains }
    }

    pub fn checks(&self) -> &[Check] {
        &self.checks
    }

    pub fn regex(&self, index: usize) -> Option<&Regex> {
        self.regexes.get(index)?.as_deref()
    }

    /// Whether all checks hold on some piece of the subject. The work is taken from `credit`.
    pub fn confirm(&self, subject: Subject, credit: &mut i64) -> Answer {
        let mut walk = Walk::new(self, subject, credit);
        // For each chain that does not mind the start: the latest start from which it is known to hold.
        let mut holds_up_to = SmallVec::<[Option<usize>; 8]>::from_elem(None, self.chains.len());
        let starts_matter = self.chains.iter().any(|chain| chain.minds_start);
        'starts: for start in subject.starts(0) {
            for (chain, holds_up_to) in self.chains.iter().zip(&mut holds_up_to) {
                if holds_up_to.is_some_and(|latest| start <= latest) {
                    continue;
                }
                match walk.chain(chain.checks.clone(), Start::At(start)) {
                    Answer::Unknown => return Answer::Unknown,
                    Answer::Yes if !chain.minds_start => *holds_up_to = Some(walk.first_match()),
                    Answer::Yes => {}
                    Answer::No if chain.minds_start => continue 'starts,
                    // A later start only leaves it less to find.
                    Answer::No if start == 0 => return Answer::No,
                    Answer::No => break 'starts,
                }
            }
            return Answer::Yes;
        }
        match subject.loose_from.filter(|_| starts_matter && subject.is_loose()) {
            Some(from) => {
                let mut answers = self
                    .chains
                    .iter()
                    .map(|chain| walk.chain(chain.checks.clone(), Start::After(from)));
                answers.find(|&answer| answer != Answer::Yes).unwrap_or(Answer::Yes)
            }
            None => Answer::No,
        }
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
