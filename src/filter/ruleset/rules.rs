//! The rules of flow mode, with their header filters and what they need decoded of a flow.

use std::hash::Hasher;
use std::sync::Arc;

use bitvec::prelude::*;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::compiled::CompiledRule;
use super::compiler::Compiler;
use super::header_filter::{self, HeaderFilter, Traffic};
use super::reputation::Reputation;
use super::traffic_class::{self, TrafficClass};
use super::{Entry, GroupKey, InputKind, RuleIndex, Scope};
use crate::flow::{Limits, LongFlows};
use crate::ids::{Profile, TlsStop};
use crate::protocol::{Kind, Reading, Services, Watch};
use crate::rules::{Addresses, Buffer, Rule, Transport};

/// Sources and destinations.
pub type AddressPairs = Vec<[Arc<Addresses>; 2]>;

pub struct FlowRules {
    pub rules: Vec<CompiledRule>,
    pub headers: Vec<HeaderFilter>,
    /// The narrowest first.
    pub classes: Vec<TrafficClass>,
    /// The headers of the rules that have a pattern on the raw payload.
    pattern_headers: BitVec,
    pub port_classes: Vec<u16>,
    pub reading: Reading,
    /// The same for rules that say the same, in the same order.
    pub digest: u64,
    /// Rules without a pattern, which are tried on every packet, stream or message that fits their header.
    pub patternless: Vec<RuleIndex>,
    /// Those of them that look at messages, for each kind.
    pub patternless_by_kind: [Vec<RuleIndex>; Kind::ALL.len()],
    /// More of them, kept apart.
    pub reputation: Reputation,
    /// The rules that each route must look through for what they ask of a flow.
    pub head_rules: Vec<RuleIndex>,
    pub undecoded_rules: Vec<RuleIndex>,
    pub demanding_rules: Vec<RuleIndex>,
    /// Some rule asks for the next packets of a host, whatever their flow.
    pub tags_hosts: bool,
    /// Even a flow to which no rule applies can matter, to a rule on another flow or to a log.
    pub needs_every_flow: bool,
}

impl FlowRules {
    pub fn new(
        rules: Vec<Rule>,
        mut profile: Profile,
        watch: Watch,
        limits: &Limits,
    ) -> (Vec<Entry>, Self) {
        if limits.inspect_encrypted {
            (profile.encryption.tls, profile.encryption.ssh_packets) = (TlsStop::Never, None);
        }
        let may_splice = limits.long_flows == LongFlows::Splice;
        let mut reading = Reading::new(profile, limits.held_per_flow, may_splice);
        reading.keep_logs(limits.logged);
        reading.watch(watch);
        let mut compiler = Compiler::new(reading);
        let (entries, rules): (Vec<Entry>, Vec<CompiledRule>) =
            rules.into_iter().map(|rule| compiler.compile(rule)).unzip();
        let (mut reading, headers) = (compiler.reading, compiler.headers.1);
        reading.fields = compiler.fields.1;

        let those = |test: &dyn Fn(&CompiledRule, &Entry) -> bool| -> Vec<RuleIndex> {
            let all = (0..).zip(rules.iter().zip(&entries));
            let has_effect = |rule: &CompiledRule| rule.is_reported || !rule.sets_bits.is_empty();
            all.filter(|(_, (rule, entry))| has_effect(rule) && test(rule, entry))
                .map(|it| it.0)
                .collect()
        };
        let mut patternless = those(&|_, entry| entry.patterns.is_empty());
        let reputation = Reputation::split_off(&mut patternless, &rules);
        let mut pattern_headers = bitvec![0; headers.len()];
        for index in those(&|rule, entry| rule.kinds.is_empty() && !entry.patterns.is_empty()) {
            rules[index as usize]
                .headers
                .iter()
                .for_each(|&it| pattern_headers.set(it as usize, true));
        }
        let flow = Self {
            classes: traffic_class::all(&headers, &reading.profile),
            port_classes: header_filter::port_classes(&headers),
            patternless_by_kind: Kind::ALL.map(|kind| for_kind(kind, &patternless, &rules)),
            head_rules: those(&|rule, _| rule.sees_raw_heads && rule.kinds.is_empty()),
            undecoded_rules: those(&|rule, _| !rule.undecoded.is_empty()),
            demanding_rules: those(&|rule, _| rule.needs_whole_flow || rule.minds_sequence_numbers),
            tags_hosts: rules.iter().any(|rule| rule.tag.is_some_and(|tag| tag.is_for_host)),
            needs_every_flow: needs_every_flow(&rules, &headers, &reading),
            rules,
            headers,
            pattern_headers,
            reading,
            digest: compiler.digest.finish(),
            patternless,
            reputation,
        };
        (entries, flow)
    }

