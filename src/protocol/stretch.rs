//! The parts of a connection that the IDS can do without, if they are clean.

use std::ops::Range;

use smallvec::SmallVec;

/// Positions count each direction's bytes from its first, the missing ones too.
#[derive(Clone, Debug)]
pub struct Stretch {
    /// For each end. One of them may be empty.
    pub ranges: [Range<u64>; 2],
    /// Any part of it may be left out. Otherwise it is all or nothing.
    pub is_divisible: bool,
    /// Until the IDS has seen the end of the stretch, a match may begin this far back in it.
    pub lookback: u64,
    /// The lengths that count its bytes, which splicing must lower.
    pub lengths: SmallVec<[LengthField; 2]>,
}

/// A number in the stream of a divisible stretch, somewhere before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LengthField {
    pub position: u64,
    pub width: u8,
    pub encoding: LengthEncoding,
    pub value: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LengthEncoding {
    Decimal,
    BigEndian,
    LittleEndian,
}

impl Stretch {
    /// Bytes that mean nothing to the decoder, such as a body.
    pub fn bulk(from: usize, range: Range<u64>, lookback: u64) -> Self {
        Self { is_divisible: true, lookback, ..Self::unit(from, range, 0..0) }
    }

    /// Bytes that frame themselves, such as a request with its response.
    pub fn unit(from: usize, own: Range<u64>, peer: Range<u64>) -> Self {
        let ranges = if from == 0 { [own, peer] } else { [peer, own] };
        Self { ranges, is_divisible: false, lookback: 0, lengths: SmallVec::new() }
    }
}

impl LengthField {
    /// The field's bytes once so many bytes have been left out. It keeps its width.
    pub fn lowered_by(&self, omitted: u64) -> Vec<u8> {
        let (value, width) = (self.value.saturating_sub(omitted), usize::from(self.width));
        match self.encoding {
            LengthEncoding::Decimal => format!("{value:>width$}").into_bytes(),
            LengthEncoding::BigEndian => value.to_be_bytes()[8 - width..].to_vec(),
            LengthEncoding::LittleEndian => value.to_le_bytes()[..width].to_vec(),
        }
    }
}
