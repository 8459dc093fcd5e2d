//! Filtering what `--read` names. Nothing is dropped, and all that shapes the output happens at
//! points that the input alone decides.

mod backlog;
mod crew;
mod dealer;
mod preview;
mod reorder;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;

use backlog::Backlog;
use crew::{Crew, Orders};
pub use preview::preview;
use reorder::Reorder;

use super::output::Output;
use super::relearn::Relearner;
use super::shared::{Shared, TICK};
use super::worker::WorkerContext;
use crate::filter::Ending;
use crate::net::{Batch, Batches, Filled, Recording, Timestamp};

/// Small enough to stay in a core's cache, large enough to hide the cost of waking a thread.
const ROUND_BYTES: usize = 256 << 10;
/// The longest that a forwarded frame from a stream waits for the output.
const FLUSH_DELAY: Duration = Duration::from_millis(20);
/// A file goes by much faster than its clock, and a reduction costs by the state. So between two
/// reductions this many bytes must pass for each state: few if the user has asked for an interval,
/// and otherwise so many that relearning stays a small part of the run.
const BYTES_PER_STATE_IF_ASKED: u64 = 1000;
const BYTES_PER_STATE: u64 = 1_000_000;
const MOST_BYTES_IF_ASKED: u64 = 32 << 20;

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
        unlearned_bytes: 0,
        relearned_at: None,
    };
    let read = recording.batches().and_then(|mut batches| match replay.in_order {
        true => replay.read_files(&mut batches),
        false => replay.read_stream(&mut batches),
    });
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
    /// Since the last reduction.
    unlearned_bytes: u64,
    relearned_at: Option<Timestamp>,
}

impl Replay {
    fn read_files(&mut self, batches: &mut Batches) -> anyhow::Result<Ending> {
        while self.read_round(batches, None)?.0 != Filled::Ended {
            ensure!(!self.shared.stop.is_raised(), "interrupted, so the output is incomplete");
            self.between_rounds()?;
        }
        Ok(Ending::InputEnded)
    }

    fn read_stream(&mut self, batches: &mut Batches) -> anyhow::Result<Ending> {
        let mut deadline = Instant::now() + FLUSH_DELAY;
        let mut last_arrival = None;
        while !self.shared.stop.is_raised() {
            let (filled, any_frames) = self.read_round(batches, Some(deadline))?;
            if any_frames {
                last_arrival = Some((Instant::now(), self.now));
            }
            match filled {
                Filled::Ended => return Ok(Ending::InputEnded),
                Filled::Round => self.between_rounds()?,
                Filled::Paused => {
                    // The capture's clock runs on while its writer has nothing to say.
                    if let Some((arrival, time)) = last_arrival
                        && arrival.elapsed() > TICK
                    {
                        self.now = time + arrival.elapsed();
                    }
                    self.reload_if_asked();
                    self.catch_up(None)?;
                    self.output.flush();
                    self.output.probe()?;
                    deadline = Instant::now() + FLUSH_DELAY;
                }
            }
        }
        // What has already been written to us is not left behind. Its writer may have been stopped
        // too, in the middle of a frame.
        let deadline = Some(Instant::now() + TICK);
        while let Ok((Filled::Round, _)) = self.read_round(batches, deadline) {}
        Ok(Ending::Interrupted)
    }

    /// Also says whether there were any frames. Those before a fault in the input are still filtered.
    fn read_round(
        &mut self,
        batches: &mut Batches,
        deadline: Option<Instant>,
    ) -> anyhow::Result<(Filled, bool)> {
        let mut frames = self.crew.spare_batch();
        let filled = batches.fill(&mut frames, ROUND_BYTES, deadline);
        let any_frames = !frames.is_empty();
        self.start_round(frames, None)?;
        Ok((filled?, any_frames))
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
        let states = self.shared.stats().reduction.facts.states_original as u64;
        let least_bytes = match asked {
            true => MOST_BYTES_IF_ASKED.min(BYTES_PER_STATE_IF_ASKED * states),
            false => BYTES_PER_STATE * states,
        };
        self.unlearned_bytes >= least_bytes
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

    /// Has the workers finish all frames so far, and take up the current matchers.
    fn catch_up(&mut self, ending: Option<Ending>) -> anyhow::Result<()> {
        let mut none = self.crew.spare_batch();
        none.forget_frames();
        self.start_round(none, ending).and(self.collect(true))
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
        self.output.close();
        self.relearner.observe(self.backlog.take(u64::MAX));
        self.relearner.save_model();
        collected.and(self.output.status())
    }
}
