//! The two stages for one input: the reduced NFAs find candidates, and the exact stage judges them.

use std::net::IpAddr;
use std::sync::Arc;

use super::route::Route;
use crate::exact::{Answer, Subject};
use crate::filter::matchers::{Group, Matchers};
use crate::filter::ruleset::{FlowRules, RuleIndex};
use crate::filter::sampler::{LONGEST_SAMPLED, Sampler};
use crate::filter::{AuditCase, Reason, Sampling};
use crate::matcher::{Scratch, Stop};

/// No fast pattern spans more bytes, so scans of a growing text that overlap by this much miss nothing.
pub const LONGEST_FAST_PATTERN: usize = 64;
/// The work, in cycles, that each input and each of its bytes may cost.
const ALLOWANCE_AN_INPUT: usize = 2000;
const ALLOWANCE_A_BYTE: usize = 60;

pub struct Scanner {
    pub matchers: Arc<Matchers>,
    pub rules: Arc<FlowRules>,
    scratch: Scratch,
    pub sampler: Sampler,
}

/// The rules that the traffic at hand has woken and whose headers fit it, in ascending order.
pub struct Woken<'a> {
    pub route: &'a Route,
    pub addresses: [IpAddr; 2],
    pub rules: &'a mut Vec<RuleIndex>,
}

impl Woken<'_> {
    #[inline]
    pub fn admit(&mut self, index: RuleIndex, rules: &FlowRules) {
        if let Err(place) = self.rules.binary_search(&index)
            && rules.rules[index as usize].header_fits(&self.route.open_headers, self.addresses)
        {
            self.rules.insert(place, index);
        }
    }
}

impl Scanner {
    pub fn new(matchers: Arc<Matchers>, rules: Arc<FlowRules>) -> Self {
        Self { matchers, rules, scratch: Scratch::new(), sampler: Sampler::new() }
    }

    pub fn set_sampling(&mut self, sampling: Sampling) {
        self.sampler.set_rates(sampling, self.matchers.error_budget().is_some());
    }

    /// Earns the credit for an input of this many new bytes.
    #[inline]
    pub fn grant(&mut self, bytes: usize) {
        self.scratch.grant(ALLOWANCE_AN_INPUT + ALLOWANCE_A_BYTE * bytes);
    }

    /// Wakes the rules whose fast patterns occur in the subject, which was scanned up to `known` before.
    #[inline]
    pub fn scan(
        &mut self,
        group: &Arc<Group>,
        subject: Subject,
        known: usize,
        woken: &mut Woken,
    ) -> Result<(), Reason> {
        let from = known.min(subject.bytes.len()).saturating_sub(LONGEST_FAST_PATTERN);
        let (program, scratch, rules) = (&group.program, &mut self.scratch, &*self.rules);
        let mut is_suspect = false;
        let mut report = |tag: u32, _| {
            is_suspect |= group.is_shortened[tag as usize];
            group.members[tag as usize].iter().for_each(|member| woken.admit(member.rule, rules));
            Ok(())
        };
        let mut scan = || -> Result<(), Stop> {
            program.report_unconditional(&mut report)?;
            if subject.is_loose() {
                group.anchored.iter().try_for_each(|&tag| report(tag, 0))?;
            } else if program.has_anchored() {
                subject.starts(from).try_for_each(|start| {
                    program.scan_anchored(&subject.bytes[start..], scratch, &mut report)
                })?;
            }
            program.scan_floating(&subject.bytes[from..], scratch, &mut report)
        };
        let scanned = scan().map_err(|_| Reason::WorkBudget);
        let input = &subject.bytes[from..];
        self.sampler.offer(&self.matchers, group, input, is_suspect);
        self.sampler.offer_to_audit(|| AuditCase {
            ruleset: self.matchers.ruleset.clone(),
            group: group.clone(),
            inputs: vec![input[..input.len().min(LONGEST_SAMPLED)].to_vec()],
            accepted: None,
        });
        scanned
    }

    /// The reason that a candidate gives to forward, if it gives any.
    #[inline]
    pub fn judge(&mut self, confirm: impl FnOnce(&mut i64) -> Answer) -> Option<Reason> {
        match self.matchers.ruleset.settings.confirm.then(|| confirm(self.scratch.credit())) {
            None => Some(Reason::Unconfirmed),
            Some(Answer::Yes) => Some(Reason::Match),
            Some(Answer::Unknown) => Some(Reason::WorkBudget),
            Some(Answer::No) => None,
        }
    }
}
