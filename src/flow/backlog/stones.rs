//! Stepping stones: the packets that keep the IDS on track across what is left out.
//!
//! The IDS takes a segment only inside the window that it has seen advertised, matches only what it
//! has seen acknowledged, and forgets a flow that has been silent for too long.

use std::time::Duration;

use super::Role;
use crate::flow::handshake::{Header, is_after};
use crate::flow::held::{Packet, Record};
use crate::net::Timestamp;

/// What the IDS knows of a flow from the packets that it has had.
#[derive(Clone, Default)]
pub struct Stones {
    ends: [End; 2],
    last_sent: Option<Timestamp>,
}

/// Each number is one of that end's own sequence numbers.
#[derive(Clone, Copy, Default)]
struct End {
    /// The other end's window lets it send up to here.
    edge: Option<u32>,
    acknowledged: Option<u32>,
    /// The end of the bytes that the IDS has had, and of the evidence among them, until that is acknowledged.
    unacknowledged: Option<u32>,
    unacknowledged_evidence: Option<u32>,
    /// Suricata matches acknowledged bytes when it gets the next packet in their direction.
    awaits_packet: bool,
}

impl Stones {
    #[inline]
    pub fn has_begun(&self) -> bool {
        self.last_sent.is_some()
    }

    pub fn last_sent(&self) -> Option<Timestamp> {
        self.last_sent
    }

    pub fn note_sent(&mut self, packet: &Packet, timestamp: Timestamp, is_evidence: bool) {
        self.last_sent = Some(timestamp);
        let (Some(tcp), from) = (packet.tcp, usize::from(packet.from)) else { return };
        let own = &mut self.ends[from];
        own.awaits_packet = false;
        if tcp.length > 0 {
            let latest = |known: Option<u32>| {
                known.filter(|&it| is_after(it, tcp.end())).or(Some(tcp.end()))
            };
            own.unacknowledged = latest(own.unacknowledged);
            if is_evidence {
                own.unacknowledged_evidence = latest(own.unacknowledged_evidence);
            }
        }
        let peer = &mut self.ends[1 - from];
        if tcp.acknowledges()
            && peer.acknowledged.is_none_or(|it| !is_after(it, tcp.acknowledgement))
        {
            peer.awaits_packet |= peer.unacknowledged_evidence.is_some() && peer.is_news(&tcp);
            peer.acknowledged = Some(tcp.acknowledgement);
            peer.edge = Some(tcp.acknowledgement.wrapping_add(tcp.window));
            for end in [&mut peer.unacknowledged, &mut peer.unacknowledged_evidence] {
                end.take_if(|end| !is_after(*end, tcp.acknowledgement));
            }
        }
    }

    /// Whether the IDS needs this segment to match evidence that it has had.
    pub fn awaits(&self, from: usize, tcp: &Header) -> bool {
        let peer = &self.ends[1 - from];
        self.ends[from].awaits_packet || peer.unacknowledged_evidence.is_some() && peer.is_news(tcp)
    }

    /// Adds the stones to the choices, which are for the first of the records.
    pub fn lay(
        mut self,
        records: &[Record],
        choices: &mut [Option<Role>],
        silence: Duration,
        minds_windows: bool,
        is_withheld: impl Fn(&Packet) -> bool,
    ) {
        // For each end, its latest packet if that is not chosen. One without a payload is better.
        let mut spare: [Option<usize>; 2] = [None; 2];
        for (index, record) in records.iter().enumerate() {
            let (Some(tcp), from) = (record.packet.tcp, usize::from(record.packet.from)) else {
                continue;
            };
            let needs = [(1 - from, tcp.end()), (from, tcp.acknowledgement)];
            for (end, number) in needs.into_iter().filter(|_| minds_windows) {
                if self.ends[1 - end].edge.is_none_or(|edge| is_after(number, edge)) {
                    spare[end].take().into_iter().for_each(|it| self.choose(records, choices, it));
                }
            }
            let Some(choice) = choices.get_mut(index) else {
                // This one stays, and so can serve later.
                spare[from] = None;
                continue;
            };
            let peer = &self.ends[1 - from];
            let ends_piece = tcp.length == 0 && peer.unacknowledged.is_some() && peer.is_news(&tcp);
            let is_stone = (ends_piece || self.awaits(from, &tcp)) && !is_withheld(&record.packet)
                || bridges_silence(self.last_sent, &records[index..], silence);
            *choice = choice.or(is_stone.then_some(Role::Skeleton));
            if let Some(role) = *choice {
                self.note_sent(&record.packet, record.timestamp, role == Role::Evidence);
            }
            spare[from] = choice.is_none().then_some(index);
        }
        // The next packet of such an end has not come, and may be far ahead.
        for index in spare.into_iter().flatten().filter(|_| minds_windows) {
            if records[index].packet.tcp.is_some_and(|tcp| tcp.length == 0) {
                self.choose(records, choices, index);
            }
        }
    }

    fn choose(&mut self, records: &[Record], choices: &mut [Option<Role>], index: usize) {
        choices[index] = Some(Role::Skeleton);
        let last_sent = self.last_sent.max(Some(records[index].timestamp));
        self.note_sent(&records[index].packet, records[index].timestamp, false);
        self.last_sent = last_sent;
    }
}

impl End {
    /// Whether the segment acknowledges more of this end's bytes than the IDS knows.
    fn is_news(&self, tcp: &Header) -> bool {
        tcp.acknowledges() && self.acknowledged.is_none_or(|it| is_after(tcp.acknowledgement, it))
    }
}

/// Whether the first of the records is needed for the IDS to see the flow's silences as they were.
pub fn bridges_silence(
    last_sent: Option<Timestamp>,
    records: &[Record],
    silence: Duration,
) -> bool {
    last_sent
        .is_none_or(|last| records.iter().take(2).any(|it| it.timestamp.abs_diff(last) > silence))
}
