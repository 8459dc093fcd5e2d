//! One flow: what the IDS still looks at in it, and what becomes of each packet.

mod evidence;
mod lifetime;
mod release;
mod shunt;
mod thinning;

use etherparse::IpNumber;

use super::carrier::Carrier;
use super::inspect::{Inspector, Payload};
use super::inspect_stream::StreamInspection;
use super::matches::{MatchState, Place};
use super::route::{DirectionRules, RouteKey};
use super::tags::Tags;
use crate::cache;
use crate::filter::ruleset::FlowRules;
use crate::filter::{Placement, Reason, Sink, Why};
use crate::flow::{
    Backlog, Connection, Datagrams, Handshake, Key, Packet, Placed, Retransmissions, Segment, Turn,
};
use crate::net::{Datagram, Link, Timestamp, Transport};
use crate::protocol::{Oddity, Services};
use crate::rules::Direction;
pub use lifetime::Accounted;

const NEW_SYN: Oddity = Oddity::reassembly("tcp_new_syn");

/// What a flow works with: its worker's inspector, clock and output.
pub struct Worker<'a, S> {
    pub inspector: &'a mut Inspector,
    pub tags: &'a mut Tags,
    pub placement: Placement,
    pub link: Link,
    pub now: Timestamp,
    pub sink: &'a mut S,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Inspecting,
    /// The IDS has stopped matching its payloads. It is watched if a rule on headers needs its past.
    Encrypted {
        is_watched: bool,
    },
    /// No rule can apply to it.
    Ignored,
    Forwarding,
}

pub struct Flow {
    pub key: Key,
    pub services: Services,
    /// Its other direction may be in another tunnel, and so with another worker.
    pub may_be_split: bool,
    state: State,
    /// Why its evidence goes out, or all of it.
    why: Why,
    backlog: Backlog,
    thinning: thinning::Thinning,
    shunting: shunt::Shunting,
    times: lifetime::Times,
    /// The bytes of its frames so far.
    bytes: u64,
    has_sent: [bool; 2],
    /// The VLANs and the depth of tunnels of its first packet. The IDS keeps a flow for each.
    path: u32,
    handshake: Handshake,
    /// There if a rule counts them.
    retransmissions: Option<Box<Retransmissions>>,
    connection: Option<Box<Connection>>,
    datagrams: Datagrams,
    /// For each end, the rules that apply to what it sends.
    directions: Option<Box<[Option<DirectionRules>; 2]>>,
    /// The IDS has given it its one service.
    is_named: bool,
    /// An end of it is on a reputation list.
    is_listed: bool,
    matches: MatchState,
    accounted: Accounted,
}

/// A datagram, and how it came.
pub struct Arrival<'a> {
    pub carrier: Carrier<'a>,
    pub datagram: &'a Datagram<'a>,
    pub from: usize,
    pub segment: Option<Segment<'a>>,
    pub path: u32,
    pub is_tunnelled: bool,
}

impl Flow {
    /// `announced` has the services that another flow between its hosts may have arranged.
    pub fn new(
        key: Key,
        arrival: &Arrival,
        announced: Services,
        now: Timestamp,
        inspector: &mut Inspector,
    ) -> Self {
        let services = match IpNumber(key.protocol) {
            IpNumber::TCP => inspector.reading().of_tcp_ports(&key.ports) | announced,
            IpNumber::UDP => inspector.reading().of_udp_ports(&key.ports) | announced,
            _ => Services::NONE,
        };
        let is_listed = inspector.router.is_listed(key.addresses);
        let has_rules = is_listed || inspector.router.has_rules_for(&key);
        Self {
            key,
            services,
            may_be_split: false,
            state: if has_rules { State::Inspecting } else { State::Ignored },
            why: Reason::Skeleton.into(),
            backlog: Backlog::default(),
            thinning: thinning::Thinning::default(),
            shunting: shunt::Shunting::default(),
            times: lifetime::Times::new(now, arrival.carrier.timestamp()),
            bytes: 0,
            has_sent: [false; 2],
            path: arrival.path,
            handshake: Handshake::default(),
            retransmissions: None,
            connection: None,
            datagrams: Datagrams::default(),
            directions: None,
            is_named: false,
            is_listed,
            matches: MatchState::default(),
            accounted: Accounted::default(),
        }
    }

