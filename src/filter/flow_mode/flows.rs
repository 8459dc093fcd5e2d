//! One worker's flows: finding them, waking them, and keeping them within their memory.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use etherparse::IpNumber;

use super::flow::{Accounted, Arrival, Flow, Worker};
use crate::filter::{Gauges, Reason, Sink, Why};
use crate::flow::{AgingBloomFilter, Key, Slot, Table};
use crate::net::Timestamp;
use crate::protocol::Services;

/// As long as a stock IDS remembers a flow.
const LEAST_MEMORY_SPAN: Duration = Duration::from_secs(3700);
/// The IDSs expect an announced connection for 300 s at most.
const ANNOUNCEMENT_SECONDS: u64 = 1000;
/// The flow to shed or to evict is the best of so many.
const SAMPLE: usize = 8;
/// A flow is shed before older ones if it is found within so many slots, and frees so many bytes for
/// each that it sends.
const LONGEST_SEARCH: Slot = 32;
const LEAST_GAIN: usize = 4;

/// Short of memory, a flow that has been silent this long gives back the room that it kept for growing.
const PAUSE: Duration = Duration::from_secs(1);

/// On a live link, new bytes wait no longer than this to be matched and sent.
const LONGEST_DELAY: Duration = Duration::from_secs(10);

struct Tracked {
    flow: Flow,
    /// Its key among the holders, which is no higher than the number of its oldest frame.
    queued_as: Option<u64>,
    /// When it was put among the untidy flows, if it is there.
    untidy_since: Option<Timestamp>,
}

pub struct Flows {
    table: Table<Tracked>,
    /// The flows that hold frames. An entry may be stale, which shows when it comes to the top.
    holders: BinaryHeap<Reverse<(u64, Slot)>>,
    /// The flows that have had packets since they last gave back their room. An entry may be stale.
    untidy: VecDeque<(Timestamp, Slot)>,
    /// Flows that had to leave the table, though the IDS knows something of them.
    evicted: AgingBloomFilter,
    /// The ends of connections that arrange others, by period, and the services of those.
    announcers: AgingBloomFilter,
    /// Over UDP, and over TCP.
    announced: [Services; 2],
    /// Where the search for a flow to shed or to evict goes on.
    hand: Slot,
    totals: Accounted,
}

impl Flows {
    pub fn new(memory: usize, longest_timeout: Duration) -> Self {
        let span = longest_timeout.max(LEAST_MEMORY_SPAN);
        Self {
            table: Table::default(),
            holders: BinaryHeap::new(),
            untidy: VecDeque::new(),
            evicted: AgingBloomFilter::new((memory / 16).min(64 << 20), span),
            announcers: AgingBloomFilter::new(64 << 10, span),
            announced: [Services::NONE; 2],
            hand: 0,
            totals: Accounted::default(),
        }
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        self.totals.footprint
            + size_of::<(u64, Slot)>() * self.holders.capacity()
            + size_of::<(Timestamp, Slot)>() * self.untidy.len()
    }

    pub fn gauges(&self) -> Gauges {
        Gauges { flows: self.table.count(), held_bytes: self.totals.held_bytes }
    }

    #[inline]
    pub fn receive(
        &mut self,
        key: Key,
        arrival: &Arrival,
        doubt: Option<Why>,
        worker: &mut Worker<impl Sink>,
    ) {
        let reading = worker.inspector.reading();
        let known = self.table.find(&key);
        known.and_then(|slot| self.table.get(slot)).inspect(|it| it.flow.fetch(arrival.from));
        let slot = match known {
            Some(slot)
                if self.table.get(slot).is_some_and(|it| !it.flow.is_over(arrival, reading)) =>
            {
                slot
            }
            old => self.open(key, arrival, old, worker),
        };
        let Some(Tracked { flow, untidy_since, .. }) = self.table.get(slot) else { return };
        if untidy_since.is_none() {
            *untidy_since = Some(worker.now);
            self.untidy.push_back((worker.now, slot));
        }
        flow.may_be_split |= arrival.is_tunnelled && worker.placement.sharded;
        flow.receive(arrival, doubt, worker);
        flow.consider_shunting(arrival, worker);
        if flow.is_forwarded() {
            for (name, is_tcp) in worker.inspector.reading().announced_by(flow.services) {
                self.announced[usize::from(is_tcp)] |= Services::named(name);
                let period = arrival.carrier.timestamp().as_secs() / ANNOUNCEMENT_SECONDS;
                for host in key.addresses {
                    self.announcers.insert(&(host, period, is_tcp), worker.now);
                }
            }
        }
        self.settle(slot, worker);
    }

    pub fn services_of(&mut self, key: &Key) -> Services {
        let tracked = self.table.find(key).and_then(|slot| self.table.get(slot));
        tracked.map_or(Services::NONE, |it| it.flow.services)
    }

    /// Forwards the flow with this key, if there is one. Returns whether there is.
    pub fn forward(&mut self, key: &Key, why: Why, worker: &mut Worker<impl Sink>) -> bool {
        let slot = self.table.find(key);
        slot.into_iter().for_each(|slot| self.apply(slot, worker, |_, _| Err(why)));
        slot.is_some() || self.evicted.contains(key, worker.now)
    }

