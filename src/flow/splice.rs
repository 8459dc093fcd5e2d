//! Splicing: rewriting a connection's packets so that what is left out leaves no gap.
//!
//! Sequence and acknowledgement numbers go down by the bytes left out before them, and so do the
//! lengths that counted those bytes. A length comes before its bytes, so from there on the frames
//! wait until it is known.

use std::ops::Range;

use smallvec::SmallVec;

use super::held::{Held, Packet};
use super::thinning::{Outlook, Ranges};
use crate::net::{Frame, Link, TcpFrame, Timestamp};
use crate::protocol::{LengthField, Stretch};

/// A repeated segment is rewritten like its first copy, if it comes within so many bytes.
const REMEMBERED: u64 = 4 << 20;

pub struct Splicer {
    link: Link,
    ends: [End; 2],
    /// The stretches whose lengths are not known yet.
    open: Vec<Open>,
    waiting: Held,
    evidence_since: Option<Timestamp>,
}

#[derive(Default)]
struct End {
    /// The sequence number of position 0.
    origin: Option<u32>,
    /// All before this position has been sent or left out.
    decided: u64,
    omitted: Ranges,
    /// The bytes left out before those ranges.
    omitted_earlier: u64,
    /// How much the IDS has had of the piece in which the last of those ranges began.
    filled: u64,
    /// The new bytes of each length, by position.
    patches: Vec<(u64, Vec<u8>)>,
}

struct Open {
    from: usize,
    range: Range<u64>,
    lengths: SmallVec<[LengthField; 2]>,
    omitted: u64,
}

impl Splicer {
    /// The IDS has had each direction, unchanged, up to these positions.
    pub fn new(link: Link, sent: [u64; 2]) -> Self {
        let ends = sent.map(|decided| End { decided, ..End::default() });
        Self { link, ends, open: Vec::new(), waiting: Held::default(), evidence_since: None }
    }

    pub fn set_origin(&mut self, from: usize, origin: Option<u32>) {
        self.ends[from].origin = origin;
    }

    /// Whether bytes of this stretch can be left out: the IDS has not been told its length.
    pub fn can_shorten(&self, stretch: &Stretch, from: usize) -> bool {
        self.is_open(stretch, from)
            || stretch.lengths.iter().all(|length| length.position >= self.ends[from].decided)
    }

    /// Makes the frames wait from the stretch's lengths on, until its end has been decided.
    pub fn hold_lengths(&mut self, stretch: &Stretch, from: usize) {
        if !stretch.lengths.is_empty()
            && !self.is_open(stretch, from)
            && self.can_shorten(stretch, from)
        {
            let (range, lengths) = (stretch.ranges[from].clone(), stretch.lengths.clone());
            self.open.push(Open { from, range, lengths, omitted: 0 });
        }
    }

    /// How much the IDS has of its piece when it comes to this position.
    pub fn filled_of_piece(&self, outlook: &Outlook, from: usize, position: u64) -> u64 {
        let end = &self.ends[from];
        let start = outlook.message_piece(from, position).unwrap_or(position);
        let goes_on = end.omitted.iter().last().is_some_and(|last| last.end == position);
        if goes_on { end.filled } else { position - start }
    }

    /// Where to stop leaving out this range, so that the IDS cuts what follows as it would have.
    pub fn aligned_end(&self, outlook: &Outlook, from: usize, range: &Range<u64>) -> Option<u64> {
        let filled = self.filled_of_piece(outlook, from, range.start);
        Some(
            (outlook.message_piece(from, range.end.saturating_sub(filled))? + filled)
                .min(range.end),
        )
    }

    /// The range must lie after all that has been decided.
    pub fn omit(&mut self, from: usize, range: Range<u64>, filled: u64) {
        let end = &mut self.ends[from];
        end.filled = filled;
        for open in self.open.iter_mut().filter(|open| open.from == from) {
            open.omitted +=
                range.end.min(open.range.end).saturating_sub(range.start.max(open.range.start));
        }
        end.decided = end.decided.max(range.end);
        end.omitted.add(range);
    }

    pub fn decided(&self, from: usize) -> u64 {
        self.ends[from].decided
    }

    /// Takes a frame that the IDS is to get. `is_needed` stands for whether it is evidence.
    pub fn push(&mut self, frame: &Frame, mut packet: Packet) {
        if let Some(tcp) = &mut packet.tcp {
            let from = usize::from(packet.from);
            let [own, peer] =
                self.ends.get_disjoint_mut([from, 1 - from]).expect("the two ends differ");
            if let Some(position) = own.position_of(tcp.first) {
                own.decided =
                    own.decided.max(position + u64::from(tcp.length) + u64::from(tcp.finishes()));
            }
            // What is acknowledged may yet be left out, and then the number would run ahead.
            if let Some(position) = peer.position_of(tcp.acknowledgement) {
                let ahead = position.saturating_sub(peer.decided);
                tcp.acknowledgement = tcp.acknowledgement.wrapping_sub(ahead as u32);
            }
        }
        self.evidence_since = self.evidence_since.or(packet.is_needed.then_some(frame.timestamp));
        self.waiting.push(frame, packet);
    }

