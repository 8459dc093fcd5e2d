//! Flow mode: a flow is held while it is short, and thinned once it is long.

mod carrier;
mod confirm;
mod flow;
mod flows;
mod inspect;
mod inspect_stream;
mod matches;
mod route;
mod scanner;
mod tags;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use scanner::LONGEST_FAST_PATTERN;

use super::sample::Sampling;
use super::{Gauges, Matchers, Placement, Reason, Sink, Why};
use crate::flow::{Clock, Defragmenter, Key, Reassembled, Segment};
use crate::net::{self, Datagram, Fragment, Frame, Layers, Link, Timestamp, Transport};
use carrier::Carrier;
use flow::{Arrival, Worker};
use flows::Flows;
use inspect::Inspector;
use tags::Tags;

/// The share of the memory cap that flows may count up to. The rest is the allocator's slack.
const USABLE_PERCENT: usize = 70;

pub struct FlowFilter {
    inspector: Inspector,
    link: Link,
    placement: Placement,
    flows: Flows,
    fragments: Defragmenter,
    tags: Tags,
    clock: Clock,
}

impl FlowFilter {
    pub fn new(matchers: Arc<Matchers>, link: Link, placement: Placement) -> Self {
        let inspector = Inspector::new(matchers);
        let timeouts = inspector.reading().profile.flows.longest_timeouts;
        Self {
            flows: Flows::new(inspector.limits().memory, timeouts.tcp_established),
            inspector,
            link,
            placement,
            fragments: Defragmenter::default(),
            tags: Tags::default(),
            clock: Clock::default(),
        }
    }

    pub fn set_sampling(&mut self, sampling: Sampling) {
        self.inspector.scanner.set_sampling(sampling);
    }

    /// With a reason, the frame and its flow are forwarded without matching.
    #[inline]
    pub fn process(&mut self, frame: &Frame, bypass: Option<Reason>, sink: &mut impl Sink) {
        if self.inspector.reading().forwards_everything {
            return sink.forward(frame, Reason::UnknownSetting.into());
        }
        self.tick(frame.timestamp, sink);
        let mut layers = Layers::new();
        let decoded = net::decode(self.link, frame.bytes, &mut layers);
        let doubt = bypass.or_else(|| super::doubt_about(frame, decoded, &layers));
        self.take(Carrier::Frame(frame), &layers, doubt.map(Why::from), sink);
        let usable = self.inspector.limits().memory / 100 * USABLE_PERCENT;
        while self.flows.footprint() + self.fragments.footprint() > usable && self.make_room(sink) {
        }
        self.inspector.scanner.sampler.hand_over(sink);
    }

    #[inline]
    pub fn tick(&mut self, stamp: Timestamp, sink: &mut impl Sink) {
        if self.clock.follow(stamp) && !self.placement.in_order {
            let (flows, mut worker) = self.parts(sink);
            flows.hurry(&mut worker);
        }
        while let Some(datagram) = self.fragments.pop_overdue(self.clock.now()) {
            self.take_reassembled(&datagram, sink);
        }
        let (flows, mut worker) = self.parts(sink);
        flows.wake_due(&mut worker);
    }

    pub fn swap(&mut self, matchers: Arc<Matchers>, sink: &mut impl Sink) {
        let (old, new) = (&self.inspector.matchers.ruleset, &matchers.ruleset);
        if old.judges_like(new) {
            return self.inspector.swap(matchers);
        }
        let (old, new) = (self.inspector.reading(), &new.flow.as_ref().map(|rules| &rules.reading));
        let (reads_alike, has_same_ids) =
            (Some(old) == *new, new.is_some_and(|new| new.profile == old.profile));
        // The IDS reloads at a moment of its own, so what is held must suit the old rules and the new.
        self.give_up_on_fragments(sink);
        self.tags.forget_rules();
        let (flows, mut worker) = self.parts(sink);
        flows.forget_blank(&mut worker);
        flows
            .for_all(&mut worker, |flow, worker| flow.hand_over(has_same_ids, reads_alike, worker));
        self.inspector.swap(matchers);
        let (flows, mut worker) = self.parts(sink);
        flows.for_all(&mut worker, |flow, worker| {
            flow.take_up_rules(worker.inspector);
            Ok(())
        });
    }

    pub fn release_all(&mut self, reason: Reason, sink: &mut impl Sink) {
        self.give_up_on_fragments(sink);
        let (flows, mut worker) = self.parts(sink);
        flows.for_all(&mut worker, |_, _| Err(reason.into()));
    }

    pub fn end_all(&mut self, sink: &mut impl Sink) {
        self.give_up_on_fragments(sink);
        let (flows, mut worker) = self.parts(sink);
        flows.end_all(&mut worker);
        self.inspector.scanner.sampler.hand_over(sink);
    }

    #[inline]
    pub fn oldest_held(&mut self) -> Option<u64> {
        let by_flows = self.flows.oldest_holder().map(|(number, _)| number);
        by_flows.into_iter().chain(self.fragments.oldest_held()).min()
    }

    pub fn release_oldest(&mut self, sink: &mut impl Sink) {
        let oldest = self.oldest_held();
        let (flows, mut worker) = self.parts(sink);
        match flows.oldest_holder().filter(|&(number, _)| Some(number) == oldest) {
            Some((_, slot)) => flows.shed(slot, &mut worker),
            None => _ = self.give_up_on_oldest_fragments(sink),
        }
    }

    pub fn gauges(&self) -> Gauges {
        self.flows.gauges()
    }

