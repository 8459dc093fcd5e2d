//! One flow: its verdict so far, what it holds, and when it needs looking at.

use std::time::Duration;

use etherparse::IpNumber;

use super::confirm::MatchState;
use super::inspect::{Inspector, Outcome};
use super::route::{DirectionRules, RouteKey};
use crate::filter::{Placement, Reason, Sink, Why};
use crate::flow::{
    Connection, Handshake, Held, Key, Limits, PayloadRef, Placed, Segment, Service, Services,
    Streams, Table, Turn,
};
use crate::net::{Datagram, Frame, Timestamp};
use crate::rules::Direction;

// A flow is over after a silence that outlasts the timeouts of both stock IDSs.
const ESTABLISHED_SILENCE: Duration = Duration::from_secs(3700);
const OTHER_SILENCE: Duration = Duration::from_secs(320);
const RESET_SILENCE: Duration = Duration::from_secs(200);
const FINISHED_SILENCE: Duration = Duration::from_secs(5);
/// After this long, Snort may start an established connection afresh, and either IDS a half-open one.
const RESTART_SILENCE: Duration = Duration::from_secs(170);
const HALF_OPEN_RESTART_SILENCE: Duration = Duration::from_secs(25);

/// How long to wait for a lost segment or the rest of a head.
const PATIENCE: Duration = Duration::from_secs(10);
/// New bytes are inspected within this time, and a microsecond more for each byte that is held.
const LATENCY: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Holding,
    /// The IDS has stopped matching its payloads, so they need not be kept.
    Encrypted,
    Forwarding(Why),
}

/// What to do with the packet at hand.
pub enum Step {
    /// The loan is for its payload.
    Hold(PayloadRef),
    Drop,
    ForwardAlone(Why),
    /// With all that the flow holds.
    Forward(Why),
}

/// What a flow adds to its worker's totals.
#[derive(Clone, Copy, Default)]
pub struct Accounted {
    pub footprint: usize,
    pub held_bytes: usize,
    pub oldest: Option<u64>,
}

pub struct Flow {
    pub key: Key,
    pub services: Services,
    /// Its other direction may be in another tunnel, and so with another worker.
    pub may_be_split: bool,
    state: State,
    held: Held,
    held_since: Timestamp,
    last_seen: Timestamp,
    has_sent: [bool; 2],
    handshake: Handshake,
    connection: Option<Box<Connection>>,
    /// Since when it has had bytes to inspect, and since when it has waited for some.
    news_since: Option<Timestamp>,
    waiting_since: Option<Timestamp>,
    /// For each end, the rules that apply to what it sends.
    ways: [Option<DirectionRules>; 2],
    /// An end of it is on a reputation list.
    is_listed: bool,
    notes: MatchState,
    accounted: Accounted,
}

impl Flow {
    pub fn new(key: Key, may_be_transfer: bool, now: Timestamp, inspector: &Inspector) -> Self {
        let services = match IpNumber(key.protocol) {
            IpNumber::TCP if may_be_transfer => {
                Services::of_tcp_ports(key.ports) | Service::FtpData
            }
            IpNumber::TCP => Services::of_tcp_ports(key.ports),
            IpNumber::UDP => Services::of_udp_ports(key.ports),
            _ => Services::NONE,
        };
        Self {
            key,
            services,
            may_be_split: false,
            state: State::Holding,
            held: Held::default(),
            held_since: now,
            last_seen: now,
            has_sent: [false; 2],
            handshake: Handshake::default(),
            connection: None,
            news_since: None,
            waiting_since: None,
            ways: [None, None],
            is_listed: inspector.router.is_listed(key.addresses),
            notes: MatchState::default(),
            accounted: Accounted::default(),
        }
    }

    pub fn is_forwarded(&self) -> bool {
        matches!(self.state, State::Forwarding(_))
    }

    /// Whether this segment belongs to a new flow between the same ends.
    #[inline]
    pub fn is_over(&self, segment: Option<&Segment>, now: Timestamp) -> bool {
        // After a reset Snort keeps what it knew of the old connection, so that one stays.
        let is_reopened = self.handshake.is_finished()
            && segment.is_some_and(|segment| self.handshake.is_reopened_by(segment));
        is_reopened
            || self.state == State::Encrypted
                && now.saturating_sub(self.last_seen) > RESTART_SILENCE
    }

    /// Takes a packet without matching it.
    pub fn skip(&mut self, datagram: &Datagram, from: usize, now: Timestamp, why: Why) -> Step {
        self.follow(datagram, from, now);
        Step::Forward(if let State::Forwarding(earlier) = self.state { earlier } else { why })
    }

