//! From a rule as it was read to the form in which flow mode looks for it and confirms it.

use std::hash::{DefaultHasher, Hash};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::compiled::{CompiledRule, Part};
use super::continuation;
use super::header_filter::HeaderFilter;
use super::rule_pattern::is_streamed;
use super::{Entry, Precise, RuleName, RulePattern};
use crate::exact::{self, Answer, Checks, Subject};
use crate::ids::Matching;
use crate::protocol::{Buffers, Kind, Reading, Services};
use crate::rules::{Buffer, Direction, Field, FieldTest, Rule, Section, Transport};

/// Numbers things in the order in which they are first met.
pub struct Numbering<T>(FxHashMap<T, u32>, pub Vec<T>);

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

pub struct Compiler {
    pub reading: Reading,
    pub headers: Numbering<HeaderFilter>,
    pub fields: Numbering<String>,
    /// Of all that the rules say, wherever they stand in their files.
    pub digest: DefaultHasher,
    bits: Numbering<String>,
}

pub fn name_of(rule: &Rule) -> RuleName {
    let place = || format!("{}:{}", rule.file.file_name().unwrap_or_default().display(), rule.line);
    RuleName {
        id: rule.sid.map_or_else(place, |sid| sid.to_string()),
        message: rule.message.clone(),
    }
}

impl Compiler {
    pub fn new(reading: Reading) -> Self {
        Self {
            reading,
            headers: Numbering::new(),
            fields: Numbering::new(),
            digest: DefaultHasher::new(),
            bits: Numbering::new(),
        }
    }

    pub fn compile(&mut self, mut rule: Rule) -> (Entry, CompiledRule) {
        let (name, matching) = (name_of(&rule), self.reading.profile.matching.clone());
        rule.line = 0;
        rule.hash(&mut self.digest);
        self.leave_pipes_to_decoder(&mut rule);
        let undecoded = self.note_buffers(&rule);
        let http = &mut self.reading.profile.http;
        http.alerts_unasked |= http.normalizes_uris_as_libhtp && may_match_made_up_uri(&rule);
        let sections = rule.sections.len();
        let kinds = settle_on_kinds(&mut rule, &matching);
        let is_partial =
            rule.sections.len() < sections || rule.file_only && !rule.widened.is_empty();
        settle_payload(&mut rule, &kinds, &matching);
        let patterns = self.patterns_of(&rule, &kinds);
        let on_stream = !rule.sections.is_empty()
            && !rule.packets_only
            && rule.fields.iter().all(exact::allows_plain_data);
        let on_segments = !on_stream || patterns.is_empty();
        let entry = entry_of(name, &rule, patterns, undecoded);

        let headers = self.header_filters_of(&rule);
        let (stands_alone, needs_whole_flow) =
            (stands_alone(&rule, &matching), self.needs_whole_flow(&rule));
        let minds_sequence_numbers = minds_splicing(&rule);
        let mut number_bits =
            |names: Vec<String>| names.into_iter().map(|name| self.bits.number(name)).collect();
        let (sets_bits, needs_bits) =
            (number_bits(rule.sets_bits), rule.needs_bits.into_iter().map(number_bits).collect());
        let reach =
            continuation::reach_of(&rule.sections).filter(|_| matching.raw_rules_see_bodies);
        let (payload_parts, message_parts) = self.parts_of(rule.sections);
        let compiled = CompiledRule {
            headers,
            addresses: [rule.header.source, rule.header.destination],
            fields: rule.fields,
            kinds,
            message_parts,
            payload_parts,
            needs_bits,
            sets_bits,
            is_reported: rule.alerts || rule.counts_across_flows,
            is_exact: rule.widened.is_empty(),
            is_partial,
            stands_alone,
            payload_is_body: rule.payload_is_body,
            sees_raw_heads: rule.sees_raw_heads,
            on_stream,
            on_segments,
            undecoded,
            reach,
            needs_whole_flow,
            minds_sequence_numbers,
            tag: rule.tag,
        };
        (entry, compiled)
    }

    /// In SMB, DCE/RPC runs only on named pipes. Where the decoder forwards those, the rule need not.
    fn leave_pipes_to_decoder(&self, rule: &mut Rule) {
        let needs_rpc = rule.widened.iter().any(|keyword| keyword.starts_with("dce_"));
        let services = &mut rule.header.required_services;
        if needs_rpc && services.len() > 1 && self.reading.rewritten.meets(Services::named("smb")) {
            services.retain(|service| service != "smb");
        }
    }

