//! Which rules are tried on one packet, and on the messages in a datagram.

use std::sync::Arc;

use super::confirm;
use super::matches::{self, Found, MatchState, Place};
use super::route::{DirectionRules, RouteKey, Router};
use super::scanner::{Scanner, Woken};
use crate::exact::{self, Loose, Subject};
use crate::filter::matchers::Matchers;
use crate::filter::ruleset::{CompiledRule, FlowRules, RuleIndex, Traffic};
use crate::filter::{Reason, Why};
use crate::flow::{Key, Limits};
use crate::net::{Datagram, Transport};
use crate::protocol::{Message, Reading, Services};

pub struct Inspector {
    pub router: Router,
    pub scanner: Scanner,
    pub rules: Arc<FlowRules>,
    pub(super) matchers: Arc<Matchers>,
    /// The matches that the flow at hand has yet to act on.
    pub found: Vec<Found>,
    /// Room for one input's candidates, and for one datagram's messages.
    pub(super) candidates: Vec<RuleIndex>,
    pub messages: Vec<Message>,
}

/// How much of a packet's payload the IDS matches by itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Payload {
    Encrypted,
    /// Only against the rules that never see a stream.
    InStream,
    Apart,
}

impl Inspector {
    pub fn new(matchers: Arc<Matchers>) -> Self {
        let rules = rules_of(&matchers);
        Self {
            router: Router::new(matchers.clone(), rules.clone(), 0),
            scanner: Scanner::new(matchers.clone(), rules.clone()),
            matchers,
            rules,
            found: Vec::new(),
            candidates: Vec::new(),
            messages: Vec::new(),
        }
    }

    pub fn swap(&mut self, matchers: Arc<Matchers>) {
        let rules = rules_of(&matchers);
        self.router = Router::new(matchers.clone(), rules.clone(), self.router.epoch() + 1);
        (self.scanner.matchers, self.scanner.rules) = (matchers.clone(), rules.clone());
        (self.matchers, self.rules) = (matchers, rules);
    }

    #[inline]
    pub fn limits(&self) -> &Limits {
        &self.matchers.ruleset.settings.limits
    }

    #[inline]
    pub fn reading(&self) -> &Reading {
        &self.rules.reading
    }

    /// The rules for any IP packet see a fragment's bytes. Suricata's for its protocol see it as empty.
    pub fn may_match_fragment(&mut self, fragment: &Datagram) -> bool {
        let (key, from) = Key::of(fragment);
        let of_any = Key { protocol: Traffic::FRAGMENT, ..key };
        self.lone_packet(of_any, from, Services::NONE, fragment) != Ok(None)
            || self.lone_packet(key, from, Services::NONE, &Datagram { payload: &[], ..*fragment })
                != Ok(None)
    }

    /// Matches a tunnel's own packet. Returns why to forward its flow, and why to forward it alone.
    pub fn without_flow(&mut self, datagram: &Datagram) -> Result<Option<Why>, Why> {
        let services = match datagram.transport {
            Transport::Udp { ports } => self.reading().of_udp_ports(&ports),
            _ => Services::NONE,
        };
        self.as_part_of(services, datagram)
    }

    /// The same for a packet that the IDS adds to a flow of these services, such as an ICMP error.
    pub fn as_part_of(
        &mut self,
        services: Services,
        datagram: &Datagram,
    ) -> Result<Option<Why>, Why> {
        let (key, from) = Key::of(datagram);
        self.lone_packet(key, from, services, datagram)
    }

    fn lone_packet(
        &mut self,
        key: Key,
        from: usize,
        services: Services,
        datagram: &Datagram,
    ) -> Result<Option<Why>, Why> {
        let is_listed = self.router.is_listed(key.addresses);
        let route_key =
            RouteKey { toward: None, services, is_named: false, only_kind: None, is_listed };
        let direction = self.router.rules_for(&key, from, route_key);
        // With no flow to keep bits in, any match forwards.
        let alone =
            self.packet(&direction, &mut MatchState::with_all_bits(), datagram, Payload::InStream);
        match self.found.drain(..).next() {
            Some(Found { why, is_alert: true, .. }) => Err(why),
            Some(Found { why, .. }) => Err(Why { reason: Reason::WidenedRule, ..why }),
            None => alone,
        }
    }

