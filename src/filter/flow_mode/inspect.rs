//! Runs the reduced NFAs over what a flow brings, and hands their candidates to the exact stage.

use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::confirm::{self, Notes, subject_of};
use super::route::Route;
use crate::exact::{self, Answer, Subject};
use crate::filter::matchers::{Group, Matchers};
use crate::filter::ruleset::{CompiledRule, FlowRules, RuleIndex, Traffic};
use crate::filter::sample::Dice;
use crate::filter::{AuditCase, Reason, Why};
use crate::flow::{self, Dialect, Key, Kind, Limits, Message, Service, Services, Side, Text};
use crate::matcher::{Scratch, Stop};
use crate::net::{Datagram, Transport};
use crate::rules::{Buffer, Direction};

/// No guard spans more bytes, so scans of a growing text that overlap by this much miss nothing.
pub const LONGEST_GUARD: usize = 64;
/// The work, in cycles, that each input and each of its bytes may cost.
const ALLOWANCE_AN_INPUT: usize = 2000;
const ALLOWANCE_A_BYTE: usize = 40;
const MOST_ROUTES: usize = 4096;
const LONGEST_AUDITED: usize = 4096;

/// `Err` forwards the flow, and `Ok(Some(_))` the packet alone.
pub type Outcome = Result<Option<Why>, Why>;

/// One direction of one flow.
pub struct Way {
    route: Arc<Route>,
    /// Source and destination.
    addresses: [IpAddr; 2],
    from: usize,
    /// What the route was chosen for.
    premises: (u64, Option<Direction>, Services),
}

pub struct Inspector {
    pub matchers: Arc<Matchers>,
    rules: Arc<FlowRules>,
    /// Counts the swaps.
    epoch: u64,
    routes: FxHashMap<Traffic, Arc<Route>>,
    scratch: Scratch,
    confirms: bool,
    candidates: Vec<RuleIndex>,
    pub auditing: Dice,
    pub audits: Vec<AuditCase>,
}

impl Inspector {
    pub fn new(matchers: Arc<Matchers>) -> Self {
        Self {
            rules: rules_of(&matchers),
            confirms: matchers.ruleset.settings.confirm,
            matchers,
            epoch: 0,
            routes: FxHashMap::default(),
            scratch: Scratch::new(),
            candidates: Vec::new(),
            auditing: Dice::new(2),
            audits: Vec::new(),
        }
    }

    pub fn swap(&mut self, matchers: Arc<Matchers>) {
        self.confirms = matchers.ruleset.settings.confirm;
        (self.rules, self.matchers) = (rules_of(&matchers), matchers);
        self.epoch += 1;
        self.routes.clear();
    }

    #[inline]
    pub fn limits(&self) -> &Limits {
        &self.matchers.ruleset.settings.limits
    }

    #[inline]
    pub fn dialect(&self) -> &Dialect {
        &self.rules.dialect
    }

    pub fn is_listed(&self, addresses: [IpAddr; 2]) -> bool {
        addresses.into_iter().any(|address| self.rules.listed.contains(address))
    }

    /// Brings a way up to date. Returns whether that changed an earlier one.
    #[inline]
    pub fn refresh(
        &mut self,
        way: &mut Option<Way>,
        key: &Key,
        from: usize,
        toward: Option<Direction>,
        services: Services,
    ) -> bool {
        let premises = (self.epoch, toward, services);
        if way.as_ref().is_some_and(|way| way.premises == premises) {
            return false;
        }
        let ports =
            [from, 1 - from].map(|end| self.rules.port_classes[usize::from(key.ports[end])]);
        let traffic = Traffic {
            protocol: key.protocol,
            ports,
            toward,
            services: services | self.rules.assumed_services,
        };
        if self.routes.len() >= MOST_ROUTES {
            self.routes.clear();
        }
        let route = self
            .routes
            .entry(traffic)
            .or_insert_with(|| Arc::new(Route::new(&traffic, &self.rules, &self.matchers)));
        way.replace(Way {
            route: route.clone(),
            addresses: [key.addresses[from], key.addresses[1 - from]],
            from,
            premises,
        })
        .is_some()
    }

