//! One filter, and the tally of what it does. A frame's way through here takes no lock; the
//! figures and the samples are handed on in batches.

use std::sync::Arc;
use std::time::Instant;

use rustc_hash::FxHashMap;

use super::audit::AuditQueue;
use super::shared::{Shared, TICK};
use super::stats::{Traffic, Volume, WorkerState};
use super::threads;
use crate::filter::{
    AuditCase, Ending, Filter, Matchers, Placement, RuleIndex, Sample, Sampling, Sink, Why,
};
use crate::net::{Batch, Frame, Link, Timestamp};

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
    traffic: Traffic,
    by_rule: FxHashMap<RuleIndex, Volume>,
    samples: Vec<Sample>,
    cases: Vec<AuditCase>,
}

impl<O: Outlet> Sink for Collector<O> {
    fn forward(&mut self, frame: &Frame, why: Why) {
        self.traffic.count_forwarded(frame, why.reason);
        if let Some(rule) = why.rule {
            self.by_rule.entry(rule).or_default().count(frame);
        }
        self.outlet.send(frame);
    }

    fn sample(&mut self, sample: Sample) {
        self.samples.push(sample);
    }

    fn audit(&mut self, case: AuditCase) {
        self.cases.push(case);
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
            traffic: Traffic::default(),
            by_rule: FxHashMap::default(),
            samples: Vec::new(),
            cases: Vec::new(),
        };
        Self { filter, matchers, sink, context, last_report: Instant::now() }
    }

    pub fn process(&mut self, frame: &Frame) {
        self.sink.traffic.seen.count(frame);
        self.filter.process(frame, &mut self.sink);
    }

    /// Forwards the frame, and its flow, without matching.
    pub fn bypass(&mut self, frame: &Frame) {
        self.sink.traffic.seen.count(frame);
        self.sink.traffic.bypassed_packets += 1;
        self.filter.bypass(frame, &mut self.sink);
    }

    pub fn tick(&mut self, now: Timestamp) {
        self.filter.tick(now, &mut self.sink);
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

    pub fn oldest_held(&self) -> Option<u64> {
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
        self.context.audit.submit(std::mem::take(&mut self.sink.cases));
        if self.last_report.elapsed() >= TICK / 2 {
            self.report();
        }
        std::mem::take(&mut self.sink.samples)
    }

    pub fn finish(&mut self, ending: Ending) {
        self.filter.finish(ending, &mut self.sink);
        self.context.audit.submit(std::mem::take(&mut self.sink.cases));
        self.report();
    }

    fn report(&mut self) {
        let shared = &self.context.shared;
        for (rule, volume) in self.sink.by_rule.drain() {
            shared.rules().add(self.matchers.ruleset().describe(rule), volume);
        }
        self.last_report = Instant::now();
        let state = WorkerState { gauges: self.filter.gauges(), last_report: self.last_report };
        let mut stats = shared.stats();
        stats.traffic += std::mem::take(&mut self.sink.traffic);
        stats.workers[self.context.index] = state;
    }
}
