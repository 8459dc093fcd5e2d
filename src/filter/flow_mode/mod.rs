//! Flow mode: each flow is held until a rule is confirmed, and dropped if it ends clean.

mod confirm;
mod flow;
mod inspect;
mod route;
mod scanner;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use scanner::LONGEST_FAST_PATTERN;

use super::sample::Sampling;
use super::{Gauges, Matchers, Placement, Reason, Sink, Why};
use crate::flow::{
    AgingBloomFilter, Defragmenter, Held, Key, PayloadRef, Reassembled, Segment, Service, Slot,
    Table,
};
use crate::net::{self, Datagram, Frame, Layers, Link, Timestamp, Transport};
use flow::{Accounted, Flow, Step};
use inspect::Inspector;

/// As long as an IDS remembers a flow.
const SPILL_PERIOD: Duration = Duration::from_secs(3700);
/// The share of the memory cap that flows may count up to. The rest is the allocator's slack.
const USABLE_PERCENT: usize = 70;

pub struct FlowFilter {
    inspector: Inspector,
    link: Link,
    placement: Placement,
    flows: Table<Flow>,
    fragments: Defragmenter,
    /// The flows that hold frames, by their oldest frame's number.
    holders: BTreeMap<u64, Slot>,
    /// Forwarded flows that had to leave the table.
    evicted: AgingBloomFilter,
    /// The ends of FTP control connections, whose other flows may be file transfers.
    ftp_hosts: AgingBloomFilter,
    footprint: usize,
    held_bytes: usize,
    now: Timestamp,
}

/// The frames that brought a datagram.
#[derive(Clone, Copy)]
enum Carrier<'a> {
    Frame(&'a Frame<'a>),
    Fragments(&'a Held),
}

impl<'a> Carrier<'a> {
    #[inline]
    fn for_each(self, mut visit: impl FnMut(&Frame)) {
        match self {
            Self::Frame(frame) => visit(frame),
            Self::Fragments(held) => held.frames().for_each(|frame| visit(&frame)),
        }
    }

    fn frames(self) -> Vec<Frame<'a>> {
        match self {
            Self::Frame(frame) => vec![*frame],
            Self::Fragments(held) => held.frames().collect(),
        }
    }

    #[inline]
    fn forward(self, why: Why, sink: &mut impl Sink) {
        self.for_each(|frame| sink.forward(frame, why));
    }
}

impl FlowFilter {
    pub fn new(matchers: Arc<Matchers>, link: Link, placement: Placement) -> Self {
        let memory = matchers.ruleset.settings.limits.memory;
        Self {
            inspector: Inspector::new(matchers),
            link,
            placement,
            flows: Table::default(),
            fragments: Defragmenter::default(),
            holders: BTreeMap::new(),
            evicted: AgingBloomFilter::new((memory / 32).min(64 << 20), SPILL_PERIOD),
            ftp_hosts: AgingBloomFilter::new(64 << 10, SPILL_PERIOD),
            footprint: 0,
            held_bytes: 0,
            now: Timestamp::ZERO,
        }
    }

    pub fn set_sampling(&mut self, sampling: Sampling) {
        self.inspector.scanner.set_sampling(sampling);
    }

    /// With a reason, the frame and its flow are forwarded without matching.
    #[inline]
    pub fn process(&mut self, frame: &Frame, bypass: Option<Reason>, sink: &mut impl Sink) {
        self.tick(frame.timestamp, sink);
        let mut layers = Layers::new();
        let decoded = net::decode(self.link, frame.bytes, &mut layers);
        let doubt = bypass.or_else(|| super::doubt_about(frame, decoded, &layers));
        self.take(Carrier::Frame(frame), &layers, doubt.map(Why::from), sink);
        while self.footprint + self.fragments.footprint()
            > self.inspector.limits().memory / 100 * USABLE_PERCENT
            && self.evict(sink)
        {}
        self.inspector.scanner.sampler.hand_over(sink);
    }

    #[inline]
    pub fn tick(&mut self, now: Timestamp, sink: &mut impl Sink) {
        self.now = now;
        while let Some(datagram) = self.fragments.pop_overdue(now) {
            self.take_reassembled(&datagram, sink);
        }
        while let Some(slot) = self.flows.pop_due(now) {
            match self.flows.get(slot) {
                Some(flow) if flow.expiry() > now => {
                    let verdict = flow.wake(now, self.placement, &mut self.inspector);
                    self.conclude(slot, verdict, sink);
                }
                _ => self.end(slot, sink),
            }
        }
    }