    #[inline]
    pub fn is_forwarded(&self) -> bool {
        self.state == State::Forwarding
    }

    /// Fetches what a packet from this end will touch. Among many flows, little of it is in the cache.
    #[inline]
    pub fn fetch(&self, from: usize) {
        cache::fetch(self);
        self.directions.iter().for_each(|both| cache::fetch(&both[from]));
        self.backlog.fetch();
        if let Some(connection) = &self.connection {
            cache::fetch::<Connection>(connection);
            connection.sides[from].text().fetch();
        }
    }

    /// The IDS may have set bits from packets that this flow has not had.
    pub fn assume_all_bits(&mut self) {
        self.matches = MatchState::with_all_bits();
    }

    /// With a doubt, the packet and its flow are forwarded without matching.
    #[inline]
    pub fn receive(
        &mut self,
        arrival: &Arrival,
        doubt: Option<Why>,
        worker: &mut Worker<impl Sink>,
    ) {
        let turn = self.follow(arrival, worker);
        let judged = match (self.state, doubt) {
            (State::Forwarding, _) => Err(self.why),
            (_, Some(why)) => Err(why),
            (State::Ignored, _) => return,
            _ if turn == Turn::Restarts && self.handshake.carried_data() => Err(NEW_SYN.into()),
            _ => self.judge(arrival, worker),
        };
        match judged {
            Ok((packet, alone)) => {
                let verdict = self.keep(arrival, packet, alone, worker);
                self.carry_out(verdict, worker);
            }
            Err(why) => {
                self.carry_out(Err(why), worker);
                self.pass(arrival, worker);
            }
        }
    }

    /// Returns what thinning must know of the packet, and why to forward it alone.
    #[inline]
    fn judge(
        &mut self,
        arrival: &Arrival,
        worker: &mut Worker<impl Sink>,
    ) -> Result<(Packet, Option<Why>), Why> {
        let Arrival { datagram, from, .. } = *arrival;
        let inspector = &mut *worker.inspector;
        let mut packet = self.packet_of(arrival);
        if let (Some(segment), Some(limit)) =
            (&arrival.segment, inspector.reading().watch.retransmissions)
        {
            packet.is_needed |=
                self.retransmissions.get_or_insert_default().follow(segment, limit)?;
        }
        let mut payload = Payload::InStream;
        match (&arrival.segment, datagram.transport) {
            _ if self.state != State::Inspecting => payload = Payload::Encrypted,
            (Some(segment), _) => match self.reassemble(segment, inspector)? {
                Placed::InOrder => {
                    packet.lends_payload = arrival.carrier.ends_with(datagram.payload)
                }
                Placed::Apart => payload = Payload::Apart,
                Placed::Nowhere => {}
            },
            (None, Transport::Udp { ports }) => {
                let Inspector { rules, messages, .. } = inspector;
                messages.clear();
                rules.reading.admit_udp(ports)?;
                packet.is_needed |= self.datagrams.add(
                    &mut self.services,
                    datagram.payload,
                    from,
                    &rules.reading,
                    messages,
                )?;
            }
            _ => {}
        }
        self.has_sent[from] = true;

        self.refresh_rules(from, inspector);
        let Some(direction) = self.directions.as_ref().and_then(|both| both[from].as_ref()) else {
            return Ok((packet, None));
        };
        if let Some(rule) = direction.undecoded.filter(|_| !datagram.payload.is_empty()) {
            let service = (inspector.rules.rules[rule as usize].undecoded
                & (self.services | inspector.reading().assumed))
                .iter()
                .next();
            let name = service.map_or("", |service| service.protocol().names[0]);
            return Err(Why { rule: Some(rule), ..Oddity::undecoded(name).into() });
        }
        let alone = inspector.packet(direction, &mut self.matches, datagram, payload)?;
        if !inspector.messages.is_empty() {
            inspector.datagram_messages(direction, &mut self.matches, datagram.payload)?;
        }
        if let Some(connection) = &self.connection
            && (!datagram.payload.is_empty() || connection.is_past_inspection(&self.handshake))
        {
            self.inspect_streams(connection.is_past_inspection(&self.handshake), inspector)?;
        }
        packet.is_needed |=
            inspector.found.iter().any(|found| matches!(found.place, Place::Packet));
        Ok((packet, alone))
    }