    #[inline]
    pub fn receive(
        &mut self,
        datagram: &Datagram,
        from: usize,
        now: Timestamp,
        inspector: &mut Inspector,
    ) -> Step {
        let turn = self.follow(datagram, from, now);
        let placed = match self.state {
            State::Forwarding(why) => Err(why),
            _ if turn == Turn::Restarts && self.handshake.carried_data() => {
                Err(Reason::Reassembly.into())
            }
            _ => self.reassemble(datagram, from, inspector).map_err(Why::from),
        };
        let placed = match placed {
            Ok(placed) => placed,
            Err(why) => return Step::Forward(why),
        };
        match (self.inspect(datagram, from, placed == Placed::Apart, now, inspector), placed) {
            (Err(why), _) => Step::Forward(why),
            (Ok(Some(why)), _) => Step::ForwardAlone(why),
            _ if self.state == State::Encrypted => Step::Drop,
            (_, Placed::At(start)) => {
                Step::Hold(PayloadRef { from, start, length: datagram.payload.len() })
            }
            _ => Step::Hold(PayloadRef::default()),
        }
    }

    #[inline]
    pub fn hold(&mut self, frame: &Frame, loan: PayloadRef, now: Timestamp) {
        if self.held.oldest().is_none() {
            self.held_since = now;
        }
        self.held.push(frame, loan);
    }

    /// Forwards what is held, and leaves the verdict open.
    pub fn flush(&mut self, why: Why, sink: &mut impl Sink) {
        std::mem::take(&mut self.held)
            .for_each(streams_of(&self.connection), |frame| sink.forward(frame, why));
    }

    #[inline]
    pub fn release(&mut self, why: Why, sink: &mut impl Sink) {
        if !self.is_forwarded() {
            self.flush(why, sink);
            self.forward_from_now_on(why);
        }
    }

    pub fn forward_from_now_on(&mut self, why: Why) {
        self.state = State::Forwarding(why);
        (self.ways, self.notes) = ([None, None], MatchState::default());
        self.stop_reassembling();
    }

    #[inline]
    pub fn check_limits(
        &mut self,
        limits: &Limits,
        now: Timestamp,
        sink: &mut impl Sink,
    ) -> Result<(), Why> {
        let is_overdue =
            self.held.oldest().is_some() && now.saturating_sub(self.held_since) > limits.hold_time;
        // Segments that were forwarded one by one are in the streams, though not held.
        let streamed = self.connection.as_ref().map_or(0, |connection| connection.bytes());
        match self.state {
            State::Holding if self.held.bytes().max(streamed) > limits.held_per_flow => {
                return Err(Reason::HoldSize.into());
            }
            State::Holding if is_overdue => return Err(Reason::HoldTime.into()),
            State::Encrypted if is_overdue => self.flush(Reason::HoldTime.into(), sink),
            _ => {}
        }
        Ok(())
    }

    /// When the flow is over, if nothing more comes.
    #[inline]
    pub fn expiry(&self) -> Timestamp {
        self.last_seen.saturating_add(match &self.handshake {
            tcp if tcp.is_finished() && !self.is_forwarded() && self.waiting_since.is_none() => {
                FINISHED_SILENCE
            }
            tcp if tcp.is_finished() => OTHER_SILENCE,
            tcp if tcp.is_reset() => RESET_SILENCE,
            tcp if tcp.is_established() => ESTABLISHED_SILENCE,
            _ => OTHER_SILENCE,
        })
    }

    #[inline]
    pub fn deadline(&self, placement: Placement) -> Timestamp {
        let waited_out = self.waiting_since.map(|since| since.saturating_add(PATIENCE));
        let earliest = |a: Timestamp, b: Option<Timestamp>| b.map_or(a, |b| a.min(b));
        earliest(earliest(self.expiry(), waited_out), self.inspection_time(placement))
    }

    /// Does what has become due.
    pub fn wake(
        &mut self,
        now: Timestamp,
        placement: Placement,
        inspector: &mut Inspector,
    ) -> Result<(), Why> {
        let has_waited =
            self.waiting_since.is_some_and(|since| since.saturating_add(PATIENCE) <= now);
        if has_waited {
            self.stop_waiting(inspector)?;
        }
        if has_waited || self.inspection_time(placement).is_some_and(|time| time <= now) {
            self.inspect_streams(true, inspector)?;
            self.news_since = None;
        }
        Ok(())
    }

    /// The last look at a flow that is over.
    pub fn end(&mut self, inspector: &mut Inspector) -> Result<(), Why> {
        if self.may_be_split && self.connection.is_some() && self.has_sent != [true; 2] {
            return Err(Reason::Reassembly.into());
        }
        self.stop_waiting(inspector)?;
        self.inspect_streams(true, inspector)
    }

    /// Returns what the flow added to the totals before, and what it adds now.
    #[inline]
    pub fn account(&mut self) -> (Accounted, Accounted) {
        let connection = self.connection.as_ref().map_or(0, |connection| connection.footprint());
        let footprint = Table::<Self>::BYTES_A_FLOW
            + self.held.footprint()
            + connection
            + self.notes.footprint();
        let now =
            Accounted { footprint, held_bytes: self.held.bytes(), oldest: self.held.oldest() };
        (std::mem::replace(&mut self.accounted, now), now)
    }

