//! Which rules are tried on which bytes of a packet, a message or a stream.

use std::sync::Arc;

use super::confirm::{self, MatchState, subject_of};
use super::route::{DirectionRules, Route, RouteKey, Router};
use super::scanner::{Scanner, Woken};
use crate::exact::{self, Loose, Subject};
use crate::filter::matchers::Matchers;
use crate::filter::ruleset::{CompiledRule, FlowRules, RuleIndex, Traffic};
use crate::filter::{Reason, Why};
use crate::flow::{
    self, Dialect, Key, Kind, Limits, Message, SegmentedBuffer, Service, Services, Side,
};
use crate::net::{Datagram, Transport};
use crate::rules::Buffer;

/// `Err` forwards the flow, and `Ok(Some(_))` the packet alone.
pub type Outcome = Result<Option<Why>, Why>;

pub struct Inspector {
    pub router: Router,
    pub scanner: Scanner,
    matchers: Arc<Matchers>,
    rules: Arc<FlowRules>,
    /// Room for one packet's candidates.
    candidates: Vec<RuleIndex>,
}

impl Inspector {
    pub fn new(matchers: Arc<Matchers>) -> Self {
        let rules = rules_of(&matchers);
        let (router, scanner) = (
            Router::new(matchers.clone(), rules.clone(), 0),
            Scanner::new(matchers.clone(), rules.clone()),
        );
        Self { router, scanner, matchers, rules, candidates: Vec::new() }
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
    pub fn dialect(&self) -> &Dialect {
        &self.rules.dialect
    }

    /// Matches a tunnel's own packet, or a fragment. With no flow to keep bits in, any match forwards.
    pub fn without_flow(&mut self, datagram: &Datagram) -> Result<(), Why> {
        let (mut key, from) = Key::of(datagram);
        let mut services = Services::NONE;
        match datagram.transport {
            Transport::Udp { ports } => services = Services::of_udp_ports(ports),
            Transport::Fragment(_) => key.protocol = Traffic::FRAGMENT,
            _ => {}
        }
        let premises = RouteKey {
            toward: None,
            services,
            clean_http: None,
            is_listed: self.router.is_listed(key.addresses),
        };
        let (way, mut notes) = (self.router.way(&key, from, premises), MatchState::default());
        let alone = self.packet(&way, &mut notes, datagram, false, false)?;
        alone
            .or(notes.any_match().map(|rule| Why { reason: Reason::WidenedRule, rule: Some(rule) }))
            .map_or(Ok(()), Err)
    }

    /// Matches one packet by itself. `is_apart` adds the rules for streams.
    #[inline]
    pub fn packet(
        &mut self,
        way: &DirectionRules,
        notes: &mut MatchState,
        datagram: &Datagram,
        is_encrypted: bool,
        is_apart: bool,
    ) -> Outcome {
        let Self { scanner, rules, candidates, .. } = self;
        candidates.clear();
        let mut woken = Woken { route: &way.route, addresses: way.addresses, rules: candidates };
        for &index in &way.packet_rules {
            let rule = &rules.rules[index as usize];
            if fields_hold(rule, datagram) && (!is_encrypted || rule.payload_parts.is_empty()) {
                woken.admit(index, rules);
            }
        }
        // Each IDS skips a different part of an ICMP message that is not an echo.
        let is_loose = matches!(datagram.transport, Transport::Icmp { echo: None, .. });
        let subject = Subject {
            loose: is_loose.then_some(Loose { from: 0, shortest: 0 }),
            ..Subject::whole(datagram.payload)
        };
        scanner.grant(subject.bytes.len());
        if !is_encrypted && !subject.bytes.is_empty() {
            let stream_groups = if is_apart { &way.route.stream_groups[..] } else { &[] };
            for group in way.route.packet_groups.iter().chain(stream_groups) {
                scanner.scan(group, subject, 0, &mut woken)?;
            }
        }

        let mut alone = None;
        for &index in candidates.iter() {
            let rule = &rules.rules[index as usize];
            if notes.has_matched(index) || !fields_hold(rule, datagram) {
                continue;
            }
            match scanner.judge(|credit| confirm::payload(rule, subject, credit)) {
                Some(reason) if rule.stands_alone => {
                    alone = Some(confirm::why(index, rule, reason))
                }
                Some(reason) => notes.record(index, rules, reason)?,
                None => {}
            }
        }
        if matches!(datagram.transport, Transport::Udp { .. }) {
            self.datagram_messages(way, notes, datagram.payload)?;
        }
        Ok(alone)
    }

    /// Matches what is new in one direction of a connection: all of it, or what has grown enough.
    #[inline]
    pub fn side(
        &mut self,
        way: &DirectionRules,
        notes: &mut MatchState,
        side: &mut Side,
        all_news: bool,
    ) -> Result<(), Why> {
        let raw_until = side.raw_until;
        let (stream, messages, bodies) = side.parts();
        let is_due =
            |text: &SegmentedBuffer| if all_news { text.has_unscanned() } else { text.is_ripe() };
        for message in messages.iter_mut() {
            let has_bodies =
                self.dialect().snort && message.kind != Kind::File && !message.body.is_empty();
            if !message.views_are_inspected
                || is_due(&message.body)
                || message.is_complete && message.body.has_unscanned()
            {
                if self.message(way, notes, message)? {
                    stream.reopen(0);
                }
                if has_bodies {
                    let route = way.http.as_ref().map_or(&way.route, |http| &http.bodies);
                    self.text(
                        way,
                        route,
                        notes,
                        subject_of(&message.body),
                        message.body.inspected(),
                        true,
                    )?;
                }
                message.body.mark_inspected();
            }
            if has_bodies {
                message.join_body_to(bodies);
            }
        }
        messages.retain(|message| !message.is_complete);
        if !is_due(stream) {
            return Ok(());
        }

        let (mut route, mut subject) = (&way.route, subject_of(stream));
        if let Some(http) =
            way.http.as_ref().filter(|_| !notes.candidates[way.from].need_raw_messages)
        {
            (route, subject.bytes) =
                (&http.raw, &subject.bytes[..raw_until.unwrap_or(stream.len())]);
        }
        if stream.inspected() < subject.bytes.len() {
            self.text(way, route, notes, subject, stream.inspected(), false)?;
        }
        stream.mark_inspected();
        if bodies.has_unscanned() {
            self.seams(way, notes, bodies)?;
        }
        Ok(())
    }

    /// Tries the bodies' candidates on all bodies end to end.
    fn seams(
        &mut self,
        way: &DirectionRules,
        notes: &mut MatchState,
        bodies: &mut SegmentedBuffer,
    ) -> Result<(), Why> {
        let may_span = |&index: &RuleIndex| self.rules.rules[index as usize].may_span_pieces();
        let candidates: Vec<RuleIndex> =
            notes.candidates[way.from].bodies.iter().copied().filter(may_span).collect();
        self.scanner.confirm_payloads(
            candidates.into_iter(),
            &self.rules,
            Subject { loose: None, ..subject_of(bodies) },
            notes,
        )?;
        bodies.mark_inspected();
        Ok(())
    }

    fn datagram_messages(
        &mut self,
        way: &DirectionRules,
        notes: &mut MatchState,
        payload: &[u8],
    ) -> Result<(), Why> {
        let (dialect, services) = (self.dialect(), way.premises.services);
        if services.meets(Service::DceRpc) && dialect.snort {
            return Err(Reason::Undecoded.into());
        }
        if !(services | self.rules.assumed_services).meets(Service::Dns)
            || !dialect.wanted.contains(Buffer::DnsQuery)
        {
            return Ok(());
        }
        let mut message = flow::dns_message(payload, dialect.wanted)?;
        self.message(way, notes, &mut message)?;
        let passed_on = std::mem::take(&mut notes.candidates[way.from]).stream;
        self.scanner.confirm_payloads(
            passed_on.into_iter(),
            &self.rules,
            Subject::whole(payload),
            notes,
        )
    }

    /// Returns whether it passed a new rule on to the stream.
    fn message(
        &mut self,
        way: &DirectionRules,
        notes: &mut MatchState,
        message: &mut Message,
    ) -> Result<bool, Why> {
        let Self { scanner, rules, matchers, .. } = self;
        let mut candidates = std::mem::take(&mut message.candidates);
        let mut woken =
            Woken { route: &way.route, addresses: way.addresses, rules: &mut candidates };
        scanner.grant(message.views_bytes() + message.body.len() - message.body.inspected());
        if !std::mem::replace(&mut message.views_are_inspected, true) {
            rules.unguarded_by_kind[message.kind as usize]
                .iter()
                .for_each(|&index| woken.admit(index, rules));
            for view in message.views() {
                if let Some(group) = matchers.of_buffer(message.kind, view.buffer) {
                    scanner.scan(group, Subject::whole(view.bytes), 0, &mut woken)?;
                }
            }
        }
        flow::finish_views(message, &rules.dialect);
        for (buffer, text) in message.bodies() {
            if let Some(group) = matchers.of_buffer(message.kind, buffer) {
                scanner.scan(group, subject_of(text), text.inspected(), &mut woken)?;
            }
        }

        let known = notes.candidates[way.from].stream.len();
        for &index in &candidates {
            let rule = &rules.rules[index as usize];
            if notes.has_matched(index) {
                continue;
            }
            let Some(reason) = scanner.judge(|credit| confirm::message(rule, message, credit))
            else {
                continue;
            };
            // Beside a head, Snort's raw payload is empty.
            let on_empty = |credit: &mut i64| confirm::payload(rule, Subject::default(), credit);
            if rule.payload_parts.is_empty()
                || !rule.payload_is_body && scanner.judge(on_empty).is_some()
            {
                notes.record(index, rules, reason)?;
                continue;
            }
            if rule.payload_is_body && message.kind != Kind::File {
                if message.body.is_empty() {
                    continue;
                }
                scanner.confirm_payloads(
                    [index].into_iter(),
                    rules,
                    subject_of(&message.body),
                    notes,
                )?;
                if !rule.may_span_pieces() {
                    continue;
                }
            }
            let passed_on = &mut notes.candidates[way.from];
            Woken { route: &way.route, addresses: way.addresses, rules: &mut passed_on.bodies }
                .admit(index, rules);
            if !rule.payload_is_body || message.kind == Kind::File {
                Woken { route: &way.route, addresses: way.addresses, rules: &mut passed_on.stream }
                    .admit(index, rules);
                passed_on.need_raw_messages = true;
            }
        }
        // The head's verdict is final, so only the rules that look at the body are tried again.
        candidates.retain(|&index| rules.rules[index as usize].reads_body());
        message.candidates = candidates;
        Ok(notes.candidates[way.from].stream.len() > known)
    }

    /// Matches the rules for raw payloads on a stream or a body, which was scanned up to `known` before.
    fn text(
        &mut self,
        way: &DirectionRules,
        route: &Route,
        notes: &mut MatchState,
        subject: Subject,
        known: usize,
        is_body: bool,
    ) -> Result<(), Why> {
        let Self { scanner, rules, candidates, .. } = self;
        let lists = &mut notes.candidates[way.from];
        let mut woken = Woken {
            route,
            addresses: way.addresses,
            rules: if is_body { &mut lists.bodies } else { &mut lists.stream },
        };
        scanner.grant(subject.bytes.len() - known);
        route.stream_rules.iter().for_each(|&index| woken.admit(index, rules));
        for group in &route.stream_groups {
            scanner.scan(group, subject, known, &mut woken)?;
        }
        candidates.clone_from(woken.rules);
        scanner.confirm_payloads(candidates.iter().copied(), rules, subject, notes)
    }
}

fn rules_of(matchers: &Matchers) -> Arc<FlowRules> {
    matchers.ruleset.flow.clone().expect("flow mode runs only on rules that were loaded for it")
}

#[inline]
fn fields_hold(rule: &CompiledRule, datagram: &Datagram) -> bool {
    rule.fields.iter().all(|test| exact::field_holds(test, datagram))
}
