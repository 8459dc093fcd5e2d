//! Flow mode beside the real Snort and Suricata, on the same rules and captures.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result};
use appreal_filter::unstable::filter::{Learner, Ruleset, Sample, Settings};
use appreal_filter::unstable::model::Model;
use appreal_filter::unstable::rules::Sources;

use crate::command::{self, Ids, Timed, Usage};
use crate::{CAPTURES, Data};

/// Each capture is repeated, so that the IDS's work stands out from the noise of its start-up.
const COPIES: u32 = 10;

pub fn table(data: &Data) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let scratch = folder.path();
    let mut speeds = vec![
        "| IDS | capture | forwarded | IDS, Mbit/s | filter, Mbit/s | filter against IDS | CPU time of both, against the IDS alone |".to_owned(),
        "| --- | --- | ---: | ---: | ---: | ---: | ---: |".to_owned(),
    ];
    let mut costs = vec![
        "| IDS | start-up of the IDS | of the filter | relearning | peak memory of the IDS | of the filter |".to_owned(),
        "| --- | ---: | ---: | ---: | ---: | ---: |".to_owned(),
    ];
    for ids in [Ids::Snort, Ids::Suricata] {
        let Some(program) = find_program(ids.name()) else {
            println!("{} is not on PATH, so its rows are left out\n", ids.name());
            continue;
        };
        let tiny = Path::new(env!("CARGO_MANIFEST_DIR")).join("pcaps/example.pcap");
        let start_up = || run_ids(ids, &program, data, &tiny, 0.0, scratch);
        let start_up = start_up()?.usage.cpu_seconds.min(start_up()?.usage.cpu_seconds);
        let run = |capture: &Path| run_ids(ids, &program, data, capture, start_up, scratch);
        let arguments = ids.filter_arguments(data)?;
        let (mut ids_memory, mut our_memory, mut our_start_up) = (0.0_f64, 0.0_f64, 0.0_f64);
        for name in CAPTURES {
            let capture = command::repeat(&data.capture(name), COPIES, scratch)?;
            let (filtered, alone) =
                command::race(|| command::filter(&arguments, &capture, scratch), || run(&capture))?;
            // Suricata refuses a capture without packets.
            let is_empty = filtered.figure("forwarded_packets") == 0.0;
            let behind_seconds =
                if is_empty { 0.0 } else { run(&scratch.join("forwarded.pcap"))?.seconds };
            let megabits = 8e-6 * filtered.figure("bytes");
            speeds.push(format!(
                "| {} | {name} | {:.1}% | {:.0} | {:.0} | {:.1}x | {:.0}% |",
                ids.name(),
                100.0 * filtered.figure("forwarded_bytes") / filtered.figure("bytes"),
                megabits / alone.seconds,
                megabits / filtered.seconds(),
                alone.seconds / filtered.seconds(),
                100.0 * (filtered.seconds() + behind_seconds) / alone.seconds,
            ));
            ids_memory = ids_memory.max(alone.usage.peak_megabytes);
            our_memory = our_memory.max(filtered.usage.peak_megabytes);
            our_start_up = our_start_up.max(filtered.figure("startup_seconds"));
        }
        costs.push(format!(
            "| {} | {start_up:.1} s | {our_start_up:.1} s | {:.1} s | {ids_memory:.0} MB | {our_memory:.0} MB |",
            ids.name(), relearning_seconds(ids, data)?
        ));
    }
    println!("{}\n\n{}", speeds.join("\n"), costs.join("\n"));
    Ok(())
}

struct IdsRun {
    usage: Usage,
    /// Without the start-up.
    seconds: f64,
}

impl Timed for IdsRun {
    fn seconds(&self) -> f64 {
        self.seconds
    }
}

fn find_program(name: &str) -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH")?)
        .find_map(|folder| folder.join(name).canonicalize().ok())
}

/// With its stock configuration, on one thread.
fn run_ids(
    ids: Ids,
    program: &Path,
    data: &Data,
    capture: &Path,
    start_up: f64,
    scratch: &Path,
) -> Result<IdsRun> {
    let mut command = Command::new(program);
    command.args(["-k", "none", "-r"]).arg(capture);
    match ids {
        Ids::Snort => {
            let stock = program
                .ancestors()
                .nth(2)
                .context("Snort has no prefix")?
                .join("etc/snort/snort.lua");
            command
                .args(["-q", "-s", "65535", "-A", "alert_csv", "-c"])
                .arg(stock)
                .arg("-R")
                .arg(ids.rules(data))
        }
        Ids::Suricata => {
            command.args(["--runmode", "single", "-l"]).arg(scratch).arg("-S").arg(ids.rules(data))
        }
    };
    let usage = command::measure(&command, scratch)?;
    // Suricata's start-up varies by more than its matching takes, so its own clock is used.
    let log =
        std::fs::read_to_string(scratch.join("suricata.log")).ok().filter(|_| ids == Ids::Suricata);
    let logged =
        log.and_then(|log| log.rsplit_once("time elapsed ")?.1.split_once('s')?.0.parse().ok());
    Ok(IdsRun { seconds: logged.unwrap_or(usage.cpu_seconds - start_up), usage })
}

/// One thread's time to go from the matchers of one capture to those of another.
fn relearning_seconds(ids: Ids, data: &Data) -> Result<f64> {
    let ruleset = Ruleset::load(
        &Sources { paths: vec![ids.rules(data)], ..Sources::default() },
        &Settings::default(),
    )?;
    let mut learner = Learner::new(Model::prior());
    let mut seconds = 0.0;
    for capture in CAPTURES {
        learner.observe_all(Sample::read_all(&data.capture(capture))?);
        let began = Instant::now();
        learner.reduce(&ruleset, 1);
        seconds = began.elapsed().as_secs_f64();
    }
    Ok(seconds)
}
