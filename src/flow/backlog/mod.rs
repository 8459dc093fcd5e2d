//! A flow's packets that the IDS has not got: which of them it gets, and when.

mod stones;

use std::ops::Range;
use std::time::Duration;

use smallvec::SmallVec;

use super::connection::Connection;
use super::held::{Held, Packet, Record};
use super::splice::Splicer;
use super::thinning::{Outlook, Ranges};
use crate::net::{Frame, Link, Timestamp};
use crate::protocol::Stretch;
use stones::Stones;

/// While less than this is held, a busy direction waits for the other to settle.
const PATIENT_BYTES: usize = 256 << 10;
/// The other direction is worth that if it has this share of what is held.
const WORTHWHILE_SHARE: usize = 32;
/// Past this, the frames that wait for a spliced length go out, and the rest of its stretch follows.
const MOST_WAITING: usize = 1 << 20;

/// Why a frame goes out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It is in the window around a match, or all that is held goes out.
    Evidence,
    /// The IDS needs it to follow the flow.
    Skeleton,
}

#[derive(Default)]
pub struct Backlog {
    held: Held,
    /// There once the flow has had a match, or the IDS has had a part of it.
    ledger: Option<Box<Ledger>>,
}

#[derive(Default)]
struct Ledger {
    /// For each direction, what must go out.
    owed: [Ranges; 2],
    /// Matches that an acknowledgement must not cut in two.
    joined: SmallVec<[(usize, Range<u64>); 1]>,
    /// For each direction, the position after the last byte that went out.
    sent: [u64; 2],
    has_gap: [bool; 2],
    stones: Stones,
    splicer: Option<Box<Splicer>>,
}

/// What may be left out of the frames that are held.
#[derive(Default)]
struct Omissible {
    ranges: [Ranges; 2],
    /// Those parts of them that are all or nothing.
    units: Vec<[Range<u64>; 2]>,
}

impl Backlog {
    #[inline]
    pub fn hold(&mut self, frame: &Frame, packet: Packet) {
        self.held.push(frame, packet);
    }

    /// The lowest number of a frame that may still go out.
    #[inline]
    pub fn oldest(&self) -> Option<u64> {
        self.splicer().and_then(|splicer| splicer.waiting().oldest()).or(self.held.oldest())
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.held.bytes()
    }

    /// Of the frames that go out whatever else is left out, and of the last.
    pub fn needed_bytes(&self) -> usize {
        let Some((last, others)) = self.held.records().split_last() else { return 0 };
        let needed = others.iter().filter(|record| record.packet.is_needed).chain([last]);
        needed.map(|record| record.wire_length as usize).sum()
    }

    #[inline]
    pub fn waiting_bytes(&self) -> usize {
        self.splicer().map_or(0, |splicer| splicer.waiting().bytes())
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.held.footprint()
            + self.ledger.as_ref().map_or(0, |_| size_of::<Ledger>())
            + self.splicer().map_or(0, Splicer::footprint)
    }

    /// Whether the IDS has had any of the flow.
    #[inline]
    pub fn is_known_to_ids(&self) -> bool {
        self.ledger.as_ref().is_some_and(|ledger| ledger.stones.has_begun())
    }

    pub fn has_gap(&self) -> bool {
        self.ledger.as_ref().is_some_and(|ledger| ledger.has_gap != [false; 2])
    }

    #[inline]
    pub fn is_spliced(&self) -> bool {
        self.splicer().is_some()
    }

    /// Notes that the IDS must get the match in this range. Returns whether that is news.
    pub fn owe_match(&mut self, outlook: &Outlook, from: usize, range: Range<u64>) -> bool {
        let ledger = self.ledger.get_or_insert_default();
        let is_new = !ledger.owed[from].covers(&range) || range.end > ledger.sent[from];
        ledger.owed[from].add(outlook.window(from, &range));
        is_new
    }

    /// Notes that the IDS must get these bytes in one piece, if it cuts where they are acknowledged.
    pub fn keep_together(&mut self, outlook: &Outlook, from: usize, range: Range<u64>) {
        let joined = &mut self.ledger.get_or_insert_default().joined;
        if outlook.loses_cuts(from) && !joined.contains(&(from, range.clone())) {
            joined.push((from, range));
        }
    }

