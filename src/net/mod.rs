//! Frames on their way in and out, and their decoding.

mod decode;
mod file;
mod format;
mod frame;
mod stdio;

#[cfg(test)]
pub use decode::samples;
pub use decode::{
    Datagram, Fragment, Ip, Layers, Transport, Undecodable, decode, decode_reassembled, shard,
};
pub use file::{CaptureFile, for_each_frame, open_input};
pub use format::{Format, Resolution};
pub use frame::{Frame, Link, Timestamp};
