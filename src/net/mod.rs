//! Frames on their way in and out, and their decoding.

mod batch;
mod decode;
mod fanout;
mod file;
mod format;
mod frame;
mod injector;
mod interface;
mod live;
mod pcap_writer;
mod regular;
mod stdio;
mod stream;
pub mod sys;
#[cfg(test)]
mod tests;

pub use batch::Batch;
#[cfg(test)]
pub use decode::samples;
pub use decode::{
    Datagram, Fragment, Ip, Layers, Transport, Undecodable, decode, decode_reassembled, shard,
};
pub use file::{CaptureFile, for_each_frame, open_input};
pub use format::{Format, Resolution, now};
pub use frame::{Frame, Link, Timestamp};
pub use injector::Injector;
pub use interface::Interface;
pub use live::{BLOCK_TIMEOUT, LiveCapture};
pub use pcap_writer::PcapWriter;
pub use regular::{Progress, RegularFile};
pub use stream::{CaptureStream, StreamEvent};
