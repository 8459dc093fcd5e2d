//! A TCP connection: two streams, and what the IDS makes of them.

use super::decoding::{Decoding, Phase, Sender, Side};
use super::handshake::{Handshake, Segment, is_after};
use super::stream::{Placed, Stream};
use crate::protocol::{
    BODY_LOOKBACK, Detection, Findings, Kind, Oddity, OpenedStream, Reading, SEAM_BYTES, Services,
    refit,
};

const URGENT: Oddity = Oddity::reassembly("tcp_urgent");
const NO_ACK: Oddity = Oddity::reassembly("tcp_data_without_ack");
const UNDECIDED: Oddity = Oddity::framing("opening_before_restart");
const MID_MESSAGE: Oddity = Oddity::framing("restart_inside_message");
const MIXED: Oddity = Oddity::framing("protocol_differs_by_direction");
const UNFINISHED: Oddity = Oddity::framing("unfinished_head");

/// A hole that has been acknowledged is waited for until so many bytes have come after it.
const BYTES_AFTER_HOLE: usize = 128 << 10;

#[derive(Default)]
pub struct Connection {
    pub sides: [Side; 2],
    ports: [u16; 2],
    decoding: Decoding,
    /// The IDS reassembles each direction this far, if that is certain.
    depth: Option<u64>,
    /// There if rules report events.
    detection: Option<Box<Detection>>,
}

impl Connection {
    pub fn new(
        ports: [u16; 2],
        services: Services,
        handshake: &Handshake,
        reading: &Reading,
    ) -> Self {
        let mut connection = Self { ports, ..Self::default() };
        connection.decoding.services = services;
        connection.decoding.bound = reading.bound_to(ports);
        // Without the handshake, the IDS may count from another byte.
        connection.depth = reading.profile.flows.stream_depth.filter(|_| handshake.is_complete());
        // Unless it picks streams up in the middle, Suricata parses none without its handshake.
        let is_parsed = reading.profile.flows.picks_up_midstream || !handshake.is_missing();
        connection.detection = (reading.watch.minds_openings() && is_parsed).then(Box::default);
        for (side, first) in connection.sides.iter_mut().zip(handshake.first_sequences()) {
            first.into_iter().for_each(|first| side.stream.open(first));
        }
        connection
    }

    #[inline]
    pub fn services(&self) -> Services {
        self.decoding.services
    }

    #[inline]
    pub fn add(
        &mut self,
        segment: &Segment,
        handshake: &Handshake,
        reading: &Reading,
    ) -> Result<Placed, Oddity> {
        let from = segment.from;
        if segment.is_syn() {
            self.sides[from].stream.open(segment.first());
            self.decoding.findings.is_irregular |= !segment.payload.is_empty();
        }
        if segment.acknowledges() {
            let peer = &mut self.sides[1 - from];
            let flush = (peer.phase == Phase::Seeking).then_some(reading.profile.flows.flush);
            peer.stream.acknowledge(segment.acknowledgement, flush);
            let window = handshake.header_of(segment).window;
            peer.window_edge = Some(segment.acknowledgement.wrapping_add(window));
        }
        // An IDS that obeys the reset takes what there is of a head for all of it.
        UNFINISHED.when(segment.resets() && self.has_unfinished_head())?;
        if segment.payload.is_empty() {
            return Ok(Placed::Nowhere);
        }
        // Some IDSs take an urgent byte out of the stream.
        URGENT.when(segment.is_urgent())?;
        if segment.resets() {
            return Ok(Placed::Apart);
        }
        // Some take such a segment, and others see a gap.
        NO_ACK.when(!segment.acknowledges() && !segment.is_syn())?;
        self.decoding.findings.is_irregular |= handshake.is_after_close(segment);
        if self.sides[from].raw_until.is_none() && self.is_named(handshake) {
            self.sides[from].raw_until = Some(self.sides[from].stream.text.end());
        }
        let placed = self.sides[from].stream.add(segment.first(), segment.payload)?;
        self.read_on(from, handshake, reading)?;
        while self.sides[from].stream.is_hole_behind(BYTES_AFTER_HOLE) {
            self.skip_hole(from, handshake, reading)?;
        }
        // The IDS matches a segment beyond the window by itself, wherever it has stopped in the stream.
        let is_beyond = |edge| handshake.is_complete() && is_after(segment.end(), edge);
        Ok(if self.sides[from].window_edge.is_some_and(is_beyond) { Placed::Apart } else { placed })
    }

