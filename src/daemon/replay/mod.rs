//! Filtering what `--read` names. Nothing is dropped, and all that shapes the output happens at
//! points that the input alone decides.

mod backlog;
mod crew;
mod dealer;
mod input;
mod reorder;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;

use backlog::Backlog;
use crew::{Crew, Orders};
pub use input::Recording;
use reorder::Reorder;

use super::output::Output;
use super::relearn::Relearner;
use super::shared::{Shared, TICK};
use super::worker::WorkerContext;
use crate::filter::Ending;
use crate::net::{Batch, CaptureStream, RegularFile, StreamEvent, Timestamp};

/// Small enough to stay in a core's cache, large enough to hide the cost of waking a thread.
const ROUND_BYTES: usize = 256 << 10;
/// The longest that a forwarded frame from a stream waits for the output.
const FLUSH_DELAY: Duration = Duration::from_millis(20);
/// A file goes by much faster than its clock, and a reduction costs by the state. So between two
/// reductions this many bytes must pass for each state: few if the user has asked for an interval,
/// and otherwise so many that relearning stays a small part of the run.
const BYTES_PER_STATE_IF_ASKED: u64 = 1000;
const BYTES_PER_STATE: u64 = 1_000_000;

pub fn run(
    recording: Recording,
    context: WorkerContext,
    relearner: Relearner,
    output: Output,
) -> anyhow::Result<()> {
    let mut replay = Replay {
        shared: context.shared.clone(),
        in_order: context.in_order,
        crew: Crew::new(context)?,
        reorder: Reorder::default(),
        output,
        relearner,
        backlog: Backlog::default(),
        full_rounds: 0,
        now: Timestamp::ZERO,
        release_before: 0,
        gathered: Batch::default(),
        round_bytes: 0,
        unlearned_bytes: 0,
        relearned_at: None,
    };
    let read = match recording {
        Recording::File(file) => replay.read_file(&file),
        Recording::Stream(stream) => replay.read_stream(&stream),
    };
    let finished = replay.finish(*read.as_ref().unwrap_or(&Ending::Interrupted));
    read.and(finished)
}

struct Replay {
    shared: Arc<Shared>,
    in_order: bool,
    crew: Crew,
    reorder: Reorder,
    output: Output,
    relearner: Relearner,
    backlog: Backlog,
    full_rounds: u64,
    /// By the capture's clock.
    now: Timestamp,
    release_before: u64,
    /// A stream's frames that no round has taken yet.
    gathered: Batch,
    round_bytes: usize,
    /// Since the last reduction.
    unlearned_bytes: u64,
    relearned_at: Option<Timestamp>,
}

impl Replay {
    fn read_file(&mut self, file: &RegularFile) -> anyhow::Result<Ending> {
        let mut batches = file.batches()?;
        loop {
            let mut frames = self.crew.spare_batch();
            let filled = batches.fill(&mut frames, ROUND_BYTES);
            self.start_round(frames, None)?;
            if !filled? {
                return Ok(Ending::InputEnded);
            }
            ensure!(!self.shared.stop.is_raised(), "interrupted, so the output is incomplete");
            self.between_rounds()?;
        }
    }

    fn read_stream(&mut self, stream: &CaptureStream) -> anyhow::Result<Ending> {
        let mut deadline = Instant::now() + TICK;
        let (mut last_time, mut last_arrival) = (None, Instant::now());
        while !self.shared.stop.is_raised() {
            match stream.next(deadline)? {
                StreamEvent::Ended => return Ok(Ending::InputEnded),
                StreamEvent::Frames(batch) => {
                    self.gather(&batch)?;
                    (last_time, last_arrival) =
                        (batch.last().map(|frame| frame.timestamp), Instant::now());
                    deadline = deadline.min(last_arrival + FLUSH_DELAY);
                }
                // The capture's clock runs on while its writer has nothing to say.
                StreamEvent::Quiet if last_arrival.elapsed() > TICK => {
                    self.now = last_time.map_or(self.now, |time| time + last_arrival.elapsed());
                }
                StreamEvent::Quiet => {}
            }
            if Instant::now() >= deadline {
                self.reload_if_asked();
                self.catch_up(None)?;
                self.output.flush();
                self.output.probe()?;
                deadline = Instant::now() + TICK;
            }
        }
        // What has already been written to us is not left behind.
        let deadline = Instant::now() + TICK;
        while Instant::now() < deadline
            && let Ok(StreamEvent::Frames(batch)) = stream.next(deadline)
        {
            self.gather(&batch)?;
        }
        Ok(Ending::Interrupted)
    }