    /// Where the output is put back in order, nobody waits for a verdict.
    #[inline]
    fn inspection_time(&self, placement: Placement) -> Option<Timestamp> {
        let since = self.news_since.filter(|_| !placement.in_order)?;
        Some(since.saturating_add(LATENCY + Duration::from_micros(self.held.bytes() as u64)))
    }

    #[inline]
    fn follow(&mut self, datagram: &Datagram, from: usize, now: Timestamp) -> Turn {
        let silence = now.saturating_sub(std::mem::replace(&mut self.last_seen, now));
        self.has_sent[from] = true;
        let Some(segment) = Segment::of(datagram, from) else { return Turn::Continues };
        if silence
            > if self.handshake.is_established() {
                RESTART_SILENCE
            } else {
                HALF_OPEN_RESTART_SILENCE
            }
        {
            self.handshake.forget_client();
        }
        self.handshake.follow(&segment, datagram)
    }

    /// Returns why to forward this packet alone, or why to forward the flow.
    #[inline]
    fn inspect(
        &mut self,
        datagram: &Datagram,
        from: usize,
        is_apart: bool,
        now: Timestamp,
        inspector: &mut Inspector,
    ) -> Outcome {
        self.refresh_way(from, inspector);
        let Some(way) = &self.ways[from] else { return Ok(None) };
        let alone = inspector.packet(
            way,
            &mut self.notes,
            datagram,
            self.state == State::Encrypted,
            is_apart,
        )?;
        if let Some(connection) = &self.connection {
            let is_past = connection.is_past_inspection(&self.handshake, inspector.dialect());
            self.waiting_since = connection.is_waiting().then(|| self.waiting_since.unwrap_or(now));
            if !datagram.payload.is_empty() || is_past {
                self.inspect_streams(is_past, inspector)?;
            }
            if is_past {
                self.state = State::Encrypted;
                self.stop_reassembling();
            }
            let has_unscanned =
                self.connection.as_ref().is_some_and(|connection| connection.has_unscanned());
            self.news_since = has_unscanned.then(|| self.news_since.unwrap_or(now));
        }
        Ok(alone)
    }

    #[inline]
    fn reassemble(
        &mut self,
        datagram: &Datagram,
        from: usize,
        inspector: &Inspector,
    ) -> Result<Placed, Reason> {
        let Some(segment) = Segment::of(datagram, from) else {
            if datagram.transport.ports().is_some() {
                self.services |= Services::of_datagram(datagram.payload);
            }
            return Ok(Placed::Nowhere);
        };
        if self.state != State::Holding || self.connection.is_none() && segment.payload.is_empty() {
            return Ok(Placed::Nowhere);
        }
        let connection = self.connection.get_or_insert_with(|| {
            Box::new(Connection::new(self.key.ports, self.services, &self.handshake))
        });
        let placed = connection.add(&segment, &self.handshake, inspector.dialect());
        self.services = connection.services();
        placed
    }

    fn stop_waiting(&mut self, inspector: &Inspector) -> Result<(), Reason> {
        self.waiting_since = None;
        let Some(connection) = &mut self.connection else { return Ok(()) };
        connection.stop_waiting(&self.handshake, inspector.dialect())?;
        self.services = connection.services();
        Ok(())
    }

    fn stop_reassembling(&mut self) {
        self.held.settle(streams_of(&self.connection));
        (self.connection, self.news_since, self.waiting_since) = (None, None, None);
    }

    #[inline]
    fn inspect_streams(&mut self, all_news: bool, inspector: &mut Inspector) -> Result<(), Why> {
        for from in 0..2 {
            if !self.connection.as_ref().is_some_and(|connection| connection.sides[from].has_sent())
            {
                continue;
            }
            self.refresh_way(from, inspector);
            if let (Some(connection), Some(way)) = (&mut self.connection, &self.ways[from]) {
                inspector.side(way, &mut self.notes, &mut connection.sides[from], all_news)?;
            }
        }
        Ok(())
    }

    /// When other rules or other guards come to apply, all that is still there is scanned again.
    #[inline]
    fn refresh_way(&mut self, from: usize, inspector: &mut Inspector) {
        let is_snort_tcp =
            !inspector.dialect().suricata && IpNumber(self.key.protocol) == IpNumber::TCP;
        let client = if is_snort_tcp {
            self.handshake.snort_client(self.key.ports)
        } else {
            self.handshake.client()
        };
        // On an FTP data connection, the IDS may keep the roles of the control connection.
        let client = client.filter(|_| !self.services.meets(Service::FtpData));
        let toward = client
            .map(|client| if client == from { Direction::ToServer } else { Direction::ToClient });
        let clean_http =
            self.connection.as_ref().and_then(|connection| connection.clean_http(from));
        let premises =
            RouteKey { toward, services: self.services, clean_http, is_listed: self.is_listed };
        if inspector.router.refresh(&mut self.ways[from], &self.key, from, premises)
            && let Some(connection) = &mut self.connection
        {
            connection.sides[from].reopen();
        }
    }
}

fn streams_of(connection: &Option<Box<Connection>>) -> Streams<'_> {
    connection.as_ref().map_or_else(Streams::default, |connection| connection.streams())
}