    /// Rewrites and sends the frames that wait, if every length is known or `is_forced`.
    pub fn drain(&mut self, is_forced: bool, mut send: impl FnMut(&Frame, bool)) {
        let ends = &mut self.ends;
        let is_known = |open: &mut Open| is_forced || ends[open.from].decided >= open.range.end;
        let known: SmallVec<[Open; 1]> = self.open.extract_if(.., is_known).collect();
        for open in known.iter().filter(|open| open.omitted > 0) {
            let patches = open.lengths.iter().map(|it| (it.position, it.lowered_by(open.omitted)));
            ends[open.from].patches.extend(patches);
        }
        if self.open.iter().any(|open| open.lengths[0].position < ends[open.from].decided) {
            return;
        }
        let link = self.link;
        self.evidence_since = None;
        self.waiting.take_front(
            std::iter::repeat(Some(())),
            |_| &[],
            |frame, packet, ()| match rewrite(link, frame, &packet, ends) {
                Some(bytes) => send(
                    &Frame { wire_length: bytes.len() as u32, bytes: &bytes, ..*frame },
                    packet.is_needed,
                ),
                None => send(frame, packet.is_needed),
            },
        );
        for end in ends {
            let horizon = end.decided.saturating_sub(REMEMBERED);
            end.omitted_earlier += end.omitted.forget_before(horizon);
            end.patches.retain(|&(position, _)| position >= horizon);
        }
    }

    pub fn evidence_since(&self) -> Option<Timestamp> {
        self.evidence_since
    }

    pub fn waiting(&self) -> &Held {
        &self.waiting
    }

    pub fn footprint(&self) -> usize {
        let patches: usize = self.ends.iter().map(|end| 64 * end.patches.capacity()).sum();
        size_of::<Self>() + self.waiting.footprint() + patches
    }

    fn is_open(&self, stretch: &Stretch, from: usize) -> bool {
        self.open.iter().any(|open| open.from == from && open.range == stretch.ranges[from])
    }
}

impl End {
    /// `None` for a number before the stream's first.
    fn position_of(&self, sequence: u32) -> Option<u64> {
        let ahead = sequence.wrapping_sub(self.origin?.wrapping_add(self.decided as u32)) as i32;
        self.decided.checked_add_signed(ahead.into())
    }

    /// The number that the IDS is to see in place of this one.
    fn renumber(&self, sequence: u32) -> u32 {
        let Some(position) = self.position_of(sequence) else { return sequence };
        let recent =
            self.omitted.iter().map(|range| range.end.min(position).saturating_sub(range.start));
        sequence.wrapping_sub((self.omitted_earlier + recent.sum::<u64>()) as u32)
    }

    /// What is kept of a payload, with its lengths lowered.
    fn edit(&self, first: u32, payload: &[u8]) -> Vec<u8> {
        let Some(start) = self.position_of(first) else { return payload.to_vec() };
        let mut patched = payload.to_vec();
        for (position, bytes) in &self.patches {
            for (position, &byte) in (*position..).zip(bytes) {
                let index = position.checked_sub(start).and_then(|it| usize::try_from(it).ok());
                index
                    .and_then(|index| patched.get_mut(index))
                    .into_iter()
                    .for_each(|place| *place = byte);
            }
        }
        let kept = self.omitted.outside(start..start + payload.len() as u64);
        kept.flat_map(|part| &patched[(part.start - start) as usize..(part.end - start) as usize])
            .copied()
            .collect()
    }
}

/// `None` if the frame stays as it is.
fn rewrite(link: Link, frame: &Frame, packet: &Packet, ends: &[End; 2]) -> Option<Vec<u8>> {
    let (tcp, from) = (packet.tcp.filter(|tcp| !tcp.is_syn())?, usize::from(packet.from));
    let original = TcpFrame::parse(link, frame.bytes)?;
    let sequence = ends[from].renumber(tcp.first);
    let acknowledgement = match tcp.acknowledges() {
        true => ends[1 - from].renumber(tcp.acknowledgement),
        false => original.numbers()[1],
    };
    let payload = ends[from].edit(tcp.first, original.payload);
    let is_same = original.numbers() == [sequence, acknowledgement] && original.payload == payload;
    (!is_same).then(|| original.rebuilt([sequence, acknowledgement], &payload))
}
