//! The reduced NFA's verdict on one input, held against exact matching.

use std::sync::Arc;

use super::matchers::Group;
use super::ruleset::Ruleset;
use crate::matcher::Scratch;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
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
    pub fn judge(&self) -> Outcome {
        let mut fired = vec![false; self.group.members.len()];
        for input in &self.inputs {
            let mut note = |tag, _| {
                fired[tag as usize] = true;
                Ok(())
            };
            // Neither the budget nor the report stops this scan.
            let _ = self.group.program.scan(input, &mut Scratch::unlimited(), &mut note);
        }
        let mut any_matches = false;
        for (tag, needle) in self.group.needles(&self.ruleset) {
            // Once one pattern matches, only a missed one can change the outcome.
            let matters = !any_matches || !fired[tag as usize];
            if matters && self.inputs.iter().any(|input| needle.matches(input) == Some(true)) {
                if !fired[tag as usize] {
                    return Outcome::FalseNegative;
                }
                any_matches = true;
            }
        }
        match (self.accepted.unwrap_or(fired.contains(&true)), any_matches) {
            (true, false) => Outcome::FalsePositive,
            (false, true) => Outcome::FalseNegative,
            _ => Outcome::Agreed,
        }
    }
}
