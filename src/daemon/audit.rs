//! The thread that checks a sample of the reduced NFA's verdicts against exact matching.
//!
//! Without an explicit rate, it works in epochs. It collects an epoch's sample, judges it in random
//! order for as long as its share of the CPU time lasts, and sets the next epoch's rate so that
//! little of the sample is left over. Stopping early thus keeps the sample uniform.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, RecvTimeoutError, SendTimeoutError, Sender, bounded};

use super::log::Throttle;
use super::shared::{Shared, TICK};
use super::stats::Audit;
use super::threads::{self, Role, Threads};
use crate::filter::{AuditCase, AuditVerdict};

/// For judging alone. Copying the sample and waking up add a little.
const CPU_SHARE: f64 = 0.02;
const EPOCH: Duration = Duration::from_millis(250);
/// The sample that an epoch aims for when judging is cheap, and when it is dear.
const LARGEST_SAMPLE: f64 = 512.0;
const SMALLEST_SAMPLE: f64 = 8.0;
/// A burst that brings this many cases or bytes ends its epoch early, so that the rate falls at once
/// and the sample stays small in memory.
const BURST: usize = 2048;
const BURST_BYTES: usize = 4 << 20;
const TYPICAL_INPUT_BYTES: f64 = 1000.0;
const QUEUED_BATCHES: usize = 64;

#[derive(Clone)]
pub struct AuditQueue {
    sender: Sender<Vec<AuditCase>>,
    automatic_rate: Arc<Rate>,
    shared: Arc<Shared>,
}

impl AuditQueue {
    /// The probability with which to sample each input.
    pub fn rate(&self) -> f64 {
        self.shared.config.load().options.audit_rate.unwrap_or_else(|| self.automatic_rate.get())
    }

    /// Waits for room only where an explicit rate was asked of a file.
    pub fn submit(&self, mut cases: Vec<AuditCase>) {
        if cases.is_empty() {
            return;
        }
        let config = self.shared.config.load();
        let explicit = config.options.audit_rate.is_some();
        if explicit && !config.is_live() {
            // The wait also ends if the audit has died, which the supervisor reports.
            while let Err(SendTimeoutError::Timeout(unsent)) = self.sender.send_timeout(cases, TICK)
                && !self.shared.stop.is_raised()
            {
                cases = unsent;
            }
        } else if let Err(full) = self.sender.try_send(cases)
            && explicit
        {
            self.shared.stats().audit.skipped += full.into_inner().len() as u64;
        }
    }
}

/// Starts the audit, which ends when the last queue is dropped. Knowing the input's size lets a
/// short run start with a rate that suits it.
pub fn spawn(
    threads: &Threads,
    shared: &Arc<Shared>,
    input_bytes: Option<u64>,
) -> anyhow::Result<AuditQueue> {
    let (sender, receiver) = bounded(QUEUED_BATCHES);
    let rate = Arc::new(Rate::default());
    rate.set(input_bytes.map_or(1.0, |bytes| LARGEST_SAMPLE * TYPICAL_INPUT_BYTES / bytes as f64));
    let queue = AuditQueue { sender, automatic_rate: rate.clone(), shared: shared.clone() };
    let mut auditor = Auditor {
        receiver,
        rate,
        spent: Duration::ZERO,
        recent: VecDeque::new(),
        alarms: Throttle::default(),
        shared: shared.clone(),
    };
    threads.spawn("audit", Role::Helper, move || {
        auditor.run();
        Ok(())
    })?;
    Ok(queue)
}

struct Auditor {
    receiver: Receiver<Vec<AuditCase>>,
    rate: Arc<Rate>,
    spent: Duration,
    /// For each of the last inputs, whether it was misjudged.
    recent: VecDeque<bool>,
    alarms: Throttle,
    shared: Arc<Shared>,
}

