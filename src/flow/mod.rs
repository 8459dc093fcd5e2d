//! Flows: the table, reassembly, and the packets that are held back, thinned or spliced.
//!
//! Nothing here matches rules or names a protocol. Where the IDS's view cannot be rebuilt with
//! certainty, a function returns the [`Oddity`](crate::protocol::Oddity) that forwards the flow.

mod backlog;
mod bloom;
mod clock;
mod connection;
mod datagrams;
mod decoding;
mod defrag;
mod handshake;
mod held;
mod limits;
mod reason;
mod retransmissions;
mod splice;
mod stream;
mod table;
mod thinning;

pub use backlog::{Backlog, Role};
pub use bloom::AgingBloomFilter;
pub use clock::Clock;
pub use connection::Connection;
pub use datagrams::Datagrams;
pub use decoding::{Side, messages_in};
pub use defrag::{Defragmenter, Reassembled};
pub use handshake::{Handshake, Segment, Turn};
pub use held::{Held, Packet};
pub use limits::{Limits, LongFlows};
pub use reason::Reason;
pub use retransmissions::Retransmissions;
pub use stream::Placed;
pub use table::{Key, Slot, Table};
pub use thinning::Outlook;
