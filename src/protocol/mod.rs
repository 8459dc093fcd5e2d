//! Bytes to buffers: the table of protocols, and a decoder for each that the filter reads.
//!
//! A decoder accepts a narrow grammar, on which the IDS's reading is known. Each way out of it is
//! an [`Oddity`], which forwards the flow.

mod decoder;
mod dns;
mod events;
mod http;
mod mail;
mod message;
mod oddity;
mod opening;
mod quic;
mod reader;
mod reading;
mod segmented;
mod smb;
mod ssh;
mod stretch;
mod table;
mod tls;

pub use decoder::{Context, Decoder, Findings, Input, Probe, Progress};
pub use events::{Detection, OpenedStream, Watch, check_datagram};
pub use http::finish_views;
pub use message::{Buffers, Kind, Message, SEAM_BYTES};
pub use oddity::{Class, Oddity};
pub use opening::{Opening, WIZARD_DEPTH};
#[cfg(test)]
pub use quic::initial as quic_initial;
pub use reading::Reading;
pub use segmented::{SegmentedBuffer, refit};
pub use stretch::{LengthField, Stretch};
pub use table::{Protocol, Service, Services};

/// The most that Snort matches in one piece, by default.
pub const LONGEST_PIECE: usize = 16384;
/// How far back in a body a match may begin: Suricata gathers 40 KiB before it looks, and Snort
/// follows a rule from one piece into the next.
pub const BODY_LOOKBACK: u64 = 48 << 10;
