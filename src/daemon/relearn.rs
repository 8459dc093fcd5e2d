//! Makes new matchers, from what has been learned or from new rules. Whatever goes wrong here, the
//! old matchers stay in use.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use sd_notify::NotifyState;

use super::log::{Throttle, counted};
use super::shared::Shared;
use super::stats::Reduction;
use super::threads;
use crate::filter::{Learner, Relearned, Ruleset, Sample};

const WARNINGS_SHOWN: usize = 10;

pub struct Relearner {
    learner: Learner,
    model_path: Option<PathBuf>,
    in_order: bool,
    save_warnings: Throttle,
    shared: Arc<Shared>,
}

impl Relearner {
    pub fn new(
        learner: Learner,
        model_path: Option<PathBuf>,
        in_order: bool,
        shared: Arc<Shared>,
    ) -> Self {
        Self { learner, model_path, in_order, save_warnings: Throttle::default(), shared }
    }

    pub fn observe(&mut self, samples: Vec<Sample>) {
        let before = self.learner.predicted_error();
        samples.into_iter().for_each(|sample| self.learner.observe(sample));
        if self.learner.predicted_error() != before {
            self.shared.stats().reduction.predicted_error = self.learner.predicted_error();
        }
    }

    /// Whether the error has broken its budget, so that relearning cannot wait for its turn.
    pub fn is_urgent(&self) -> bool {
        self.learner.is_over_budget()
    }

    pub fn relearn(&mut self) {
        let ruleset = self.shared.matchers.load().ruleset().clone();
        if let Err(error) = self.reduce(&ruleset) {
            self.shared.stats().counts.failed_reductions += 1;
            tracing::error!("{error}; the last matcher stays in use");
        }
    }

    pub fn reload(&mut self) {
        // Without a service manager to hear it, notifying does nothing.
        let now = NotifyState::monotonic_usec_now();
        let _ = sd_notify::notify(&Vec::from_iter([NotifyState::Reloading].into_iter().chain(now)));
        let result = threads::contain("reloading", || self.try_reload()).flatten();
        if let Err(error) = &result {
            tracing::error!("the old rules and settings stay in use: {error:#}");
        }
        let mut stats = self.shared.stats();
        stats.counts.reloads += 1;
        stats.counts.failed_reloads += u64::from(result.is_err());
        stats.last_reload_succeeded = result.is_ok();
        drop(stats);
        let _ = sd_notify::notify(&[NotifyState::Ready]);
    }

    pub fn save_model(&mut self) {
        if let Some(Err(error)) =
            self.model_path.as_ref().map(|path| self.learner.model().save(path))
        {
            self.shared.stats().counts.failed_model_saves += 1;
            if self.save_warnings.allows() {
                tracing::warn!(
                    "{error:#}; filtering goes on, but a restart will have to learn again"
                );
            }
        }
    }

    fn try_reload(&mut self) -> anyhow::Result<()> {
        let (config, ignored) = self.shared.config.load().reload()?;
        let ruleset = config.load_rules(self.in_order)?;
        self.reduce(&ruleset)?;
        show_warnings(&ruleset);
        tracing::info!(
            "reloaded {} from {}",
            counted(ruleset.len() as u64, "rule"),
            config.origin()
        );
        if !ignored.is_empty() {
            tracing::warn!("a change of {} takes a restart", ignored.join(", "));
        }
        self.shared.config.store(Arc::new(config));
        Ok(())
    }

    fn reduce(&mut self, ruleset: &Arc<Ruleset>) -> anyhow::Result<()> {
        let attempt = threads::contain("relearning", || {
            threads::fault_point("relearning");
            reduce(&mut self.learner, ruleset)
        });
        // A learner that has panicked may be in any state, but its counts are only counts.
        let (relearned, reduction) =
            attempt.inspect_err(|_| self.learner = Learner::new(self.learner.model().clone()))?;
        self.shared.matchers.store(relearned.matchers);
        let mut stats = self.shared.stats();
        stats.counts.reductions += 1;
        stats.counts.rejected_reductions += u64::from(!relearned.adopted);
        stats.reduction = reduction;
        Ok(())
    }
}

pub fn reduce(learner: &mut Learner, ruleset: &Arc<Ruleset>) -> (Relearned, Reduction) {
    let start = Instant::now();
    let relearned =
        learner.reduce(ruleset, std::thread::available_parallelism().map_or(1, usize::from));
    return_freed_memory();
    let reduction = Reduction {
        facts: relearned.matchers.facts(),
        predicted_error: learner.predicted_error(),
        error_budget: relearned.matchers.error_budget(),
        rules: ruleset.len(),
        mode: ruleset.mode(),
        finished: SystemTime::now(),
        duration: start.elapsed(),
    };
    (relearned, reduction)
}

/// A reduction frees tens of megabytes, which the allocator would keep until it is next busy.
fn return_freed_memory() {
    // SAFETY: the call takes no pointer, and touches only memory that is free.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

pub fn show_warnings(ruleset: &Ruleset) {
    let warnings = ruleset.warnings();
    warnings.iter().take(WARNINGS_SHOWN).for_each(|warning| tracing::warn!("{warning}"));
    if let Some(more @ 1..) = warnings.len().checked_sub(WARNINGS_SHOWN) {
        tracing::warn!("and {more} more; `appreal-filter check` lists them all");
    }
}
