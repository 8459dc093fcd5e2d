//! What goes out of a flow at each turn of its life: a match, a pause, a reload, its end.

use super::thinning::{SHORT_FLOW, STEP, sender};
use super::{Arrival, Flow, State, Worker};
use crate::filter::flow_mode::inspect::Inspector;
use crate::filter::{Reason, Sink, Why};
use crate::flow::Packet;
use crate::net::{Frame, TcpFrame};
use crate::protocol::Reading;

impl Flow {
    /// Holds a packet that has been judged, and acts on what has been found.
    #[inline]
    pub(super) fn keep(
        &mut self,
        arrival: &Arrival,
        packet: Packet,
        alone: Option<Why>,
        worker: &mut Worker<impl Sink>,
    ) -> Result<(), Why> {
        let tagged = worker.tags.covers(&self.key, worker.now);
        // A segment from the middle would make the IDS pick the stream up at the wrong place.
        let goes_alone = !self.backlog.is_known_to_ids()
            && worker.inspector.found.is_empty()
            && packet.tcp.is_none_or(|tcp| {
                worker.placement.in_order
                    && (tcp.length == 0 || worker.inspector.reading().spliced.is_empty())
            });
        let is_unwatched = self.state == (State::Encrypted { is_watched: false });
        match alone.or(tagged) {
            Some(why) if goes_alone || is_unwatched => arrival.carrier.forward(why, worker.sink),
            None if is_unwatched => return Ok(()),
            urgent => {
                self.hold(arrival, packet, worker);
                if let Some(why) = urgent {
                    self.act_on_matches(Some(packet), worker)?;
                    self.send_evidence(why, worker)?;
                    self.send_unspliced(arrival, why, worker);
                }
            }
        }
        if !worker.inspector.found.is_empty()
            && let Some(why) = self.act_on_matches(Some(packet), worker)?
        {
            self.send_evidence(why, worker)?;
        }
        if let Some(connection) = &mut self.connection {
            let (oddity, is_past) =
                (connection.take_passing_oddity(), connection.is_past_inspection(&self.handshake));
            if let Some(oddity) = oddity {
                self.owe_all(worker.inspector.reading());
                self.send_evidence(oddity.into(), worker)?;
            }
            if is_past {
                self.stop_inspecting(worker);
            }
        }
        self.note_waiting(&packet, worker);
        self.keep_pace(worker)
    }

    /// A rule on a packet's sequence numbers needs them as they were.
    fn send_unspliced(&self, arrival: &Arrival, why: Why, worker: &mut Worker<impl Sink>) {
        let rule = why.rule.map(|index| &worker.inspector.rules.rules[index as usize]);
        if self.backlog.is_spliced() && rule.is_some_and(|rule| rule.minds_sequence_numbers) {
            arrival.carrier.forward(why, worker.sink);
        }
    }

    /// With a reason, forwards what is held and all that follows.
    #[inline]
    pub fn carry_out(&mut self, verdict: Result<(), Why>, worker: &mut Worker<impl Sink>) {
        if let Err(why) = verdict
            && !self.is_forwarded()
        {
            worker.inspector.found.clear();
            self.thinning.obstacle = self.obstacle(worker.inspector).and_then(|why| why.detail);
            self.why = why;
            self.flush_now(why, worker);
            self.backlog.discard();
            (self.state, self.matches, self.directions) =
                (State::Forwarding, Default::default(), None);
            self.stop_reassembling();
        }
    }

    /// Sends a packet of a flow that is forwarded for good.
    #[inline]
    pub(super) fn pass(&mut self, arrival: &Arrival, worker: &mut Worker<impl Sink>) {
        if self.why.detail.is_none() && self.bytes > SHORT_FLOW {
            self.why.detail = self.thinning.obstacle;
        }
        if self.backlog.is_spliced() {
            self.hold(arrival, self.packet_of(arrival), worker);
            self.flush(self.why, worker);
        } else {
            arrival.carrier.forward(self.why, worker.sink);
        }
    }

    /// Frees what the flow can do without, though it goes on holding its frames.
    pub fn tidy(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        if let Some(why) = self.scan_all(worker)? {
            self.send_evidence(why, worker)?;
        }
        let body_bytes = self.reach(worker.inspector).map(|reach| reach as usize);
        self.connection.iter_mut().for_each(|connection| connection.shrink(body_bytes));
        self.backlog.shrink();
        Ok(())
    }

