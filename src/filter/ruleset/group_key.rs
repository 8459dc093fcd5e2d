//! The groups that rules fall into. Each has an NFA of its own.

use crate::model::Entry;
use crate::protocol::Kind;
use crate::rules::Buffer;

pub type GroupKey = (InputKind, Scope);

/// The kind of input that a group reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum InputKind {
    /// Any payload, in packet mode.
    Payload,
    /// One TCP segment by itself.
    Segment,
    /// The payload of a packet that is not TCP.
    Datagram,
    Stream,
    Message(Kind, Buffer),
}

/// The traffic in its lane that a group reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Scope {
    Everywhere,
    /// What passes the gate with this index.
    Header(u32),
    /// What fits the class with this index. For such traffic it stands in for all other groups.
    Class(u32),
}

impl InputKind {
    pub fn is_text(self) -> bool {
        matches!(self, Self::Message(_, buffer) if !matches!(entry_of(buffer), Entry::Payload | Entry::Body))
    }
}

/// Where in the model the bytes of a buffer begin.
pub fn entry_of(buffer: Buffer) -> Entry {
    use Buffer::*;
    match buffer {
        Payload | Unknown | TlsCertificate => Entry::Payload,
        FileData | HttpRequestBody => Entry::Body,
        HttpUri | HttpRawUri => Entry::Target,
        HttpHeaders | HttpRawHeaders | HttpHeaderNames | HttpStart => Entry::Headers,
        _ => Entry::Value,
    }
}