    /// Has the decoders fill the rule's buffers. Returns the services from which they cannot.
    fn note_buffers(&mut self, rule: &Rule) -> Services {
        let buffers = rule.sections.iter().fold(Buffers::default(), |all, it| all.with(it.buffer));
        let header = &rule.header;
        let required = named(&header.required_services).or_all();
        self.reading.want(required, buffers);
        // A buffer is filled only from a flow that has its service.
        let listed = named(&header.port_free_services).or_all();
        let reached = if self.reading.profile.matching.services_exclude {
            required & listed
        } else {
            required
        };
        let has_effect = rule.alerts || rule.counts_across_flows || !rule.sets_bits.is_empty();
        if has_effect && !rule.widened.iter().any(|keyword| keyword.starts_with("sip_")) {
            let services = named(&header.required_services) | named(&header.port_free_services);
            self.reading.want_any_bytes(services);
        }
        let is_filled_by = |row: &_| has_effect && needs_undecoded(row, buffers);
        reached & Services::such_that(is_filled_by)
    }

    /// The rule needs each of them, so one can be its fast pattern.
    fn patterns_of(&self, rule: &Rule, kinds: &[Kind]) -> Vec<RulePattern> {
        let has_effect = rule.alerts || rule.counts_across_flows || !rule.sets_bits.is_empty();
        // Flags that data segments do not have are a cheaper test than any pattern.
        let is_odd = |test: &FieldTest| {
            matches!(test, FieldTest::TcpFlags(_)) && !exact::allows_plain_data(test)
        };
        if !has_effect || kinds.is_empty() && rule.fields.iter().any(is_odd) {
            return Vec::new();
        }
        // Where a long body is cut anywhere, a place in one says nothing.
        let is_cut_anywhere = self.reading.profile.http.cuts_bodies_anywhere;
        let may_anchor =
            |section: &Section| !(is_cut_anywhere && section.buffer == Buffer::FileData);
        // A message comes whole, so it is the better place to look.
        let sections =
            rule.sections.iter().filter(|it| (it.buffer == Buffer::Payload) == kinds.is_empty());
        let is_followed = self.reading.profile.matching.raw_rules_see_bodies;
        let of_section = |section| {
            RulePattern::all_of(section, may_anchor(section)).map(move |(index, pattern)| {
                let may_be_late =
                    is_followed && !continuation::is_in_first_piece(rule, section, index);
                RulePattern { may_be_late, ..pattern }
            })
        };
        sections.flat_map(of_section).collect()
    }

    /// A widened rule for a protocol without a row may need the IDS's decoder, which a gap would stop.
    fn needs_whole_flow(&self, rule: &Rule) -> bool {
        let is_unlisted = named(&rule.header.required_services).meets(Services::OTHER);
        rule.needs_whole_flow || is_unlisted && !rule.widened.is_empty()
    }

    /// Those on the raw payload, and the others.
    fn parts_of(&mut self, sections: Vec<Section>) -> (Vec<Part>, Vec<Part>) {
        let resumes = self.reading.profile.matching.raw_rules_see_bodies;
        let parts = sections.into_iter().map(|section| Part {
            buffer: section.buffer,
            field: section.field.map_or(0, |name| self.fields.number(name) as usize),
            transforms: section.transforms,
            checks: match Checks::new(section.checks) {
                checks if resumes && is_streamed(section.buffer) => checks.resuming(),
                checks => checks,
            },
        });
        let (mut payload_parts, mut message_parts): (Vec<Part>, Vec<Part>) =
            parts.partition(|part| part.buffer == Buffer::Payload);
        // A head is short, and mostly settles the matter.
        message_parts.sort_by_key(Part::is_on_body);
        payload_parts.shrink_to_fit();
        message_parts.shrink_to_fit();
        (payload_parts, message_parts)
    }

