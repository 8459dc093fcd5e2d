//! What the subcommands that work on automata have in common.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};

use crate::automata::{Nfa, Pa, with_single_start};
use crate::reduce::{Budget, Labeller, Method, Precision, Reducer};
use crate::{filter, model, text};

/// The automaton to work on.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct Input {
    /// An automaton in the .fa format
    #[arg(long, value_name = "FILE")]
    nfa: Option<PathBuf>,
    /// Rules or patterns to compile into one automaton; may be repeated
    #[arg(long, value_name = "PATH")]
    rules: Vec<PathBuf>,
}

impl Input {
    /// The automaton, and the number by which the user knows each state.
    pub fn load(&self) -> Result<(Nfa, Vec<u64>)> {
        if let Some(path) = &self.nfa {
            return read_nfa(path);
        }
        // As a .fa file would hold it, so that sizes are those of the files written.
        let nfa = with_single_start(&filter::load_nfa(&self.rules)?);
        let numbers = nfa.states().map(u64::from).collect();
        Ok((nfa, numbers))
    }
}

/// The traffic under which probabilities are computed, and the limit on computing them.
#[derive(clap::Args)]
pub struct Traffic {
    /// The model of the traffic: a .pa file, or one saved by `learn` or the daemon
    #[arg(long, value_name = "FILE")]
    model: PathBuf,
    /// Stop a computation at this many states, or at 1 kB of memory for each
    /// [default: 1000000, but 100000 where a looser bound can stand in]
    #[arg(
        long,
        value_name = "STATES",
        value_parser = RangedU64ValueParser::<usize>::new().range(1..=1_000_000_000),
    )]
    budget: Option<usize>,
}

impl Traffic {
    pub fn load<T, E>(&self, prepare: impl FnOnce(&Pa) -> Result<T, E>) -> Result<T>
    where
        Result<T, E>: Context<T, E>,
    {
        let pa = model::load_automaton(&self.model)?;
        prepare(&pa).with_context(|| format!("cannot use {}", self.model.display()))
    }

    pub fn budget_or(&self, default: Budget) -> Budget {
        self.budget.map_or(default, Budget::of_states)
    }
}

#[derive(clap::Args)]
pub struct Labelling {
    /// How to cut the automaton
    #[arg(long, value_enum, default_value_t)]
    pub method: Method,
    /// Which bound on the error of a cut to use; a higher one is tighter and slower
    #[arg(long, value_enum, default_value_t)]
    pub label: Precision,
}

#[derive(clap::Args)]
pub struct Reducing {
    #[command(flatten)]
    labelling: Labelling,
    /// Also merge states and remove edges where the language stays the same
    #[arg(
        long,
        default_value = "on",
        action = clap::ArgAction::Set,
        value_parser = PossibleValuesParser::new(["on", "off"]).map(|value| value == "on"),
    )]
    simplify: bool,
}

impl Reducing {
    pub fn prepare(&self, nfa: &Nfa, labeller: &Labeller, traffic: &Traffic) -> Reducer {
        let Labelling { method, label } = self.labelling;
        if method == Method::Prune {
            tracing::warn!("pruning rejects payloads that match, so it can lose alerts");
        }
        let budget = traffic.budget_or(Budget::default());
        let reducer = Reducer::new(nfa, labeller, (method, label), self.simplify, &budget);
        if reducer.loosened() {
            tracing::warn!("some labels are over {budget}; the error bound holds, but is looser");
        }
        reducer
    }
}

/// The states that `ratio` of an automaton's come to.
pub fn share_of_states(nfa: &Nfa, ratio: f64) -> usize {
    // 0.29 of 100 states is a hair under 29 in binary.
    ((ratio * nfa.state_count() as f64 + 1e-6) as usize).max(1)
}

pub fn read_nfa(path: &Path) -> Result<(Nfa, Vec<u64>)> {
    Nfa::read_fa_numbered(&text::read_string(path)?)
        .with_context(|| format!("{} is not an automaton in the .fa format", path.display()))
}