    /// Matches a tunnel's own packet, or a fragment. With no flow to keep bits in, any match forwards.
    pub fn without_flow(&mut self, datagram: &Datagram) -> Result<(), Why> {
        let (mut key, from) = Key::of(datagram);
        let services = match datagram.transport {
            Transport::Udp { ports } => Services::of_udp_ports(ports),
            _ => Services::NONE,
        };
        if matches!(datagram.transport, Transport::Fragment(_)) {
            // Only rules for any IP packet see a fragment.
            key.protocol = u8::MAX;
        }
        let (mut way, mut notes) = (None, Notes::new(self.is_listed(key.addresses)));
        self.refresh(&mut way, &key, from, None, services);
        let alone =
            way.map_or(Ok(None), |way| self.packet(&way, &mut notes, datagram, false, false))?;
        alone
            .or(notes.any_match().map(|rule| Why { reason: Reason::WidenedRule, rule: Some(rule) }))
            .map_or(Ok(()), Err)
    }

    /// Matches one packet by itself. `is_apart` says that its payload is in no stream.
    #[inline]
    pub fn packet(
        &mut self,
        way: &Way,
        notes: &mut Notes,
        datagram: &Datagram,
        is_encrypted: bool,
        is_apart: bool,
    ) -> Outcome {
        let route = &*way.route;
        let mut candidates = std::mem::take(&mut self.candidates);
        candidates.clear();
        let listed = if notes.is_listed { &route.listed_rules[..] } else { &[] };
        for &index in route.packet_rules.iter().chain(listed) {
            let rule = &self.rules.rules[index as usize];
            if fields_hold(rule, datagram) && (!is_encrypted || rule.payload_parts.is_empty()) {
                admit(index, &self.rules, way, &mut candidates);
            }
        }
        // Each IDS skips a different part of an ICMP message that is not an echo.
        let is_loose = matches!(datagram.transport, Transport::Icmp { echo: None, .. });
        let subject =
            Subject { loose_from: is_loose.then_some(0), ..Subject::whole(datagram.payload) };
        self.scratch.grant(ALLOWANCE_AN_INPUT + ALLOWANCE_A_BYTE * subject.bytes.len());
        if !is_encrypted && !subject.bytes.is_empty() {
            let stream_groups = if is_apart { &route.stream_groups[..] } else { &[] };
            for group in route.packet_groups.iter().chain(stream_groups) {
                self.scan(group, subject, 0, way, &mut candidates)?;
            }
        }

        let mut alone = None;
        for &index in &candidates {
            let rule = &self.rules.rules[index as usize];
            if notes.has_matched(index) || !fields_hold(rule, datagram) {
                continue;
            }
            match reason(self.confirms, || confirm::payload(rule, subject, self.scratch.credit())) {
                Some(reason) if rule.stands_alone => {
                    alone = Some(confirm::why(index, rule, reason))
                }
                Some(reason) => notes.record(index, &self.rules, reason)?,
                None => {}
            }
        }
        self.candidates = candidates;
        if matches!(datagram.transport, Transport::Udp { .. }) {
            self.datagram_messages(way, notes, datagram.payload)?;
        }
        Ok(alone)
    }

