//! Anchors and `\b`, as conditions on the two bytes around a place in the subject.

use std::ops::{BitAnd, BitOr};

use super::class;
use crate::automata::ByteSet;

/// All that an assertion can tell of the byte on one side of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Word,
    Newline,
    Other,
    /// The subject's start or end.
    Edge,
    /// A newline that ends the subject. What holds before any newline holds before this one.
    LastNewline,
}

impl Side {
    pub const BYTES: [Self; 3] = [Self::Word, Self::Newline, Self::Other];
    const ALL: [Self; 5] = [Self::Word, Self::Newline, Self::Other, Self::Edge, Self::LastNewline];

    pub fn bytes(self) -> ByteSet {
        match self {
            Self::Word => *class::WORD,
            Self::Newline | Self::LastNewline => ByteSet::of(b'\n'),
            Self::Other => !(*class::WORD | ByteSet::of(b'\n')),
            Self::Edge => ByteSet::EMPTY,
        }
    }
}

/// A set of pairs of [`Side`]s, one bit a pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Boundary(u32);

impl Boundary {
    pub const NEVER: Self = Self(0);
    pub const ALWAYS: Self = Self((1 << 25) - 1);
    pub const START: Self = Self::after(Side::Edge);
    /// `\z`.
    pub const END: Self = Self::before(Side::Edge);
    /// `$` and `\Z`.
    pub const END_OF_TEXT: Self = Self(Self::END.0 | Self::before(Side::LastNewline).0);
    /// PCRE2 sees no line after a newline that ends the subject.
    pub const LINE_START: Self = Self(Self::START.0 | Self::after(Side::Newline).0 & !Self::END.0);
    pub const LINE_END: Self = Self(Self::END_OF_TEXT.0 | Self::before(Side::Newline).0);
    pub const WORD_EDGE: Self = Self(Self::after(Side::Word).0 ^ Self::before(Side::Word).0);
    pub const NO_WORD_EDGE: Self = Self(Self::ALWAYS.0 & !Self::WORD_EDGE.0);

    const fn after(previous: Side) -> Self {
        Self(0b11111 << (5 * previous as u32))
    }

    const fn before(next: Side) -> Self {
        Self(0b00001_00001_00001_00001_00001 << next as u32)
    }

    pub fn holds(self, previous: Side, next: Side) -> bool {
        self & Self::after(previous) & Self::before(next) != Self::NEVER
    }

    /// Whether it matters if the previous byte is of this kind or of [`Side::Other`].
    pub fn tells_previous(self, kind: Side) -> bool {
        Side::ALL.iter().any(|&next| self.holds(kind, next) != self.holds(Side::Other, next))
    }

    /// Whether it matters if the next byte is of this kind or of [`Side::Other`].
    pub fn tells_next(self, kind: Side) -> bool {
        Side::ALL.iter().any(|&past| self.holds(past, kind) != self.holds(past, Side::Other))
    }
}

impl BitAnd for Boundary {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Boundary {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
