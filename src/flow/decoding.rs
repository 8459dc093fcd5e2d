//! Finding out what each direction of a connection carries, and handing it to that decoder.

use std::ops::Range;

use smallvec::SmallVec;

use super::stream::Stream;
use crate::protocol::{
    Context, Decoder, Findings, Input, Kind, Message, Oddity, Opening, Probe, Progress, Reading,
    SegmentedBuffer, Service, Services, WIZARD_DEPTH,
};
use crate::rules::Buffer;

const HIDDEN: Oddity = Oddity::framing("message_after_gap");
const NOT_AS_BOUND: Oddity = Oddity::framing("other_protocol_than_bound");
const LATE_OPENING: Oddity = Oddity::framing("late_opening");
const HEAD_AT_DEPTH: Oddity = Oddity::framing("head_at_stream_depth");

/// What an IDS needs of a stream to tell that it knows no such protocol.
const LEAST_HEAD: u64 = 256;
/// A telltale word may begin this far before the bytes that are new.
const LONGEST_TELLTALE: u64 = 8;

/// What one end has sent. Its places are offsets in its stream.
#[derive(Default)]
pub struct Side {
    pub(super) stream: Stream,
    pub(super) phase: Phase,
    /// A decoder has read the stream up to here, or it has been passed over.
    read: u64,
    /// The search for a protocol has come this far.
    sought: u64,
    /// Where the IDS detects the protocol: at the start, and again after a tunnel or an upgrade.
    pub(super) origin: u64,
    /// The stream up to here has been looked at for what it says of its service.
    classified: u64,
    /// Whether it opens with a protocol that claims both ends, once that is known.
    pub(super) is_claimed: Option<bool>,
    /// A gap has hidden where the next message of this protocol begins.
    astray: Option<Service>,
    /// The position from which no decoder has read it.
    pub(super) raw_from: u64,
    /// From here on the IDS knows the service, and so matches no raw packets.
    pub(super) raw_until: Option<u64>,
    /// The sequence number up to which the other end has last let it send.
    pub(super) window_edge: Option<u32>,
    /// Those that are yet to be inspected, or to be completed.
    pub messages: Vec<Message>,
    /// The bodies end to end, which is how Snort follows a rule from one into the next.
    pub bodies: SegmentedBuffer,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Phase {
    /// Each segment's start is probed: flows are seen from the middle, and they change protocol.
    #[default]
    Seeking,
    Decoding(Service),
    /// The IDS reassembles no more of it.
    PastDepth,
}

/// What both directions share.
#[derive(Default)]
pub struct Decoding {
    pub services: Services,
    /// Those that the IDS's configuration ties to the ports.
    pub bound: Services,
    pub findings: Findings,
    decoders: SmallVec<[(Service, Box<dyn Decoder>); 1]>,
    cuts: Vec<u64>,
}

/// What the connection knows of the end whose bytes are read.
#[derive(Clone, Copy)]
pub struct Sender {
    pub from: usize,
    pub has_seen_syn: bool,
    pub is_client: Option<bool>,
    /// The same, where the IDS holds to the roles that it first assumed.
    pub fixed_role: Option<bool>,
    pub peer_acknowledged: u64,
    pub depth: Option<u64>,
}

/// The messages that begin in one payload, as far as they can be read.
pub fn messages_in(payload: &[u8], is_stream: bool, reading: &Reading) -> Vec<Message> {
    let mut side = Side::default();
    if is_stream {
        let sender = Sender {
            from: 0,
            has_seen_syn: false,
            is_client: None,
            fixed_role: None,
            peer_acknowledged: 0,
            depth: None,
        };
        // A reason to forward is no reason to ignore what came before it.
        let _ = side.stream.add(0, payload);
        let _ = Decoding::default().advance(&mut side, sender, reading);
    } else {
        for service in (reading.decodable & Services::on_datagrams()).iter() {
            let mut datagrams = super::Datagrams::default();
            let _ = datagrams.decode(service.into(), payload, 0, reading, &mut side.messages);
        }
    }
    side.messages
}

impl Decoding {
    /// Reads what is new in one direction.
    #[inline]
    pub fn advance(
        &mut self,
        side: &mut Side,
        sender: Sender,
        reading: &Reading,
    ) -> Result<(), Oddity> {
        let known = std::mem::replace(&mut side.classified, side.stream.text.end());
        if side.phase == Phase::Seeking && known < side.classified {
            self.classify(side, known, sender, reading)?;
        }
        while known < side.classified {
            let is_done = match side.phase {
                Phase::Seeking => self.seek(side, sender, reading)?,
                Phase::Decoding(service) => self.decode(service, side, sender, reading)?,
                Phase::PastDepth => return Ok(()),
            };
            if is_done {
                break;
            }
        }
        if let Some(depth) = sender.depth.filter(|&depth| side.stream.end() > depth) {
            self.reach_depth(side, sender.from, depth);
        }
        Ok(())
    }

