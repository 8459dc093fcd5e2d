//! A captured frame.

use std::time::Duration;

/// Time since the Unix epoch, by the capture's clock.
pub type Timestamp = Duration;

/// A link type, as libpcap's `DLT_` number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link(pub i32);

impl Link {
    pub const ETHERNET: Self = Self(1);
    /// What capturing on `any` gives.
    pub const LINUX_COOKED: Self = Self(113);
}

#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// The frame's place in its input; it only grows.
    pub number: u64,
    pub timestamp: Timestamp,
    /// More than `bytes.len()` if the capture cut the frame short.
    pub wire_length: u32,
    pub bytes: &'a [u8],
}
