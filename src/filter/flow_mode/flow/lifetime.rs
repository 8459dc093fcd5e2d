//! When a flow needs looking at, when it is over, and what it costs meanwhile.

use std::time::Duration;

use super::thinning::SHORT_FLOW;
use super::{Arrival, Flow, State, Worker};
use crate::filter::flow_mode::route::DirectionRules;
use crate::filter::{Placement, Reason, Sink, Why};
use crate::flow::{Packet, Table, Turn};
use crate::ids::Timeouts;
use crate::net::Timestamp;
use crate::protocol::{Oddity, Reading};

const ONE_SIDED: Oddity = Oddity::reassembly("tunnel_with_one_direction");

const FINISHED_SILENCE: Duration = Duration::from_secs(5);
/// How long to wait for a lost segment or the rest of a head.
const PATIENCE: Duration = Duration::from_secs(10);
/// New bytes are inspected within this time, and a microsecond more for each byte that is held.
const LATENCY: Duration = Duration::from_millis(100);
/// A thinned flow that has been silent for this long gives the IDS its last packets.
const QUIET: Duration = Duration::from_secs(2);

/// All but `last_stamp` are by the filter's clock.
pub struct Times {
    last_seen: Timestamp,
    last_stamp: Timestamp,
    last_number: u64,
    pub held_since: Timestamp,
    /// Since when it has had bytes to scan, has waited for some, and has held what the IDS awaits.
    pub unscanned_since: Option<Timestamp>,
    pub waiting_since: Option<Timestamp>,
    pub awaited_since: Option<Timestamp>,
}

impl Times {
    pub fn new(now: Timestamp, stamp: Timestamp) -> Self {
        Self {
            last_seen: now,
            last_stamp: stamp,
            last_number: 0,
            held_since: now,
            unscanned_since: None,
            waiting_since: None,
            awaited_since: None,
        }
    }

    pub fn is_quiet(&self, now: Timestamp) -> bool {
        now.saturating_sub(self.last_seen) >= QUIET
    }
}

/// What a flow adds to its worker's totals.
#[derive(Clone, Copy, Default)]
pub struct Accounted {
    pub footprint: usize,
    /// The footprint again, if the flow holds frames.
    pub holding: usize,
    pub held_bytes: usize,
}

impl Accounted {
    #[inline]
    pub fn replace(&mut self, before: Self, after: Self) {
        self.footprint = self.footprint + after.footprint - before.footprint;
        self.holding = self.holding + after.holding - before.holding;
        self.held_bytes = self.held_bytes + after.held_bytes - before.held_bytes;
    }
}

impl Flow {
    pub fn last_seen(&self) -> Timestamp {
        self.times.last_seen
    }

    /// The lowest number of a frame that may still go out.
    #[inline]
    pub fn oldest_held(&self) -> Option<u64> {
        self.backlog.oldest()
    }

    /// Whether it has ended, and only waits for stragglers.
    pub fn is_finished(&self) -> bool {
        self.handshake.is_finished() && !self.is_forwarded()
    }

    /// Whether it holds nothing, and nothing in its past can matter.
    pub fn is_blank(&self) -> bool {
        matches!(self.state, State::Ignored | State::Encrypted { is_watched: false })
    }

    /// Whether a flow that began afresh in its place would be judged wrongly.
    pub fn must_be_remembered(&self) -> bool {
        let is_tcp = !self.handshake.is_unused() || self.connection.is_some();
        self.is_forwarded()
            || !self.is_blank()
                && (is_tcp || self.matches.has_state() || self.datagrams.is_telling())
    }

    /// Whether this packet belongs to a new flow between the same ends.
    #[inline]
    pub fn is_over(&self, arrival: &Arrival, reading: &Reading) -> bool {
        let silence = arrival.carrier.timestamp().abs_diff(self.times.last_stamp);
        let is_reopened =
            arrival.segment.as_ref().is_some_and(|it| self.handshake.is_reopened_by(it));
        if !is_reopened && silence < FINISHED_SILENCE {
            return false;
        }
        let flows = &reading.profile.flows;
        let has_timed_out = silence > self.timeout(&flows.longest_timeouts);
        // After a reset Snort keeps what it knew of the old connection, so that one stays.
        is_reopened && self.handshake.is_finished()
            || has_timed_out && arrival.segment.is_some_and(|segment| segment.opens())
            || matches!(self.state, State::Encrypted { .. })
                && silence > self.timeout(&flows.shortest_timeouts)
            || has_timed_out && self.bytes > SHORT_FLOW && !self.is_forwarded()
    }