    /// Gives up on the first hole in one direction.
    pub fn skip_hole(
        &mut self,
        side: &mut Side,
        from: usize,
        missing: usize,
    ) -> Result<(), Oddity> {
        self.findings.is_irregular = true;
        side.read = side.stream.text.end();
        match side.phase {
            Phase::Decoding(service) if !self.decoder(service).gap(from, missing)? => {
                side.astray = Some(service);
                side.seek_from(side.read);
            }
            Phase::Seeking => side.sought = side.read,
            _ => {}
        }
        side.stream.skip_hole()
    }

    pub fn footprint(&self) -> usize {
        let decoders = self.decoders.iter().map(|(_, decoder)| decoder.footprint());
        decoders.sum::<usize>() + self.findings.footprint() + 8 * self.cuts.capacity()
    }

    fn decoder(&mut self, service: Service) -> &mut dyn Decoder {
        decoder_among(&mut self.decoders, service)
    }

    /// Notes the services that the bytes after `known` suggest, and gives up on those that are not decoded.
    fn classify(
        &mut self,
        side: &mut Side,
        known: u64,
        sender: Sender,
        reading: &Reading,
    ) -> Result<(), Oddity> {
        let (text, from) = (&side.stream.text, sender.from);
        let shown = known.saturating_sub(side.origin) as usize;
        if shown < WIZARD_DEPTH && known < text.end() {
            let bytes = side.bytes(side.origin..side.origin + WIZARD_DEPTH as u64);
            let opening =
                Opening { bytes, known: shown.min(bytes.len()), is_client: sender.fixed_role };
            let found = Services::of_stream(&opening);
            let is_telling = shown > 0 && !found.without(self.services).is_empty();
            let needed = if is_telling {
                side.stream.end()
            } else {
                side.stream.position_at(side.origin) + 1
            };
            self.findings.head_end[from] = self.findings.head_end[from].max(needed);
            self.services |= found;
            if sender.fixed_role == Some(true) && side.phase == Phase::Seeking {
                LATE_OPENING.when(!late_openings(side, known).without(self.services).is_empty())?;
            }
        }
        reading.admit(self.services)?;
        if self.services.meets(reading.cut_anywhere) {
            side.stream.text.loose_from = Some(0);
        }
        let mut screens = self.services.iter().filter_map(|service| service.protocol().screen);
        let recent = side.bytes(known.saturating_sub(2)..u64::MAX);
        screens.try_for_each(|screen| screen(recent, known == 0, &reading.profile))
    }

    /// Looks for the place where a protocol begins. Returns whether the bytes have run out.
    fn seek(&mut self, side: &mut Side, sender: Sender, reading: &Reading) -> Result<bool, Oddity> {
        let found = self.probe_cuts(side, sender, reading);
        let is_at_origin = side.sought == side.origin;
        if found.is_some() || side.sought > 0 {
            let claims = found.is_some_and(|service| service.protocol().claims_both_ends);
            side.is_claimed.get_or_insert(side.sought == 0 && claims);
        }
        if found.is_some() || !is_at_origin {
            let expected = self.bound & reading.decodable;
            NOT_AS_BOUND.when(
                !expected.is_empty() && !found.is_some_and(|it| is_at_origin && expected.meets(it)),
            )?;
        }
        let end = if found.is_some() { side.sought } else { side.stream.text.end() };
        self.pass_over(side, end, sender.from, reading)?;
        let Some(service) = found else { return Ok(true) };

        self.services |= service;
        reading.admit(self.services)?;
        // An IDS that has the port down for another protocol does not follow this one.
        self.findings.is_irregular |= side.sought > 0 || !self.bound.without(service).is_empty();
        self.decoder(service).begin(sender.from);
        side.messages.iter_mut().for_each(|message| message.is_complete = true);
        (side.phase, side.read) = (Phase::Decoding(service), side.sought);
        Ok(false)
    }