    pub fn owe_packet(&mut self, packet: &Packet, connection: &Connection) {
        self.owe(packet.from.into(), payload_range(packet, connection).unwrap_or(0..0));
    }

    /// The timestamp of the first evidence among the frames that wait for a spliced length.
    #[inline]
    pub fn evidence_waiting_since(&self) -> Option<Timestamp> {
        self.splicer()?.evidence_since()
    }

    pub fn owe(&mut self, from: usize, range: Range<u64>) {
        self.ledger.get_or_insert_default().owed[from].add(range);
    }

    /// Whether the IDS still needs this packet, or the next one, to find a match.
    pub fn is_awaited(&self, packet: &Packet, connection: &Connection) -> bool {
        let (Some(ledger), Some(tcp)) = (&self.ledger, packet.tcp) else { return false };
        let from = usize::from(packet.from);
        payload_range(packet, connection).is_some_and(|range| ledger.owed[from].meets(&range))
            || ledger.stones.awaits(from, &tcp)
    }

    /// Begins to splice, if the connection needs that and allows it.
    pub fn prepare(&mut self, outlook: &Outlook, link: Link) {
        let (ledger, connection) = (self.ledger.get_or_insert_default(), outlook.connection);
        let is_wanted = outlook.needs_splicing() && outlook.lasting_obstacle().is_none();
        if is_wanted && ledger.splicer.is_none() && ledger.has_gap == [false; 2] {
            ledger.splicer = Some(Box::new(Splicer::new(link, ledger.sent)));
        }
        if let Some(splicer) = &mut ledger.splicer {
            (0..2).for_each(|from| splicer.set_origin(from, connection.stream(from).origin()));
        }
    }

    /// Leaves out what it can of the older frames, and sends the others among them.
    pub fn thin(
        &mut self,
        outlook: &Outlook,
        silence: Duration,
        send: &mut impl FnMut(&Frame, Role),
    ) {
        let ledger = self.ledger.get_or_insert_default();
        let (records, connection) = (self.held.records(), outlook.connection);
        let mut omissible = ledger.omissible(outlook, records);
        let count = ledger.retiring(outlook, records, &omissible);
        let mut choices = ledger.choose(outlook, records, count, &omissible, silence);
        // A frame that must go out as a stepping stone takes its whole unit along.
        while ledger.splicer.is_none() && omissible.spare_units(records, &choices, connection) {
            choices = ledger.choose(outlook, records, count, &omissible, silence);
        }
        if let Some(splicer) = &mut ledger.splicer {
            let ends = retired_ends(&records[..count], connection);
            for (from, ranges) in omissible.ranges.iter().enumerate() {
                let whole_units = omissible.units.iter().filter(|it| it[from].start < ends[from]);
                let end = whole_units.map(|unit| unit[from].end).fold(ends[from], u64::max);
                let parts = ranges.iter().filter(|range| range.start < end);
                for range in parts {
                    let filled = splicer.filled_of_piece(outlook, from, range.start);
                    splicer.omit(from, range.start..range.end.min(end), filled);
                }
            }
        }
        self.release(choices, Some(connection), send);
    }

    /// The same for packets that the IDS matches one by one. The last stays, as it may end a silence.
    pub fn thin_packets(
        &mut self,
        silence: Duration,
        is_over: bool,
        send: &mut impl FnMut(&Frame, Role),
    ) {
        let records = self.held.records();
        let mut last_sent = self.ledger.get_or_insert_default().stones.last_sent();
        let choose = |rest: &[Record]| {
            let is_sent =
                rest[0].packet.is_needed || stones::bridges_silence(last_sent, rest, silence);
            last_sent = if is_sent { Some(rest[0].timestamp) } else { last_sent };
            is_sent.then_some(Role::Skeleton)
        };
        let count = records.len().saturating_sub(usize::from(
            !is_over && records.last().is_some_and(|it| !it.packet.is_needed),
        ));
        let choices: SmallVec<[_; 4]> =
            (0..count).map(|index| &records[index..]).map(choose).collect();
        self.release(choices, None, send);
    }

