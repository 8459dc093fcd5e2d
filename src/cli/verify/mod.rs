//! `verify`: runs the installed IDS on a capture and on its filtered copy, and compares the two.

mod capture;
mod comparison;
mod ids;
mod snort;
mod suricata;
mod trial;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, Result, ensure};

use super::output;
use crate::daemon;
use crate::daemon::config::{Config, Listen, Options, Source};
use comparison::Comparison;
use ids::InstalledIds;

/// As with `diff`, 1 is kept for the answer "they differ".
const COULD_NOT_TELL: u8 = 2;

#[derive(clap::Args)]
#[command(
    args_override_self = true,
    after_help = "Exits with 1 if an alert is lost, and with 2 on an error."
)]
pub struct Args {
    /// Save each flow with a lost alert in this folder
    #[arg(long, value_name = "FOLDER", default_value = "lost-flows")]
    save_lost: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    options: Options,
}

pub fn run(args: Args) -> ExitCode {
    match verify(args) {
        Ok(comparison) if comparison.loses_alerts() => ExitCode::FAILURE,
        Ok(_) => ExitCode::SUCCESS,
        Err(error) => {
            super::complain(&error);
            ExitCode::from(COULD_NOT_TELL)
        }
    }
}

fn verify(Args { save_lost, json, options }: Args) -> Result<Comparison> {
    let (asked_write, asked_summary) = (options.write.clone(), options.summary.clone());
    ensure!(!options.read.is_empty(), "verify needs a capture; give --read FILE");
    ensure!(options.out_iface.is_none(), "verify sends nothing; leave out --out-iface");
    ensure!(
        asked_write.as_deref().is_none_or(can_be_read_back),
        "verify reads the filtered copy back; give --write a regular file"
    );
    // A configuration file may be the service's, whose outputs, port, model and log are left alone.
    let (metrics, model) = (options.metrics.or(Some(Listen::Off)), options.model.clone());
    let ids_alerts = options.ids_alerts.clone();
    let mut config = Config::resolve(options)?;
    let ids = InstalledIds::choose(&mut config.options)?;

    let interrupt = Interrupt::catch()?;
    let scratch = tempfile::Builder::new().prefix("appreal-verify-").tempdir();
    let scratch = scratch.context("cannot make a temporary folder; set TMPDIR")?;
    let unpack = |paths: &[PathBuf], name: &str| {
        capture::as_plain_pcap(paths, &scratch.path().join(name), &interrupt)
    };
    // Both programs get the same packets, at the same cost.
    let whole = unpack(&config.options.read, "whole.pcap")?;
    config.source = Source::File(vec![whole.clone()]);
    let filtered = asked_write.unwrap_or_else(|| scratch.path().join("filtered.pcap"));
    config.options = Options {
        write: Some(filtered.clone()),
        out_iface: None,
        summary: asked_summary,
        model: model.or(config.options.model.take().filter(|path| path.exists())),
        metrics,
        control_rate: config.options.control_rate.filter(|_| ids_alerts.is_some()),
        ids_alerts,
        ..config.options
    };
    let report = daemon::run(config)?;
    let filtered = unpack(&[filtered], "unpacked.pcap")?;
    let bytes = capture::count_bytes(&whole)?;

    let run_ids = |what: &str, capture: &Path| {
        tracing::info!("running {ids} on the {what} capture");
        trial::run(&ids, capture, &scratch.path().join(what), &interrupt)
    };
    let (alone, behind) = (run_ids("whole", &whole)?, run_ids("filtered", &filtered)?);
    let mut comparison = Comparison::new(&ids, report, bytes, &alone, &behind);
    if comparison.loses_alerts() {
        match capture::save_flows(&whole, &comparison.lost_flows(), &save_lost, &interrupt) {
            Ok(()) => comparison.saved_in = Some(save_lost),
            Err(error) => tracing::warn!("the lost flows are not saved: {error:#}"),
        }
    }
    if json { output::print_json(&comparison) } else { output::print(&comparison) }?;
    Ok(comparison)
}

fn can_be_read_back(path: &Path) -> bool {
    path != Path::new("-") && path.metadata().ok().is_none_or(|file| file.is_file())
}

/// Turns a request to stop into an error, so that the IDS is ended and the copies are removed.
struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    fn catch() -> Result<Self> {
        let flag = Arc::default();
        for signal in [libc::SIGINT, libc::SIGTERM] {
            // Whoever asks twice does not want to wait.
            signal_hook::flag::register_conditional_default(signal, Arc::clone(&flag))?;
            signal_hook::flag::register(signal, Arc::clone(&flag))?;
        }
        Ok(Self(flag))
    }

    fn check(&self) -> Result<()> {
        ensure!(!self.0.load(Relaxed), "interrupted, so nothing is verified");
        Ok(())
    }
}
