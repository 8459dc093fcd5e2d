//! `distance`: the probability that two automata disagree.

use std::path::PathBuf;

use anyhow::{Result, bail};

use super::output::print;
use super::paper::{Traffic, read_nfa};
use crate::reduce::{Budget, Distribution, distance};

#[derive(clap::Args)]
pub struct Args {
    /// An automaton in the .fa format
    #[arg(value_name = "A.fa")]
    first: PathBuf,
    /// The automaton to compare it with
    #[arg(value_name = "B.fa")]
    second: PathBuf,
    #[command(flatten)]
    traffic: Traffic,
}

pub fn run(Args { first, second, traffic }: Args) -> Result<()> {
    let ((first, _), (second, _)) = (read_nfa(&first)?, read_nfa(&second)?);
    let model = traffic.load(Distribution::new)?;
    let budget = traffic.budget_or(Budget::PATIENT);
    let Ok(distance) = distance(&first, &second, &model, &budget) else {
        bail!(
            "the exact distance is over {budget}; raise --budget, or go by the bound that `reduce` prints"
        );
    };
    print(format_args!("{distance:.9e}\n"))
}
