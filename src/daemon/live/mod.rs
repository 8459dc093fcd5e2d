//! Filtering an interface. Each worker reads its own ring and writes what it forwards at once.

mod background;
mod kernel;
mod overload;

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{Sender, bounded};

use overload::Overload;

use super::log::Throttle;
use super::output::Output;
use super::relearn::Relearner;
use super::shared::{Shared, TICK};
use super::threads::{self, Role, Threads};
use super::worker::{Outlet, Worker, WorkerContext};
use crate::filter::{Ending, Sample};
use crate::net::{self, Frame, LiveCapture, Timestamp};

/// The frames between two looks at the clock.
const BURST: usize = 256;
/// What a worker gives the learner: all of a quiet link, and little of a busy one.
const SAMPLES_PER_TICK: f64 = 100.0;
const QUEUED_SAMPLE_BATCHES: usize = 32;
/// At the end, the time for matching what is left in the ring. The rest is forwarded unseen.
const DRAIN_TIME: Duration = Duration::from_millis(200);

/// Starts the workers, and the thread that relearns.
pub fn spawn(
    threads: &Threads,
    captures: Vec<LiveCapture>,
    context: WorkerContext,
    relearner: Relearner,
    output: Output,
) -> anyhow::Result<()> {
    let (samples, inbox) = bounded(QUEUED_SAMPLE_BATCHES);
    let mut outputs =
        (1..captures.len()).map(|_| output.try_clone()).collect::<Result<Vec<_>, _>>()?;
    outputs.push(output);
    let mut kernel_filters = kernel::attach(&captures, &context.shared).into_iter();
    for (index, (capture, output)) in captures.into_iter().zip(outputs).enumerate() {
        let (context, samples) = (WorkerContext { index, ..context.clone() }, samples.clone());
        let kernel_filter = kernel_filters.next();
        threads.spawn("worker", Role::Filter, move || {
            let mut live = LiveWorker::new(capture, context, samples, output);
            live.worker.set_kernel_filter(kernel_filter);
            live.run()
        })?;
    }
    let shared = context.shared.clone();
    threads.spawn("relearn", Role::Helper, move || {
        background::run(relearner, &inbox, &shared);
        Ok(())
    })
}

/// A worker with its rings.
struct LiveWorker {
    capture: LiveCapture,
    worker: Worker<TimedOutput>,
    overload: Overload,
    samples: Sender<Vec<Sample>>,
    /// They wait for the next tick, so that the learner wakes seldom.
    unsent_samples: Vec<Sample>,
    counts_interface_drops: bool,
    /// The last frame's time, or the wall clock once the ring is empty.
    now: Timestamp,
    last_tick: Instant,
    frames_this_tick: usize,
    frames_last_tick: usize,
    drop_warnings: Throttle,
    bypass_warnings: Throttle,
    shared: Arc<Shared>,
}

impl LiveWorker {
    fn new(
        mut capture: LiveCapture,
        context: WorkerContext,
        samples: Sender<Vec<Sample>>,
        output: Output,
    ) -> Self {
        // The ring has been filling while the rules were loading, before anything was promised.
        capture.new_drops();
        let shared = context.shared.clone();
        let outlet = TimedOutput { output, blocked: Duration::ZERO };
        Self {
            capture,
            counts_interface_drops: context.index == 0,
            worker: Worker::new(context, shared.matchers.load_full(), outlet),
            overload: Overload::new(shared.config.load().capture_buffer(), net::now()),
            samples,
            unsent_samples: Vec::new(),
            now: net::now(),
            last_tick: Instant::now(),
            frames_this_tick: 0,
            frames_last_tick: 0,
            drop_warnings: Throttle::default(),
            bypass_warnings: Throttle::default(),
            shared,
        }
    }

    /// However it ends, what is held for undecided flows is forwarded.
    fn run(mut self) -> anyhow::Result<()> {
        let filtered = threads::contain("a worker", || self.filter_until_stopped()).flatten();
        self.shared.stop.raise();
        self.worker.count_shunted();
        let finished = threads::contain("a worker", || self.worker.finish(Ending::Interrupted));
        self.worker.outlet().output.close();
        self.count_drops();
        self.send_samples();
        filtered.and(finished).and(self.worker.outlet().output.status())
    }

