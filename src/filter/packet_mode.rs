//! Packet mode, the paper's setting: each payload is judged by itself.

use std::sync::Arc;

use smallvec::SmallVec;

use super::matchers::{Group, Matchers};
use super::ruleset::{InputKind, Scope};
use super::sampler::Sampler;
use super::{AuditCase, Reason, Sampling, Sink, Why};
use crate::matcher::{Scratch, Stop};
use crate::net::{self, Frame, Layers, Link, Transport};

/// Hostile payloads may cost this many times the work of the usual traffic.
const HEADROOM: f64 = 4.0;
/// The least allowance, in cycles, for each byte and for each payload.
const LEAST_A_BYTE: f64 = 2.0;
const A_PAYLOAD: usize = 200;
/// What PCRE2 is taken to cost for each byte.
const CONFIRMING_A_BYTE: usize = 4;

/// The wake-up filter and the reduced NFA, with one thread's scratch space.
pub struct PayloadMatcher {
    matchers: Arc<Matchers>,
    group: Arc<Group>,
    scratch: Scratch,
    allowance_a_byte: usize,
}

impl PayloadMatcher {
    /// The matchers must be for packet mode, where there is exactly one group.
    pub fn new(matchers: Arc<Matchers>) -> Self {
        let group = matchers.groups[&(InputKind::Payload, Scope::Everywhere)].clone();
        // The sample may be hostile itself, so what it teaches is capped by the program's fixed cost.
        let most = LEAST_A_BYTE + HEADROOM * group.program.probing_cycles_a_byte();
        let allowance_a_byte =
            (HEADROOM * group.work_a_byte).clamp(LEAST_A_BYTE, most).round() as usize;
        Self { matchers, group, scratch: Scratch::new(), allowance_a_byte }
    }

    /// Whether the reduced NFA accepts the payload, or the work budget runs out on it.
    #[inline]
    pub fn accepts(&mut self, payload: &[u8]) -> bool {
        self.scratch.grant(A_PAYLOAD + self.allowance_a_byte * payload.len());
        self.group.program.accepts(payload, &mut self.scratch)
    }

    /// Whether any pattern really matches.
    pub fn matches_exactly(&self, payload: &[u8]) -> bool {
        self.group
            .patterns(&self.matchers.ruleset)
            .any(|(_, pattern)| pattern.matches(payload) == Some(true))
    }

    /// Whether the reduced NFA accepts the payload, and why to forward it, if at all.
    #[inline]
    fn judge(&mut self, payload: &[u8]) -> (bool, Option<Why>) {
        self.scratch.grant(A_PAYLOAD + self.allowance_a_byte * payload.len());
        let ruleset = &*self.matchers.ruleset;
        let mut tried = SmallVec::<[u32; 8]>::new();
        let mut why = None;
        let mut spent = 0;
        let credit = *self.scratch.credit();
        let mut confirm = |tag: u32, _| {
            if tried.contains(&tag) {
                return Ok(());
            }
            tried.push(tag);
            for &member in &self.group.members[tag as usize] {
                let reason = match ruleset.settings.confirm {
                    false => Reason::Unconfirmed,
                    true if spent > credit => Reason::WorkBudget,
                    true => match ruleset.pattern(member).matches(payload) {
                        Some(false) => {
                            spent += (A_PAYLOAD + CONFIRMING_A_BYTE * payload.len()) as i64;
                            continue;
                        }
                        Some(true) => Reason::Match,
                        None => Reason::WorkBudget,
                    },
                };
                why = Some(Why { rule: Some(member.rule), ..reason.into() });
                return Err(Stop::Matched);
            }
            Ok(())
        };
        match self.group.program.scan(payload, &mut self.scratch, &mut confirm) {
            Err(Stop::OverBudget) => (true, Some(Reason::WorkBudget.into())),
            _ => {
                // Only the confirmations that come to nothing count against the budget.
                *self.scratch.credit() -= spent;
                (!tried.is_empty(), why)
            }
        }
    }
}

pub struct PacketFilter {
    matcher: PayloadMatcher,
    link: Link,
    sampler: Sampler,
}

impl PacketFilter {
    pub fn new(matchers: Arc<Matchers>, link: Link) -> Self {
        Self { matcher: PayloadMatcher::new(matchers), link, sampler: Sampler::new() }
    }

    pub fn set_sampling(&mut self, sampling: Sampling) {
        self.sampler.set_rates(sampling, self.matcher.matchers.error_budget().is_some());
    }

    pub fn swap(&mut self, matchers: Arc<Matchers>) {
        self.matcher = PayloadMatcher::new(matchers);
    }

    #[inline]
    pub fn process(&mut self, frame: &Frame, sink: &mut impl Sink) {
        let mut layers = Layers::new();
        let doubt =
            super::doubt_about(frame, net::decode(self.link, frame.bytes, &mut layers), &layers);
        let is_fragment = layers
            .last()
            .is_some_and(|datagram| matches!(datagram.transport, Transport::Fragment(_)));
        if let Some(reason) = doubt.or(is_fragment.then_some(Reason::Fragment)) {
            return sink.forward(frame, reason.into());
        }
        // A UDP tunnel's payload is matched as well as what is inside it.
        let inner = layers.iter().rev().enumerate();
        let payloads = inner
            .filter(|(depth, datagram)| *depth == 0 || datagram.transport.ports().is_some())
            .map(|(_, datagram)| datagram.payload)
            .filter(|payload| !payload.is_empty());
        let (mut is_input, mut accepted, mut why) = (false, false, None);
        for payload in payloads.clone() {
            let verdict = self.matcher.judge(payload);
            let is_suspect = verdict.0 && verdict.1.is_none_or(|why| why.reason != Reason::Match);
            self.sampler.offer(&self.matcher.matchers, &self.matcher.group, payload, is_suspect);
            (is_input, accepted, why) = (true, accepted || verdict.0, why.or(verdict.1));
        }
        if let Some(why) = why {
            sink.forward(frame, why);
        }
        if is_input {
            self.sampler.offer_to_audit(|| AuditCase {
                ruleset: self.matcher.matchers.ruleset.clone(),
                group: self.matcher.group.clone(),
                inputs: payloads.map(<[u8]>::to_vec).collect(),
                accepted: Some(accepted),
            });
            self.sampler.hand_over(sink);
        }
    }
}
