//! When a flow is thinned, what stands in the way of that, and how it stays within its bounds.

use super::{Flow, Worker};
use crate::filter::flow_mode::inspect::Inspector;
use crate::filter::ruleset::CompiledRule;
use crate::filter::{LongFlows, Reason, Sink, Why};
use crate::flow::{Connection, Outlook, Role};
use crate::net::Frame;
use crate::protocol::{BODY_LOOKBACK, LONGEST_PIECE, Oddity, Reading};

const WHOLE_FLOW_RULE: Oddity = Oddity::not_thinned("rule_needs_whole_flow");
const TWO_PATHS: Oddity = Oddity::not_thinned("vlans_differ");
const UNACKNOWLEDGED: Oddity = Oddity::not_thinned("unacknowledged");
const NO_STRETCH: Oddity = Oddity::not_thinned("no_bulk");

/// A flow is short up to this size. If it raises an alert, the analyst gets all of it.
pub const SHORT_FLOW: u64 = 256 << 10;
/// A flow whose skeleton would be large is held whole up to this size, in case it ends clean.
/// One that would be all skeleton is held up to half of `hold_per_flow`.
const HELD_WHOLE: u64 = 1 << 20;
/// A long flow is scanned and thinned in steps of at least this size.
pub const STEP: usize = 32 << 10;
/// A connection's head and its last bytes.
const USUAL_SKELETON: usize = 16 << 10;
/// Once a flow has outgrown `hold_per_flow` with nothing to leave out, it holds only this much.
const BLOCKED_BYTES: usize = 512 << 10;

#[derive(Default)]
pub struct Thinning {
    /// The flow's size at which it is next scanned and thinned. `None` while it is held whole.
    pub next_step: Option<u64>,
    /// It may have raised an alert.
    pub has_alerted: bool,
    is_blocked: bool,
    /// Its packets have come on more than one path.
    pub has_two_paths: bool,
    /// Some of its frames could not be rewritten.
    pub is_unspliceable: bool,
    /// The last plain frame from each end, whose headers can carry a segment that came otherwise.
    pub templates: Option<Box<[Vec<u8>; 2]>>,
    /// Why it is forwarded for good, though it may become long.
    pub obstacle: Option<Oddity>,
}

impl Thinning {
    pub fn has_begun(&self) -> bool {
        self.next_step.is_some()
    }
}

impl Flow {
    /// Thins a flow that has grown long, and keeps every flow within its bounds.
    #[inline]
    pub(super) fn keep_pace(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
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
                    && !self.is_better_held(most, worker.inspector)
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

    /// Heads, and bodies that bear no gap, make the skeleton of a decoded protocol large.
    fn is_better_held(&self, most: usize, inspector: &Inspector) -> bool {
        let is_small = |it: &Connection| self.bytes <= HELD_WHOLE || it.has_no_bulk();
        self.bytes <= most as u64 / 2
            && self.connection.as_deref().is_some_and(is_small)
            && !self.backlog.is_known_to_ids()
            && !self.services.without(inspector.reading().raw).is_empty()
    }

    /// About how much memory shedding would free, for each byte that the IDS would get.
    pub fn freed_a_byte_sent(&self, reading: &Reading) -> usize {
        let held = self.backlog.bytes();
        let sent = match self.connection.as_deref() {
            _ if self.owes_whole() => held,
            None => self.backlog.needed_bytes(),
            Some(it) if outlook_of(it, reading, &self.thinning).obstacle().is_some() => held,
            Some(_) => USUAL_SKELETON,
        };
        held / sent.max(1)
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
    pub(super) fn step(&mut self, worker: &mut Worker<impl Sink>) -> Result<(), Why> {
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
    pub(super) fn thin(&mut self, skeleton: Why, is_over: bool, worker: &mut Worker<impl Sink>) {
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

    pub(super) fn flush(&mut self, why: Why, worker: &mut Worker<impl Sink>) {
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
    pub(super) fn forget_streams(&mut self, inspector: &Inspector) {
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
    pub(super) fn reach(&self, inspector: &Inspector) -> [u64; 2] {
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
    pub(super) fn obstacle(&mut self, inspector: &mut Inspector) -> Option<Why> {
        if inspector.limits().long_flows == LongFlows::Whole {
            return Some(Reason::HoldSize.into());
        }
        if self.thinning.has_two_paths {
            return Some(TWO_PATHS.into());
        }
        let (mut whole, mut minds_numbers) = (None, false);
        let (directions, rules) = self.both_directions(inspector);
        for direction in directions {
            whole = whole.or_else(|| direction.demanding(rules, |rule| rule.needs_whole_flow));
            let test = |rule: &CompiledRule| rule.minds_sequence_numbers && !rule.stands_alone;
            minds_numbers |= direction.demanding(rules, test).is_some();
        }
        self.thinning.is_unspliceable |= minds_numbers;
        if whole.is_some() {
            return Some(Why { rule: whole, ..WHOLE_FLOW_RULE.into() });
        }
        let outlook = outlook_of(self.connection.as_deref()?, &rules.reading, &self.thinning);
        outlook.lasting_obstacle().filter(|_| !outlook.is_thinnable()).map(Why::from)
    }
}

pub fn outlook_of<'a>(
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

pub fn sender(evidence: Why, skeleton: Why, sink: &mut impl Sink) -> impl FnMut(&Frame, Role) {
    move |frame, role| sink.forward(frame, if role == Role::Evidence { evidence } else { skeleton })
}
