//! `reduce`: a smaller automaton, and a bound on its error.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::RangedU64ValueParser;

use super::output::{print, write};
use super::paper::{Input, Reducing, Traffic, share_of_states};
use crate::reduce::{Labeller, Reduction, Target};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    traffic: Traffic,
    #[command(flatten)]
    goal: Goal,
    #[command(flatten)]
    reducing: Reducing,
    /// Write the reduced automaton here, in the .fa format (- for standard output)
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the sizes and the error bound as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Goal {
    /// Keep at most this many states
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    max_states: Option<usize>,
    /// Keep at most this share of the states, from 0 to 1
    #[arg(long, value_name = "K", value_parser = fraction)]
    ratio: Option<f64>,
    /// Keep few states, with an error bound of at most this, from 0 to 1
    #[arg(long, value_name = "E", value_parser = fraction)]
    max_error: Option<f64>,
}

#[derive(serde::Serialize)]
struct Outcome {
    states_original: usize,
    states_reduced: usize,
    error_bound: f64,
}

pub fn run(Args { input, traffic, goal, reducing, output, json }: Args) -> Result<()> {
    let piped = output.as_ref().is_some_and(|path| path.as_os_str() == "-");
    ensure!(!(piped && json), "--json and `-o -` both need standard output; give -o a file");
    let (original, _) = input.load()?;
    let labeller = traffic.load(Labeller::checked)?;
    let size = goal.max_states.unwrap_or(share_of_states(&original, goal.ratio.unwrap_or(1.0)));
    let target = goal.max_error.map_or(Target::States(size), Target::Error);
    let Reduction { nfa, error_bound, .. } =
        reducing.prepare(&original, &labeller, &traffic).reduce(target);
    if let Some(path) = &output {
        write(path, nfa.write_fa())?;
    }

    let (states_original, states_reduced) = (original.state_count(), nfa.state_count());
    let line = if json {
        serde_json::to_string(&Outcome { states_original, states_reduced, error_bound })?
    } else {
        format!(
            "{states_original} states reduced to {states_reduced}, error bound {error_bound:.3e}"
        )
    };
    if piped {
        return Ok(writeln!(std::io::stderr(), "{line}")?);
    }
    print(line + "\n")
}

fn fraction(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number| (0.0..=1.0).contains(number));
    number.ok_or("expected a number from 0 to 1, such as 0.3 or 1e-6")
}