    pub fn swap(&mut self, matchers: Arc<Matchers>, sink: &mut impl Sink) {
        // The IDS reloads at a moment of its own, so these flows must suit the old rules and the new.
        if !Arc::ptr_eq(&matchers.ruleset, &self.inspector.scanner.matchers.ruleset) {
            self.release_all(Reason::Reload, sink);
        }
        self.inspector.swap(matchers);
    }

    pub fn release_all(&mut self, reason: Reason, sink: &mut impl Sink) {
        self.give_up_on_fragments(sink);
        while let Some((_, &slot)) = self.holders.first_key_value() {
            self.conclude(slot, Err(reason.into()), sink);
        }
        self.flows.slots().for_each(|slot| self.conclude(slot, Err(reason.into()), sink));
    }

    pub fn end_all(&mut self, sink: &mut impl Sink) {
        self.give_up_on_fragments(sink);
        while let Some((_, &slot)) = self.holders.first_key_value() {
            self.end(slot, sink);
        }
        self.inspector.scanner.sampler.hand_over(sink);
    }

    #[inline]
    pub fn oldest_held(&self) -> Option<u64> {
        self.holders.keys().next().copied().into_iter().chain(self.fragments.oldest_held()).min()
    }

    pub fn release_oldest(&mut self, sink: &mut impl Sink) {
        match self
            .holders
            .first_key_value()
            .filter(|&(&number, _)| Some(number) == self.oldest_held())
        {
            Some((_, &slot)) => self.conclude(slot, Err(Reason::Memory.into()), sink),
            None => self
                .fragments
                .pop_overdue(Timestamp::MAX)
                .iter()
                .for_each(|datagram| self.take_reassembled(datagram, sink)),
        }
    }

    pub fn gauges(&self) -> Gauges {
        Gauges { flows: self.flows.count(), held_bytes: self.held_bytes }
    }

    /// The innermost datagram names the flow. The IDS also matches those around it, and each fragment.
    #[inline]
    fn take(
        &mut self,
        carrier: Carrier,
        layers: &[Datagram],
        mut doubt: Option<Why>,
        sink: &mut impl Sink,
    ) {
        let Some((datagram, around)) = layers.split_last() else {
            return doubt.into_iter().for_each(|why| carrier.forward(why, sink));
        };
        for outer in around {
            doubt = doubt.or_else(|| self.inspector.without_flow(outer).err());
        }
        let Transport::Fragment(fragment) = datagram.transport else {
            return self.take_into_flow(carrier, datagram, !around.is_empty(), doubt, sink);
        };
        let is_doubtful = doubt.is_some() || self.inspector.without_flow(datagram).is_err();
        if let Some(whole) =
            self.fragments.add(datagram, fragment, carrier.frames(), self.now, is_doubtful)
        {
            self.take_reassembled(&whole, sink);
        }
    }

    #[cold]
    fn take_reassembled(&mut self, datagram: &Reassembled, sink: &mut impl Sink) {
        let mut layers = Layers::new();
        let decoded =
            datagram.ip.map(|ip| net::decode_reassembled(ip, &datagram.payload, &mut layers));
        let is_certain = datagram.is_certain
            && decoded == Some(Ok(()))
            && layers.iter().all(|layer| !layer.damaged);
        // Fragments inside fragments are not followed, which bounds the recursion.
        let is_nested =
            layers.last().is_some_and(|last| matches!(last.transport, Transport::Fragment(_)));
        layers.truncate(layers.len() - usize::from(is_nested));
        let doubt = (!is_certain || is_nested).then_some(Reason::Fragment.into());
        self.take(Carrier::Fragments(&datagram.frames), &layers, doubt, sink);
    }

    fn give_up_on_fragments(&mut self, sink: &mut impl Sink) {
        while let Some(datagram) = self.fragments.pop_overdue(Timestamp::MAX) {
            self.take_reassembled(&datagram, sink);
        }
    }