    #[inline]
    fn packet_of(&self, arrival: &Arrival) -> Packet {
        let tcp = arrival.segment.as_ref().map(|segment| self.handshake.header_of(segment));
        let is_opening =
            tcp.is_some_and(|tcp| tcp.opens_or_closes() || !self.handshake.carried_data());
        let is_needed = is_opening || !self.has_sent[arrival.from];
        Packet { from: arrival.from as u8, tcp, is_needed, lends_payload: false }
    }

    #[inline]
    fn reassemble(&mut self, segment: &Segment, inspector: &mut Inspector) -> Result<Placed, Why> {
        if self.connection.is_none() && segment.payload.is_empty() {
            return Ok(Placed::Nowhere);
        }
        let reading = inspector.reading();
        let connection = self.connection.get_or_insert_with(|| {
            Box::new(Connection::new(self.key.ports, self.services, &self.handshake, reading))
        });
        let placed = connection.add(segment, &self.handshake, reading);
        self.services = connection.services();
        let is_named = self.handshake.is_complete() && connection.is_named(&self.handshake);
        let placed = placed?;
        if is_named && !self.is_named && reading.profile.matching.services_exclude {
            // Up to here the IDS has gone by the ports, and so has tried more rules.
            self.inspect_streams(true, inspector)?;
        }
        self.is_named = is_named;
        Ok(placed)
    }

    #[inline]
    fn inspect_streams(&mut self, takes_all: bool, inspector: &mut Inspector) -> Result<(), Why> {
        for from in 0..2 {
            if !self.connection.as_ref().is_some_and(|connection| connection.sides[from].has_sent())
            {
                continue;
            }
            self.refresh_rules(from, inspector);
            let direction = self.directions.as_ref().and_then(|both| both[from].as_ref());
            if let (Some(connection), Some(direction)) = (&mut self.connection, direction) {
                let state = &mut self.matches;
                StreamInspection { inspector, direction, state, takes_all }
                    .run(&mut connection.sides[from])?;
            }
        }
        Ok(())
    }

    /// When other rules or other fast patterns come to apply, all that is still there is scanned again.
    #[inline]
    fn refresh_rules(&mut self, from: usize, inspector: &mut Inspector) {
        let reading = inspector.reading();
        let goes_by_ports = reading.profile.flows.client_has_higher_port
            && IpNumber(self.key.protocol) == IpNumber::TCP;
        let client = if goes_by_ports {
            self.handshake.client_by_ports(self.key.ports)
        } else {
            self.handshake.client()
        };
        let is_lone_reset = self.handshake.has_only_resets()
            && reading.profile.matching.lone_resets_have_any_direction;
        let is_sure = reading.profile.flows.tracks_tcp
            && !is_lone_reset
            && !self.services.meets(reading.inherit_roles);
        let client = client.filter(|_| is_sure);
        let route_key = RouteKey {
            toward: client.map(|client| {
                if client == from { Direction::ToServer } else { Direction::ToClient }
            }),
            services: self.services,
            is_named: self.is_named,
            only_kind: self.connection.as_ref().and_then(|connection| connection.only_kind(from)),
            is_listed: self.is_listed,
        };
        let known = &mut self.directions.get_or_insert_default()[from];
        if inspector.router.refresh(known, &self.key, from, route_key)
            && let Some(connection) = &mut self.connection
        {
            connection.sides[from].reopen();
        }
    }

    /// The rules of both directions, up to date.
    fn both_directions<'a>(
        &mut self,
        inspector: &'a mut Inspector,
    ) -> (impl Iterator<Item = &DirectionRules>, &'a FlowRules) {
        (0..2).for_each(|from| self.refresh_rules(from, inspector));
        (self.directions.iter().flat_map(|both| both.iter().flatten()), &inspector.rules)
    }
}
