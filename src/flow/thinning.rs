//! Which bytes of a connection the IDS can do without.
//!
//! ```text
//! | head | ..... clean, left out ..... | owed: around a match | ... left out ... | not settled yet |
//! ```
//!
//! A byte is *settled* once no piece that the IDS has yet to match can reach back to it. A settled
//! byte may be left out if a [`Stretch`] covers it and it is not owed.

use std::ops::Range;

use smallvec::SmallVec;

use super::connection::Connection;
use super::decoding::Phase;
use crate::protocol::{LONGEST_PIECE, Oddity, Reading, Stretch};

const NEEDS_SPLICE: Oddity = Oddity::not_thinned("needs_splice");
const IRREGULAR: Oddity = Oddity::not_thinned("irregular_stream");
const LOST_AFTER_GAP: Oddity = Oddity::not_thinned("protocol_without_gaps");

/// Snort gathers up to half as much of a raw stream before it matches.
const RAW_LOOKBACK: u64 = 512;

/// Sorted ranges of positions that do not touch.
#[derive(Clone, Default)]
pub struct Ranges(SmallVec<[Range<u64>; 1]>);

impl Ranges {
    pub fn add(&mut self, range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        let first = self.0.partition_point(|known| known.end < range.start);
        let after = self.0.partition_point(|known| known.start <= range.end);
        let joined =
            self.0.drain(first..after).fold(range, |a, b| a.start.min(b.start)..a.end.max(b.end));
        self.0.insert(first, joined);
    }

    pub fn remove(&mut self, range: &Range<u64>) {
        let removed = Self([range.clone()].into());
        self.0 = self.0.iter().flat_map(|known| removed.outside(known.clone())).collect();
    }

    pub fn covers(&self, range: &Range<u64>) -> bool {
        self.after(range.start)
            .is_some_and(|known| known.start <= range.start && range.end <= known.end)
    }

    pub fn meets(&self, range: &Range<u64>) -> bool {
        !range.is_empty() && self.after(range.start).is_some_and(|known| known.start < range.end)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Range<u64>> {
        self.0.iter()
    }

    /// The parts of the range that are not among these.
    pub fn outside(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let inside = self.0.iter().filter(move |it| it.end > range.start && it.start < range.end);
        let starts = [range.start].into_iter().chain(inside.clone().map(|known| known.end));
        let ends = inside.map(|known| known.start).chain([range.end]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|part| !part.is_empty())
    }

    /// Removes those that end by this position, and returns how many bytes they held.
    pub fn forget_before(&mut self, position: u64) -> u64 {
        let count = self.0.partition_point(|known| known.end <= position);
        self.0.drain(..count).map(|range| range.end - range.start).sum()
    }

    /// The first that ends after this position.
    fn after(&self, position: u64) -> Option<&Range<u64>> {
        self.0.get(self.0.partition_point(|known| known.end <= position))
    }
}

/// A connection whose bytes have all been scanned, and what the rules still need of it.
#[derive(Clone, Copy)]
pub struct Outlook<'a> {
    pub connection: &'a Connection,
    pub reading: &'a Reading,
    /// For each direction: a match that the IDS follows from piece to piece may have begun this far back.
    pub reach: [u64; 2],
    /// No more bytes will come, so all are settled.
    pub is_over: bool,
    /// The connection can be spliced, if its protocol needs that.
    pub may_splice: bool,
}

impl<'a> Outlook<'a> {
    /// Whether what is left out must leave no gap.
    pub fn needs_splicing(&self) -> bool {
        (self.connection.services() | self.reading.assumed).meets(self.reading.need_splicing)
    }

    /// Why no part of the connection can ever be left out.
    pub fn lasting_obstacle(&self) -> Option<Oddity> {
        let Reading { survive_gaps, need_splicing, spliced, assumed, .. } = *self.reading;
        let others = (self.connection.services() | assumed).without(survive_gaps);
        if !others.without(need_splicing).is_empty() {
            Some(LOST_AFTER_GAP)
        } else if !others.without(spliced).is_empty() {
            Some(NEEDS_SPLICE)
        } else {
            let is_regular = self.may_splice && !self.connection.findings().is_irregular;
            (!others.is_empty() && !is_regular).then_some(IRREGULAR)
        }
    }

    /// Why nothing can be left out at the moment, as far as that is known.
    pub fn obstacle(&self) -> Option<Oddity> {
        self.lasting_obstacle().or(self.connection.findings().obstacle)
    }

    /// Whether some bytes can be left out, now or later.
    pub fn is_thinnable(&self) -> bool {
        self.lasting_obstacle().is_none() || self.depth().is_some()
    }

    /// The IDS reassembles each direction this far.
    pub fn depth(&self) -> Option<u64> {
        self.connection.depth(self.reading)
    }