    #[inline]
    fn parts<'a, S>(&'a mut self, sink: &'a mut S) -> (&'a mut Flows, Worker<'a, S>) {
        let Self { inspector, link, placement, flows, tags, clock, .. } = self;
        (
            flows,
            Worker { inspector, tags, placement: *placement, link: *link, now: clock.now(), sink },
        )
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
            doubt = doubt.or_else(|| self.inspector.without_flow(outer).unwrap_or_else(Some));
            if self.inspector.reading().profile.matching.tunnels_take_inner_addresses
                && matches!(outer.transport, Transport::Udp { .. })
            {
                let crossed = Datagram {
                    ip: net::Ip { protocol: outer.ip.protocol, ..datagram.ip },
                    ..*outer
                };
                doubt =
                    doubt.or_else(|| self.inspector.without_flow(&crossed).unwrap_or_else(Some));
            }
        }
        match datagram.transport {
            Transport::Fragment(fragment) => {
                return self.take_fragment(carrier, datagram, fragment, doubt, sink);
            }
            Transport::Icmp { .. } => doubt = self.join_quoted_flow(datagram, sink).or(doubt),
            _ => {}
        }
        let (key, from) = Key::of(datagram);
        let path = layers
            .iter()
            .fold(0_u32, |path, layer| path.rotate_left(7).wrapping_add(layer.vlans + 1));
        let segment = Segment::of(datagram, from);
        let arrival =
            Arrival { carrier, datagram, from, segment, path, is_tunnelled: !around.is_empty() };
        let (flows, mut worker) = self.parts(sink);
        flows.receive(key, &arrival, doubt, &mut worker);
    }

    /// If a rule that needs a flow matches an ICMP error, forwards the flow that it quotes, and returns why.
    #[cold]
    fn join_quoted_flow(&mut self, error: &Datagram, sink: &mut impl Sink) -> Option<Why> {
        let (ip, ports) = error
            .quoted()
            .filter(|_| self.inspector.reading().profile.flows.icmp_errors_join_flows)?;
        let key = Key::between(&ip, ports).0;
        let why = self.inspector.as_part_of(self.flows.services_of(&key), error).err()?;
        let (flows, mut worker) = self.parts(sink);
        flows.forward(&key, why, &mut worker).then_some(why)
    }

    #[cold]
    fn take_fragment(
        &mut self,
        carrier: Carrier,
        datagram: &Datagram,
        fragment: Fragment,
        doubt: Option<Why>,
        sink: &mut impl Sink,
    ) {
        let mut is_doubtful = doubt.is_some() || self.inspector.may_match_fragment(datagram);
        let mut frames = carrier.frames();
        // A tunnel's first fragment goes to the worker of the flow inside, and its others by their own addresses.
        if self.placement.sharded {
            let mut layers = Layers::new();
            if fragment.offset == 0 {
                let _ = net::decode_reassembled(datagram.ip, datagram.payload, &mut layers);
            }
            if layers.len() > 1
                && layers.iter().all(|it| !matches!(it.transport, Transport::Fragment(_)))
            {
                return self.take(carrier, &layers, Some(Reason::Fragment.into()), sink);
            }
            if fragment.offset > 0 && !self.fragments.has_plain_start(datagram) {
                carrier.forward(Reason::Fragment.into(), sink);
                (is_doubtful, frames) = (true, Default::default());
            }
        }
        if let Some(whole) =
            self.fragments.add(datagram, fragment, &frames, self.clock.now(), is_doubtful)
        {
            self.take_reassembled(&whole, sink);
        }
    }

    #[cold]
    fn take_reassembled(&mut self, datagram: &Reassembled, sink: &mut impl Sink) {
        let mut layers = Layers::new();
        let decoded =
            datagram.ip.map(|ip| net::decode_reassembled(ip, &datagram.payload, &mut layers));
        // Snort's payload of ICMP begins elsewhere once it has been put together.
        let is_icmp =
            layers.last().is_some_and(|it| matches!(it.transport, Transport::Icmp { .. }));
        let is_certain = datagram.is_certain
            && !is_icmp
            && decoded == Some(Ok(()))
            && layers.iter().all(|layer| !layer.damaged);
        // Fragments inside fragments are not followed, which bounds the recursion.
        let is_nested =
            layers.last().is_some_and(|last| matches!(last.transport, Transport::Fragment(_)));
        layers.truncate(layers.len() - usize::from(is_nested));
        layers.iter_mut().take(1).for_each(|outermost| outermost.vlans = datagram.vlans);
        let doubt = (!is_certain || is_nested).then_some(Reason::Fragment.into());
        let stamp =
            datagram.frames.frames().last().map_or(Timestamp::ZERO, |frame| frame.timestamp);
        self.take(Carrier::Fragments(&datagram.frames, stamp), &layers, doubt, sink);
    }

    fn give_up_on_fragments(&mut self, sink: &mut impl Sink) {
        while self.give_up_on_oldest_fragments(sink) {}
    }

    /// Returns whether there were any.
    fn give_up_on_oldest_fragments(&mut self, sink: &mut impl Sink) -> bool {
        let datagram = self.fragments.pop_overdue(Timestamp::MAX);
        datagram.inspect(|datagram| self.take_reassembled(datagram, sink)).is_some()
    }

    /// Returns false if nothing is left to free.
    #[cold]
    fn make_room(&mut self, sink: &mut impl Sink) -> bool {
        if self.fragments.footprint() > self.flows.footprint() {
            return self.give_up_on_oldest_fragments(sink);
        }
        let (flows, mut worker) = self.parts(sink);
        flows.make_room(&mut worker)
    }
}