    /// Sends all that is held.
    pub fn flush(&mut self, outlook: Option<&Outlook>, send: &mut impl FnMut(&Frame, Role)) {
        let ledger = self.ledger.get_or_insert_default();
        let connection = outlook.map(|outlook| outlook.connection);
        if let Some((outlook, splicer)) = outlook.zip(ledger.splicer.as_mut()) {
            for stretch in outlook.stretches() {
                let is_long = |&from: &usize| {
                    stretch.ranges[from].end - stretch.ranges[from].start > 2 * stretch.lookback
                };
                (0..2).filter(is_long).for_each(|from| splicer.hold_lengths(&stretch, from));
            }
        }
        let is_sent =
            |record: &Record| !connection.is_some_and(|it| ledger.splits_match(&record.packet, it));
        let choices = self.held.records().iter().map(|it| is_sent(it).then_some(Role::Evidence));
        let choices: Vec<_> = choices.collect();
        self.release(choices, connection, send);
    }

    /// Sends the frames that wait for a spliced length, which from then on stays as it is.
    pub fn stop_waiting(&mut self, send: &mut impl FnMut(&Frame, Role)) {
        if let Some(splicer) = self.ledger.as_mut().and_then(|ledger| ledger.splicer.as_mut()) {
            splicer.drain(true, |frame, is_evidence| send(frame, role(is_evidence)));
        }
    }

    /// Makes what is held the flow's head, with its own payloads, so that the streams can go.
    pub fn keep_head(&mut self, connection: &Connection) {
        let mut kept = Held::default();
        let choices = std::iter::repeat(Some(()));
        self.held.take_front(
            choices,
            |packet| lent(packet, Some(connection)),
            |frame, packet, ()| {
                kept.push(frame, Packet { is_needed: true, ..packet });
            },
        );
        self.held = kept;
    }

    /// Whether any of the held frames is around a match.
    pub fn holds_evidence(&self, connection: &Connection) -> bool {
        self.held.records().iter().any(|record| self.is_awaited(&record.packet, connection))
    }

    pub fn discard(&mut self) {
        self.held = Held::default();
    }

    /// For each direction, the first position whose bytes a held frame needs from the stream.
    pub fn lent_from(&self, connection: &Connection) -> [u64; 2] {
        [0, 1].map(|from| {
            let mut packets = self.held.records().iter().map(|record| &record.packet);
            let first = packets.find(|packet| packet.from == from && packet.lends_payload);
            first
                .and_then(|packet| payload_range(packet, connection))
                .map_or(u64::MAX, |it| it.start)
        })
    }

    /// Forgets what is owed before these positions, and gives back spare room.
    pub fn tidy(&mut self, positions: [u64; 2], spare_records: usize) {
        self.held.trim(spare_records);
        if let Some(ledger) = &mut self.ledger {
            (0..2).for_each(|from| _ = ledger.owed[from].forget_before(positions[from]));
            ledger.joined.retain(|(from, range)| range.end > positions[*from]);
        }
    }

    pub fn shrink(&mut self) {
        self.held.trim(0);
    }

    #[inline]
    pub fn fetch(&self) {
        self.held.fetch();
    }

    fn splicer(&self) -> Option<&Splicer> {
        self.ledger.as_ref()?.splicer.as_deref()
    }

    fn release(
        &mut self,
        choices: impl IntoIterator<Item = Option<Role>> + AsRef<[Option<Role>]>,
        connection: Option<&Connection>,
        send: &mut impl FnMut(&Frame, Role),
    ) {
        let ledger = &mut **self.ledger.get_or_insert_default();
        for (record, _) in
            self.held.records().iter().zip(choices.as_ref()).filter(|it| it.1.is_none())
        {
            let has_payload = record.packet.tcp.is_none_or(|tcp| tcp.length > 0);
            ledger.has_gap[usize::from(record.packet.from)] |= has_payload;
        }
        self.held.take_front(
            choices,
            |packet| lent(packet, connection),
            |frame, packet, role| {
                let from = usize::from(packet.from);
                let range = connection.and_then(|connection| payload_range(&packet, connection));
                let is_owed = range.as_ref().is_some_and(|range| ledger.owed[from].meets(range));
                ledger.sent[from] = range.map_or(0, |range| range.end).max(ledger.sent[from]);
                ledger.stones.note_sent(&packet, frame.timestamp, is_owed);
                match &mut ledger.splicer {
                    Some(splicer) => {
                        splicer.push(frame, Packet { is_needed: role == Role::Evidence, ..packet })
                    }
                    None => send(frame, role),
                }
            },
        );
        if let Some(splicer) = &mut ledger.splicer {
            let is_forced = connection.is_none() || splicer.waiting().bytes() > MOST_WAITING;
            splicer.drain(is_forced, |frame, is_evidence| send(frame, role(is_evidence)));
        }
    }
}

