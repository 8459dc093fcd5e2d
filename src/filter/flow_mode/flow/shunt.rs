//! Which flows' plain packets need not even be captured.
//!
//! A plain packet is a TCP segment with no flag but ACK and PSH, in a whole datagram without options.
//! A flow is offered to the sink only if the filter would do nothing with such a packet.

use std::net::SocketAddr;

use super::{Arrival, Flow, State, Worker};
use crate::exact;
use crate::filter::Sink;
use crate::filter::flow_mode::carrier::Carrier;
use crate::flow::Key;
use crate::net::{Retry, Shunt};
use crate::rules::{Field, FieldTest};

/// A flow is offered after each so many bytes, which cost more than the system calls of a shunt.
const LATER: u64 = 64 << 10;
/// The bytes between two offers of a flow that the sink is about to take.
const SOON: u64 = 16 << 10;

pub struct Shunting {
    /// The flow's size after which it is next offered.
    next_offer: u64,
    is_offered: bool,
}

impl Default for Shunting {
    fn default() -> Self {
        Self { next_offer: LATER, is_offered: false }
    }
}

impl Flow {
    /// Comes after each packet.
    #[inline]
    pub fn consider_shunting(&mut self, arrival: &Arrival, worker: &mut Worker<impl Sink>) {
        if self.bytes > self.shunting.next_offer && self.is_blank() {
            self.offer(arrival, worker);
        }
        self.review_shunting(worker);
    }

    /// Comes after whatever may have changed the flow's state.
    #[inline]
    pub fn review_shunting(&mut self, worker: &mut Worker<impl Sink>) {
        if self.shunting.is_offered && !self.is_blank() {
            self.unshunt(worker);
        }
    }

    #[inline]
    pub fn unshunt(&mut self, worker: &mut Worker<impl Sink>) {
        if std::mem::take(&mut self.shunting.is_offered) {
            worker.sink.unshunt(ends_of(&self.key));
        }
    }

    #[cold]
    fn offer(&mut self, arrival: &Arrival, worker: &mut Worker<impl Sink>) {
        let is_bare_tcp = arrival.segment.is_some() && !arrival.is_tunnelled;
        let retry = match arrival.carrier {
            Carrier::Frame(frame) if is_bare_tcp && self.ignores_plain_packets(worker) => {
                self.shunting.is_offered = true;
                let longest_silence = self.longest_safe_silence(worker.inspector.reading());
                worker.sink.shunt(&Shunt { ends: ends_of(&self.key), frame, longest_silence })
            }
            _ => {
                self.unshunt(worker);
                Retry::Later
            }
        };
        self.shunting.next_offer = self.bytes + if retry == Retry::Soon { SOON } else { LATER };
    }

    fn ignores_plain_packets(&mut self, worker: &mut Worker<impl Sink>) -> bool {
        if self.state == State::Ignored {
            return true;
        }
        let key = self.key;
        // Another flow's match may ask for this one's very next packet.
        if worker.inspector.rules.tags_hosts || worker.tags.has_flow(&key) {
            return false;
        }
        let (mut directions, rules) = self.both_directions(worker.inspector);
        let may_match = |&index: &u32| {
            let rule = &rules.rules[index as usize];
            rule.payload_parts.is_empty() && rule.fields.iter().all(|test| may_hold(test, &key))
        };
        directions.all(|it| it.undecoded.is_none() && !it.packet_rules.iter().any(may_match))
    }
}

/// Whether the test may hold on some plain packet of this flow.
fn may_hold(test: &FieldTest, key: &Key) -> bool {
    match *test {
        FieldTest::IpOption(_) => false,
        FieldTest::SameIp => key.addresses[0] == key.addresses[1],
        FieldTest::Number(Field::IpProtocol, interval) => interval.contains(key.protocol.into()),
        FieldTest::Number(Field::FragmentOffset, interval) => interval.contains(0),
        _ => exact::allows_plain_data(test),
    }
}

fn ends_of(key: &Key) -> [SocketAddr; 2] {
    [0, 1].map(|end| SocketAddr::new(key.addresses[end], key.ports[end]))
}
