//! `export`: an automaton as a drawing or as a circuit.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::output::write;
use super::paper::read_nfa;
use crate::export::{Dot, Verilog};

#[derive(clap::Args)]
pub struct Args {
    /// An automaton in the .fa format, such as `reduce` writes
    #[arg(long, value_name = "FILE")]
    nfa: PathBuf,
    /// What to make of it
    #[arg(long, value_enum)]
    format: Format,
    /// The width of the circuit's input [default: 1]
    #[arg(
        long,
        value_name = "N",
        value_parser = PossibleValuesParser::new(["1", "4"]).try_map(|width| width.parse::<usize>()),
    )]
    bytes_per_clock: Option<usize>,
    /// Where to write it (- for standard output)
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// A drawing, for Graphviz
    Dot,
    /// A circuit, for an FPGA
    Verilog,
}

pub fn run(Args { nfa, format, bytes_per_clock, output }: Args) -> Result<()> {
    ensure!(
        format == Format::Verilog || bytes_per_clock.is_none(),
        "--bytes-per-clock is for circuits; leave it out, or use --format verilog"
    );
    let (nfa, numbers) = &read_nfa(&nfa)?;
    match format {
        Format::Dot => write(&output, Dot { nfa, numbers }),
        Format::Verilog => write(&output, Verilog::new(nfa, numbers, bytes_per_clock.unwrap_or(1))),
    }
}
