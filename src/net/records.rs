//! Frames on their way out, laid out as in a pcap file, so that every output takes them as they lie.

use std::ops::Range;

use super::{Frame, Resolution};

/// Large enough to make system calls rare, small enough to stay in the second-level cache.
const FULL_BYTES: usize = 128 << 10;

#[derive(Default)]
pub struct Records {
    resolution: Resolution,
    bytes: Vec<u8>,
    frames: Vec<Range<usize>>,
}

impl Records {
    pub fn new(resolution: Resolution) -> Self {
        Self { resolution, bytes: Vec::new(), frames: Vec::new() }
    }

    pub fn push(&mut self, frame: &Frame) {
        let seconds = frame.timestamp.as_secs() as u32;
        let fraction = frame.timestamp.subsec_nanos() / self.resolution.nanoseconds();
        let header = [seconds, fraction, frame.bytes.len() as u32, frame.wire_length];
        self.bytes.extend_from_slice(header.map(u32::to_le_bytes).as_flattened());
        self.frames.push(self.bytes.len()..self.bytes.len() + frame.bytes.len());
        self.bytes.extend_from_slice(frame.bytes);
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= FULL_BYTES
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.frames.clear();
    }

    /// With their headers.
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Without their headers.
    pub(super) fn frames(&self) -> impl Iterator<Item = &[u8]> {
        self.frames.iter().map(|frame| &self.bytes[frame.clone()])
    }
}
