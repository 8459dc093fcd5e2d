//! Limits on computations that can blow up. They count, so the outcome never depends on a clock.

use std::fmt;

/// What a labelling or a distance may spend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    /// States in any one product of an automaton with the model.
    pub states: usize,
    /// Bytes in any one such product and its equations, roughly.
    pub memory: usize,
    /// Steps in all. One takes a few nanoseconds.
    pub work: u64,
}

impl Budget {
    /// For a command that somebody is waiting for.
    pub const PATIENT: Self = Self::of_states(1_000_000);

    /// This many states, with memory and work to match.
    pub const fn of_states(states: usize) -> Self {
        let work = (states as u64).saturating_mul(10_000);
        Self { states, memory: states.saturating_mul(1000), work }
    }
}

/// Small enough to spend at every relearning.
impl Default for Budget {
    fn default() -> Self {
        Self::of_states(100_000)
    }
}

impl fmt::Display for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the budget of {} states and {} MB", self.states, self.memory.div_ceil(1_000_000))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum OverBudget {
    #[error("the computation is over its budget of states")]
    States,
    #[error("the computation is over its budget of memory")]
    Memory,
    #[error("the computation is over its budget of work")]
    Work,
}

/// What is left of a budget during one computation.
pub(super) struct Meter(pub Budget);

impl Meter {
    pub fn work(&mut self, steps: usize) -> Result<(), OverBudget> {
        self.0.work = self.0.work.checked_sub(steps as u64).ok_or(OverBudget::Work)?;
        Ok(())
    }

    pub fn memory(&mut self, bytes: usize) -> Result<(), OverBudget> {
        self.0.memory = self.0.memory.checked_sub(bytes).ok_or(OverBudget::Memory)?;
        Ok(())
    }

    pub fn state(&mut self) -> Result<(), OverBudget> {
        self.0.states = self.0.states.checked_sub(1).ok_or(OverBudget::States)?;
        Ok(())
    }
}

/// Runs independent jobs on one budget, and takes their work out of it.
///
/// Each job first gets an equal share, so that one that blows up cannot starve the rest. Those that
/// needed more then divide what the others left.
pub(super) fn share_out<Job, T>(
    budget: &mut Budget,
    jobs: &[Job],
    mut run: impl FnMut(&Job, &mut Meter) -> Result<T, OverBudget>,
) -> Vec<Result<T, OverBudget>> {
    let mut results: Vec<_> = jobs.iter().map(|_| Err(OverBudget::Work)).collect();
    // Among very many jobs, equal shares could be too small for any to finish.
    let least = budget.work / 64;
    let mut tried_with = vec![0; jobs.len()];
    for _pass in 0..3 {
        let short = |&job: &usize| matches!(results[job], Err(OverBudget::Work));
        let waiting: Vec<usize> = (0..jobs.len()).filter(short).collect();
        for (done, &job) in waiting.iter().enumerate() {
            let share = (budget.work / (waiting.len() - done) as u64).max(least).min(budget.work);
            if share / 2 > tried_with[job] {
                tried_with[job] = share;
                let mut meter = Meter(Budget { work: share, ..*budget });
                results[job] = run(&jobs[job], &mut meter);
                budget.work -= share - meter.0.work;
            }
        }
    }
    results
}