    /// Matches one packet by itself. Returns why to forward it alone.
    #[inline]
    pub fn packet(
        &mut self,
        direction: &DirectionRules,
        state: &mut MatchState,
        datagram: &Datagram,
        payload: Payload,
    ) -> Result<Option<Why>, Why> {
        let Self { scanner, rules, candidates, found, .. } = self;
        candidates.clear();
        let route = &*direction.route;
        let mut woken = Woken { route, addresses: direction.addresses, rules: candidates };
        for &index in &direction.packet_rules {
            let rule = &rules.rules[index as usize];
            if fields_hold(rule, datagram)
                && (payload != Payload::Encrypted || rule.payload_parts.is_empty())
            {
                woken.admit(index, rules);
            }
        }
        // Each IDS skips a different part of these before it matches.
        let is_loose =
            matches!(datagram.transport, Transport::Icmp { echo: None, .. } | Transport::Other);
        let loose = is_loose.then_some(Loose { from: 0, shortest: 0 });
        let subject = Subject { loose, ..Subject::whole(datagram.payload) };
        scanner.grant(subject.bytes.len());
        if payload != Payload::Encrypted && !subject.bytes.is_empty() {
            let stream_groups =
                if payload == Payload::Apart { &route.stream_groups[..] } else { &[] };
            for group in route.packet_groups.iter().chain(stream_groups) {
                scanner.scan(group, subject, 0, &mut woken)?;
            }
        }

        let mut alone = None;
        for &index in candidates.iter() {
            let rule = &rules.rules[index as usize];
            if state.is_waiting(index) || !fields_hold(rule, datagram) {
                continue;
            }
            match scanner.judge(|credit| confirm::payload(rule, subject, credit)) {
                Some(reason) if rule.stands_alone => {
                    alone = Some(matches::why(index, rule, reason))
                }
                Some(reason) => state.record(index, rules, reason, || Place::Packet, found),
                None => {}
            }
        }
        Ok(alone)
    }

    /// Matches the messages that a datagram has just brought.
    pub fn datagram_messages(
        &mut self,
        direction: &DirectionRules,
        state: &mut MatchState,
        payload: &[u8],
    ) -> Result<(), Why> {
        while let Some(mut message) = self.messages.pop() {
            self.wake_on_message(direction, &mut message)?;
            for &index in &message.candidates {
                let rule = &self.rules.rules[index as usize];
                let holds = |credit: &mut i64| match confirm::message(rule, &message, None, credit)
                {
                    exact::Answer::No => exact::Answer::No,
                    answer => answer.min(confirm::payload(rule, Subject::whole(payload), credit)),
                };
                if let Some(reason) = self.scanner.judge(holds).filter(|_| !state.is_waiting(index))
                {
                    state.record(index, &self.rules, reason, || Place::Packet, &mut self.found);
                }
            }
        }
        Ok(())
    }

    /// Adds the rules whose fast patterns lie in what is new of a message to its candidates.
    pub(super) fn wake_on_message(
        &mut self,
        direction: &DirectionRules,
        message: &mut Message,
    ) -> Result<(), Why> {
        let Self { scanner, rules, matchers, .. } = self;
        let mut candidates = std::mem::take(&mut message.candidates);
        let mut woken = Woken {
            route: &direction.route,
            addresses: direction.addresses,
            rules: &mut candidates,
        };
        scanner.grant(message.views_bytes() + message.body.len() - message.body.inspected());
        if !std::mem::replace(&mut message.views_are_inspected, true) {
            let patternless = &rules.patternless_by_kind[message.kind as usize];
            patternless.iter().for_each(|&index| woken.admit(index, rules));
            for view in message.views() {
                if let Some(group) = matchers.of_buffer(message.kind, view.buffer) {
                    scanner.scan(group, Subject::whole(view.bytes), 0, &mut woken)?;
                }
            }
        }
        crate::protocol::finish_views(message, &rules.reading.profile);
        for (buffer, text) in message.bodies() {
            if let Some(group) = matchers.of_buffer(message.kind, buffer) {
                scanner.scan(group, confirm::subject_of(text), text.inspected(), &mut woken)?;
            }
        }
        message.candidates = candidates;
        Ok(())
    }
}

fn rules_of(matchers: &Matchers) -> Arc<FlowRules> {
    matchers.ruleset.flow.clone().expect("flow mode runs only on rules that were loaded for it")
}

#[inline]
fn fields_hold(rule: &CompiledRule, datagram: &Datagram) -> bool {
    rule.fields.iter().all(|test| exact::field_holds(test, datagram))
}