    /// Whether the IDS has given the connection the one service that the filter has found.
    #[inline]
    pub fn is_named(&self, handshake: &Handshake) -> bool {
        self.decoding.findings.named_at.is_some_and(|mark| {
            self.sides[mark.from].stream.delivered() >= mark.position
                && self.is_plain()
                && handshake.client_by_ports(self.ports) == Some(mark.from)
        })
    }

    /// What an end has sent, if the IDS hides its raw bytes and all of them have been in good order.
    #[inline]
    pub fn only_kind(&self, from: usize) -> Option<Kind> {
        let (side, findings) = (&self.sides[from], &self.decoding.findings);
        findings.only_kind[from].filter(|_| {
            side.is_claimed == Some(true)
                && side.origin == 0
                && findings.named_at.is_some()
                && self.is_plain()
        })
    }

    /// Whether there are bytes that have not been inspected.
    #[inline]
    pub fn has_unscanned(&self) -> bool {
        self.sides.iter().any(|side| {
            side.stream.text.has_unscanned()
                || side.messages.iter().any(|message| message.body.has_unscanned())
        })
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.sides.iter().map(|side| side.stream.bytes().max(side.bodies.len())).sum()
    }

    /// Whether it waits for a lost segment, or for the rest of a head.
    #[inline]
    pub fn is_waiting(&self) -> bool {
        self.sides.iter().any(|side| side.stream.has_hole()) || self.has_unfinished_head()
    }

    /// Makes do with what has come.
    pub fn stop_waiting(&mut self, handshake: &Handshake, reading: &Reading) -> Result<(), Oddity> {
        for from in 0..2 {
            while self.sides[from].stream.has_hole() {
                self.skip_hole(from, handshake, reading)?;
            }
        }
        UNFINISHED.when(self.has_unfinished_head())
    }

    /// Whether the IDS has stopped matching payloads, because they are encrypted.
    #[inline]
    pub fn is_past_inspection(&self, handshake: &Handshake) -> bool {
        let findings = &self.decoding.findings;
        findings.stop.is_some_and(|mark| self.sides[mark.from].stream.delivered() >= mark.position)
            && handshake.is_complete()
            && !findings.is_irregular
            && !self.is_waiting()
    }

    /// What has just come must reach the IDS, for this reason.
    #[inline]
    pub fn take_passing_oddity(&mut self) -> Option<Oddity> {
        self.decoding.findings.passing_oddity.take()
    }

    /// The IDS may see other packets of this connection than the filter does, or may start it afresh.
    pub fn lose_track(&mut self) -> Result<(), Oddity> {
        UNDECIDED.when(self.sides.iter().any(Side::is_undecided))?;
        // The IDS may have ended the flow, and taken what there was of a head for all of it.
        if self.has_unfinished_head() {
            self.decoding.findings.passing_oddity = Some(UNFINISHED);
        } else {
            // It would read a length from the middle of the message, and cut all that follows elsewhere.
            MID_MESSAGE.when(self.sides.iter().any(Side::has_partial_message))?;
        }
        (self.decoding.findings.is_irregular, self.depth) = (true, None);
        self.sides.iter_mut().for_each(Side::restart_detection);
        Ok(())
    }

    /// Whether fewer than so many bytes wait to be acknowledged.
    pub fn is_acknowledged(&self, but_for: usize) -> bool {
        self.sides.iter().all(|side| side.stream.pending() <= but_for)
    }

    /// Whether the latest message bears no gap, and none before it did.
    pub fn has_no_bulk(&self) -> bool {
        let Findings { obstacle, stretches, .. } = &self.decoding.findings;
        obstacle.is_some() && stretches.iter().all(|stretch| !stretch.is_divisible)
    }

    pub fn has_open_message(&self) -> bool {
        self.sides.iter().any(|side| !side.messages.is_empty())
    }

    /// Forgets each direction's bytes before a position, and all but the last bytes of its bodies.
    pub fn forget_before(&mut self, positions: [u64; 2], body_bytes: [usize; 2], spare: usize) {
        for (from, side) in self.sides.iter_mut().enumerate() {
            side.stream.forget_before(positions[from].min(side.unread()));
            side.stream.text.trim(spare);
            for message in &mut side.messages {
                message.keep_last(body_bytes[from]);
                message.body.trim(spare);
            }
            side.bodies.forget(side.bodies.len().saturating_sub(body_bytes[from]));
            side.bodies.trim(spare);
            if spare == 0 {
                refit(&mut side.messages, 0);
            }
        }
        let stretches = &mut self.decoding.findings.stretches;
        stretches.retain(|it| {
            (0..2).any(|from| !it.ranges[from].is_empty() && it.ranges[from].end >= positions[from])
        });
        if spare == 0 {
            stretches.shrink_to_fit();
        }
    }