    /// Frees what the flow holds, and goes on filtering it if that is safe.
    pub fn shed(&mut self, reason: Reason, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        if self.is_forwarded() {
            return Ok(());
        }
        let why = Why::from(reason);
        if let Some(obstacle) = self.obstacle(worker.inspector) {
            return Err(Why { reason, ..obstacle });
        }
        let alert = self.scan_all(worker)?;
        self.thinning.next_step = Some(self.bytes + STEP as u64);
        if alert.is_none() && !self.owes_whole() {
            self.thin(why, false, worker);
        }
        self.flush(alert.unwrap_or(if self.owes_whole() { self.why } else { why }), worker);
        self.stop_waiting_for_lengths(why, worker);
        self.forget_streams(worker.inspector);
        Ok(())
    }

    /// Lets the IDS have all that is held, which was judged by other rules, and goes on with the new ones.
    pub fn hand_over(
        &mut self,
        has_same_ids: bool,
        reads_alike: bool,
        worker: &mut Worker<impl Sink>,
    ) -> Result<(), Why> {
        let why = Reason::Reload.into();
        self.why = why;
        let has_open_message = self.connection.as_ref().is_some_and(|it| it.has_open_message());
        if self.is_forwarded()
            || !has_same_ids
            || has_open_message && !reads_alike
            || self.obstacle(worker.inspector).is_some()
        {
            return Err(why);
        }
        self.flush_now(why, worker);
        self.owe_all(worker.inspector.reading());
        self.thinning.next_step = Some(self.bytes + STEP as u64);
        Ok(())
    }

    /// Forgets what the old rules have found, since the new ones have other numbers.
    pub fn take_up_rules(&mut self, inspector: &Inspector) {
        self.assume_all_bits();
        (self.directions, self.is_listed) = (None, inspector.router.is_listed(self.key.addresses));
        for side in self.connection.iter_mut().flat_map(|connection| &mut connection.sides) {
            side.messages.iter_mut().for_each(|message| message.candidates.clear());
            side.reopen();
        }
    }

    /// Sends what the IDS still needs of a flow that is over.
    pub(super) fn close(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        let alert = self.scan_all(worker)?;
        let is_logged = self.services.meets(worker.inspector.reading().logged);
        let holds_evidence =
            self.connection.as_ref().is_some_and(|it| self.backlog.holds_evidence(it));
        if let Some(why) = alert {
            self.send_evidence(why, worker)?;
        } else if self.owes_whole() {
            self.flush(self.why, worker);
        } else if is_logged
            || self.backlog.is_known_to_ids() && (self.backlog.has_gap() || holds_evidence)
        {
            self.thin(self.skeleton(worker.inspector.reading()), true, worker);
        }
        self.stop_waiting_for_lengths(Reason::Skeleton.into(), worker);
        Ok(())
    }

    /// Brings the IDS up to date with a flow that it knows, so that it neither waits nor times out.
    pub(super) fn catch_up(
        &mut self,
        is_urgent: bool,
        worker: &mut Worker<impl Sink>,
    ) -> Result<(), Why> {
        let (oldest, skeleton) = (self.backlog.oldest(), self.skeleton(worker.inspector.reading()));
        if self.thinning.has_begun() && self.connection.is_some() && !self.owes_whole() {
            self.step(worker)?;
        }
        if is_urgent || self.backlog.oldest() == oldest || self.times.is_quiet(worker.now) {
            let owes_any = is_urgent || self.owes_whole();
            self.flush(if owes_any { self.why } else { skeleton }, worker);
        }
        Ok(())
    }

    /// Sends the frames that wait for a spliced length, those that are no evidence for this reason.
    pub(super) fn stop_waiting_for_lengths(&mut self, why: Why, worker: &mut Worker<impl Sink>) {
        self.backlog.stop_waiting(&mut sender(self.why, why, worker.sink));
    }

    /// Sends all that is held, and lets none of it wait.
    fn flush_now(&mut self, why: Why, worker: &mut Worker<impl Sink>) {
        self.flush(why, worker);
        self.stop_waiting_for_lengths(why, worker);
    }