    /// Moves from cut to cut, and stops where a protocol begins or may yet begin.
    fn probe_cuts(&self, side: &mut Side, sender: Sender, reading: &Reading) -> Option<Service> {
        let text = &side.stream.text;
        while side.sought < text.end() {
            let index = side.sought.saturating_sub(text.start()) as usize;
            for service in reading.decodable.iter() {
                let probe = Probe {
                    bytes: &text.bytes()[index..],
                    opens_stream: side.sought == side.origin,
                    opens_connection: side.sought == side.origin && sender.has_seen_syn,
                    is_suggested: self.services.meets(service),
                    is_client: sender.fixed_role,
                };
                if (service.protocol().probe)(&probe)? {
                    return Some(service);
                }
            }
            let later = &text.cuts()[text.cuts().partition_point(|&cut| cut as usize <= index)..];
            side.sought = later.first().map_or(text.end(), |&cut| text.start() + u64::from(cut));
        }
        None
    }

    /// Bytes that no decoder reads may still be a file to the IDS, or the rest of a broken body.
    fn pass_over(
        &mut self,
        side: &mut Side,
        end: u64,
        from: usize,
        reading: &Reading,
    ) -> Result<(), Oddity> {
        if side.sought > side.origin {
            let head_end = &mut self.findings.head_end[from];
            *head_end = (*head_end).max(side.stream.position_at(side.origin) + LEAST_HEAD);
            if let Some(service) = (self.services & reading.rewritten).iter().next() {
                return Err(Oddity::undecoded(service.protocol().names[0]));
            }
        }
        if side.read >= end {
            return Ok(());
        }
        if let Some(service) = side.astray {
            let recent = side.bytes(side.read.saturating_sub(LONGEST_TELLTALE)..end);
            HIDDEN.when((service.protocol().may_hide_message)(recent))?;
        }
        if let Some(service) = self.services.iter().find(|it| it.protocol().leaves_files) {
            if side.messages.last().is_none_or(|message| message.is_complete) {
                side.messages.push(Message::new(Kind::File, reading.wanted(service), 0));
            }
            let bytes = bytes_of(&side.stream.text, side.read..end);
            side.messages.iter_mut().rev().take(1).for_each(|message| message.body.append(bytes));
        }
        side.read = end;
        Ok(())
    }

    /// Returns whether the bytes have run out.
    fn decode(
        &mut self,
        service: Service,
        side: &mut Side,
        sender: Sender,
        reading: &Reading,
    ) -> Result<bool, Oddity> {
        let start = side.stream.position_at(side.read);
        let room = sender.depth.map_or(u64::MAX, |depth| depth.saturating_sub(start));
        let rest = bytes_of(&side.stream.text, side.read..side.read.saturating_add(room));
        let mut input = Input { rest, position: start, cuts: &mut self.cuts };
        let mut context = Context {
            is_stream: true,
            is_client: sender.is_client,
            peer_acknowledged: sender.peer_acknowledged,
            ..reading.context(service, sender.from, &mut side.messages, &mut self.findings)
        };
        let progress =
            decoder_among(&mut self.decoders, service).advance(&mut input, &mut context)?;
        side.read += input.position - start;
        if service.protocol().is_cut_at_segments && reading.spliced.meets(service) {
            side.stream.note_pieces(&self.cuts);
        }
        self.cuts.drain(..).for_each(|position| side.stream.cut(position));
        if progress == Progress::GoesOn {
            return Ok(true);
        }
        // The same protocol is not tried again at the same place.
        side.seek_from(side.read.max(side.sought + 1).min(side.stream.text.end()));
        if let Progress::Switched { port } = progress {
            // Snort may take a proxy's tunnel for TLS, whatever it carries.
            let tunnelled = |port| reading.of_tcp_ports(&[port]) | Services::rows_named("tls");
            self.services |= port.map_or(Services::OTHER, tunnelled);
            side.origin = side.read;
            self.classify(side, side.origin, sender, reading)?;
        }
        Ok(false)
    }

