//! One filter, and the tally of what it does. A frame's way through here takes no lock; the
//! figures and the samples are handed on in batches.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use rustc_hash::FxHashMap;

use super::audit::AuditQueue;
use super::control::{Admission, Control, Sampler};
use super::shared::{Shared, TICK};
use super::stats::{Traffic, Volume, WorkerState};
use super::threads;
use crate::filter::{
    AuditCase, Ending, Filter, Matchers, Mode, Placement, RuleIndex, Sample, Sampling, Sink, Why,
};
use crate::net::{Batch, Frame, KernelFilter, Link, Retry, Shunt, Timestamp};

/// Waking the audit costs more than judging a few cases, so they wait for a report or for this size.
const AUDIT_BATCH_BYTES: usize = 128 << 10;

/// Takes the frames that a worker forwards.
pub trait Outlet {
    fn send(&mut self, frame: &Frame);
}

impl Outlet for Batch {
    fn send(&mut self, frame: &Frame) {
        self.push(frame);
    }
}

/// A worker's place among the others, from which its own thread builds it.
#[derive(Clone)]
pub struct WorkerContext {
    pub index: usize,
    pub link: Link,
    pub in_order: bool,
    pub audit: AuditQueue,
    pub control: Option<Control>,
    pub shared: Arc<Shared>,
}

pub struct Worker<O> {
    filter: Filter,
    matchers: Arc<Matchers>,
    sink: Collector<O>,
    context: WorkerContext,
    last_report: Instant,
}

struct Collector<O> {
    outlet: O,
    sampler: Option<Sampler>,
    kernel_filter: Option<KernelFilter>,
    traffic: Traffic,
    by_rule: FxHashMap<RuleIndex, Volume>,
    samples: Vec<Sample>,
    cases: Vec<AuditCase>,
}

impl<O: Outlet> Collector<O> {
    fn send(&mut self, frame: &Frame, why: Why) {
        self.traffic.count_forwarded(frame, why.reason, why.detail.map(|detail| detail.name()));
        if let Some(rule) = why.rule {
            self.by_rule.entry(rule).or_default().count(frame);
        }
        self.outlet.send(frame);
    }
}

impl<O: Outlet> Sink for Collector<O> {
    fn forward(&mut self, frame: &Frame, why: Why) {
        if self.sampler.as_mut().is_none_or(|sampler| sampler.passes(frame, why)) {
            self.send(frame, why);
        } else if let Some(rule) = why.rule {
            // The rule is listed, although the sample has paid for the frame.
            self.by_rule.entry(rule).or_default();
        }
    }

    fn sample(&mut self, sample: Sample) {
        self.samples.push(sample);
    }

    fn audit(&mut self, case: AuditCase) {
        self.cases.push(case);
    }

    fn shunt(&mut self, shunt: &Shunt) -> Retry {
        match &mut self.kernel_filter {
            Some(_) if self.sampler.as_ref().is_some_and(|it| it.wants(shunt.ends)) => Retry::Later,
            Some(kernel_filter) => kernel_filter.shunt(shunt),
            None => Retry::Later,
        }
    }

    fn unshunt(&mut self, ends: [SocketAddr; 2]) {
        self.kernel_filter.iter_mut().for_each(|kernel_filter| kernel_filter.unshunt(ends));
    }
}

impl<O: Outlet> Worker<O> {
    pub fn new(context: WorkerContext, matchers: Arc<Matchers>, outlet: O) -> Self {
        let placement = Placement {
            in_order: context.in_order,
            sharded: context.shared.config.load().workers() > 1,
        };
        let filter = Filter::new(matchers.clone(), context.link, placement);
        let sink = Collector {
            outlet,
            sampler: context.control.as_ref().map(|control| control.sampler(context.link)),
            kernel_filter: None,
            traffic: Traffic::default(),
            by_rule: FxHashMap::default(),
            samples: Vec::new(),
            cases: Vec::new(),
        };
        Self { filter, matchers, sink, context, last_report: Instant::now() }
    }

    pub fn set_kernel_filter(&mut self, kernel_filter: Option<KernelFilter>) {
        self.sink.kernel_filter = kernel_filter;
    }

