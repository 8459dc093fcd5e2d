//! Filter and IDS together on a busy link and on long flows, and how the filter scales there.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::Data;
use crate::command::{self, Ids, Timed};

const PAIRS: usize = 11;
const HYPERSCAN: &str = "--ids-args=--lua 'search_engine = { search_method = \"hyperscan\" }'";
const SPLICE: &str = "--long-flows=splice";

pub fn table(data: &Data) -> Result<()> {
    let Some(folder) = std::env::var_os("APPREAL_LINKS").map(PathBuf::from) else {
        println!("APPREAL_LINKS is not set, so the busy link is left out");
        return Ok(());
    };
    let capture = |name: &str| folder.join(name).with_extension("pcap");
    println!(
        "| IDS | capture | forwarded | alerts | lost | new | filter against the IDS | both against the IDS alone |"
    );
    println!("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |");
    for (label, ids, name, option) in [
        ("Snort", Ids::Snort, "busy", None),
        ("Snort with Hyperscan", Ids::Snort, "busy", Some(HYPERSCAN)),
        ("Suricata", Ids::Suricata, "busy", None),
        ("Snort, spliced", Ids::Snort, "link", Some(SPLICE)),
        ("Suricata", Ids::Suricata, "link", None),
    ] {
        let result = verify(ids, data, &capture(name), option)?;
        let figure = |key: &str| result[key].as_f64().unwrap_or(f64::NAN);
        let (alone, filter) = (figure("ids_alone_cpu_seconds"), figure("filter_cpu_seconds"));
        println!(
            "| {label} | {name} | {:.1}% | {} | {} | {} | {:.1}x | {:.0}% |",
            100.0 * figure("forwarded_bytes") / figure("bytes"),
            figure("alerts"),
            figure("alerts_lost"),
            figure("alerts_new"),
            alone / filter,
            100.0 * (filter + figure("ids_behind_cpu_seconds")) / alone,
        );
    }
    scaling(data, &capture("busy"), &capture("quiet"))
}

fn verify(ids: Ids, data: &Data, capture: &Path, option: Option<&str>) -> Result<Value> {
    let output = Command::new(env!("CARGO_BIN_EXE_appreal-filter"))
        .args(["verify", "--json", "--workers=1", "--ids", ids.name(), "--rules"])
        .arg(ids.rules(data))
        .arg("--read")
        .arg(capture)
        .args(option)
        .output()?;
    serde_json::from_slice(&output.stdout)
        .with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

/// `quiet` has a tenth of the flows of `busy`.
fn scaling(data: &Data, busy: &Path, quiet: &Path) -> Result<()> {
    let (folder, arguments) = (tempfile::tempdir()?, Ids::Snort.filter_arguments(data)?);
    let packet_seconds = |capture: &Path, workers: usize| -> Result<f64> {
        let arguments = [&arguments[..], &[format!("--workers={workers}")]].concat();
        let run = command::filter(&arguments, capture, folder.path())?;
        Ok(run.seconds() / run.figure("packets"))
    };
    let (mut speeds, mut costs) = (Vec::new(), Vec::new());
    for _ in 0..PAIRS {
        let one = packet_seconds(busy, 1)?;
        speeds.push(one / packet_seconds(busy, 2)?);
        costs.push(one / packet_seconds(quiet, 1)?);
    }
    println!("\nTwo workers are {:.2} times as fast as one.", median(speeds));
    println!("With ten times the flows, a packet takes {:.2} times as long.", median(costs));
    Ok(())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