    fn reach_depth(&mut self, side: &mut Side, from: usize, depth: u64) {
        side.stream.cut(depth);
        side.phase = Phase::PastDepth;
        side.messages.iter_mut().for_each(|message| message.is_complete = true);
        if std::mem::take(&mut self.findings.is_in_head[from]) {
            self.findings.passing_oddity = Some(HEAD_AT_DEPTH);
        }
    }
}

pub(super) fn decoder_among<A>(decoders: &mut SmallVec<A>, service: Service) -> &mut dyn Decoder
where
    A: smallvec::Array<Item = (Service, Box<dyn Decoder>)>,
{
    let index = decoders.iter().position(|(known, _)| *known == service).unwrap_or_else(|| {
        let new = service.protocol().decoder.expect("only services with a decoder are decoded");
        decoders.push((service, new()));
        decoders.len() - 1
    });
    &mut *decoders[index].1
}

impl Side {
    pub fn has_sent(&self) -> bool {
        self.stream.end() > 0
    }

    pub fn text(&self) -> &SegmentedBuffer {
        &self.stream.text
    }

    pub fn text_mut(&mut self) -> &mut SegmentedBuffer {
        &mut self.stream.text
    }

    /// The position after the last byte of the text.
    pub fn end(&self) -> u64 {
        self.stream.end()
    }

    pub fn position_at(&self, index: usize) -> u64 {
        self.stream.position_at(self.stream.text.start() + index as u64)
    }

    pub fn index_of(&self, position: u64) -> usize {
        self.stream.index_of(position)
    }

    /// How much of the text the IDS matched as raw packets, before it knew the service.
    pub fn raw_length(&self) -> usize {
        let text = &self.stream.text;
        self.raw_until.map_or(text.len(), |until| until.saturating_sub(text.start()) as usize)
    }

    /// Makes all that is still there count as unscanned.
    pub fn reopen(&mut self) {
        self.stream.text.reopen(0);
        for message in &mut self.messages {
            message.views_are_inspected = false;
            message.body.reopen(0);
        }
    }

    /// Whether its last bytes may yet turn out to begin a protocol.
    pub(super) fn is_undecided(&self) -> bool {
        let is_brief = self.origin == 0 && (1..LONGEST_TELLTALE).contains(&self.classified);
        self.phase == Phase::Seeking && (self.sought < self.classified || is_brief)
    }

    /// The IDS has timed the connection out, and will detect its protocol anew.
    pub(super) fn restart_detection(&mut self) {
        if !matches!(self.phase, Phase::Decoding(_)) {
            (self.origin, self.read) = (self.classified, self.classified);
            self.seek_from(self.classified);
        }
    }

    /// The first position that is yet to be decoded or probed.
    pub(super) fn unread(&self) -> u64 {
        self.stream.position_at(match self.phase {
            Phase::Seeking => self.sought,
            Phase::Decoding(_) => self.read,
            Phase::PastDepth => self.classified,
        })
    }

    pub(super) fn has_partial_message(&self) -> bool {
        matches!(self.phase, Phase::Decoding(_)) && self.read < self.stream.text.end()
    }

    pub(super) fn has_open_file(&self) -> bool {
        self.messages.iter().any(|message| message.kind.buffers().contains(Buffer::FileData))
    }

    #[inline]
    pub(super) fn footprint(&self) -> usize {
        let messages: usize = self.messages.iter().map(Message::footprint).sum();
        self.stream.footprint()
            + self.bodies.footprint()
            + messages
            + size_of::<Message>() * self.messages.capacity()
    }

    fn seek_from(&mut self, offset: u64) {
        (self.phase, self.sought) = (Phase::Seeking, offset);
        self.raw_from = self.stream.position_at(offset);
    }

    fn bytes(&self, offsets: Range<u64>) -> &[u8] {
        bytes_of(&self.stream.text, offsets)
    }
}

/// Snort's wizard tries a client's first words again on each segment, as long as it has found nothing.
fn late_openings(side: &Side, known: u64) -> Services {
    const LONGEST_WORD: u64 = 20;
    let text = &side.stream.text;
    let starts = text.cuts().iter().rev().map(|&cut| text.start() + u64::from(cut));
    let recent = starts.take_while(|&start| start + LONGEST_WORD > known && start > side.origin);
    recent.map(|start| Services::of_first_word(side.bytes(start..start + LONGEST_WORD))).collect()
}

/// What is still there of these offsets.
#[inline]
fn bytes_of(text: &SegmentedBuffer, offsets: Range<u64>) -> &[u8] {
    let index = |offset: u64| (offset.clamp(text.start(), text.end()) - text.start()) as usize;
    text.bytes().get(index(offsets.start)..index(offsets.end)).unwrap_or_default()
}
