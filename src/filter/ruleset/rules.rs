//! The rules of flow mode, with their headers and what they need rebuilt of a flow.

use std::hash::Hash;

use bitvec::prelude::*;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::compiled::{self, CompiledRule, Part};
use super::header_filter::{self, HeaderFilter};
use super::reputation::Reputation;
use super::traffic_class::{self, TrafficClass};
use super::{Entry, GroupKey, InputKind, Needle, Precise, RuleIndex, RuleName, Scope};
use crate::exact::{self, Checks};
use crate::flow::{Buffers, Dialect, Kind, Limits, Services};
use crate::rules::{Buffer, FieldTest, Ids, Loaded, Rule, Section, Transport};

pub struct FlowRules {
    pub rules: Vec<CompiledRule>,
    pub headers: Vec<HeaderFilter>,
    /// The narrowest first.
    classes: Vec<TrafficClass>,
    /// The headers of the rules that have a guard on the raw payload.
    guarded_headers: BitVec,
    pub port_classes: Vec<u16>,
    pub dialect: Dialect,
    /// The services that any flow may be taken for.
    pub assumed_services: Services,
    /// Rules without a needle, which are tried on every packet, stream or message that fits their header.
    pub unguarded: Vec<RuleIndex>,
    /// Those of them that look at messages, for each kind.
    pub unguarded_by_kind: [Vec<RuleIndex>; Kind::ALL.len()],
    /// More of them, kept apart.
    pub reputation: Reputation,
}

/// Numbers things in the order in which they are first met.
struct Numbering<T>(FxHashMap<T, u32>, Vec<T>);

impl<T: Clone + Eq + Hash> Numbering<T> {
    fn new() -> Self {
        Self(FxHashMap::default(), Vec::new())
    }

    fn number(&mut self, item: T) -> u32 {
        *self.0.entry(item).or_insert_with_key(|item| {
            self.1.push(item.clone());
            self.1.len() as u32 - 1
        })
    }
}

struct Compiler {
    is_snort: bool,
    is_suricata: bool,
    headers: Numbering<HeaderFilter>,
    bits: Numbering<String>,
    fields: Numbering<String>,
    wanted: Buffers,
}

pub fn name_of(rule: &Rule) -> RuleName {
    let place = || format!("{}:{}", rule.file.file_name().unwrap_or_default().display(), rule.line);
    RuleName {
        id: rule.sid.map_or_else(place, |sid| sid.to_string()),
        message: rule.message.clone(),
    }
}

impl FlowRules {
    pub fn new(loaded: Loaded, limits: &Limits, warnings: &mut Vec<String>) -> (Vec<Entry>, Self) {
        let may_be = |ids| loaded.ids.is_none_or(|it| it == ids);
        let (snort, suricata, settings) =
            (may_be(Ids::Snort), may_be(Ids::Suricata), loaded.profile);
        if settings.services.are_arbitrary {
            warnings.push("the IDS binds services in its own way, so every flow is matched against the rules of every service".into());
        }
        if !settings.unknown.is_empty() {
            warnings.push("the IDS opens tunnels on other ports than the stock ones; alerts inside those can be lost".into());
        }
        let mut compiler = Compiler {
            is_snort: snort,
            is_suricata: suricata,
            headers: Numbering::new(),
            bits: Numbering::new(),
            fields: Numbering::new(),
            wanted: Buffers::default(),
        };
        let (entries, rules): (Vec<Entry>, Vec<CompiledRule>) =
            loaded.rules.into_iter().map(|rule| compiler.compile(rule)).unzip();

        let has_effect = |rule: &CompiledRule| rule.is_reported || !rule.sets_bits.is_empty();
        let unguarded = (0..rules.len())
            .filter(|&index| entries[index].needles.is_empty() && has_effect(&rules[index]));
        let mut unguarded: Vec<RuleIndex> = unguarded.map(|index| index as RuleIndex).collect();
        let reputation = Reputation::split_off(&mut unguarded, &rules);
        let unguarded_by_kind = Kind::ALL.map(|kind| {
            let applies = |rule: &CompiledRule| match kind {
                Kind::File => {
                    !rule.kinds.is_empty()
                        && rule.message_parts.iter().all(|part| part.buffer == Buffer::FileData)
                }
                _ => rule.kinds.contains(&kind),
            };
            unguarded.iter().copied().filter(|&index| applies(&rules[index as usize])).collect()
        });
        let dialect = Dialect {
            snort,
            suricata,
            wanted: compiler.wanted,
            fields: compiler.fields.1,
            inspects_encrypted: settings.encryption.ssh_packets.is_none()
                || limits.inspect_encrypted,
            decodes_files: settings.http.unpacks_files,
            tunes_http: settings.http.has_own_escapes,
            largest_body: limits.held_per_flow,
        };
        let assumed_services =
            if settings.services.are_arbitrary { Services::ALL } else { Services::NONE };
        let headers = compiler.headers.1;
        let (port_classes, classes) =
            (header_filter::port_classes(&headers), traffic_class::all(&headers, suricata));
        let mut guarded_headers = bitvec![0; headers.len()];
        for (rule, _) in rules
            .iter()
            .zip(&entries)
            .filter(|(rule, entry)| rule.kinds.is_empty() && !entry.needles.is_empty())
        {
            rule.headers
                .iter()
                .for_each(|&header_filter| guarded_headers.set(header_filter as usize, true));
        }
        (
            entries,
            Self {
                rules,
                headers,
                classes,
                guarded_headers,
                port_classes,
                dialect,
                assumed_services,
                unguarded,
                unguarded_by_kind,
                reputation,
            },
        )
    }