    fn header_filters_of(&mut self, rule: &Rule) -> SmallVec<[u32; 2]> {
        let header = &rule.header;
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

fn named(names: &[String]) -> Services {
    names.iter().map(|name| Services::named(name)).collect()
}

/// Whether the IDS fills one of these buffers from the protocol, and the filter does not.
fn needs_undecoded(protocol: &crate::protocol::Protocol, buffers: Buffers) -> bool {
    protocol.filled.without(protocol.decoded).meets(buffers)
}

/// A response without a request gets one from libhtp, which has nothing but this URI.
fn may_match_made_up_uri(rule: &Rule) -> bool {
    let uri = Subject::whole(b"/libhtp::request_uri_not_seen");
    let may_match = |section: &Section| {
        matches!(section.buffer, Buffer::HttpUri | Buffer::HttpRawUri)
            && (!section.transforms.is_empty()
                || Checks::new(section.checks.clone()).confirm(uri, &mut (1 << 20)) != Answer::No)
    };
    let mut decoded = rule.sections.iter().filter(|it| it.buffer != Buffer::Payload).peekable();
    decoded.peek().is_some() && decoded.all(may_match)
}

fn entry_of(name: RuleName, rule: &Rule, patterns: Vec<RulePattern>, undecoded: Services) -> Entry {
    let mut notes = rule.widened.clone();
    let names: Vec<&str> = undecoded.iter().map(|service| service.protocol().names[0]).collect();
    notes.extend((!names.is_empty()).then(|| format!("not decoded from {}", names.join(", "))));
    let precise = match (rule.sections.is_empty(), notes.is_empty()) {
        (true, _) => Precise::HeaderOnly,
        (false, true) => Precise::Exact,
        (false, false) => Precise::Widened,
    };
    Entry { name, patterns, precise, notes }
}

/// Whether the IDS raises it from one packet, without the rest of the flow.
fn stands_alone(rule: &Rule, matching: &Matching) -> bool {
    let is_packet_rule = !rule.fields.is_empty() || rule.header.transport == Transport::Icmp;
    let is_lone_reset =
        matching.lone_resets_have_any_direction && rule.fields.iter().any(exact::needs_reset);
    is_packet_rule && !rule.needs_flow && (rule.direction.is_none() || is_lone_reset)
}

/// Splicing leaves the acknowledgement number alone where the flag for it is not set.
fn minds_splicing(rule: &Rule) -> bool {
    let is_on_sequence =
        |test: &FieldTest| matches!(test, FieldTest::Number(Field::TcpSequence, _));
    let is_untouched = rule.fields.iter().any(exact::forbids_acknowledgement)
        && !rule.fields.iter().any(is_on_sequence)
        && rule.widened.is_empty();
    rule.minds_sequence_numbers && !is_untouched
}

/// Beside a message, the raw payload may be just the file data. That can then hold the fast pattern.
fn settle_payload(rule: &mut Rule, kinds: &[Kind], matching: &Matching) {
    rule.payload_is_body &= matching.payload_beside_http_is_body
        && kinds.iter().any(|kind| kind.buffers().contains(Buffer::FileData));
    // Snort also tries such a rule on the head, where the payload is empty.
    let needs_no_body = |section: &Section| {
        section.buffer == Buffer::Payload
            && Checks::new(section.checks.clone()).confirm(Subject::default(), &mut (1 << 20))
                != Answer::No
    };
    // A test such as `http_num_cookies` has the same effect as a buffer.
    let tests_head = matching.raw_rules_see_bodies
        && kinds.is_empty()
        && !rule.widened.is_empty()
        && rule.header.required_services == ["http"];
    if (rule.payload_is_body || tests_head) && rule.sections.iter().any(needs_no_body) {
        rule.sections.retain(|section| !needs_no_body(section));
        rule.widened.push("pkt_data that holds without a body".into());
    }
    let mut raw: Vec<&mut Section> =
        rule.sections.iter_mut().filter(|it| it.buffer == Buffer::Payload).collect();
    if rule.payload_is_body && !raw.iter().any(|section| exact::may_span_pieces(&section.checks)) {
        raw.iter_mut().for_each(|section| section.buffer = Buffer::FileData);
    }
}

/// Finds the kinds of message that a rule applies to, and drops the sections that none of those has.
///
/// Messages are judged one at a time, so a rule over a request and its response keeps one of the two.
fn settle_on_kinds(rule: &mut Rule, matching: &Matching) -> SmallVec<[Kind; 2]> {
    let count = |rule: &Rule, kind: Kind| {
        rule.sections.iter().filter(|section| kind.buffers().contains(section.buffer)).count()
    };
    let is_request_only = |section: &Section| {
        Kind::Request.buffers().contains(section.buffer)
            && !Kind::Response.buffers().contains(section.buffer)
    };
    let before = rule.sections.len();
    // Snort shows a request's buffers to rules on its response too.
    let may_be_on_response = rule
        .direction
        .map_or(matching.responses_show_request, |direction| direction == Direction::ToClient);
    let stays_on_response =
        rule.direction == Some(Direction::ToClient) && count(rule, Kind::Response) > 0;
    if may_be_on_response && !stays_on_response && rule.sections.iter().any(is_request_only) {
        // Its raw payload is then the response's too, or the request's. That is not told apart here.
        rule.sections.retain(is_request_only);
        (rule.direction, rule.header.both_ways) = (None, true);
    }

    let opposed = match rule.direction {
        Some(Direction::ToServer) => Some(Kind::Response),
        Some(Direction::ToClient) => Some(Kind::Request),
        None => None,
    };
    let possible =
        Kind::ALL.into_iter().filter(|&kind| kind != Kind::File && Some(kind) != opposed);
    let most = possible.clone().map(|kind| count(rule, kind)).max().unwrap_or(0);
    let mut kinds: SmallVec<[Kind; 2]> =
        possible.filter(|&kind| most > 0 && count(rule, kind) == most).collect();
    rule.sections.retain(|section| {
        section.buffer == Buffer::Payload
            || kinds.first().is_some_and(|kind| kind.buffers().contains(section.buffer))
    });
    kinds.retain(|kind| count(rule, *kind) == most);
    if kinds.iter().any(|kind| matches!(kind, Kind::Request | Kind::Response)) {
        // The kind of message says more of the direction than the handshake does.
        rule.direction = None;
    }
    if rule.sections.len() < before && rule.widened.is_empty() {
        rule.widened.push("buffers of more than one message".into());
    }
    kinds
}
