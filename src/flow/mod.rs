//! Flows: what the IDS would make of a conversation, and the packets held back meanwhile.
//!
//! Nothing here matches rules. Where the IDS's view cannot be rebuilt with certainty, a function
//! returns the [`Reason`] to forward the flow.

mod bloom;
mod connection;
mod context;
mod defrag;
mod detect;
mod dns;
mod handshake;
mod held;
mod http;
mod message;
mod reader;
mod reason;
mod segmented;
mod service;
mod ssh;
mod stream;
mod table;
mod tls;

use std::time::Duration;

pub use bloom::AgingBloomFilter;
pub use connection::{Connection, Side, messages_in};
pub use defrag::{Defragmenter, Reassembled};
pub use dns::message as dns_message;
pub use handshake::{Handshake, Segment, Turn};
pub use held::{Held, PayloadRef, Streams};
pub use http::finish_views;
pub use message::{Buffers, Kind, Message};
pub use reason::Reason;
pub use segmented::SegmentedBuffer;
pub use service::{Service, Services};
pub use stream::Placed;
pub use table::{Key, Slot, Table};

/// The bounds on holding. At each of them, traffic is forwarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Bytes for all flows of one worker.
    pub memory: usize,
    /// Bytes of one flow's packets, and of each body once it is decoded.
    pub held_per_flow: usize,
    /// From a flow's first held packet to its latest.
    pub hold_time: Duration,
    /// Never stop matching inside TLS and SSH.
    pub inspect_encrypted: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory: 512 << 20,
            held_per_flow: 8 << 20,
            hold_time: Duration::from_secs(1800),
            inspect_encrypted: false,
        }
    }
}

/// What the IDS does with a flow, as far as it decides what must be rebuilt here.
#[derive(Clone, Debug, Default)]
pub struct Dialect {
    /// Both are set if the rules could be for either.
    pub snort: bool,
    pub suricata: bool,
    /// The buffers that some rule looks at.
    pub wanted: Buffers,
    /// The header names, in lower case, whose values some rule looks at.
    pub fields: Vec<String>,
    pub inspects_encrypted: bool,
    /// It unpacks documents or rewrites scripts.
    pub decodes_files: bool,
    /// It normalises URIs in a way of its own.
    pub tunes_http: bool,
    pub largest_body: usize,
}

/// The most that Snort matches in one piece, by default.
const SNORT_PIECE: usize = 16384;

/// Growing a buffer copies it, so small ones grow in larger steps than a vector's own.
#[inline]
fn make_room(buffer: &mut Vec<u8>, more: usize) {
    if buffer.capacity() - buffer.len() < more {
        let needed = buffer.len() + more;
        buffer.reserve_exact(more + if needed < 1 << 20 { (3 * needed).max(512) } else { needed });
    }
}