    /// Matches what is new in one direction of a connection: all of it, or what has grown enough.
    #[inline]
    pub fn side(
        &mut self,
        way: &Way,
        notes: &mut Notes,
        side: &mut Side,
        all_news: bool,
    ) -> Result<(), Why> {
        let (stream, messages, bodies) = side.parts();
        let is_due = |text: &Text| if all_news { text.has_news() } else { text.has_doubled() };
        for message in messages.iter_mut() {
            let body_is_due =
                is_due(&message.body) || message.is_complete && message.body.has_news();
            if !message.views_are_inspected || body_is_due {
                if self.message(way, notes, message)? {
                    stream.reopen(stream.len().saturating_sub(1));
                }
                // Snort's raw payload is the decoded body.
                if self.dialect().snort && (message.body_is_decoded || message.body.loose_from.is_some()) {
                    self.text(way, notes, &message.body)?;
                }
                message.body.mark_inspected();
            }
            if self.dialect().snort && message.kind != Kind::File && message.body.len() > 0 {
                message.join_body_to(bodies);
            }
        }
        messages.retain(|message| !message.is_complete);
        if is_due(stream) {
            self.text(way, notes, stream)?;
            stream.mark_inspected();
            // The guards have been looked for in the stream, or in each decoded body.
            if bodies.has_news() {
                let candidates = std::mem::take(&mut notes.candidates[way.from]);
                notes.candidates[way.from] = self.confirm_payloads(candidates, notes, Subject { loose_from: None, ..subject_of(bodies) })?;
                bodies.mark_inspected();
            }
        }
        Ok(())
    }

    fn datagram_messages(
        &mut self,
        way: &Way,
        notes: &mut Notes,
        payload: &[u8],
    ) -> Result<(), Why> {
        let (dialect, services) = (self.dialect(), way.premises.2 | self.rules.assumed_services);
        if way.premises.2.meets(Service::DceRpc) && dialect.snort {
            return Err(Reason::Undecoded.into());
        }
        if !services.meets(Service::Dns) || !dialect.wanted.contains(Buffer::DnsQuery) {
            return Ok(());
        }
        let mut message = flow::dns_message(payload, dialect.wanted)?;
        self.message(way, notes, &mut message)?;
        // The rules that the name has passed on to the raw payload.
        let passed = std::mem::take(&mut notes.candidates[way.from]);
        self.confirm_payloads(passed, notes, Subject::whole(payload)).map(drop)
    }

    /// Returns whether it passed a rule on to the stream.
    fn message(
        &mut self,
        way: &Way,
        notes: &mut Notes,
        message: &mut Message,
    ) -> Result<bool, Why> {
        let (matchers, rules) = (self.matchers.clone(), self.rules.clone());
        let mut candidates = std::mem::take(&mut message.candidates);
        self.scratch.grant(
            ALLOWANCE_AN_INPUT
                + ALLOWANCE_A_BYTE
                    * (message.views_bytes() + message.body.len() - message.body.inspected()),
        );
        if !std::mem::replace(&mut message.views_are_inspected, true) {
            let unguarded = rules.unguarded_by_kind[message.kind as usize].iter();
            unguarded.for_each(|&index| admit(index, &rules, way, &mut candidates));
            for view in message.views() {
                if let Some(group) = matchers.of_buffer(message.kind, view.buffer) {
                    self.scan(group, Subject::whole(view.bytes), 0, way, &mut candidates)?;
                }
            }
        }
        flow::finish_views(message, &rules.dialect);
        for (buffer, text) in message.bodies() {
            if let Some(group) = matchers.of_buffer(message.kind, buffer) {
                self.scan(group, subject_of(text), text.inspected(), way, &mut candidates)?;
            }
        }

        let mut has_passed_on = false;
        for &index in &candidates {
            let rule = &rules.rules[index as usize];
            if notes.has_matched(index) {
                continue;
            }
            let Some(found) =
                reason(self.confirms, || confirm::message(rule, message, self.scratch.credit()))
            else {
                continue;
            };
            // Beside a head, Snort's raw payload is empty.
            if reason(self.confirms, || {
                confirm::payload(rule, Subject::default(), self.scratch.credit())
            })
            .is_some()
            {
                notes.record(index, &rules, found)?;
            } else {
                admit(index, &rules, way, &mut notes.candidates[way.from]);
                has_passed_on = true;
            }
        }
        message.candidates = candidates;
        Ok(has_passed_on)
    }

