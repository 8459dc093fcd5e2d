//! The frames that brought a datagram: one, or its fragments.

use crate::filter::{Sink, Why};
use crate::flow::Held;
use crate::net::{Frame, Timestamp};

#[derive(Clone, Copy)]
pub enum Carrier<'a> {
    Frame(&'a Frame<'a>),
    /// With the time at which the datagram was put together.
    Fragments(&'a Held, Timestamp),
}

impl<'a> Carrier<'a> {
    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(&Frame)) {
        match self {
            Self::Frame(frame) => visit(frame),
            Self::Fragments(held, _) => held.frames().for_each(|frame| visit(&frame)),
        }
    }

    pub fn frames(self) -> smallvec::SmallVec<[Frame<'a>; 1]> {
        match self {
            Self::Frame(frame) => [*frame].into(),
            Self::Fragments(held, _) => held.frames().collect(),
        }
    }

    #[inline]
    pub fn forward(self, why: Why, sink: &mut impl Sink) {
        self.for_each(|frame| sink.forward(frame, why));
    }

    #[inline]
    pub fn timestamp(self) -> Timestamp {
        match self {
            Self::Frame(frame) => frame.timestamp,
            Self::Fragments(_, timestamp) => timestamp,
        }
    }

    /// That of its last frame.
    #[inline]
    pub fn number(self) -> u64 {
        let mut number = 0;
        self.for_each(|frame| number = frame.number);
        number
    }

    #[inline]
    pub fn bytes(self) -> usize {
        let mut bytes = 0;
        self.for_each(|frame| bytes += frame.bytes.len());
        bytes
    }

    /// Padding may follow a payload, and a fragment has only a part of it.
    #[inline]
    pub fn ends_with(self, payload: &[u8]) -> bool {
        matches!(self, Self::Frame(frame) if frame.bytes.as_ptr_range().end == payload.as_ptr_range().end)
    }
}