    /// The decoders' stretches, and those of raw bytes.
    pub(super) fn stretches(&self) -> impl Iterator<Item = Stretch> + use<'a> {
        let (outlook, is_open) = (*self, self.lasting_obstacle().is_none());
        let decoded = self.connection.findings().stretches.iter().filter(move |_| is_open).cloned();
        decoded.chain((0..2).filter_map(move |from| {
            let side = &outlook.connection.sides[from];
            let start = match (side.phase, outlook.depth()) {
                (Phase::Seeking, _) if outlook.is_raw() => side.raw_from,
                (Phase::PastDepth, Some(_)) if is_open && outlook.is_raw() => side.raw_from,
                (Phase::PastDepth, Some(depth)) => depth,
                _ => return None,
            };
            Some(Stretch::bulk(from, start..u64::MAX, RAW_LOOKBACK))
        }))
    }

    /// All before this position is settled, as far as this stretch goes.
    pub(super) fn settled_in(&self, stretch: &Stretch, from: usize) -> u64 {
        let stream = self.connection.stream(from);
        if self.is_over {
            return u64::MAX;
        }
        // The IDS matches a whole unit at once, and a whole stretch once it has seen its end.
        let is_seen = stretch.is_divisible && stream.delivered() >= stretch.ranges[from].end;
        let own = if is_seen { 0 } else { stretch.lookback };
        let general = if stretch.is_divisible { self.reading.profile.flows.lookback } else { 0 };
        stream.delivered().saturating_sub(own.max(general).max(self.reach[from]))
    }

    /// All before this position is settled.
    pub fn settled(&self, from: usize) -> u64 {
        let delivered = self.connection.stream(from).delivered();
        let lookback = self.reading.profile.flows.lookback.max(self.reach[from]);
        let general = delivered.saturating_sub(lookback.max(self.connection.body_lookback(from)));
        let open =
            self.stretches().filter(|it| it.is_divisible && it.ranges[from].contains(&delivered));
        let settled = open.map(|stretch| self.settled_in(&stretch, from)).fold(general, u64::min);
        self.piece_start(from, settled).min(self.connection.sides[from].unread())
    }

    /// The latest place, up to this one, at which a gap may end without moving the IDS's later cuts.
    pub(super) fn piece_start(&self, from: usize, position: u64) -> u64 {
        let side = &self.connection.sides[from];
        let follows_flushes = side.phase == Phase::Seeking && !self.is_over && self.is_raw();
        if follows_flushes { side.stream.flush_point_before(position) } else { position }
    }

    /// Where the IDS cuts a long message into pieces, the start of the one with this position.
    pub(super) fn message_piece(&self, from: usize, position: u64) -> Option<u64> {
        let side = &self.connection.sides[from];
        matches!(side.phase, Phase::Decoding(service) if service.protocol().is_cut_at_segments)
            .then(|| side.stream.flush_point_before(position))
    }

    /// What the IDS must get to find a match that lies in this range.
    pub(super) fn window(&self, from: usize, range: &Range<u64>) -> Range<u64> {
        let general = self.reading.profile.flows.lookback;
        let mut window = range.clone();
        let unread = self.connection.sides[from].unread();
        if range.end > unread {
            // A decoder waits for the rest of a message, and so does the IDS.
            window = range.start.min(unread)..range.end + (LONGEST_PIECE as u64 * 9 / 8);
        }
        for stretch in self.stretches() {
            let own = &stretch.ranges[from];
            if own.start < range.end
                && range.start < own.end
                && (stretch.is_divisible || stretch.lookback > 0)
            {
                let margin = stretch.lookback.max(general);
                let after = range.end.saturating_add(margin);
                let is_bounded = stretch.is_divisible && !self.is_raw();
                window.end = window.end.max(if is_bounded { after.min(own.end) } else { after });
                let before = if self.is_raw() { general } else { margin };
                window.start = window.start.min(range.start.saturating_sub(before));
            }
        }
        window
    }

    /// After a gap Snort cuts a stream where it is acknowledged, and no longer where its decoder would.
    pub(super) fn loses_cuts(&self, from: usize) -> bool {
        matches!(self.connection.sides[from].phase, Phase::Decoding(_))
            && self.is_raw()
            && self.reading.profile.flows.lookback == 0
    }

    /// Whether only raw bytes are matched once the connection is under way.
    fn is_raw(&self) -> bool {
        (self.connection.services() | self.reading.assumed).without(self.reading.raw).is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_agree_with_a_set_of_positions() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut random = || rng.u64(..40)..rng.u64(..40);
            let (mut ranges, mut set) = (Ranges::default(), [false; 40]);
            for range in [random(), random(), random()] {
                range.clone().for_each(|position| set[position as usize] = true);
                ranges.add(range);
            }
            let asked = random();
            let outside = asked.clone().filter(|&position| !set[position as usize]);
            assert!(
                asked.is_empty() || ranges.outside(asked.clone()).flatten().eq(outside.clone())
            );
            assert_eq!(ranges.meets(&asked), outside.clone().count() < asked.clone().count());
            assert!(asked.is_empty() || ranges.covers(&asked) == (outside.count() == 0));
        }
    }
}
