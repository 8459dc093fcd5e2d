//! Frames on their way in and out, and their decoding.

mod batch;
mod bpf;
mod compression;
mod decode;
mod ethtool;
mod fanout;
mod format;
mod frame;
mod injector;
mod interface;
mod kernel_filter;
mod live;
mod offload;
mod pcap_writer;
mod recording;
mod records;
mod ring;
pub mod sys;
mod tap_merge;
#[cfg(test)]
mod tests;

pub use batch::Batch;
#[cfg(test)]
pub use decode::samples;
pub use decode::{
    Datagram, Fragment, Ip, Layers, TcpFrame, Transport, Undecodable, decode, decode_reassembled,
    shard, tcp_checksum,
};
pub use format::{Format, Resolution, now};
pub use frame::{Frame, Link, Timestamp};
pub use injector::Injector;
pub use interface::Interface;
pub use kernel_filter::{KernelFilter, Retry, Shunt};
pub use live::LiveCapture;
pub use offload::OffloadGuard;
pub use pcap_writer::PcapWriter;
pub use recording::{Batches, Filled, Progress, Recording, for_each_frame};
pub use records::Records;
pub use ring::RingSize;
