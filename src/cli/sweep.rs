//! `sweep`: the error at each of several sizes, to choose a size by.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::output::{print, write};
use super::paper::{Input, Reducing, Traffic, share_of_states};
use crate::automata::{ByteSet, Nfa};
use crate::export::{Plot, Series};
use crate::filter::read_payloads;
use crate::matcher::{Kernel, Outlook, Program, Scratch};
use crate::reduce::{Budget, Labeller, Reduction, Target, distance};

/// The sizes to try, as shares of the smallest automaton that makes no error.
const RATIOS: [f64; 12] = [0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0];
const ERRORS: [&str; 3] = ["error bound", "exact error", "traffic error"];

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    traffic: Traffic,
    #[command(flatten)]
    reducing: Reducing,
    /// Also count the misjudged TCP and UDP payloads of this capture
    #[arg(long, value_name = "FILE")]
    read: Option<PathBuf>,
    /// Also draw the table as a chart
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

pub fn run(Args { input, traffic, reducing, read, plot }: Args) -> Result<()> {
    let (original, _) = input.load()?;
    let labeller = traffic.load(Labeller::checked)?;
    let sample = read.map(|path| Sample::read(path, &original)).transpose()?;
    let reducer = reducing.prepare(&original, &labeller, &traffic);
    let budget = traffic.budget_or(Budget::PATIENT);
    // Dropped at the first distance that is over budget, as the others would be too.
    let mut model = labeller.distribution();

    let mut series = ERRORS.map(|name| Series { name, points: Vec::new() });
    let lossless = reducer.reduce(Target::States(usize::MAX)).nfa;
    let mut last_size = None;
    print(row("states", ERRORS.map(String::from)))?;
    for ratio in RATIOS {
        let Reduction { nfa, error_bound, .. } =
            reducer.reduce(Target::States(share_of_states(&lossless, ratio)));
        let states = nfa.state_count();
        if last_size.replace(states) == Some(states) {
            continue;
        }
        let exact = model.and_then(|model| distance(&lossless, &nfa, model, &budget).ok());
        model = exact.and(model);
        let errors = [Some(error_bound), exact, sample.as_ref().map(|sample| sample.error(&nfa))];
        for (series, error) in series.iter_mut().zip(errors) {
            series.points.extend(error.map(|error| (states, error)));
        }
        print(row(&states.to_string(), errors.map(cell)))?;
    }
    if model.is_none() {
        tracing::warn!("the exact error is over {budget}; raise --budget to get it");
    }
    plot.map_or(Ok(()), |path| write(&path, Plot::new(series.into())))
}

/// Real payloads, and the original automaton's verdict on each.
struct Sample {
    payloads: Vec<Vec<u8>>,
    expected: Vec<bool>,
}

impl Sample {
    fn read(path: PathBuf, original: &Nfa) -> Result<Self> {
        let payloads = read_payloads(&path)?;
        let path = path.display();
        ensure!(!payloads.is_empty(), "{path} has no TCP or UDP payload; use another capture");
        Ok(Self { expected: verdicts(original, &payloads), payloads })
    }

    fn error(&self, reduced: &Nfa) -> f64 {
        let found = verdicts(reduced, &self.payloads);
        let wrong = found.iter().zip(&self.expected).filter(|(found, expected)| found != expected);
        wrong.count() as f64 / self.payloads.len() as f64
    }
}

fn verdicts(nfa: &Nfa, payloads: &[Vec<u8>]) -> Vec<bool> {
    // The guess at how common a window is changes the speed, never a verdict.
    let rate = |window: &[ByteSet]| window.iter().map(|set| set.len() as f64 / 256.0).product();
    let (program, mut scratch) = (
        Program::compile([(0, nfa)], Outlook { rate: &rate, sample: &[] }, Kernel::best()),
        Scratch::unlimited(),
    );
    payloads.iter().map(|payload| program.accepts(payload, &mut scratch)).collect()
}

fn row(states: &str, [bound, exact, traffic]: [String; 3]) -> String {
    format!("{states:<7}  {bound:>11}  {exact:>11}  {traffic:>13}\n")
}

fn cell(error: Option<f64>) -> String {
    match error {
        None => "-".into(),
        Some(0.0) => "0".into(),
        Some(error) => format!("{error:.2e}"),
    }
}