    fn filter_until_stopped(&mut self) -> anyhow::Result<()> {
        while !self.shared.stop.is_raised() {
            let frames = self.read_burst(false)?;
            if self.last_tick.elapsed() >= TICK {
                self.tick()?;
            }
            if frames == 0 {
                let timeout = net::now() + TICK / 2;
                self.capture.wait(TICK / 2);
                // A wait that outlasts its timeout means that the thread was kept from running.
                self.overload.was_idle_until(net::now().min(timeout));
            }
        }
        self.drain()
    }

    /// Reads what had arrived when the request to stop came.
    fn drain(&mut self) -> anyhow::Result<()> {
        let (stopped, start) = (net::now(), Instant::now());
        std::thread::sleep(self.capture.latency());
        while self.read_burst(start.elapsed() > DRAIN_TIME)? > 0 && self.now < stopped {}
        Ok(())
    }

    fn read_burst(&mut self, hurry: bool) -> anyhow::Result<usize> {
        self.worker.adopt(&self.shared.matchers.load());
        let recent_frames = self.frames_this_tick.max(self.frames_last_tick);
        self.worker.set_learn_rate((SAMPLES_PER_TICK / recent_frames as f64).min(1.0));

        let (wall_clock, mut bypassed) = (net::now(), false);
        self.now = wall_clock;
        let frames = self.capture.read(BURST, |frame| {
            self.now = frame.timestamp;
            if self.overload.bypasses(frame, wall_clock) || hurry {
                bypassed = true;
                self.worker.bypass(frame);
            } else {
                self.worker.process(frame);
            }
        })?;
        self.frames_this_tick += frames;
        self.worker.outlet().deliver();

        self.unsent_samples.extend(self.worker.hand_over());
        if bypassed && self.bypass_warnings.allows() {
            tracing::warn!(
                "a worker is behind, and forwards without matching; add workers, or trim the rules"
            );
        }
        Ok(frames)
    }

    fn tick(&mut self) -> anyhow::Result<()> {
        self.worker.tick(self.now);
        self.worker.outlet().deliver();
        if std::mem::take(&mut self.worker.outlet().blocked) > self.last_tick.elapsed() / 2 {
            self.overload.output_was_slow(net::now());
        }
        self.last_tick = Instant::now();
        // The learner takes the same share of what is left, whatever the kernel drops.
        self.frames_this_tick += self.worker.count_shunted();
        self.frames_last_tick = std::mem::take(&mut self.frames_this_tick);
        self.count_drops();
        self.send_samples();
        self.worker.outlet().output.probe()
    }

    /// A learner that is busy can do without.
    fn send_samples(&mut self) {
        if !self.unsent_samples.is_empty() {
            let _ = self.samples.try_send(std::mem::take(&mut self.unsent_samples));
        }
    }

    fn count_drops(&mut self) {
        let lost = self.capture.new_drops();
        let drops = lost.ring + if self.counts_interface_drops { lost.interface } else { 0 };
        if drops > 0 {
            self.shared.stats().counts.capture_drops += drops;
            if self.drop_warnings.allows() {
                tracing::warn!(
                    "{drops} packets were dropped before the filter saw them; see that the IDS keeps up, \
                     add workers, or raise capture_buffer"
                );
            }
        }
    }
}

struct TimedOutput {
    output: Output,
    /// The time spent waiting, rather than working, in the output.
    blocked: Duration,
}

impl TimedOutput {
    fn deliver(&mut self) {
        if self.output.is_flushed() {
            return;
        }
        let (start, start_cpu) = (Instant::now(), threads::thread_cpu_time());
        self.output.flush();
        self.blocked += start.elapsed().saturating_sub(threads::thread_cpu_time() - start_cpu);
    }
}

impl Outlet for TimedOutput {
    fn send(&mut self, frame: &Frame) {
        if self.output.push(frame) {
            self.deliver();
        }
    }
}
