//! The result of one reduction: a compiled, reduced NFA for each group of rules.

use std::collections::BTreeMap;
use std::sync::Arc;

use smallvec::SmallVec;

use super::ruleset::{GroupKey, InputKind, Needle, RuleIndex, Ruleset, Scope};
use crate::flow::Kind;
use crate::matcher::{Kernel, Program};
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

/// A rule, and which of its needles stands guard for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Member {
    pub rule: RuleIndex,
    pub needle: u32,
}

pub struct Group {
    pub program: Program,
    /// For each of the program's tags, the rules whose guards were reduced to that tentacle.
    pub members: Vec<SmallVec<[Member; 1]>>,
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

    #[inline]
    pub(super) fn of_buffer(&self, kind: Kind, buffer: Buffer) -> Option<&Arc<Group>> {
        self.by_buffer[kind as usize].get(buffer as usize)?.as_ref()
    }
}

impl Group {
    pub fn needles<'a>(&'a self, ruleset: &'a Ruleset) -> impl Iterator<Item = (u32, &'a Needle)> {
        let of_tag = move |(tag, members): (u32, &'a SmallVec<[Member; 1]>)| {
            members.iter().map(move |&member| (tag, ruleset.needle(member)))
        };
        (0..).zip(&self.members).flat_map(of_tag)
    }
}
