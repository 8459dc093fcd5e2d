//! What goes out of a flow: all of a short one that matches, and the evidence in a long one.

use super::{Arrival, Flow, State, Worker};
use crate::filter::flow_mode::inspect::Inspector;
use crate::filter::flow_mode::matches::{Found, Place};
use crate::filter::flow_mode::scanner::LONGEST_FAST_PATTERN;
use crate::filter::ruleset::CompiledRule;
use crate::filter::{LongFlows, Reason, Sink, Why};
use crate::flow::{Connection, Outlook, Packet, Role};
use crate::net::{Frame, TcpFrame};
use crate::protocol::{BODY_LOOKBACK, LONGEST_PIECE, Oddity, Reading};

const WHOLE_FLOW_RULE: Oddity = Oddity::not_thinned("rule_needs_whole_flow");
const TWO_PATHS: Oddity = Oddity::not_thinned("vlans_differ");
const UNACKNOWLEDGED: Oddity = Oddity::not_thinned("unacknowledged");
const NO_STRETCH: Oddity = Oddity::not_thinned("no_bulk");

/// A flow is short up to this size. If it raises an alert, the analyst gets all of it.
pub const SHORT_FLOW: u64 = 256 << 10;
/// A long flow is scanned and thinned in steps of at least this size.
const STEP: usize = 32 << 10;
/// Once a flow has outgrown `hold_per_flow` with nothing to leave out, it holds only this much.
const BLOCKED_BYTES: usize = 512 << 10;

#[derive(Default)]
pub struct Thinning {
    /// The flow's size at which it is next scanned and thinned. `None` while it is held whole.
    next_step: Option<u64>,
    /// It may have raised an alert.
    has_alerted: bool,
    is_blocked: bool,
    /// Its packets have come on more than one path.
    pub has_two_paths: bool,
    /// Some of its frames could not be rewritten.
    is_unspliceable: bool,
    /// The last plain frame from each end, whose headers can carry a segment that came otherwise.
    templates: Option<Box<[Vec<u8>; 2]>>,
    /// Why it is forwarded for good, though it may become long.
    obstacle: Option<Oddity>,
}

