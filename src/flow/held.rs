//! Frames that wait for their flow's verdict.
//!
//! A payload that is in the flow's stream anyway is not kept a second time.

use super::handshake::Header;
use crate::cache;
use crate::net::{Frame, Timestamp};
use crate::protocol::refit;

/// The bytes before a TCP segment's payload.
const USUAL_HEADERS: usize = 80;

/// What thinning needs to know of a frame.
#[derive(Clone, Copy, Default)]
pub struct Packet {
    pub from: u8,
    pub tcp: Option<Header>,
    /// The IDS needs it whatever else is left out: it opens or closes the flow, or sets state.
    pub is_needed: bool,
    /// The frame ends with its payload, and that is in the stream.
    pub lends_payload: bool,
}

#[derive(Clone, Copy)]
pub struct Record {
    number: u64,
    pub timestamp: Timestamp,
    pub wire_length: u32,
    /// The bytes that are kept here.
    own: u32,
    pub packet: Packet,
}

#[derive(Default)]
pub struct Held {
    records: Vec<Record>,
    own_bytes: Vec<u8>,
    lent_bytes: usize,
    /// The lowest number among the frames. Fragments can make it other than the first.
    oldest: Option<u64>,
}

impl Packet {
    #[inline]
    fn lent(&self) -> usize {
        self.tcp.filter(|_| self.lends_payload).map_or(0, |tcp| tcp.length as usize)
    }
}

impl Record {
    fn frame<'a>(&self, bytes: &'a [u8]) -> Frame<'a> {
        Frame {
            number: self.number,
            timestamp: self.timestamp,
            wire_length: self.wire_length,
            bytes,
        }
    }
}

impl Held {
    #[inline]
    pub fn push(&mut self, frame: &Frame, packet: Packet) {
        let Frame { number, timestamp, wire_length, bytes } = *frame;
        let own = &bytes[..bytes.len() - packet.lent()];
        if self.records.capacity() == 0 && packet.tcp.is_some() {
            // Most connections come this far, so they skip the first steps of growing.
            self.records.reserve_exact(8);
            self.own_bytes.reserve_exact(8 * USUAL_HEADERS);
        }
        self.own_bytes.extend_from_slice(own);
        self.records.push(Record { number, timestamp, wire_length, own: own.len() as u32, packet });
        self.lent_bytes += packet.lent();
        self.oldest = Some(self.oldest.map_or(number, |oldest| oldest.min(number)));
    }

    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// Removes one frame from the front for each of the choices, and visits those that are chosen.
    ///
    /// `lender` finds a payload in the streams.
    pub fn take_front<'a, T>(
        &mut self,
        choices: impl IntoIterator<Item = Option<T>>,
        lender: impl Fn(&Packet) -> &'a [u8],
        mut visit: impl FnMut(&Frame, Packet, T),
    ) {
        let (mut count, mut start, mut whole) = (0, 0, Vec::new());
        for (record, choice) in self.records.iter().zip(choices) {
            let mut bytes = &self.own_bytes[start..start + record.own as usize];
            (count, start) = (count + 1, start + bytes.len());
            self.lent_bytes -= record.packet.lent();
            let Some(choice) = choice else { continue };
            if record.packet.lends_payload {
                whole.clear();
                whole.extend_from_slice(bytes);
                whole.extend_from_slice(lender(&record.packet));
                bytes = &whole;
            }
            visit(&record.frame(bytes), Packet { lends_payload: false, ..record.packet }, choice);
        }
        self.records.drain(..count);
        self.own_bytes.drain(..start);
        self.oldest = self.records.iter().map(|record| record.number).min();
    }

    /// The frames of a holder to which no stream has lent a payload.
    pub fn frames(&self) -> impl Iterator<Item = Frame<'_>> {
        debug_assert_eq!(self.lent_bytes, 0);
        let mut rest = &self.own_bytes[..];
        self.records.iter().map_while(move |it| Some(it.frame(rest.split_off(..it.own as usize)?)))
    }

    /// Gives back the room beyond so many more frames like those that it has, if that is much.
    pub fn trim(&mut self, spare_frames: usize) {
        let frame_bytes = self.own_bytes.len() / self.records.len().max(1);
        refit(&mut self.records, spare_frames);
        refit(&mut self.own_bytes, spare_frames * frame_bytes.max(USUAL_HEADERS));
    }

    /// Fetches the memory that the next frame will be written to.
    #[inline]
    pub fn fetch(&self) {
        cache::fetch_end(&self.records);
        cache::fetch_end(&self.own_bytes);
    }

    #[inline]
    pub fn oldest(&self) -> Option<u64> {
        self.oldest
    }

    /// With the payloads that are in the streams.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.own_bytes.len() + self.lent_bytes + size_of::<Record>() * self.records.len()
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.own_bytes.capacity() + size_of::<Record>() * self.records.capacity()
    }
}