    /// Whether the IDS may go on with what it knows of this flow, though the filter ends it now.
    pub fn may_live_on(&self, arrival: &Arrival, placement: Placement, reading: &Reading) -> bool {
        !self.is_blank()
            && !arrival.segment.is_some_and(|it| self.handshake.is_reopened_by(&it))
            && !self.may_be_inspected_anew(arrival, placement, reading)
    }

    /// The IDS had stopped inspecting the flow, and other packets may have made it forget that.
    /// Those may not reach it now, so with the flow's head it would go on ignoring the flow.
    fn may_be_inspected_anew(
        &self,
        arrival: &Arrival,
        placement: Placement,
        reading: &Reading,
    ) -> bool {
        let flows = &reading.profile.flows;
        let silence = arrival.carrier.timestamp().abs_diff(self.times.last_stamp);
        let is_next = arrival.carrier.number() == self.times.last_number.wrapping_add(1);
        matches!(self.state, State::Encrypted { .. })
            && flows.stops_outlast_timeouts
            && silence.saturating_add(Duration::from_secs(2)) > flows.idle_timeout
            && !(is_next && placement.in_order)
    }

    /// When the flow is over, if nothing more comes.
    #[inline]
    pub fn expiry(&self, reading: &Reading) -> Timestamp {
        let timeouts = &reading.profile.flows.longest_timeouts;
        self.times.last_seen.saturating_add(match &self.handshake {
            tcp if tcp.is_finished()
                && !self.is_forwarded()
                && self.times.waiting_since.is_none() =>
            {
                FINISHED_SILENCE
            }
            tcp if tcp.is_finished() => timeouts.other,
            tcp if tcp.is_reset() => timeouts.tcp_reset,
            _ => self.timeout(timeouts),
        })
    }

    #[inline]
    pub fn deadline(&self, placement: Placement, reading: &Reading) -> Timestamp {
        let earliest = |a: Timestamp, b: Option<Timestamp>| b.map_or(a, |b| a.min(b));
        let deadline =
            earliest(self.expiry(reading), self.times.waiting_since.map(|since| since + PATIENCE));
        let deadline = earliest(deadline, self.catch_up_time(reading));
        // Where the output is put back in order, nobody waits for a verdict.
        if placement.in_order {
            return deadline;
        }
        [self.scan_time(), self.evidence_time(), self.length_time(reading)]
            .into_iter()
            .fold(deadline, earliest)
    }

    /// Does what has become due.
    pub fn wake(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        let now = worker.now;
        let is_due = |time: Option<Timestamp>| time.is_some_and(|time| time <= now);
        let has_waited = is_due(self.times.waiting_since.map(|since| since + PATIENCE));
        if has_waited {
            self.stop_waiting(worker)?;
        }
        if (has_waited || is_due(self.scan_time()))
            && let Some(why) = self.scan_all(worker)?
        {
            self.send_evidence(why, worker)?;
        }
        let is_urgent = is_due(self.evidence_time());
        if is_urgent || is_due(self.catch_up_time(worker.inspector.reading())) {
            self.catch_up(is_urgent, worker)?;
        }
        if is_due(self.length_time(worker.inspector.reading())) {
            self.stop_waiting_for_lengths(Reason::Skeleton.into(), worker);
        }
        Ok(())
    }

    /// Matches and sends at once what would have waited for a moment.
    pub fn hurry(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        if self.times.unscanned_since.is_some()
            && let Some(why) = self.scan_all(worker)?
        {
            self.send_evidence(why, worker)?;
        }
        if self.times.awaited_since.is_some() { self.catch_up(true, worker) } else { Ok(()) }
    }

    /// The last look at a flow that is over.
    pub fn end(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        if self.is_forwarded() {
            return Ok(());
        }
        let is_of_note = self.connection.is_some() || self.matches.has_state();
        ONE_SIDED.when(self.may_be_split && is_of_note && self.has_sent != [true; 2])?;
        self.stop_waiting(worker)?;
        self.close(worker)
    }

    /// Returns what the flow added to the totals before, and what it adds now.
    #[inline]
    pub fn account(&mut self) -> (Accounted, Accounted) {
        let footprint = Table::<Self>::BYTES_A_FLOW
            + self.backlog.footprint()
            + self.connection.as_ref().map_or(0, |connection| connection.footprint())
            + self.directions.as_ref().map_or(0, |_| size_of::<[Option<DirectionRules>; 2]>())
            + self.datagrams.footprint()
            + self.matches.footprint();
        let held_bytes = self.backlog.bytes() + self.backlog.waiting_bytes();
        let now = Accounted {
            footprint,
            holding: if held_bytes > 0 { footprint } else { 0 },
            held_bytes,
        };
        (std::mem::replace(&mut self.accounted, now), now)
    }

