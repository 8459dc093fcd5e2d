//! The command line: one file a subcommand. The main command's flags are in `daemon::config`,
//! which they share with the configuration file.

mod bench;
mod check;
mod distance;
mod export;
mod generate;
mod label;
mod learn;
mod output;
mod paper;
mod reduce;
mod sweep;
mod verify;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::daemon::config::{Config, Options};
use crate::daemon::{self, log};

const USAGE: &str = "appreal-filter (--iface NAME | --read PATH...) [--rules PATH...] [OPTIONS]
       appreal-filter COMMAND [OPTIONS]";

const EXAMPLES: &str = "Examples:
  See how much of a link an IDS would still get:
    appreal-filter --iface eth0 --rules community.rules
  Feed it through a TAP device:
    appreal-filter --iface eth0 --ids-config /etc/suricata/suricata.yaml --out-iface ids0
  Shrink a capture:
    appreal-filter --read day.pcap --rules community.rules --write suspicious.pcap";

#[derive(Parser)]
#[command(name = "appreal-filter", version, about, override_usage = USAGE, after_help = EXAMPLES)]
// A flag that is no list takes its last value, so that an operator's flags beat a unit file's.
#[command(args_conflicts_with_subcommands = true, args_override_self = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    options: Options,
}

#[derive(Subcommand)]
enum Command {
    /// Run the installed IDS on a capture with and without the filter: alerts lost, and CPU time saved
    Verify(Box<verify::Args>),
    /// Say what became of each rule, and which rules force traffic through
    Check(check::Args),
    /// Learn a traffic model from captures, or merge the models of several probes
    Learn(learn::Args),
    /// Measure the matcher's speed on a capture's payloads
    Bench(bench::Args),
    /// Print, for each state of an automaton, a bound on the error of cutting there
    Label(label::Args),
    /// Shrink an automaton to a size or to an error bound
    Reduce(reduce::Args),
    /// Print the probability that two automata disagree on a payload
    Distance(distance::Args),
    /// Reduce an automaton to several sizes, and show the error of each
    Sweep(sweep::Args),
    /// Write an automaton as a drawing or as a circuit
    Export(export::Args),
    /// Print the manual page, or a shell's completions
    #[command(hide = true)]
    Generate(generate::Arguments),
}

/// Runs `appreal-filter` with these arguments, the program's name first.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode {
    log::init();
    dispatch(Cli::parse_from(arguments)).inspect_err(complain).unwrap_or(ExitCode::FAILURE)
}

fn complain(error: &anyhow::Error) {
    let message = log::printable(&format!("{error:#}"));
    let _ = writeln!(std::io::stderr(), "appreal-filter: {message}");
}

fn dispatch(cli: Cli) -> anyhow::Result<ExitCode> {
    let Some(command) = cli.command else {
        return daemon::run(Config::resolve(cli.options)?).map(|_| ExitCode::SUCCESS);
    };
    match command {
        Command::Verify(arguments) => return Ok(verify::run(*arguments)),
        Command::Generate(arguments) => generate::run(&arguments, Cli::command()),
        Command::Check(arguments) => check::run(arguments),
        Command::Learn(arguments) => learn::run(arguments),
        Command::Bench(arguments) => bench::run(arguments),
        Command::Label(arguments) => label::run(arguments),
        Command::Reduce(arguments) => reduce::run(arguments),
        Command::Distance(arguments) => distance::run(arguments),
        Command::Sweep(arguments) => sweep::run(arguments),
        Command::Export(arguments) => export::run(arguments),
    }?;
    Ok(ExitCode::SUCCESS)
}