    #[inline]
    fn take_into_flow(
        &mut self,
        carrier: Carrier,
        datagram: &Datagram,
        is_tunnelled: bool,
        doubt: Option<Why>,
        sink: &mut impl Sink,
    ) {
        let (key, from) = Key::of(datagram);
        let segment = Segment::of(datagram, from);
        let mut slot = self.flows.find(&key);
        if let Some(old) = slot.filter(|&old| {
            self.flows.get(old).is_some_and(|flow| flow.is_over(segment.as_ref(), self.now))
        }) {
            self.end(old, sink);
            slot = None;
        }
        let slot =
            slot.unwrap_or_else(|| self.open(key, segment.is_some_and(|segment| segment.opens())));
        let Some(flow) = self.flows.get(slot) else { return };
        flow.may_be_split |= is_tunnelled && self.placement.sharded;
        let step = match doubt {
            Some(why) => flow.skip(datagram, from, self.now, why),
            None => flow.receive(datagram, from, self.now, &mut self.inspector),
        };
        match step {
            Step::Hold(loan) => carrier.for_each(|frame| {
                // Padding may follow the payload, and a fragment has only a part of it.
                let ends_frame = frame.bytes.as_ptr_range().end
                    == datagram.payload.as_ptr_range().end
                    && matches!(carrier, Carrier::Frame(_));
                flow.hold(frame, if ends_frame { loan } else { PayloadRef::default() }, self.now);
            }),
            Step::Drop => {}
            Step::ForwardAlone(why) => {
                // A segment from the middle would make the IDS pick the stream up at the wrong place.
                if segment.is_some() && !self.placement.in_order {
                    flow.flush(why, sink);
                }
                carrier.forward(why, sink);
            }
            Step::Forward(why) => {
                flow.release(why, sink);
                carrier.forward(why, sink);
            }
        }
        if flow.services.meets(Service::Ftp) && flow.is_forwarded() {
            key.addresses.iter().for_each(|host| self.ftp_hosts.insert(host, self.now));
        }
        let verdict = flow.check_limits(self.inspector.limits(), self.now, sink);
        self.conclude(slot, verdict, sink);
    }

    fn open(&mut self, key: Key, is_first_syn: bool) -> Slot {
        let may_be_transfer =
            key.addresses.iter().any(|host| self.ftp_hosts.contains(host, self.now));
        let mut flow = Flow::new(key, may_be_transfer, self.now, &self.inspector);
        if !is_first_syn && self.evicted.contains(&key, self.now) {
            flow.forward_from_now_on(Reason::Memory.into());
        }
        self.flows.insert(key, flow)
    }

    /// Carries out a verdict, and brings the totals and the flow's deadline up to date.
    #[inline]
    fn conclude(&mut self, slot: Slot, verdict: Result<(), Why>, sink: &mut impl Sink) {
        let Some(flow) = self.flows.get(slot) else { return };
        if let Err(why) = verdict {
            flow.release(why, sink);
        }
        let (before, after) = flow.account();
        let deadline = flow.deadline(self.placement);
        self.flows.wake_by(slot, deadline);
        self.update_totals(slot, before, after);
    }

    #[inline]
    fn update_totals(&mut self, slot: Slot, before: Accounted, after: Accounted) {
        self.footprint = self.footprint + after.footprint - before.footprint;
        self.held_bytes = self.held_bytes + after.held_bytes - before.held_bytes;
        if before.oldest != after.oldest {
            before.oldest.inspect(|number| _ = self.holders.remove(number));
            self.holders.extend(after.oldest.map(|number| (number, slot)));
        }
    }

    /// Takes a last look at the flow, and forgets it.
    fn end(&mut self, slot: Slot, sink: &mut impl Sink) {
        let Some(mut flow) = self.flows.remove(slot) else { return };
        if let Err(why) = flow.end(&mut self.inspector) {
            flow.release(why, sink);
        }
        self.update_totals(slot, flow.account().0, Accounted::default());
    }

    /// Frees some memory, by forwarding and never by dropping. Returns false if nothing is left to free.
    #[cold]
    fn evict(&mut self, sink: &mut impl Sink) -> bool {
        let holder = self
            .holders
            .values()
            .next()
            .copied()
            .filter(|_| self.flows.count() * Table::<Flow>::BYTES_A_FLOW < self.footprint / 2);
        if self.fragments.footprint() > self.footprint {
            self.fragments
                .pop_overdue(Timestamp::MAX)
                .iter()
                .for_each(|datagram| self.take_reassembled(datagram, sink));
        } else if let Some(slot) = holder {
            self.conclude(slot, Err(Reason::Memory.into()), sink);
        } else {
            let Some(slot) = self.flows.pop_due(Timestamp::MAX) else { return false };
            if let Some(flow) = self.flows.get(slot) {
                flow.release(Reason::Memory.into(), sink);
                self.evicted.insert(&flow.key, self.now);
            }
            self.end(slot, sink);
        }
        true
    }
}
