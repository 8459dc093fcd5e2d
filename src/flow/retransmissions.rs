//! Counts the segments that Suricata may report as retransmissions.
//!
//! While a connection is open, those are the ones that end before the acknowledged point. The
//! repetition of a lost segment is not among them.

use super::handshake::{Segment, is_after};
use crate::protocol::{Class, Oddity};

const TOO_MANY: Oddity = Oddity::new(Class::Event, "tcp_retransmissions");

#[derive(Default)]
pub struct Retransmissions {
    /// For each end: the sequence number after all that it has sent, and the last acknowledged.
    sent: [Option<u32>; 2],
    acknowledged: [Option<u32>; 2],
    is_closing: bool,
    count: u32,
}

impl Retransmissions {
    /// Returns whether the segment counts, and fails once `limit` of them have.
    pub fn follow(&mut self, segment: &Segment, limit: u32) -> Result<bool, Oddity> {
        let (from, first, length) = (segment.from, segment.sequence, segment.payload.len() as u32);
        let end = first.wrapping_add(length);
        let is_acknowledged =
            |number| self.acknowledged[from].is_some_and(|it| is_after(it, number));
        let counts = if self.is_closing {
            is_acknowledged(first)
                || length > 0 && self.sent[from].is_some_and(|sent| !is_after(end, sent))
        } else {
            let is_keep_alive = length <= 1 && self.sent[from] == Some(first.wrapping_add(1));
            is_acknowledged(end) && !is_keep_alive
        };
        let raise = |known: &mut Option<u32>, number| {
            *known = known.filter(|&known| is_after(known, number)).or(Some(number));
        };
        raise(&mut self.sent[from], segment.end());
        if segment.acknowledges() {
            raise(&mut self.acknowledged[1 - from], segment.acknowledgement);
        }
        self.is_closing |= segment.finishes() || segment.resets();
        self.count += u32::from(counts);
        TOO_MANY.when(self.count >= limit).map(|()| counts)
    }
}
