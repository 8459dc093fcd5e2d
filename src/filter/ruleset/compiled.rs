//! One rule, in the form in which flow mode confirms it.

use std::net::IpAddr;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::exact::{self, Checks};
use crate::protocol::{Kind, Services};
use crate::rules::{Addresses, Buffer, FieldTest, Tag, Transform};

/// The checks on one buffer.
pub struct Part {
    pub buffer: Buffer,
    /// For [`Buffer::HttpField`], an index into the header names that rules look at.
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
    /// Some of its buffers are not tested, and they may be filled later than those that are.
    pub is_partial: bool,
    /// The IDS raises it from the one packet, without the rest of the flow.
    pub stands_alone: bool,
    /// Beside an HTTP message, its payload is the body.
    pub payload_is_body: bool,
    /// Its payload is also each head that is hidden from other rules.
    pub sees_raw_heads: bool,
    pub on_stream: bool,
    /// The stream's pieces include each segment, but not the empty ones.
    pub on_segments: bool,
    /// The services from which the IDS fills one of its buffers, and the filter does not.
    pub undecoded: Services,
    /// If the IDS follows it from one piece into later ones, how far its offsets can lead.
    pub reach: Option<u64>,
    /// No part of a flow to which it may apply can be left out.
    pub needs_whole_flow: bool,
    pub minds_sequence_numbers: bool,
    pub tag: Option<Tag>,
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