    /// Whether all of it goes out, for the analyst.
    #[inline]
    pub(super) fn owes_whole(&self) -> bool {
        self.thinning.has_alerted && self.bytes <= SHORT_FLOW
    }

    /// Scans all that is unscanned. Returns why to send evidence at once.
    pub(super) fn scan_all(&mut self, worker: &mut Worker<impl Sink>) -> Result<Option<Why>, Why> {
        self.inspect_streams(true, worker.inspector)?;
        self.times.unscanned_since = None;
        self.act_on_matches(None, worker)
    }

    /// Sends all that is held, but for what can be left out before the match.
    pub(super) fn send_evidence(
        &mut self,
        why: Why,
        worker: &mut Worker<impl Sink>,
    ) -> Result<(), Why> {
        self.why = why;
        if self.bytes > SHORT_FLOW
            && self.backlog.bytes() > STEP
            && self.obstacle(worker.inspector).is_none()
        {
            self.scan_all(worker)?;
            self.thin(self.skeleton(worker.inspector.reading()), false, worker);
        }
        self.flush(why, worker);
        Ok(())
    }

    #[inline]
    fn hold(&mut self, arrival: &Arrival, packet: Packet, worker: &mut Worker<impl Sink>) {
        if self.backlog.bytes() == 0 {
            self.times.held_since = worker.now;
        }
        if packet.tcp.is_some() && !worker.inspector.reading().spliced.is_empty() {
            return self.hold_for_splicing(arrival, packet, worker);
        }
        arrival.carrier.for_each(|frame| self.backlog.hold(frame, packet));
    }

    /// Once splicing has begun, a segment in fragments or in a tunnel gets the headers of a plain one.
    #[cold]
    fn hold_for_splicing(
        &mut self,
        arrival: &Arrival,
        packet: Packet,
        worker: &mut Worker<impl Sink>,
    ) {
        let frames = arrival.carrier.frames();
        let is_plain = !arrival.is_tunnelled && !arrival.datagram.ip.ambiguous;
        let template = &mut self.thinning.templates.get_or_insert_default()[arrival.from];
        if is_plain && template.is_empty() {
            *template = frames[0].bytes.into();
        }
        self.thinning.is_unspliceable |= !is_plain;
        let template = (!is_plain && self.backlog.is_spliced())
            .then(|| TcpFrame::parse(worker.link, template));
        match (template.flatten(), arrival.datagram.transport) {
            (Some(template), crate::net::Transport::Tcp { segment, .. }) => {
                let bytes = &template.carrying(segment);
                let frame = Frame { bytes, wire_length: bytes.len() as u32, ..frames[0] };
                self.backlog.hold(&frame, Packet { lends_payload: false, ..packet });
            }
            _ => frames.iter().for_each(|frame| self.backlog.hold(frame, packet)),
        }
    }

    /// The IDS has stopped matching payloads.
    #[cold]
    fn stop_inspecting(&mut self, worker: &mut Worker<impl Sink>) {
        let is_logged = self.services.meets(worker.inspector.reading().logged);
        if is_logged {
            self.flush(Reason::KeepLogs.into(), worker);
        }
        let (mut directions, rules) = self.both_directions(worker.inspector);
        let needs_past = |&index: &u32| {
            let rule = &rules.rules[index as usize];
            rule.payload_parts.is_empty() && !rule.stands_alone
        };
        let has_rules = directions.any(|direction| direction.packet_rules.iter().any(needs_past));
        drop(directions);
        let is_watched = has_rules
            || self.thinning.has_alerted
            || self.retransmissions.is_some()
            || rules.reading.profile.flows.stops_outlast_timeouts;
        match self.connection.as_deref().filter(|_| is_watched) {
            Some(connection) => self.backlog.keep_head(connection),
            None => self.backlog.discard(),
        }
        self.state = State::Encrypted { is_watched };
        self.matches.forget_recent_candidates();
        self.stop_reassembling();
    }

    fn stop_reassembling(&mut self) {
        (self.connection, self.times.unscanned_since, self.times.waiting_since) =
            (None, None, None);
    }

    pub(super) fn skeleton(&self, reading: &Reading) -> Why {
        if self.services.meets(reading.logged) { Reason::KeepLogs } else { Reason::Skeleton }.into()
    }
}