impl Thinning {
    pub fn has_begun(&self) -> bool {
        self.next_step.is_some()
    }
}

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
            self.flush(why, worker);
            self.backlog.stop_waiting(&mut sender(why, why, worker.sink));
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
        let reach = self.reach(worker.inspector);
        let body_bytes = reach.map(|reach| (reach + LONGEST_FAST_PATTERN as u64) as usize);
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
        self.backlog.stop_waiting(&mut sender(self.why, why, worker.sink));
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
        self.flush(why, worker);
        self.backlog.stop_waiting(&mut sender(why, why, worker.sink));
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
        self.backlog.stop_waiting(&mut sender(self.why, Reason::Skeleton.into(), worker.sink));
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

    pub(super) fn stop_waiting_for_lengths(&mut self, worker: &mut Worker<impl Sink>) {
        self.backlog.stop_waiting(&mut sender(self.why, Reason::Skeleton.into(), worker.sink));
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

    /// Owes the IDS what the rules have found. Returns why to send it at once.
    fn act_on_matches(
        &mut self,
        packet: Option<Packet>,
        worker: &mut Worker<impl Sink>,
    ) -> Result<Option<Why>, Why> {
        if worker.inspector.found.is_empty() {
            return Ok(None);
        }
        let found: Vec<Found> = worker.inspector.found.drain(..).collect();
        for Found { rule, why, .. } in found.iter().filter(|found| found.is_alert) {
            let rule = &worker.inspector.rules.rules[*rule as usize];
            rule.tag.into_iter().for_each(|tag| worker.tags.add(tag, &self.key, *why, worker.now));
        }
        if self.obstacle(worker.inspector).is_some() {
            return found
                .iter()
                .find(|found| found.is_alert)
                .map_or(Ok(None), |found| Err(found.why));
        }
        let mut alert = None;
        for Found { why, is_alert, place, .. } in found {
            if self.owe(place, packet, worker.inspector.reading()) && alert.is_none() {
                alert = is_alert.then_some(why);
                self.why = if is_alert || !self.thinning.has_alerted { why } else { self.why };
            }
            self.thinning.has_alerted |= is_alert;
        }
        Ok(alert)
    }

    /// Returns whether the IDS has yet to get some of it.
    fn owe(&mut self, place: Place, packet: Option<Packet>, reading: &Reading) -> bool {
        let Some(connection) = self.connection.as_deref() else { return true };
        let outlook = outlook_of(connection, reading, &self.thinning);
        match place {
            Place::Packet => {
                packet.into_iter().for_each(|it| self.backlog.owe_packet(&it, connection))
            }
            Place::Bytes { from, first, last } => {
                let range = first.start.min(last.start)..first.end.max(last.end);
                [first, last]
                    .into_iter()
                    .for_each(|it| self.backlog.keep_together(&outlook, from, it));
                return self.backlog.owe_match(&outlook, from, range);
            }
            Place::Onward { from, position } => {
                let end = outlook.depth().unwrap_or(u64::MAX);
                self.backlog.owe(from, position..end);
                self.backlog.owe(1 - from, 0..end);
            }
            Place::Anywhere => self.owe_all(reading),
        }
        true
    }

    /// Owes all that has come, and what the IDS needs after it to match its last bytes.
    fn owe_all(&mut self, reading: &Reading) {
        let Some(connection) = self.connection.as_deref() else { return };
        let outlook = outlook_of(connection, reading, &self.thinning);
        for (from, side) in connection.sides.iter().enumerate().filter(|(_, side)| side.has_sent())
        {
            self.backlog.owe_match(&outlook, from, side.end() - 1..side.end());
            self.backlog.owe(from, 0..side.end());
        }
    }

    /// Thins a flow that has grown long, and keeps every flow within its bounds.
    #[inline]
    fn keep_pace(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        let limits = *worker.inspector.limits();
        let most = if self.thinning.is_blocked {
            BLOCKED_BYTES.min(limits.held_per_flow)
        } else {
            limits.held_per_flow
        };
        let is_logged = self.services.meets(worker.inspector.reading().logged);
        let is_due = match self.thinning.next_step {
            Some(next) => self.bytes >= next || self.connection.is_none(),
            None => {
                self.bytes > SHORT_FLOW.min(most as u64)
                    || is_logged && self.connection.is_none() && self.handshake.is_unused()
            }
        };
        if is_due && !self.owes_whole() {
            self.step(worker)?;
        }
        // Segments that were forwarded one by one are in the streams, though not held.
        let streamed = self.connection.as_ref().map_or(0, |connection| connection.bytes());
        if self.backlog.bytes() > most || streamed > limits.held_per_flow {
            return self.overflow(streamed, worker);
        }
        let is_overdue = self.backlog.bytes() > 0
            && worker.now.saturating_sub(self.times.held_since) > limits.hold_time;
        if is_overdue { self.shed(Reason::HoldTime, worker) } else { Ok(()) }
    }

    #[cold]
    fn overflow(&mut self, streamed: usize, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        if let Some(obstacle) = self.obstacle(worker.inspector) {
            return Err(obstacle);
        }
        let reading = worker.inspector.reading();
        let obstacle = self
            .connection
            .as_deref()
            .and_then(|it| outlook_of(it, reading, &self.thinning).obstacle());
        let is_settling =
            self.connection.as_ref().is_none_or(|it| it.is_acknowledged(streamed / 2));
        if !is_settling {
            return Err(UNACKNOWLEDGED.into());
        }
        let alert = self.scan_all(worker)?;
        self.thinning.is_blocked = true;
        self.flush(alert.unwrap_or(obstacle.unwrap_or(NO_STRETCH).into()), worker);
        self.slide(worker.inspector);
        Ok(())
    }

    /// Scans what has come since the last step, and leaves out what has settled.
    fn step(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
        let is_current = self.connection.is_none()
            && self.thinning.next_step.is_some_and(|next| next < u64::MAX);
        if !is_current && self.obstacle(worker.inspector).is_some() {
            self.thinning.next_step = Some(u64::MAX);
            return Ok(());
        }
        let alert = self.scan_all(worker)?;
        self.thin(self.skeleton(worker.inspector.reading()), false, worker);
        alert.into_iter().for_each(|why| self.flush(why, worker));
        let kept = self.slide(worker.inspector);
        self.thinning.next_step = Some(self.bytes + STEP.max(kept) as u64);
        Ok(())
    }

    /// All must have been scanned.
    fn thin(&mut self, skeleton: Why, is_over: bool, worker: &mut Worker<impl Sink>) {
        let (oldest, reading) = (self.backlog.oldest(), worker.inspector.reading());
        let silence = self.longest_safe_silence(reading);
        let mut send = sender(self.why, skeleton, worker.sink);
        match self.connection.as_deref() {
            Some(connection) => {
                let reach = self.reach(worker.inspector);
                let outlook =
                    Outlook { reach, is_over, ..outlook_of(connection, reading, &self.thinning) };
                self.backlog.prepare(&outlook, worker.link);
                self.backlog.thin(&outlook, silence, &mut send);
            }
            None => self.backlog.thin_packets(silence, is_over, &mut send),
        }
        if self.backlog.oldest() != oldest {
            self.times.held_since = worker.now;
        }
    }

    fn flush(&mut self, why: Why, worker: &mut Worker<impl Sink>) {
        if self.backlog.bytes() > 0 {
            let outlook = self
                .connection
                .as_deref()
                .map(|it| outlook_of(it, worker.inspector.reading(), &self.thinning));
            outlook.iter().for_each(|outlook| self.backlog.prepare(outlook, worker.link));
            self.backlog
                .flush(outlook.as_ref(), &mut sender(why, Reason::Skeleton.into(), worker.sink));
        }
        self.times.awaited_since = None;
    }

    /// Forgets the bytes that have settled and that no held frame needs. Returns how many are kept.
    fn slide(&mut self, inspector: &Inspector) -> usize {
        let reach = self.reach(inspector);
        let Some(connection) = self.connection.as_deref_mut() else { return 0 };
        let outlook =
            Outlook { reach, ..outlook_of(connection, inspector.reading(), &self.thinning) };
        let lent = self.backlog.lent_from(connection);
        let kept = [0, 1].map(|from| outlook.settled(from).min(lent[from]));
        let body_bytes = reach.map(|reach| (reach + BODY_LOOKBACK) as usize);
        connection.forget_before(kept, body_bytes, 2 * STEP);
        self.backlog
            .tidy([0, 1].map(|from| kept[from].saturating_sub(body_bytes[from] as u64)), 64);
        for from in (0..2)
            .filter(|&from| self.matches.candidates(from).is_some())
            .collect::<smallvec::SmallVec<[_; 2]>>()
        {
            let (lists, end) = (self.matches.candidates_mut(from), connection.sides[from].end());
            lists.stream.age(kept[from]..end);
            lists.bodies.age(kept[from].saturating_sub(BODY_LOOKBACK)..end);
        }
        connection.bytes()
    }

    /// Forgets even the bytes in which a match may yet begin. The IDS has them, and gets what follows them.
    fn forget_streams(&mut self, inspector: &Inspector) {
        let reach = self.reach(inspector);
        if let Some(connection) = self.connection.as_deref_mut() {
            let outlook =
                Outlook { reach, ..outlook_of(connection, inspector.reading(), &self.thinning) };
            let ends = connection.sides.each_ref().map(|side| side.end());
            for from in (0..2).filter(|&from| outlook.settled(from) < ends[from]) {
                self.backlog.owe_match(&outlook, from, ends[from] - 1..ends[from]);
                self.backlog.owe(from, ends[from]..ends[from] + reach[from]);
            }
            connection.forget_before(ends, [0; 2], 0);
            self.backlog.tidy(ends, 0);
        }
        self.backlog.discard();
        self.matches.forget_recent_candidates();
        (self.directions, self.thinning.templates) =
            (None, self.thinning.templates.take().filter(|_| self.backlog.is_spliced()));
    }

    /// For each direction, how far back a match may have begun that the IDS follows from piece to piece.
    fn reach(&self, inspector: &Inspector) -> [u64; 2] {
        [0, 1].map(|from| {
            let Some(lists) = self.matches.candidates(from) else { return 0 };
            let is_hidden = self
                .directions
                .as_ref()
                .and_then(|both| both[from].as_ref())
                .is_some_and(|it| it.hidden.is_some());
            let raw =
                lists.stream.iter().filter(|_| !is_hidden).chain(lists.for_stream.iter().copied());
            let candidates = raw.chain(lists.bodies.iter()).chain(lists.for_bodies.iter().copied());
            let reach =
                candidates.filter_map(|index| inspector.rules.rules[index as usize].reach).max();
            reach.map_or(0, |reach| reach + 2 * LONGEST_PIECE as u64)
        })
    }

    /// Why none of the flow may be left out, once it is long or has matched.
    fn obstacle(&mut self, inspector: &mut Inspector) -> Option<Why> {
        if inspector.limits().long_flows == LongFlows::Whole {
            return Some(Reason::HoldSize.into());
        }
        if self.thinning.has_two_paths {
            return Some(TWO_PATHS.into());
        }
        let (mut whole, mut minds_numbers) = (None, false);
        let (directions, rules) = self.both_directions(inspector);
        for direction in directions {
            whole = whole.or_else(|| direction.demanding(&rules, |rule| rule.needs_whole_flow));
            let test = |rule: &CompiledRule| rule.minds_sequence_numbers && !rule.stands_alone;
            minds_numbers |= direction.demanding(&rules, test).is_some();
        }
        self.thinning.is_unspliceable |= minds_numbers;
        if whole.is_some() {
            return Some(Why { rule: whole, ..WHOLE_FLOW_RULE.into() });
        }
        let outlook = outlook_of(self.connection.as_deref()?, &rules.reading, &self.thinning);
        outlook.lasting_obstacle().filter(|_| !outlook.is_thinnable()).map(Why::from)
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

    fn skeleton(&self, reading: &Reading) -> Why {
        if self.services.meets(reading.logged) { Reason::KeepLogs } else { Reason::Skeleton }.into()
    }
}

fn outlook_of<'a>(
    connection: &'a Connection,
    reading: &'a Reading,
    thinning: &Thinning,
) -> Outlook<'a> {
    Outlook {
        connection,
        reading,
        reach: [0; 2],
        is_over: false,
        may_splice: !thinning.is_unspliceable,
    }
}

fn sender(evidence: Why, skeleton: Why, sink: &mut impl Sink) -> impl FnMut(&Frame, Role) {
    move |frame, role| sink.forward(frame, if role == Role::Evidence { evidence } else { skeleton })
}
