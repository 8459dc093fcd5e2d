//! The reduced NFA's verdict on one input, held against exact matching.

use std::sync::Arc;

use super::matchers::Group;
use super::ruleset::Ruleset;
use crate::matcher::Scratch;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AuditVerdict {
    Agreed,
    FalsePositive,
    FalseNegative,
}

pub struct AuditCase {
    pub(super) ruleset: Arc<Ruleset>,
    pub(super) group: Arc<Group>,
    /// One input, or the payloads of a packet and of the tunnels around it.
    pub(super) inputs: Vec<Vec<u8>>,
    /// The verdict that took effect, where one verdict stands for all patterns.
    pub(super) accepted: Option<bool>,
}

impl AuditCase {
    pub fn bytes(&self) -> usize {
        self.inputs.iter().map(Vec::len).sum()
    }

    pub fn judge(&self) -> AuditVerdict {
        let (mut fired, mut tags) = (vec![false; self.group.members.len()], Vec::new());
        for input in &self.inputs {
            self.group.fire(input, &mut Scratch::unlimited(), &mut tags);
        }
        tags.into_iter().for_each(|tag| fired[tag as usize] = true);
        let mut any_matches = false;
        for (tag, pattern) in self.group.patterns(&self.ruleset) {
            // Once one pattern matches, only a missed one can change the verdict.
            let matters = !any_matches || !fired[tag as usize];
            if matters && self.inputs.iter().any(|input| pattern.matches(input) == Some(true)) {
                if !fired[tag as usize] {
                    return AuditVerdict::FalseNegative;
                }
                any_matches = true;
            }
        }
        match (self.accepted.unwrap_or(fired.contains(&true)), any_matches) {
            (true, false) => AuditVerdict::FalsePositive,
            (false, true) => AuditVerdict::FalseNegative,
            _ => AuditVerdict::Agreed,
        }
    }
}