    /// Matches the rules for raw payloads on a stream or a body.
    fn text(&mut self, way: &Way, notes: &mut Notes, text: &Text) -> Result<(), Why> {
        let mut candidates = std::mem::take(&mut notes.candidates[way.from]);
        self.scratch.grant(ALLOWANCE_AN_INPUT + ALLOWANCE_A_BYTE * (text.len() - text.inspected()));
        way.route
            .stream_rules
            .iter()
            .for_each(|&index| admit(index, &self.rules, way, &mut candidates));
        for group in &way.route.stream_groups {
            self.scan(group, subject_of(text), text.inspected(), way, &mut candidates)?;
        }
        notes.candidates[way.from] = self.confirm_payloads(candidates, notes, subject_of(text))?;
        Ok(())
    }

    /// Returns the candidates that have not matched.
    fn confirm_payloads(
        &mut self,
        mut candidates: Vec<RuleIndex>,
        notes: &mut Notes,
        subject: Subject,
    ) -> Result<Vec<RuleIndex>, Why> {
        for &index in &candidates {
            let rule = &self.rules.rules[index as usize];
            if !notes.has_matched(index)
                && let Some(reason) =
                    reason(self.confirms, || confirm::payload(rule, subject, self.scratch.credit()))
            {
                notes.record(index, &self.rules, reason)?;
            }
        }
        candidates.retain(|&index| !notes.has_matched(index));
        Ok(candidates)
    }

    /// Adds the rules whose guards occur in the subject, which was scanned up to `known` before.
    #[inline]
    fn scan(
        &mut self,
        group: &Arc<Group>,
        subject: Subject,
        known: usize,
        way: &Way,
        candidates: &mut Vec<RuleIndex>,
    ) -> Result<(), Reason> {
        let from = known.saturating_sub(LONGEST_GUARD);
        let (program, scratch, rules) = (&group.program, &mut self.scratch, &*self.rules);
        let mut last_tag = None;
        let mut report = |tag: u32, _| {
            if last_tag.replace(tag) != Some(tag) {
                group.members[tag as usize]
                    .iter()
                    .for_each(|member| admit(member.rule, rules, way, candidates));
            }
            Ok(())
        };
        let mut scan = || -> Result<(), Stop> {
            if subject.is_loose() {
                group.anchored.iter().try_for_each(|&tag| report(tag, 0))?;
            }
            if program.has_anchored() {
                subject.starts(from).try_for_each(|start| {
                    program.scan_anchored(&subject.bytes[start..], scratch, &mut report)
                })?;
            }
            program.scan_floating(&subject.bytes[from..], scratch, &mut report)
        };
        let scanned = scan().map_err(|_| Reason::WorkBudget);
        if self.auditing.roll() {
            let input = subject.bytes[from..].iter().take(LONGEST_AUDITED).copied().collect();
            self.audits.push(AuditCase {
                ruleset: self.matchers.ruleset.clone(),
                group: group.clone(),
                inputs: vec![input],
                accepted: None,
            });
        }
        scanned
    }
}

fn rules_of(matchers: &Matchers) -> Arc<FlowRules> {
    matchers.ruleset.flow.clone().expect("flow mode runs only on rules that were loaded for it")
}

/// The reason that a candidate gives to forward, if it gives any.
#[inline]
fn reason(confirms: bool, confirm: impl FnOnce() -> Answer) -> Option<Reason> {
    match confirms.then(confirm) {
        None => Some(Reason::Unconfirmed),
        Some(Answer::Yes) => Some(Reason::Match),
        Some(Answer::Unknown) => Some(Reason::WorkBudget),
        Some(Answer::No) => None,
    }
}

/// Makes the rule a candidate if its header fits.
#[inline]
fn admit(index: RuleIndex, rules: &FlowRules, way: &Way, candidates: &mut Vec<RuleIndex>) {
    if let Err(place) = candidates.binary_search(&index)
        && rules.rules[index as usize].header_fits(&way.route.open_gates, way.addresses)
    {
        candidates.insert(place, index);
    }
}

#[inline]
fn fields_hold(rule: &CompiledRule, datagram: &Datagram) -> bool {
    rule.fields.iter().all(|test| exact::field_holds(test, datagram))
}
