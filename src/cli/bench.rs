//! `bench`: the speed of the wake-up filter and the reduced NFA, on payloads held in memory.

use std::hint::black_box;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::output::{print, print_json};
use crate::daemon::config::values;
use crate::filter::{
    Kernel, Learner, Mode, PayloadMatcher, Ruleset, Sample, Settings, read_payloads,
};
use crate::model::Model;
use crate::reduce::Target;
use crate::rules::Sources;

/// The payloads are scanned again and again for this long, and the fastest pass counts.
const MEASURING_TIME: Duration = Duration::from_millis(500);
const LEAST_PASSES: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    /// A .pcre list or a .fa automaton; of a rule file, each rule's longest option is taken
    #[arg(long, value_name = "PATH", required = true)]
    rules: Vec<PathBuf>,
    /// The capture whose TCP and UDP payloads are scanned
    #[arg(long, value_name = "FILE")]
    read: PathBuf,
    /// A capture to learn from first [default: the built-in model]
    #[arg(long, value_name = "FILE")]
    train: Option<PathBuf>,
    /// Start from this traffic model
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Reduce to at most this many states [default: chosen for the least cost]
    #[arg(long, value_name = "N", value_parser = values::states, conflicts_with = "max_error")]
    max_states: Option<usize>,
    /// Reduce as far as this bound on the error allows
    #[arg(long, value_name = "E", value_parser = values::probability)]
    max_error: Option<f64>,
    /// [default: the widest that this processor has]
    #[arg(long)]
    kernel: Option<Kernel>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Figures {
    gbit_per_s: f64,
    payloads: usize,
    bytes: usize,
    accepted: usize,
    exact_matches: usize,
    states_original: usize,
    states_reduced: usize,
    kernel: &'static str,
}

pub fn run(arguments: Args) -> Result<()> {
    let figures = measure(&arguments)?;
    if arguments.json {
        return print_json(&figures);
    }
    let Figures {
        gbit_per_s,
        payloads,
        bytes,
        accepted,
        exact_matches,
        states_original,
        states_reduced,
        kernel,
    } = figures;
    print(format_args!(
        "{gbit_per_s:.1} Gbit/s on one thread, with the {kernel} kernel\n\
         {states_original} states, reduced to {states_reduced}\n\
         {payloads} payloads ({bytes} bytes): {accepted} accepted, {exact_matches} match exactly\n"
    ))
}

fn measure(arguments: &Args) -> Result<Figures> {
    let target =
        arguments.max_states.map(Target::States).or(arguments.max_error.map(Target::Error));
    let settings = Settings {
        mode: Some(Mode::Packet),
        target,
        kernel: arguments.kernel,
        ..Settings::default()
    };
    let ruleset = Ruleset::load(
        &Sources { paths: arguments.rules.clone(), ..Sources::default() },
        &settings,
    )?;
    let payloads = read_payloads(&arguments.read)?;
    ensure!(
        !payloads.is_empty(),
        "{} has no TCP or UDP payload; give a capture that has some",
        arguments.read.display()
    );

    let mut learner =
        Learner::new(arguments.model.as_deref().map_or_else(|| Ok(Model::prior()), Model::load)?);
    if let Some(path) = &arguments.train {
        learner.observe_all(Sample::read_all(path)?);
    }
    let matchers = learner.reduce(&ruleset, 1).matchers;
    let facts = matchers.facts();

    let (began, mut passes, mut fastest, mut accepted) = (Instant::now(), 0, Duration::MAX, 0);
    while passes < LEAST_PASSES || began.elapsed() < MEASURING_TIME {
        let mut matcher = PayloadMatcher::new(matchers.clone());
        let pass = Instant::now();
        accepted = payloads.iter().filter(|payload| matcher.accepts(black_box(payload))).count();
        (passes, fastest) = (passes + 1, fastest.min(pass.elapsed()));
    }
    let exact = PayloadMatcher::new(matchers);
    let bytes = payloads.iter().map(Vec::len).sum();
    Ok(Figures {
        gbit_per_s: 8.0 * bytes as f64 / fastest.as_nanos().max(1) as f64,
        payloads: payloads.len(),
        bytes,
        accepted,
        exact_matches: payloads.iter().filter(|payload| exact.matches_exactly(payload)).count(),
        states_original: facts.states_original,
        states_reduced: facts.states_reduced,
        kernel: facts.kernel.name(),
    })
}
