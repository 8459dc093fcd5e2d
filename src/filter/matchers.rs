//! The result of one reduction: a compiled, reduced NFA for each group of rules.

use std::collections::BTreeMap;
use std::sync::Arc;

use bitvec::vec::BitVec;
use smallvec::SmallVec;

use super::ruleset::{GroupKey, InputKind, RuleIndex, RulePattern, Ruleset, Scope};
use crate::matcher::{Kernel, Program, Scratch, Tag};
use crate::protocol::Kind;
use crate::reduce::{Method, Target};
use crate::rules::Buffer;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Facts {
    pub states_original: usize,
    pub states_reduced: usize,
    /// The probability, under the model, that an input is misjudged is at most this.
    pub error_bound: f64,
    pub kernel: Kernel,
    /// Changes when the reduced NFA does.
    pub fingerprint: u64,
}

/// A rule, and which of its patterns is its fast pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Member {
    pub rule: RuleIndex,
    pub pattern: u32,
}

pub struct Group {
    pub key: GroupKey,
    pub program: Program,
    /// For each of the program's tags, the rules whose fast patterns were reduced to that tentacle.
    pub members: Vec<SmallVec<[Member; 1]>>,
    /// For each tag, whether its tentacle stops short of the end of some member's pattern.
    pub is_shortened: BitVec,
    /// The tags whose tentacles match only at a piece's start.
    pub anchored: Vec<u32>,
    pub fingerprint: u64,
    /// The work that it did for each byte of the sample that it was built for.
    pub work_a_byte: f64,
}

pub struct Matchers {
    pub(super) ruleset: Arc<Ruleset>,
    pub(super) groups: BTreeMap<GroupKey, Arc<Group>>,
    /// The groups for messages again, by kind and buffer.
    by_buffer: [Vec<Option<Arc<Group>>>; Kind::ALL.len()],
    pub(super) facts: Facts,
}

impl Matchers {
    pub(super) fn new(
        ruleset: Arc<Ruleset>,
        groups: BTreeMap<GroupKey, Arc<Group>>,
        facts: Facts,
    ) -> Self {
        let mut by_buffer = Kind::ALL.map(|_| vec![None; Buffer::Unknown as usize + 1]);
        for (key, group) in &groups {
            if let (InputKind::Message(kind, buffer), Scope::Everywhere) = *key {
                by_buffer[kind as usize][buffer as usize] = Some(group.clone());
            }
        }
        Self { ruleset, groups, by_buffer, facts }
    }

    pub fn facts(&self) -> Facts {
        self.facts
    }

    pub fn ruleset(&self) -> &Arc<Ruleset> {
        &self.ruleset
    }

    /// What `--max-error` allows.
    pub fn error_budget(&self) -> Option<f64> {
        match self.ruleset.settings.target {
            Some(Target::Error(budget)) => Some(budget),
            _ => None,
        }
    }

    /// Whether the group's verdict on the input differs from that of exact matching. Unlike the
    /// audit, this takes it on trust that only pruning misses a match.
    pub(super) fn misjudges(&self, key: &GroupKey, input: &[u8]) -> bool {
        let Some(group) = self.groups.get(key) else { return false };
        let mut tags = Vec::new();
        group.fire(input, &mut Scratch::unlimited(), &mut tags);
        let matches = |&member: &Member| self.ruleset.pattern(member).matches(input) == Some(true);
        if tags.is_empty() {
            self.ruleset.settings.method == Method::Prune
                && group.members.iter().flatten().any(matches)
        } else {
            !tags.iter().flat_map(|&tag| &group.members[tag as usize]).any(matches)
        }
    }

    #[inline]
    pub(super) fn of_buffer(&self, kind: Kind, buffer: Buffer) -> Option<&Arc<Group>> {
        self.by_buffer[kind as usize].get(buffer as usize)?.as_ref()
    }
}

impl Group {
    /// Adds the tags that accept the input, each once. The scratch space must be unlimited.
    pub fn fire(&self, input: &[u8], scratch: &mut Scratch, tags: &mut Vec<Tag>) {
        let mut note = |tag, _| {
            if !tags.contains(&tag) {
                tags.push(tag);
            }
            Ok(())
        };
        // Neither the budget nor the report stops this scan.
        let _ = self.program.scan(input, scratch, &mut note);
    }

    pub fn patterns<'a>(
        &'a self,
        ruleset: &'a Ruleset,
    ) -> impl Iterator<Item = (u32, &'a RulePattern)> {
        let of_tag = move |(tag, members): (u32, &'a SmallVec<[Member; 1]>)| {
            members.iter().map(move |&member| (tag, ruleset.pattern(member)))
        };
        (0..).zip(&self.members).flat_map(of_tag)
    }
}