    /// The narrowest class that has the guards of all rules behind these headers.
    pub fn class_for(&self, is_tcp: bool, open_headers: &BitSlice) -> Option<Scope> {
        let covers = |class: &TrafficClass| {
            open_headers.iter_ones().all(|header_filter| {
                class.headers[header_filter] || !self.guarded_headers[header_filter]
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
            || header_filter.port_free.meets(Services::ON_DATAGRAMS);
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

impl Compiler {
    fn compile(&mut self, mut rule: Rule) -> (Entry, CompiledRule) {
        let name = name_of(&rule);
        let kinds = compiled::settle_on_kinds(&mut rule, self.is_snort);
        rule.payload_is_body &=
            !self.is_suricata && kinds.iter().any(|kind| kind.buffers().contains(Buffer::FileData));
        let is_raw = |section: &&mut Section| section.buffer == Buffer::Payload;
        if rule.payload_is_body
            && !rule
                .sections
                .iter_mut()
                .filter(is_raw)
                .any(|section| exact::may_span_pieces(&section.checks))
        {
            // Then its payload is just the file data, and can stand guard.
            rule.sections
                .iter_mut()
                .filter(is_raw)
                .for_each(|section| section.buffer = Buffer::FileData);
        }
        let is_reported = rule.alerts || rule.counts_across_flows;
        // A message comes whole, so it is the better place to stand guard.
        let guarding = rule
            .sections
            .iter()
            .filter(|section| (section.buffer == Buffer::Payload) == kinds.is_empty());
        // Flags that data segments do not have are a cheaper guard than any needle.
        let has_odd_flags = rule
            .fields
            .iter()
            .any(|test| matches!(test, FieldTest::TcpFlags(_)) && !exact::allows_plain_data(test));
        let guarding = guarding.filter(|_| {
            (is_reported || !rule.sets_bits.is_empty()) && !(has_odd_flags && kinds.is_empty())
        });
        // Snort cuts a long body anywhere, so a place in one says nothing.
        let may_anchor = |section: &Section| !(self.is_snort && section.buffer == Buffer::FileData);
        let needles: Vec<Needle> =
            guarding.flat_map(|section| Needle::all_of(section, may_anchor(section))).collect();
        let precise = match (rule.sections.is_empty(), rule.widened.is_empty()) {
            (true, _) => Precise::HeaderOnly,
            (false, true) => Precise::Exact,
            (false, false) => Precise::Widened,
        };

        let headers = self.header_filters_of(&rule);
        let is_packet_rule = !rule.fields.is_empty() || rule.header.transport == Transport::Icmp;
        // A reset by itself belongs to no flow, and then Snort lets it pass for either direction.
        let needs_direction = rule.direction.is_some()
            && (self.is_suricata || !rule.fields.iter().any(exact::needs_reset));
        let stands_alone = is_packet_rule && !rule.needs_flow && !needs_direction;
        let on_stream = !rule.sections.is_empty()
            && !rule.packets_only
            && rule.fields.iter().all(exact::allows_plain_data);
        let mut number_bits =
            |names: Vec<String>| names.into_iter().map(|name| self.bits.number(name)).collect();
        let (sets_bits, needs_bits) =
            (number_bits(rule.sets_bits), rule.needs_bits.into_iter().map(number_bits).collect());
        let parts = rule.sections.into_iter().map(|section| {
            self.wanted = self.wanted.with(section.buffer);
            let field = section.field.map_or(0, |name| self.fields.number(name) as usize);
            Part {
                buffer: section.buffer,
                field,
                transforms: section.transforms,
                checks: Checks::new(section.checks),
            }
        });
        let (mut payload_parts, mut message_parts): (Vec<Part>, Vec<Part>) =
            parts.partition(|part| part.buffer == Buffer::Payload);
        // A head is short, and mostly settles the matter.
        message_parts.sort_by_key(Part::is_on_body);
        payload_parts.shrink_to_fit();
        message_parts.shrink_to_fit();
        let compiled = CompiledRule {
            headers,
            addresses: [rule.header.source, rule.header.destination],
            fields: rule.fields,
            kinds,
            message_parts,
            payload_parts,
            needs_bits,
            sets_bits,
            is_reported,
            is_exact: rule.widened.is_empty(),
            stands_alone,
            payload_is_body: rule.payload_is_body,
            on_stream,
            // The stream's pieces include each segment, but not the empty ones.
            on_segments: !on_stream || needles.is_empty(),
        };
        (Entry { name, needles, precise, notes: rule.widened }, compiled)
    }

    fn header_filters_of(&mut self, rule: &Rule) -> SmallVec<[u32; 2]> {
        let header = &rule.header;
        let named = |names: &[String]| {
            names.iter().fold(Services::NONE, |all, name| all | Services::named(name))
        };
        let mut header_filter = HeaderFilter {
            transport: header.transport,
            ports: [header.source_ports.clone(), header.destination_ports.clone()],
            direction: rule.direction,
            required: named(&header.required_services),
            port_free: named(&header.port_free_services),
        };
        let mut headers = smallvec::smallvec![self.headers.number(header_filter.clone())];
        if header.both_ways {
            header_filter.ports.reverse();
            SmallVec::push(&mut headers, self.headers.number(header_filter));
        }
        headers
    }
}