impl Ledger {
    fn omissible(&mut self, outlook: &Outlook, records: &[Record]) -> Omissible {
        let mut omissible = Omissible::default();
        if outlook.needs_splicing() && self.splicer.is_none() && outlook.depth().is_none() {
            return omissible;
        }
        let connection = outlook.connection;
        let floors = [0, 1].map(|from| {
            let decided = self.splicer.as_ref().map_or(0, |splicer| splicer.decided(from));
            connection.findings().head_end[from].max(decided)
        });
        for stretch in outlook.stretches() {
            let ends = [0, 1].into_iter().filter(|&from| !stretch.ranges[from].is_empty());
            if stretch.is_divisible {
                ends.for_each(|from| {
                    self.add_bulk(outlook, &stretch, from, floors[from], &mut omissible)
                });
                continue;
            }
            let is_free = |from: usize| {
                let range = &stretch.ranges[from];
                let is_edge = |edge: fn(&Range<u64>) -> u64| {
                    let own = records.iter().filter(|it| usize::from(it.packet.from) == from);
                    own.filter_map(|it| payload_range(&it.packet, connection))
                        .any(|it| edge(&it) == edge(range))
                };
                range.start >= floors[from].max(self.sent[from])
                    && range.end <= outlook.settled_in(&stretch, from)
                    && !self.owed[from].meets(range)
                    && (self.splicer.is_some() || is_edge(|it| it.start) && is_edge(|it| it.end))
            };
            if !outlook.reading.logged.meets(connection.services()) && ends.clone().all(is_free) {
                ends.for_each(|from| omissible.ranges[from].add(stretch.ranges[from].clone()));
                omissible.units.push(stretch.ranges);
            }
        }
        omissible
    }

    fn add_bulk(
        &mut self,
        outlook: &Outlook,
        stretch: &Stretch,
        from: usize,
        floor: u64,
        omissible: &mut Omissible,
    ) {
        let range = &stretch.ranges[from];
        let end = range
            .end
            .min(outlook.settled_in(stretch, from))
            .min(outlook.connection.stream(from).end());
        if let Some(splicer) = &mut self.splicer {
            if !splicer.can_shorten(stretch, from) {
                return;
            }
            splicer.hold_lengths(stretch, from);
        }
        for part in self.owed[from].outside(range.start.max(floor)..end) {
            let splicer = self.splicer.as_ref().filter(|_| part.end < range.end);
            let aligned = splicer.and_then(|it| it.aligned_end(outlook, from, &part));
            let end = aligned.unwrap_or_else(|| outlook.piece_start(from, part.end));
            omissible.ranges[from].add(part.start..end);
        }
    }

    /// How many frames, from the oldest on, are dealt with now.
    fn retiring(&self, outlook: &Outlook, records: &[Record], omissible: &Omissible) -> usize {
        if outlook.is_over {
            return records.len();
        }
        let settled = [0, 1].map(|from| outlook.settled(from));
        let (mut counts, mut left) = ([0; 2], [0; 2]);
        for (index, Record { packet, .. }) in records.iter().enumerate() {
            let from = usize::from(packet.from);
            let Some(range) = payload_range(packet, outlook.connection) else { continue };
            let last_byte = range.end - 1..range.end;
            let is_free = omissible.ranges[from].covers(if self.splicer.is_some() {
                &last_byte
            } else {
                &range
            });
            if is_free || range.end <= settled[from] && self.owed[from].meets(&range) {
                (counts[from], left[from]) = (index + 1, 0);
            } else {
                left[from] += (range.end - range.start) as usize;
            }
        }
        let bytes: usize =
            records.iter().filter_map(|it| it.packet.tcp).map(|it| it.length as usize).sum();
        let slower = usize::from(counts[1] < counts[0]);
        let is_worth_waiting = bytes < PATIENT_BYTES && left[slower] * WORTHWHILE_SHARE > bytes;
        counts[if is_worth_waiting { slower } else { 1 - slower }]
    }

