//! What a decoder is given, and what it gives back. The same serves TCP and UDP.

use std::collections::VecDeque;

use super::message::{Buffers, Kind, Message};
use super::oddity::Oddity;
use super::stretch::Stretch;
use crate::ids::Profile;

/// Reads one protocol, in both directions of one flow.
pub trait Decoder: Send {
    /// An end begins to speak the protocol, for the first time or again.
    fn begin(&mut self, _from: usize) {}

    /// Takes all that it can of the input. What it leaves of a stream is offered again with more.
    fn advance(&mut self, input: &mut Input, context: &mut Context) -> Result<Progress, Oddity>;

    /// Bytes are missing from a stream. Returns whether the decoder still knows its place.
    fn gap(&mut self, _from: usize, _missing: usize) -> Result<bool, Oddity> {
        Ok(false)
    }

    /// The memory that it takes.
    fn footprint(&self) -> usize {
        size_of_val(self)
    }
}

/// Whether a protocol begins at some bytes.
pub struct Probe<'a> {
    pub bytes: &'a [u8],
    /// The bytes are the stream's first, or the first after a switch of protocols.
    pub opens_stream: bool,
    /// And the connection is not seen from the middle.
    pub opens_connection: bool,
    /// The ports or the first bytes have suggested the protocol.
    pub is_suggested: bool,
    /// Given where the IDS takes a request only from the client, and a response only from the server.
    pub is_client: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    GoesOn,
    /// What follows is not this protocol.
    Lost,
    /// Both ends have agreed on another protocol, perhaps in a tunnel to this port.
    Switched {
        port: Option<u16>,
    },
}

/// One datagram, or the bytes of a stream that have not been taken yet.
pub struct Input<'a> {
    pub rest: &'a [u8],
    /// That of the first byte in `rest`.
    pub position: u64,
    /// The positions at which the IDS may end one piece and begin the next.
    pub cuts: &'a mut Vec<u64>,
}

impl<'a> Input<'a> {
    #[inline]
    pub fn take(&mut self, count: usize) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(count.min(self.rest.len()));
        (self.rest, self.position) = (rest, self.position + taken.len() as u64);
        taken
    }

    #[inline]
    pub fn cut(&mut self) {
        self.cuts.push(self.position);
    }
}

pub struct Context<'a> {
    pub profile: &'a Profile,
    /// The buffers that some rule looks at in this protocol.
    pub wanted: Buffers,
    /// The header names, in lower case, whose values some rule looks at.
    pub fields: &'a [String],
    pub largest_body: usize,
    /// The IDS rewrites some of this protocol before its rules for raw payloads see it.
    pub is_rewritten: bool,
    /// What is left out of this flow leaves no gap, so a stretch need not end with a segment.
    pub is_spliced: bool,
    pub is_stream: bool,
    /// The IDS is to write its log of this protocol.
    pub is_logged: bool,
    /// Rules report this protocol's events, so all that may raise one is an oddity.
    pub is_watched: bool,
    pub from: usize,
    pub is_client: Option<bool>,
    /// How much of the other end's stream has been acknowledged.
    pub peer_acknowledged: u64,
    pub messages: &'a mut Vec<Message>,
    pub findings: &'a mut Findings,
}

/// A position in what one end sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    pub from: usize,
    pub position: u64,
}

/// What the decoders have learned of how the IDS treats a flow.
#[derive(Default)]
pub struct Findings {
    /// Data came other than in order from the first byte, so the IDS may not follow the protocol.
    pub is_irregular: bool,
    /// The end that spoke first, where a decoder needs to know.
    pub first_sender: Option<usize>,
    /// For each end: it is inside a head, of which the IDS may already match what there is.
    pub is_in_head: [bool; 2],
    /// The IDS names the service once this is acknowledged.
    pub named_at: Option<Mark>,
    /// For each end: the one kind of message that it has sent, if the IDS then hides its raw bytes.
    pub only_kind: [Option<Kind>; 2],
    /// The IDS stops matching payloads once this is acknowledged.
    pub stop: Option<Mark>,
    /// For each end: the IDS needs all before this position to understand what follows.
    pub head_end: [u64; 2],
    /// What has just been read must reach the IDS, but the flow can be judged again after it.
    pub passing_oddity: Option<Oddity>,
    /// In the order of their starts, within each direction and kind.
    pub stretches: VecDeque<Stretch>,
    /// Why the message under way has no stretch.
    pub obstacle: Option<Oddity>,
}

impl Findings {
    pub fn footprint(&self) -> usize {
        size_of::<Stretch>() * self.stretches.capacity()
    }
}

impl Context<'_> {
    pub fn mark(&self, position: u64) -> Option<Mark> {
        Some(Mark { from: self.from, position })
    }

    /// Makes the last bulk of this direction end here if it begins at `start`, or else adds one.
    pub fn grow_bulk(&mut self, start: u64, end: u64, lookback: u64) {
        let (from, stretches) = (self.from, &mut self.findings.stretches);
        let latest = stretches.iter_mut().rev().find(|stretch| !stretch.ranges[from].is_empty());
        match latest.filter(|stretch| stretch.ranges[from].start == start) {
            Some(stretch) => stretch.ranges[from].end = end,
            None if start < end => stretches.push_back(Stretch::bulk(from, start..end, lookback)),
            None => {}
        }
    }
}
