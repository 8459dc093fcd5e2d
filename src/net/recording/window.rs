//! The part of a capture that is in memory.
//!
//! The kernel copies into it, and packets are then used where they lie. Mapping a file would save
//! that copy, but its page tables cost more, and a file that shrinks would end the process.

use std::io;
use std::ops::Range;
use std::time::Instant;

use super::source::Source;

/// Reads start small, as thousands of files may only be asked for their first packet.
const FIRST_READ_BYTES: usize = 4 << 10;
const READ_BYTES: usize = 128 << 10;
/// Read beyond a batch's size, so that its last packet seldom needs a read of its own.
const OVERSHOOT_BYTES: usize = 2 << 10;

/// Why the next packet cannot be had.
#[derive(Debug)]
pub enum Fault {
    /// The deadline has passed. Reading can go on where it stopped.
    Paused,
    Empty,
    NoCapture,
    Truncated,
    Damaged(String),
    Unreadable(io::Error),
}

impl From<io::Error> for Fault {
    fn from(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof => Self::Truncated,
            _ => Self::Unreadable(cause),
        }
    }
}

pub struct Window {
    source: Source,
    /// What lies behind `unread` is left from before, which saves clearing it.
    bytes: Vec<u8>,
    unread: Range<usize>,
    /// Reads stop here, unless more is needed.
    reach: usize,
    /// Whether what has been consumed must stay in its place.
    is_pinned: bool,
    pub deadline: Option<Instant>,
}

impl Window {
    pub fn new(source: Source) -> Self {
        Self { source, bytes: Vec::new(), unread: 0..0, reach: 0, is_pinned: false, deadline: None }
    }

    /// The next bytes, or `None` if the input ends right here.
    #[inline]
    pub fn peek_or_end(&mut self, length: usize) -> Result<Option<&[u8]>, Fault> {
        if self.unread.len() < length && !self.read_up_to(length)? {
            return if self.unread.is_empty() { Ok(None) } else { Err(Fault::Truncated) };
        }
        Ok(Some(&self.bytes[self.unread.start..][..length]))
    }

    #[inline]
    pub fn peek(&mut self, length: usize) -> Result<&[u8], Fault> {
        self.peek_or_end(length)?.ok_or(Fault::Truncated)
    }

    /// Steps over bytes that were peeked at. Returns where they start, which holds until the next
    /// peek or, if the window is pinned, for good.
    #[inline]
    pub fn consume(&mut self, length: usize) -> usize {
        self.unread.start += length;
        self.unread.start - length
    }

    #[inline]
    pub fn get(&self, place: Range<usize>) -> &[u8] {
        &self.bytes[place]
    }

    /// Keeps all that is consumed from now on, which will be about `size` bytes.
    pub fn pin(&mut self, size: usize) {
        self.forget_consumed();
        (self.is_pinned, self.reach) = (true, size + OVERSHOOT_BYTES);
    }

    /// The bytes consumed since the window was pinned.
    #[inline]
    pub fn pinned_bytes(&self) -> usize {
        self.unread.start
    }

    /// Trades the pinned bytes for a buffer that is no longer needed.
    pub fn unpin_into(&mut self, buffer: &mut Vec<u8>) {
        std::mem::swap(&mut self.bytes, buffer);
        let unread = &buffer[self.unread.clone()];
        self.bytes.resize(self.bytes.len().max(unread.len()), 0);
        self.bytes[..unread.len()].copy_from_slice(unread);
        (self.unread, self.is_pinned) = (0..unread.len(), false);
    }

    fn forget_consumed(&mut self) {
        self.bytes.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
    }

    /// Says whether the input had that many bytes.
    #[cold]
    fn read_up_to(&mut self, length: usize) -> Result<bool, Fault> {
        if !self.is_pinned {
            self.forget_consumed();
            self.reach = (2 * self.reach).clamp(FIRST_READ_BYTES, READ_BYTES);
        }
        let reach = self.reach.max(self.unread.start + length);
        self.bytes.resize(self.bytes.len().max(reach), 0);
        while self.unread.len() < length {
            match self.source.read(&mut self.bytes[self.unread.end..reach], self.deadline)? {
                None => return Err(Fault::Paused),
                Some(0) => return Ok(false),
                Some(count) => self.unread.end += count,
            }
        }
        Ok(true)
    }
}