    /// For each of the first `count` frames, why it goes out, if it does.
    fn choose(
        &self,
        outlook: &Outlook,
        records: &[Record],
        count: usize,
        omissible: &Omissible,
        silence: Duration,
    ) -> Vec<Option<Role>> {
        let needed = |Record { packet, .. }: &Record| {
            let from = usize::from(packet.from);
            match payload_range(packet, outlook.connection) {
                Some(range) if self.owed[from].meets(&range) => Some(Role::Evidence),
                Some(range) if !omissible.ranges[from].covers(&range) => Some(Role::Skeleton),
                _ => packet.is_needed.then_some(Role::Skeleton),
            }
        };
        let mut choices: Vec<_> = records[..count].iter().map(needed).collect();
        let is_withheld = |packet: &Packet| self.splits_match(packet, outlook.connection);
        self.stones.clone().lay(
            records,
            &mut choices,
            silence,
            self.splicer.is_none(),
            is_withheld,
        );
        choices
    }

    fn splits_match(&self, packet: &Packet, connection: &Connection) -> bool {
        let peer = 1 - usize::from(packet.from);
        let bare =
            packet.tcp.filter(|tcp| tcp.length == 0 && !packet.is_needed && self.has_gap[peer]);
        let position =
            bare.and_then(|tcp| connection.stream(peer).position_of(tcp.acknowledgement));
        position.is_some_and(|position| {
            let is_inside =
                |range: &Range<u64>| (range.start + 1..range.end).contains(&(position as u64));
            self.joined.iter().any(|(from, range)| *from == peer && is_inside(range))
        })
    }
}

impl Omissible {
    /// Takes back the units of which a frame is chosen or stays behind. Returns whether there were any.
    fn spare_units(
        &mut self,
        records: &[Record],
        choices: &[Option<Role>],
        connection: &Connection,
    ) -> bool {
        let mut kept: [Ranges; 2] = Default::default();
        for (index, Record { packet, .. }) in records.iter().enumerate() {
            if !self.units.is_empty() && choices.get(index).is_none_or(Option::is_some) {
                kept[usize::from(packet.from)]
                    .add(payload_range(packet, connection).unwrap_or(0..0));
            }
        }
        let is_touched =
            |unit: &mut [Range<u64>; 2]| (0..2).any(|from| kept[from].meets(&unit[from]));
        let spared: Vec<_> = self.units.extract_if(.., is_touched).collect();
        for (from, ranges) in self.ranges.iter_mut().enumerate() {
            spared.iter().for_each(|unit| ranges.remove(&unit[from]));
        }
        !spared.is_empty()
    }
}

fn role(is_evidence: bool) -> Role {
    if is_evidence { Role::Evidence } else { Role::Skeleton }
}

/// The positions of a segment's payload, if it has one.
#[inline]
fn payload_range(packet: &Packet, connection: &Connection) -> Option<Range<u64>> {
    let tcp = packet.tcp.filter(|tcp| tcp.length > 0)?;
    let start = connection.stream(packet.from.into()).position_of(tcp.first)?.max(0) as u64;
    Some(start..start + u64::from(tcp.length))
}

/// For each direction, the position after the last byte in these frames.
fn retired_ends(records: &[Record], connection: &Connection) -> [u64; 2] {
    [0, 1].map(|from| {
        let own = records.iter().filter(|record| record.packet.from == from);
        own.filter_map(|it| payload_range(&it.packet, connection))
            .map(|it| it.end)
            .max()
            .unwrap_or(0)
    })
}

fn lent<'a>(packet: &Packet, connection: Option<&'a Connection>) -> &'a [u8] {
    let find = |(tcp, connection): (super::handshake::Header, &'a Connection)| {
        connection.stream(packet.from.into()).bytes_at(tcp.first, tcp.length as usize)
    };
    packet.tcp.zip(connection).and_then(find).expect("a stream keeps the payloads that it has lent")
}
