//! One rule, in the form in which flow mode confirms it.

use std::net::IpAddr;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::exact::{self, Checks};
use crate::flow::Kind;
use crate::rules::{Addresses, Buffer, Direction, FieldTest, Rule, Section, Transform};

/// The checks on one buffer.
pub struct Part {
    pub buffer: Buffer,
    /// For [`Buffer::HttpField`], an index into the dialect's fields.
    pub field: usize,
    pub transforms: Vec<Transform>,
    pub checks: Checks,
}

pub struct CompiledRule {
    /// Its header filter, and the reversed one if it goes both ways.
    pub headers: SmallVec<[u32; 2]>,
    /// Source and destination.
    pub addresses: [Arc<Addresses>; 2],
    pub fields: Vec<FieldTest>,
    /// The messages that it applies to. Empty if it looks at payloads only.
    pub kinds: SmallVec<[Kind; 2]>,
    pub message_parts: Vec<Part>,
    pub payload_parts: Vec<Part>,
    pub needs_bits: Vec<Vec<u32>>,
    pub sets_bits: Vec<u32>,
    /// The IDS must see each match: it alerts, or it counts beyond its flow.
    pub is_reported: bool,
    pub is_exact: bool,
    /// The IDS raises it from the one packet, without the rest of the flow.
    pub stands_alone: bool,
    /// Beside an HTTP message, its payload is the body.
    pub payload_is_body: bool,
    pub on_stream: bool,
    pub on_segments: bool,
}

impl Part {
    pub fn is_on_body(&self) -> bool {
        matches!(self.buffer, Buffer::FileData | Buffer::HttpRequestBody)
    }
}

impl CompiledRule {
    pub fn reads_body(&self) -> bool {
        self.payload_is_body || self.message_parts.iter().any(Part::is_on_body)
    }

    /// Whether Snort may carry a match of the raw payload on from one piece into the next.
    pub fn may_span_pieces(&self) -> bool {
        self.payload_parts.iter().any(|part| exact::may_span_pieces(part.checks.checks()))
    }

    /// Whether the header fits, given which headers the traffic passes.
    #[inline]
    pub fn header_fits(
        &self,
        open_headers: &bitvec::slice::BitSlice,
        addresses: [IpAddr; 2],
    ) -> bool {
        self.headers.iter().enumerate().any(|(reversed, &header_filter)| {
            open_headers[header_filter as usize]
                && self.addresses[reversed].contains(addresses[0])
                && self.addresses[1 - reversed].contains(addresses[1])
        })
    }
}

/// Finds the kinds of message that a rule applies to, and drops the sections that none of those has.
///
/// Messages are judged one at a time, so a rule over a request and its response keeps one of the two.
pub fn settle_on_kinds(rule: &mut Rule, is_snort: bool) -> SmallVec<[Kind; 2]> {
    let count = |rule: &Rule, kind: Kind| {
        rule.sections.iter().filter(|section| kind.buffers().contains(section.buffer)).count()
    };
    let is_request_only = |section: &Section| {
        Kind::Request.buffers().contains(section.buffer)
            && !Kind::Response.buffers().contains(section.buffer)
    };
    let before = rule.sections.len();
    // Snort shows a request's buffers to rules on its response too.
    let may_be_on_response =
        rule.direction.map_or(is_snort, |direction| direction == Direction::ToClient);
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