    /// Gives back the room for growing, and all but the last bytes of the bodies that are complete.
    pub fn shrink(&mut self, body_bytes: [usize; 2]) {
        for (side, body_bytes) in self.sides.iter_mut().zip(body_bytes) {
            side.bodies.forget(side.bodies.len().saturating_sub(body_bytes.max(SEAM_BYTES)));
            side.bodies.trim(0);
            side.stream.text.trim(0);
            side.messages.iter_mut().for_each(|message| message.body.trim(0));
            refit(&mut side.messages, 0);
        }
        self.decoding.findings.stretches.shrink_to_fit();
    }

    /// How many of a body's last bytes a match may still begin in.
    pub fn body_lookback(&self, from: usize) -> u64 {
        if self.sides[from].has_open_file() { BODY_LOOKBACK } else { 0 }
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        size_of::<Self>()
            + self.decoding.footprint()
            + self.detection.as_ref().map_or(0, |detection| detection.footprint())
            + self.sides.iter().map(Side::footprint).sum::<usize>()
    }

    pub(super) fn findings(&self) -> &Findings {
        &self.decoding.findings
    }

    #[inline]
    pub(super) fn stream(&self, from: usize) -> &Stream {
        &self.sides[from].stream
    }

    #[inline]
    pub(super) fn depth(&self, reading: &Reading) -> Option<u64> {
        self.depth
            .filter(|_| !(self.decoding.services | reading.assumed).meets(reading.without_depth))
    }

    /// Whether it has been in good order, and looks like one protocol alone.
    #[inline]
    fn is_plain(&self) -> bool {
        !self.decoding.findings.is_irregular
            && self.decoding.services.without(Services::OTHER).is_single()
    }

    /// Opposite a protocol that claims both ends, first bytes that are too few to tell anything are a head.
    #[inline]
    fn has_unfinished_head(&self) -> bool {
        let is_undecided = |side: &Side| side.has_sent() && side.is_claimed.is_none();
        self.decoding.findings.is_in_head != [false; 2]
            || self.sides.iter().any(is_undecided)
                && self.sides.iter().any(|side| side.is_claimed == Some(true))
    }

    fn skip_hole(
        &mut self,
        from: usize,
        handshake: &Handshake,
        reading: &Reading,
    ) -> Result<(), Oddity> {
        let side = &mut self.sides[from];
        self.decoding.skip_hole(side, from, side.stream.hole().unwrap_or(0))?;
        self.read_on(from, handshake, reading)
    }

    #[inline]
    fn read_on(
        &mut self,
        from: usize,
        handshake: &Handshake,
        reading: &Reading,
    ) -> Result<(), Oddity> {
        let by_ports = reading.profile.flows.client_has_higher_port;
        let sender = Sender {
            from,
            has_seen_syn: handshake.has_seen_syn(),
            is_client: handshake.client().map(|client| client == from),
            fixed_role: handshake
                .client_by_ports(self.ports)
                .filter(|_| by_ports)
                .map(|it| it == from),
            peer_acknowledged: self.sides[1 - from].stream.delivered(),
            depth: self.depth(reading),
        };
        self.decoding.advance(&mut self.sides[from], sender, reading)?;
        if let Some(detection) = &mut self.detection {
            let streams = self.sides.each_ref().map(|Side { stream, .. }| OpenedStream {
                start: if stream.text.start() == 0 { stream.text.bytes() } else { &[] },
                length: stream.end(),
                acknowledged: stream.delivered(),
            });
            let Decoding { services, findings, .. } = &self.decoding;
            let is_irregular = findings.is_irregular;
            detection.check(
                &reading.watch,
                streams,
                handshake.client(),
                *services,
                is_irregular,
            )?;
        }
        // Where the IDS has seen the connection open, it reads even the other end's garbage as the same.
        let claims = self.sides.each_ref().map(|side| side.is_claimed);
        MIXED.when(
            handshake.has_seen_syn()
                && matches!(claims, [Some(first), Some(second)] if first != second),
        )
    }
}