    /// Notes the packet's time, path and flags.
    #[inline]
    pub(super) fn follow(&mut self, arrival: &Arrival, worker: &mut Worker<impl Sink>) -> Turn {
        let stamp = arrival.carrier.timestamp();
        let silence = stamp.abs_diff(std::mem::replace(&mut self.times.last_stamp, stamp));
        (self.times.last_seen, self.times.last_number) = (worker.now, arrival.carrier.number());
        self.bytes += arrival.carrier.bytes() as u64;
        let has_lapsed =
            silence > self.timeout(&worker.inspector.reading().profile.flows.shortest_timeouts);
        if has_lapsed || arrival.path != self.path && !self.thinning.has_two_paths {
            self.thinning.has_two_paths |= arrival.path != self.path;
            let verdict = self.lose_track(arrival);
            self.carry_out(verdict, worker);
        }
        arrival
            .segment
            .as_ref()
            .map_or(Turn::Continues, |it| self.handshake.follow(it, arrival.datagram))
    }

    /// Starts the timers for what the packet has left pending.
    #[inline]
    pub(super) fn note_waiting(&mut self, packet: &Packet, worker: &Worker<impl Sink>) {
        let since =
            |is_so: bool, known: Option<Timestamp>| is_so.then(|| known.unwrap_or(worker.now));
        let connection = self.connection.as_deref();
        self.times.waiting_since =
            since(connection.is_some_and(|it| it.is_waiting()), self.times.waiting_since);
        if !worker.placement.in_order {
            let is_unscanned = connection.is_some_and(|it| it.has_unscanned());
            self.times.unscanned_since = since(is_unscanned, self.times.unscanned_since);
            if self.backlog.is_known_to_ids() && self.backlog.bytes() > 0 {
                let is_awaited = self.owes_whole()
                    || connection.is_some_and(|it| self.backlog.is_awaited(packet, it));
                self.times.awaited_since =
                    self.times.awaited_since.or(is_awaited.then_some(worker.now));
            }
        }
    }

    /// A silence of this length is one that the IDS certainly sits out.
    pub(super) fn longest_safe_silence(&self, reading: &Reading) -> Duration {
        self.timeout(&reading.profile.flows.shortest_timeouts) / 2
    }

    /// The IDS may have started the flow afresh, or may keep a second one for this packet.
    #[cold]
    fn lose_track(&mut self, arrival: &Arrival) -> Result<(), Why> {
        if arrival.segment.is_some() {
            self.handshake.forget_client();
        }
        self.datagrams.restart_detection();
        if self.thinning.has_begun() {
            self.has_sent = [false; 2];
        }
        if matches!(self.state, State::Encrypted { .. }) {
            self.state = State::Inspecting;
        }
        Ok(self.connection.iter_mut().try_for_each(|connection| connection.lose_track())?)
    }

    #[inline]
    fn timeout(&self, timeouts: &Timeouts) -> Duration {
        match &self.handshake {
            tcp if tcp.is_established() => timeouts.tcp_established,
            tcp if tcp.is_unused() => timeouts.other,
            _ => timeouts.tcp_half_open,
        }
    }

    #[inline]
    fn scan_time(&self) -> Option<Timestamp> {
        Some(
            self.times.unscanned_since?
                + LATENCY
                + Duration::from_micros(self.backlog.bytes() as u64),
        )
    }

    #[inline]
    fn evidence_time(&self) -> Option<Timestamp> {
        Some(self.times.awaited_since? + LATENCY)
    }

    /// When the IDS must hear of a flow again.
    #[inline]
    fn catch_up_time(&self, reading: &Reading) -> Option<Timestamp> {
        let is_expected = self.backlog.is_known_to_ids() || self.services.meets(reading.logged);
        (is_expected && self.backlog.bytes() > 0)
            .then(|| self.times.held_since + self.longest_safe_silence(reading) / 2)
    }

    /// When evidence has waited long enough for a spliced length.
    #[inline]
    fn length_time(&self, reading: &Reading) -> Option<Timestamp> {
        let since = self
            .backlog
            .evidence_waiting_since()
            .filter(|_| self.why.reason != Reason::Skeleton)?;
        let waited = self.times.last_stamp.saturating_sub(since);
        Some((self.times.last_seen + self.longest_safe_silence(reading) / 2).saturating_sub(waited))
    }

    fn stop_waiting(&mut self, worker: &Worker<impl Sink>) -> Result<(), Oddity> {
        self.times.waiting_since = None;
        let Some(connection) = &mut self.connection else { return Ok(()) };
        connection.stop_waiting(&self.handshake, worker.inspector.reading())?;
        self.services = connection.services();
        Ok(())
    }
}
