//! Running the filter and the IDSs as programs, and making longer captures for them.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::Data;

const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;
/// Between two copies of a capture, so that every flow of the first is over.
const PAUSE: u32 = 7200;
const TURNS: usize = 5;

pub trait Timed: Sized {
    fn seconds(&self) -> f64;

    fn faster(self, other: Self) -> Self {
        if other.seconds() < self.seconds() { other } else { self }
    }
}

pub struct Usage {
    pub cpu_seconds: f64,
    pub peak_megabytes: f64,
}

/// Runs the program under GNU time.
pub fn measure(program: &Command, scratch: &Path) -> Result<Usage> {
    let report = scratch.join("usage");
    let mut timed = Command::new("/usr/bin/time");
    timed
        .args(["--format=%U %S %M", "--output"])
        .arg(&report)
        .arg(program.get_program())
        .args(program.get_args());
    let output = timed.output().context("cannot run /usr/bin/time; install the package time")?;
    ensure!(
        output.status.success(),
        "{program:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let numbers: Vec<f64> =
        fs::read_to_string(report)?.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
    let [user, system, kilobytes] = numbers[..] else { anyhow::bail!("time wrote {numbers:?}") };
    Ok(Usage { cpu_seconds: user + system, peak_megabytes: kilobytes / 1024.0 })
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ids {
    Snort,
    Suricata,
}

impl Ids {
    pub fn name(self) -> &'static str {
        if self == Self::Snort { "snort" } else { "suricata" }
    }

    pub fn rules(self, data: &Data) -> PathBuf {
        data.rules(if self == Self::Snort { "snort3-community.rules" } else { "et-open.rules" })
    }

    pub fn variables(self, data: &Data) -> Result<Vec<String>> {
        Ok(fs::read_to_string(data.rules(self.name()).with_extension("vars"))?
            .lines()
            .map(String::from)
            .collect())
    }

    /// The filter's arguments for this IDS's rules.
    pub fn filter_arguments(self, data: &Data) -> Result<Vec<String>> {
        let variables =
            self.variables(data)?.into_iter().map(|variable| format!("--var={variable}"));
        Ok([format!("--ids={}", self.name()), format!("--rules={}", self.rules(data).display())]
            .into_iter()
            .chain(variables)
            .collect())
    }
}

pub struct Filtered {
    pub usage: Usage,
    summary: Value,
}

impl Filtered {
    pub fn figure(&self, key: &str) -> f64 {
        self.summary[key].as_f64().unwrap_or(f64::NAN)
    }
}

impl Timed for Filtered {
    fn seconds(&self) -> f64 {
        self.figure("filtering_seconds")
    }
}

/// Runs two contenders in turns, so that both meet the same noise. Each one's fastest run counts.
pub fn race<A: Timed, B: Timed>(
    first: impl Fn() -> Result<A>,
    second: impl Fn() -> Result<B>,
) -> Result<(A, B)> {
    let mut best = (first()?, second()?);
    for _ in 1..TURNS {
        best = (best.0.faster(first()?), best.1.faster(second()?));
    }
    Ok(best)
}

/// The forwarded packets are left in `scratch/forwarded.pcap`.
pub fn filter(arguments: &[String], capture: &Path, scratch: &Path) -> Result<Filtered> {
    let summary = scratch.join("summary.json");
    let mut command = Command::new(env!("CARGO_BIN_EXE_appreal-filter"));
    command
        .args(arguments)
        .arg("--read")
        .arg(capture)
        .arg("--summary")
        .arg(&summary)
        .arg("--write")
        .arg(scratch.join("forwarded.pcap"));
    let usage = measure(&command, scratch)?;
    Ok(Filtered { usage, summary: serde_json::from_slice(&fs::read(&summary)?)? })
}

/// Writes a little-endian pcap file this many times over, each copy later than the one before.
pub fn repeat(capture: &Path, copies: u32, scratch: &Path) -> Result<PathBuf> {
    let bytes = fs::read(capture)?;
    ensure!(
        bytes.starts_with(&[0xd4, 0xc3, 0xb2, 0xa1]),
        "{} is not a plain pcap file",
        capture.display()
    );
    let word = |record: &[u8], at: usize| {
        record[at..].first_chunk().map_or(0, |&word| u32::from_le_bytes(word))
    };
    let mut rest = &bytes[FILE_HEADER..];
    let records: Vec<&[u8]> = std::iter::from_fn(|| {
        rest.split_off(..RECORD_HEADER + word(rest.get(..RECORD_HEADER)?, 8) as usize)
    })
    .collect();
    let seconds = || records.iter().map(|record| word(record, 0));
    let period = seconds().max().unwrap_or(0) - seconds().min().unwrap_or(0) + PAUSE;

    let path = scratch.join(format!("{}-{copies}.pcap", crate::stem(capture)));
    let mut file = BufWriter::new(File::create(&path)?);
    file.write_all(&bytes[..FILE_HEADER])?;
    for copy in 0..copies {
        for record in &records {
            file.write_all(&(word(record, 0) + copy * period).to_le_bytes())?;
            file.write_all(&record[4..])?;
        }
    }
    file.flush()?;
    Ok(path)
}