    /// Ends a stream's rounds where a file's would end, however its frames arrive.
    fn gather(&mut self, batch: &Batch) -> anyhow::Result<()> {
        for frame in batch.frames() {
            self.gathered.push(&frame);
            self.round_bytes += frame.size_in_file();
            if self.round_bytes >= ROUND_BYTES {
                self.round_bytes = 0;
                self.start_gathered(None)?;
                self.between_rounds()?;
            }
        }
        Ok(())
    }

    /// Comes after each full round.
    fn between_rounds(&mut self) -> anyhow::Result<()> {
        self.unlearned_bytes += ROUND_BYTES as u64;
        self.full_rounds += 1;
        self.relearner.observe(self.backlog.take(self.full_rounds.saturating_sub(self.crew.lag())));
        self.reload_if_asked();
        if self.relearner.is_urgent() || self.relearning_is_due() {
            self.collect(true)?;
            self.relearner.observe(self.backlog.take(self.full_rounds));
            self.relearner.relearn();
            (self.unlearned_bytes, self.relearned_at) = (0, Some(self.now));
            self.catch_up(None)?;
        }
        Ok(())
    }

    fn relearning_is_due(&self) -> bool {
        let config = self.shared.config.load();
        let asked = config.options.relearn_every.is_some();
        let per_state = if asked { BYTES_PER_STATE_IF_ASKED } else { BYTES_PER_STATE };
        let states = self.shared.stats().reduction.facts.states_original as u64;
        self.unlearned_bytes >= per_state * states
            && self
                .relearned_at
                .is_some_and(|last| self.now.abs_diff(last) >= config.relearn_every())
    }

    fn reload_if_asked(&mut self) {
        if self.shared.reload.take() {
            self.relearner.reload();
        }
    }

    fn start_round(&mut self, frames: Batch, ending: Option<Ending>) -> anyhow::Result<()> {
        self.relearned_at = self.relearned_at.or(frames.get(0).map(|frame| frame.timestamp));
        self.now = frames.last().map_or(self.now, |frame| frame.timestamp);
        let matchers = self.shared.matchers.load_full();
        let orders = Orders {
            now: self.now,
            matchers,
            release_before: self.release_before,
            ending,
            full_rounds: self.full_rounds,
        };
        self.crew.start_round(frames, orders);
        self.collect(false)
    }

    fn start_gathered(&mut self, ending: Option<Ending>) -> anyhow::Result<()> {
        let frames = std::mem::replace(&mut self.gathered, self.crew.spare_batch());
        self.gathered.clear();
        self.start_round(frames, ending)
    }

    /// Has the workers finish all frames so far, and take up the current matchers.
    fn catch_up(&mut self, ending: Option<Ending>) -> anyhow::Result<()> {
        self.start_gathered(ending).and(self.collect(true))
    }

    fn collect(&mut self, all: bool) -> anyhow::Result<()> {
        while let Some(round) = self.crew.collect(all)? {
            for (worker, share) in round.shares.into_iter().enumerate() {
                self.backlog.add(round.full_rounds, worker, share.samples);
                self.reorder.add(share.forwarded);
            }
            let limit = if self.in_order { round.settled_before } else { u64::MAX };
            self.reorder.drain_before(limit, |frame| self.output.send(frame));
            if self.reorder.size() > self.shared.config.load().reorder_memory() {
                // Old undecided flows block the way. Forwarding those of the older half clears it.
                self.release_before = round.settled_before.midpoint(round.end) + 1;
            }
        }
        self.output.status()
    }

    fn finish(&mut self, ending: Ending) -> anyhow::Result<()> {
        let collected = self.catch_up(Some(ending));
        self.reorder.drain_before(u64::MAX, |frame| self.output.send(frame));
        self.output.flush();
        self.relearner.observe(self.backlog.take(u64::MAX));
        self.relearner.save_model();
        collected.and(self.output.status())
    }
}
