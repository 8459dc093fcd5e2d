//! Frames that wait for their flow's verdict, in chunks that never move.
//!
//! A payload that is in the flow's stream anyway is not kept a second time.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::net::Frame;

/// Number, seconds, nanoseconds, length on the wire, length here, and the loan's end and range.
const RECORD_HEADER: usize = 8 + 8 + 4 + 4 + 4 + 1 + 4 + 4;
const CHUNK_BYTES: RangeInclusive<usize> = 512..=64 << 10;

/// What each end of a connection has sent. Streams only grow.
pub type Streams<'a> = [&'a [u8]; 2];

/// The last bytes of a frame, which stand in the stream of this end, from this index on.
#[derive(Clone, Copy, Default)]
pub struct PayloadRef {
    pub from: usize,
    pub start: usize,
    pub length: usize,
}

#[derive(Default)]
pub struct Held {
    full: Vec<Vec<u8>>,
    current: Vec<u8>,
    /// With those on loan.
    bytes: usize,
    footprint: usize,
    /// The lowest number among the frames.
    oldest: Option<u64>,
}

impl Held {
    #[inline]
    pub fn push(&mut self, frame: &Frame, loan: PayloadRef) {
        let own = &frame.bytes[..frame.bytes.len() - loan.length];
        let mut header = [0; RECORD_HEADER];
        header[..8].copy_from_slice(&frame.number.to_ne_bytes());
        header[8..16].copy_from_slice(&frame.timestamp.as_secs().to_ne_bytes());
        header[16..20].copy_from_slice(&frame.timestamp.subsec_nanos().to_ne_bytes());
        header[20..24].copy_from_slice(&frame.wire_length.to_ne_bytes());
        header[24..28].copy_from_slice(&(own.len() as u32).to_ne_bytes());
        header[28..32].copy_from_slice(&(loan.start as u32).to_ne_bytes());
        header[32..36].copy_from_slice(&(loan.length as u32).to_ne_bytes());
        header[36] = loan.from as u8;
        if self.current.capacity() - self.current.len() < RECORD_HEADER + own.len() {
            self.begin_chunk(RECORD_HEADER + own.len());
        }
        self.current.extend_from_slice(&header);
        self.current.extend_from_slice(own);
        self.bytes += RECORD_HEADER + frame.bytes.len();
        self.oldest = Some(self.oldest.map_or(frame.number, |oldest| oldest.min(frame.number)));
    }

    fn begin_chunk(&mut self, needed: usize) {
        let wanted = (2 * self.footprint).clamp(*CHUNK_BYTES.start(), *CHUNK_BYTES.end());
        let full = std::mem::replace(&mut self.current, Vec::with_capacity(wanted.max(needed)));
        self.full.extend((!full.is_empty()).then_some(full));
        self.footprint += self.current.capacity() + 2 * size_of::<Vec<u8>>();
    }

    /// Visits the whole frames, in the order in which they were pushed.
    pub fn for_each(&self, streams: Streams, mut visit: impl FnMut(&Frame)) {
        let mut whole = Vec::new();
        for (frame, PayloadRef { from, start, length }) in self.records() {
            if length == 0 {
                visit(&frame);
            } else {
                whole.clear();
                whole.extend_from_slice(frame.bytes);
                whole.extend_from_slice(&streams[from][start..start + length]);
                visit(&Frame { bytes: &whole, ..frame });
            }
        }
    }

    /// Copies what is on loan, so that the streams can go.
    pub fn settle(&mut self, streams: Streams) {
        std::mem::take(self).for_each(streams, |frame| self.push(frame, PayloadRef::default()));
    }

    /// The frames of a holder that takes no loans.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> {
        self.records().map(|(frame, _)| frame)
    }

    fn records(&self) -> impl Iterator<Item = (Frame<'_>, PayloadRef)> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        let (mut chunks, mut rest) = (self.full.iter().chain([&self.current]), &[][..]);
        std::iter::from_fn(move || {
            if rest.is_empty() {
                rest = chunks.next()?;
            }
            let number = u64::from_ne_bytes(take(&mut rest)?);
            let seconds = u64::from_ne_bytes(take(&mut rest)?);
            let mut word = || take(&mut rest).map(u32::from_ne_bytes);
            let (timestamp, wire_length) = (Duration::new(seconds, word()?), word()?);
            let [own, start, length] = [word()?, word()?, word()?].map(|word| word as usize);
            let loan = PayloadRef { from: usize::from(*rest.split_off_first()?), start, length };
            Some((Frame { number, timestamp, wire_length, bytes: rest.split_off(..own)? }, loan))
        })
    }

    pub fn oldest(&self) -> Option<u64> {
        self.oldest
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn footprint(&self) -> usize {
        self.footprint
    }
}