    #[inline]
    pub fn wake_due(&mut self, worker: &mut Worker<impl Sink>) {
        while let Some(slot) = self.table.pop_due(worker.now) {
            match self.table.get(slot) {
                Some(it) if it.flow.expiry(worker.inspector.reading()) > worker.now => {
                    self.apply(slot, worker, Flow::wake)
                }
                _ => self.end(slot, worker),
            }
        }
    }

    /// Sends now the evidence that is about to go out, as the IDS is about to time its flows out.
    #[cold]
    pub fn hurry(&mut self, worker: &mut Worker<impl Sink>) {
        for slot in self.table.due_by(worker.now + LONGEST_DELAY) {
            self.apply(slot, worker, Flow::hurry);
        }
    }

    /// Lets each flow decide, the holders of the oldest frames first.
    pub fn for_all<S: Sink>(
        &mut self,
        worker: &mut Worker<S>,
        decide: impl Fn(&mut Flow, &mut Worker<S>) -> Result<(), Why>,
    ) {
        self.slots_by_age().into_iter().for_each(|slot| self.apply(slot, worker, &decide));
    }

    /// Forgets the flows whose past does not matter, so that they are looked at afresh.
    pub fn forget_blank(&mut self, worker: &mut Worker<impl Sink>) {
        for slot in self.table.slots() {
            if self.table.get(slot).is_some_and(|it| it.flow.is_blank()) {
                self.end(slot, worker);
            }
        }
    }

    pub fn end_all(&mut self, worker: &mut Worker<impl Sink>) {
        while let Some((_, slot)) = self.oldest_holder() {
            self.end(slot, worker);
        }
    }

    /// The number of the oldest frame that is held, and its flow.
    #[inline]
    pub fn oldest_holder(&mut self) -> Option<(u64, Slot)> {
        loop {
            let Reverse((number, slot)) = *self.holders.peek()?;
            let tracked = self.table.get(slot).filter(|it| it.queued_as == Some(number));
            let oldest = tracked.and_then(|it| {
                it.queued_as = it.flow.oldest_held();
                it.queued_as
            });
            if oldest == Some(number) {
                return Some((number, slot));
            }
            self.holders.pop();
            self.holders.extend(oldest.map(|oldest| Reverse((oldest, slot))));
        }
    }

    /// Makes a flow give up its frames.
    pub fn shed(&mut self, slot: Slot, worker: &mut Worker<impl Sink>) {
        if self.table.get(slot).is_some_and(|it| it.flow.is_finished()) {
            self.end(slot, worker);
        } else {
            self.apply(slot, worker, |flow, worker| flow.shed(Reason::Memory, worker));
        }
    }

    /// Frees some memory, and drops nothing that may raise an alert. Returns false if nothing is left to free.
    #[cold]
    pub fn make_room(&mut self, worker: &mut Worker<impl Sink>) -> bool {
        if self.tidy_one(worker) {
            return true;
        }
        // What is held may yet end clean, so it keeps at least half of the memory.
        if self.totals.holding > self.totals.footprint / 2
            && let Some(slot) = self.cheapest_holder(worker)
        {
            self.shed(slot, worker);
            return true;
        }
        let silence = |flow: &Flow| Some(worker.now.saturating_sub(flow.last_seen()));
        let Some(slot) = self.best_of_few(self.table.slots().end, silence) else { return false };
        self.shed(slot, worker);
        if let Some(it) = self.table.get(slot).filter(|it| it.flow.must_be_remembered()) {
            self.evicted.insert(&it.flow.key, worker.now);
        }
        self.end(slot, worker);
        true
    }

    /// Looks at the flow that has been untidy longest. Returns false if none has been so for a pause.
    fn tidy_one(&mut self, worker: &mut Worker<impl Sink>) -> bool {
        let has_paused = |since: Timestamp| worker.now.saturating_sub(since) >= PAUSE;
        let Some((since, slot)) = self.untidy.front().copied().filter(|it| has_paused(it.0)) else {
            return false;
        };
        self.untidy.pop_front();
        let Some(tracked) = self.table.get(slot).filter(|it| it.untidy_since == Some(since)) else {
            return true;
        };
        tracked.untidy_since = None;
        if !has_paused(tracked.flow.last_seen()) {
            tracked.untidy_since = Some(worker.now);
            self.untidy.push_back((worker.now, slot));
        } else if tracked.flow.is_finished() {
            self.end(slot, worker);
        } else {
            self.apply(slot, worker, Flow::tidy);
        }
        true
    }

    /// A flow that has paused and frees much for what the IDS would get of it, or else the oldest.
    fn cheapest_holder(&mut self, worker: &Worker<impl Sink>) -> Option<Slot> {
        let gain = |flow: &Flow| {
            let has_paused = worker.now.saturating_sub(flow.last_seen()) >= PAUSE;
            let gain = has_paused.then(|| flow.freed_a_byte_sent(worker.inspector.reading()));
            gain.filter(|&gain| gain >= LEAST_GAIN)
        };
        self.best_of_few(LONGEST_SEARCH, gain).or_else(|| Some(self.oldest_holder()?.1))
    }