    /// The distinct addresses of the rules that such traffic may meet, but for the lists of reputation.
    pub fn address_pairs(&self, traffic: &Traffic) -> AddressPairs {
        let open: BitVec = self.headers.iter().map(|header| header.admits(traffic)).collect();
        let (mut seen, mut pairs) = (FxHashSet::default(), AddressPairs::new());
        for (index, rule) in (0..).zip(&self.rules) {
            let ways =
                rule.headers.iter().enumerate().filter(|&(_, &header)| open[header as usize]);
            for (reversed, _) in
                ways.filter(|_| self.reputation.rules.binary_search(&index).is_err())
            {
                let pair = [reversed, 1 - reversed].map(|end| &rule.addresses[end]);
                if seen.insert(pair.map(Arc::as_ptr)) {
                    pairs.push(pair.map(Arc::clone));
                }
            }
        }
        pairs
    }

    /// The narrowest class that has the fast patterns of all rules behind these headers.
    pub fn class_for(&self, is_tcp: bool, open_headers: &BitSlice) -> Option<Scope> {
        let covers = |class: &TrafficClass| {
            open_headers.iter_ones().all(|header_filter| {
                class.headers[header_filter] || !self.pattern_headers[header_filter]
            })
        };
        let index =
            self.classes.iter().position(|class| class.is_tcp == is_tcp && covers(class))?;
        Some(Scope::Class(index as u32))
    }

    pub fn homes(&self, rule: RuleIndex, buffer: Buffer, is_weak: bool) -> SmallVec<[GroupKey; 4]> {
        let rule = &self.rules[rule as usize];
        if buffer != Buffer::Payload {
            let kinds = rule
                .kinds
                .iter()
                .copied()
                .chain((buffer == Buffer::FileData).then_some(Kind::File));
            return kinds
                .map(|kind| (InputKind::Message(kind, buffer), Scope::Everywhere))
                .collect();
        }
        let header_filter = &self.headers[rule.headers[0] as usize];
        let on_tcp = matches!(header_filter.transport, Transport::Any | Transport::Tcp)
            || !header_filter.port_free.is_empty();
        let off_tcp = header_filter.transport != Transport::Tcp
            || header_filter.port_free.meets(Services::on_datagrams());
        let lanes = [
            (InputKind::Stream, on_tcp && rule.on_stream),
            (InputKind::Segment, on_tcp && rule.on_segments),
            (InputKind::Datagram, off_tcp),
        ];
        let mut homes = SmallVec::new();
        for (lane, _) in lanes.into_iter().filter(|&(_, applies)| applies) {
            let is_home = |class: &TrafficClass| {
                class.is_tcp == (lane != InputKind::Datagram)
                    && rule
                        .headers
                        .iter()
                        .any(|&header_filter| class.headers[header_filter as usize])
            };
            homes.extend(
                (0..)
                    .zip(&self.classes)
                    .filter(|(_, class)| is_home(class))
                    .map(|(index, _)| (lane, Scope::Class(index))),
            );
            // Flows that fit no class mostly pass the headers that name no port.
            let is_common = |class: &TrafficClass| class.has_plain_ports && is_home(class);
            if is_weak && !self.classes.iter().any(is_common) {
                homes.extend(
                    rule.headers.iter().map(|&header_filter| (lane, Scope::Header(header_filter))),
                );
            } else {
                homes.push((lane, Scope::Everywhere));
            }
        }
        homes
    }
}

fn for_kind(kind: Kind, among: &[RuleIndex], rules: &[CompiledRule]) -> Vec<RuleIndex> {
    let applies = |rule: &CompiledRule| match kind {
        Kind::File => {
            !rule.kinds.is_empty()
                && rule.message_parts.iter().all(|it| it.buffer == Buffer::FileData)
        }
        _ => rule.kinds.contains(&kind),
    };
    among.iter().copied().filter(|&index| applies(&rules[index as usize])).collect()
}

/// An ICMP error can join any flow, and any connection can announce a transfer on other ports.
fn needs_every_flow(rules: &[CompiledRule], headers: &[HeaderFilter], reading: &Reading) -> bool {
    let announced: Services =
        reading.announced_by(Services::ALL).map(|(name, _)| Services::named(name)).collect();
    let reaches_other_flows = |rule: &CompiledRule| {
        let header = &headers[rule.headers[0] as usize];
        let is_for_files = rule.message_parts.iter().any(|part| part.buffer == Buffer::FileData);
        header.transport == Transport::Icmp && !rule.stands_alone
            || (header.required | header.port_free).meets(announced)
            || is_for_files && header.required.is_empty()
    };
    !reading.logged.is_empty() || rules.iter().any(reaches_other_flows)
}