    /// Counts what the kernel filter has dropped since the last call, and returns the packets.
    pub fn count_shunted(&mut self) -> usize {
        let Some(kernel_filter) = &mut self.sink.kernel_filter else { return 0 };
        let dropped = kernel_filter.newly_dropped();
        let volume = Volume { packets: dropped.packets, bytes: dropped.bytes };
        self.sink.traffic.seen += volume;
        self.sink.traffic.shunted += volume;
        self.sink.sampler.iter_mut().for_each(|sampler| sampler.earn(volume.bytes));
        volume.packets as usize
    }

    pub fn process(&mut self, frame: &Frame) {
        self.take(frame, false);
    }

    /// Forwards the frame, and its flow, without matching.
    pub fn bypass(&mut self, frame: &Frame) {
        self.sink.traffic.bypassed_packets += 1;
        self.take(frame, true);
    }

    #[inline]
    fn take(&mut self, frame: &Frame, bypass: bool) {
        let Self { filter, sink, matchers, .. } = self;
        sink.traffic.seen.count(frame);
        let admission = sink.sampler.as_mut().map(|sampler| sampler.admit(frame));
        // Packet mode forwards every fragment at once as it is.
        if bypass
            || admission == Some(Admission::Fragment) && matchers.ruleset().mode() == Mode::Flow
        {
            filter.bypass(frame, sink);
        } else {
            filter.process(frame, sink);
        }
        if let (Some(Admission::Sampled), Some(sampler)) = (admission, &mut sink.sampler) {
            let why = sampler.reason(frame);
            sink.send(frame, why);
        }
    }

    pub fn tick(&mut self, now: Timestamp) {
        self.filter.tick(now, &mut self.sink);
        if let Some(sampler) = &mut self.sink.sampler {
            sampler.tick(now, self.filter.oldest_held());
        }
    }

    /// Sets the share of the inputs that go to the learner, and takes up the audit's current rate.
    pub fn set_learn_rate(&mut self, learn: f64) {
        self.filter.set_sampling(Sampling { learn, audit: self.context.audit.rate() });
    }

    pub fn adopt(&mut self, matchers: &Arc<Matchers>) {
        if !Arc::ptr_eq(matchers, &self.matchers) {
            self.filter.swap(matchers.clone(), &mut self.sink);
            // The rules' numbers mean something only to the rule set that gave them.
            self.report();
            self.matchers = matchers.clone();
        }
    }

    pub fn oldest_held(&mut self) -> Option<u64> {
        self.filter.oldest_held()
    }

    /// Forwards the flows that hold a frame with a lower number.
    pub fn release_before(&mut self, number: u64) {
        while self.oldest_held().is_some_and(|oldest| oldest < number) {
            self.filter.release_oldest(&mut self.sink);
        }
    }

    pub fn outlet(&mut self) -> &mut O {
        &mut self.sink.outlet
    }

    /// Ends a run of frames: passes on what the audit and the metrics are due, and returns the
    /// samples for the learner.
    pub fn hand_over(&mut self) -> Vec<Sample> {
        if self.sink.traffic.forwarded().packets > 0 {
            threads::fault_point("worker");
        }
        if self.last_report.elapsed() >= TICK / 2 {
            self.report();
        } else if self.sink.cases.iter().map(AuditCase::bytes).sum::<usize>() >= AUDIT_BATCH_BYTES {
            self.submit_cases();
        }
        std::mem::take(&mut self.sink.samples)
    }

    pub fn finish(&mut self, ending: Ending) {
        self.filter.finish(ending, &mut self.sink);
        self.report();
    }

    fn submit_cases(&mut self) {
        self.context.audit.submit(std::mem::take(&mut self.sink.cases));
    }

    fn report(&mut self) {
        self.submit_cases();
        let shared = &self.context.shared;
        for (rule, volume) in self.sink.by_rule.drain() {
            shared.rules().add(self.matchers.ruleset().describe(rule), volume);
        }
        if let (Some(control), Some(sampler)) = (&self.context.control, &mut self.sink.sampler) {
            sampler.set_long_flows(shared.config.load().options.long_flows);
            control.publish(sampler, self.matchers.ruleset());
        }
        self.last_report = Instant::now();
        let state = WorkerState { gauges: self.filter.gauges(), last_report: self.last_report };
        let mut stats = shared.stats();
        stats.traffic += std::mem::take(&mut self.sink.traffic);
        stats.workers[self.context.index] = state;
    }
}