    /// Among the next few flows that have a rank, within so many slots, the one with the highest.
    fn best_of_few<R: Ord>(
        &mut self,
        most: Slot,
        rank: impl Fn(&Flow) -> Option<R>,
    ) -> Option<Slot> {
        let slots = self.table.slots().end;
        let ranked = (0..most.min(slots)).filter_map(|_| {
            self.hand = (self.hand + 1) % slots;
            Some((rank(&self.table.get(self.hand)?.flow)?, Reverse(self.hand)))
        });
        ranked.take(SAMPLE).max().map(|(_, Reverse(slot))| slot)
    }

    fn slots_by_age(&mut self) -> Vec<Slot> {
        let mut slots: Vec<Slot> = self.table.slots().collect();
        slots.sort_by_cached_key(|&slot| {
            self.table.get(slot).and_then(|it| it.flow.oldest_held()).unwrap_or(u64::MAX)
        });
        slots
    }

    fn open(
        &mut self,
        key: Key,
        arrival: &Arrival,
        old: Option<Slot>,
        worker: &mut Worker<impl Sink>,
    ) -> Slot {
        let (placement, reading) = (worker.placement, worker.inspector.reading());
        let tracked = old.and_then(|old| self.table.get(old));
        let lives_on = tracked.is_some_and(|it| it.flow.may_live_on(arrival, placement, reading));
        if let Some(old) = old {
            if lives_on {
                self.apply(old, worker, |flow, worker| flow.shed(Reason::Skeleton, worker));
            }
            self.end(old, worker);
        }
        let announced = self.announced_for(&key, arrival.carrier.timestamp(), worker.now);
        let mut flow = Flow::new(key, arrival, announced, worker.now, worker.inspector);
        if lives_on {
            flow.assume_all_bits();
        }
        if !arrival.segment.is_some_and(|it| it.opens()) && self.evicted.contains(&key, worker.now)
        {
            flow.carry_out(Err(Reason::Memory.into()), worker);
        }
        self.table.insert(key, Tracked { flow, queued_as: None, untidy_since: None })
    }

    /// The services that another connection of one of its hosts may have arranged for a new flow.
    fn announced_for(&mut self, key: &Key, stamp: Timestamp, now: Timestamp) -> Services {
        let is_tcp = IpNumber(key.protocol) == IpNumber::TCP;
        let announced = self.announced[usize::from(is_tcp)];
        let period = stamp.as_secs() / ANNOUNCEMENT_SECONDS;
        let is_announcer = |host: &_| {
            let mut near = period.saturating_sub(1)..=period + 1;
            near.any(|period| self.announcers.contains(&(*host, period, is_tcp), now))
        };
        let is_announced = !announced.is_empty() && key.addresses.iter().any(is_announcer);
        if is_announced { announced } else { Services::NONE }
    }

    fn apply<S: Sink>(
        &mut self,
        slot: Slot,
        worker: &mut Worker<S>,
        decide: impl FnOnce(&mut Flow, &mut Worker<S>) -> Result<(), Why>,
    ) {
        if let Some(Tracked { flow, .. }) = self.table.get(slot) {
            let verdict = decide(flow, worker);
            flow.carry_out(verdict, worker);
            flow.review_shunting(worker);
            self.settle(slot, worker);
        }
    }

    /// Brings the totals, the holders and the flow's deadline up to date.
    #[inline]
    fn settle(&mut self, slot: Slot, worker: &Worker<impl Sink>) {
        let Some(Tracked { flow, queued_as, .. }) = self.table.get(slot) else { return };
        let (before, after) = flow.account();
        self.totals.replace(before, after);
        if let Some(oldest) =
            flow.oldest_held().filter(|&oldest| queued_as.is_none_or(|it| oldest < it))
        {
            *queued_as = Some(oldest);
            self.holders.push(Reverse((oldest, slot)));
        }
        let deadline = flow.deadline(worker.placement, worker.inspector.reading());
        self.table.wake_by(slot, deadline);
    }

    /// Takes a last look at the flow, and forgets it.
    fn end(&mut self, slot: Slot, worker: &mut Worker<impl Sink>) {
        let Some(Tracked { mut flow, .. }) = self.table.remove(slot) else { return };
        flow.unshunt(worker);
        let verdict = flow.end(worker);
        flow.carry_out(verdict, worker);
        self.totals.replace(flow.account().0, Accounted::default());
        if self.holders.len() > 2 * self.table.count() + 1024 {
            let table = &mut self.table;
            self.holders.retain(|&Reverse((number, slot))| {
                table.get(slot).is_some_and(|it| it.queued_as == Some(number))
            });
            self.holders.shrink_to_fit();
        }
        let slots = self.table.slots();
        if self.untidy.len() > 2 * slots.len() + 1024 {
            // Flows that had one slot at one time have equal entries, so the queue is made afresh.
            let entry = |slot| Some((self.table.get(slot)?.untidy_since?, slot));
            let mut entries: Vec<_> = slots.filter_map(entry).collect();
            entries.sort_unstable();
            self.untidy = entries.into();
        }
    }
}