impl Auditor {
    fn run(&mut self) {
        // The share of the start-up is kept for the end, where it delays no packet.
        let startup = threads::process_cpu_time();
        loop {
            let (mut sample, ended) = self.collect_epoch();
            fastrand::shuffle(&mut sample);
            let judged =
                self.judge_within_budget(&sample, if ended { Duration::ZERO } else { startup });
            if ended {
                return;
            }
            self.rate.set(next_rate(self.rate.get(), sample.len(), judged));
        }
    }

    /// Returns the automatic sample, and whether the run has ended. What an explicit rate asked for
    /// is judged as it comes.
    fn collect_epoch(&mut self) -> (Vec<AuditCase>, bool) {
        let (mut sample, deadline) = (Vec::new(), Instant::now() + EPOCH);
        let mut bytes = 0;
        while sample.len() < BURST && bytes < BURST_BYTES && Instant::now() < deadline {
            match self.receiver.recv_deadline(deadline) {
                Ok(cases) if self.shared.config.load().options.audit_rate.is_none() => {
                    bytes += cases.iter().map(AuditCase::bytes).sum::<usize>();
                    sample.extend(cases)
                }
                Ok(cases) => cases.iter().for_each(|case| self.judge(case)),
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => return (sample, true),
            }
        }
        (sample, false)
    }

    fn judge_within_budget(&mut self, sample: &[AuditCase], held_back: Duration) -> usize {
        let budget = (threads::process_cpu_time() - held_back).mul_f64(CPU_SHARE);
        let (spent_before, start) = (self.spent, threads::thread_cpu_time());
        for (judged, case) in sample.iter().enumerate() {
            if self.spent >= budget {
                return judged;
            }
            self.judge(case);
            self.spent = spent_before + (threads::thread_cpu_time() - start);
        }
        sample.len()
    }

    fn judge(&mut self, case: &AuditCase) {
        threads::fault_point("audit");
        let verdict = case.judge();
        let mut stats = self.shared.stats();
        stats.audit.audited += 1;
        self.recent.push_back(verdict != AuditVerdict::Agreed);
        stats.audit.recent_errors += u64::from(verdict != AuditVerdict::Agreed);
        if self.recent.len() as u64 > Audit::RECENT {
            stats.audit.recent_errors -= u64::from(self.recent.pop_front() == Some(true));
        }
        match verdict {
            AuditVerdict::Agreed => {}
            AuditVerdict::FalsePositive => stats.audit.false_positives += 1,
            AuditVerdict::FalseNegative => {
                stats.audit.false_negatives += 1;
                drop(stats);
                if self.alarms.allows() {
                    tracing::error!(
                        "FALSE NEGATIVE: the filter rejected an input that a rule matches, so alerts may be \
                         lost; unless pruning is on, this is a bug: feed the IDS directly, and report it"
                    );
                }
            }
        }
    }
}

fn next_rate(rate: f64, sampled: usize, judged: usize) -> f64 {
    let wanted = if judged == sampled { LARGEST_SAMPLE } else { 2.0 * judged as f64 };
    let factor = wanted.clamp(SMALLEST_SAMPLE, LARGEST_SAMPLE) / sampled.max(1) as f64;
    rate * factor.min(4.0)
}

#[derive(Default)]
struct Rate(AtomicU64);

impl Rate {
    fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    fn set(&self, rate: f64) {
        self.0.store(rate.clamp(1e-9, 1.0).to_bits(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sample_settles_near_what_can_be_judged() {
        const INPUTS: f64 = 250_000.0;
        for (affordable, settles_at) in [(0, 8), (40, 80), (100_000, 512)] {
            for mut rate in [1.0, 1e-9] {
                for _ in 0..30 {
                    let sampled = (INPUTS * rate).round() as usize;
                    rate = next_rate(rate, sampled, sampled.min(affordable));
                }
                assert!(
                    ((INPUTS * rate) as usize).abs_diff(settles_at) <= 2,
                    "{affordable}: {rate}"
                );
            }
        }
    }
}
