//! How the whole command scales with its input and its workers, and what the audit costs.
//!
//! usage: cargo bench --bench scaling [-- CAPTURE FLAGS...]
//!
//! The capture is a little-endian pcap file. It is repeated, with later timestamps each time.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;

const RUNS: usize = 5;
const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;
/// Longer than a flow is remembered.
const SECONDS_BETWEEN_COPIES: u32 = 7200;

struct Run {
    filtering_seconds: f64,
    peak_megabytes: f64,
    cpu_seconds: f64,
    audit_seconds: f64,
}

fn main() {
    let shared = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared");
    let mut arguments: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    if arguments.is_empty() {
        let rules = format!("{shared}/rules/snort3-community.rules");
        arguments = vec![format!("{shared}/captures/apps.pcap"), "--rules".into(), rules];
    }
    let (capture, flags) = (Path::new(&arguments[0]), &arguments[1..]);
    let folder = tempfile::tempdir().unwrap();
    let [short, long] = [3, 30].map(|copies| repeat(capture, copies, folder.path()));

    // The cases take turns, so that a busy moment of the machine does not fall on one of them.
    let cases = [(&short, 1), (&long, 1), (&long, 2)];
    let rounds: Vec<_> = (0..RUNS)
        .map(|_| cases.map(|(input, workers)| run(input, flags, workers, false)))
        .collect();
    let [small, large, parallel] = [0, 1, 2].map(|case| {
        let runs = rounds.iter().map(|round| &round[case]);
        runs.min_by(|a, b| a.filtering_seconds.total_cmp(&b.filtering_seconds)).unwrap()
    });
    println!("copies  workers  filtering  CPU in all  peak memory   (the best of {RUNS})");
    for (copies, workers, run) in [(3, 1, small), (30, 1, large), (30, 2, parallel)] {
        let Run { filtering_seconds, cpu_seconds, peak_megabytes, .. } = run;
        println!(
            "{copies:6} {workers:8} {filtering_seconds:8.3} s {cpu_seconds:9.3} s {peak_megabytes:9.0} MB"
        );
    }
    println!(
        "ten times the input: {:.1} times the time",
        large.filtering_seconds / small.filtering_seconds
    );
    println!(
        "two workers: {:.2} times the speed",
        large.filtering_seconds / parallel.filtering_seconds
    );
    for (copies, input) in [(1, capture), (30, &long)] {
        let Run { audit_seconds, cpu_seconds, .. } = run(input, flags, 1, true);
        println!(
            "the audit, with {copies} of the capture: {:.1}% of the CPU time",
            100.0 * audit_seconds / cpu_seconds
        );
    }
}

fn repeat(capture: &Path, copies: u32, folder: &Path) -> PathBuf {
    let bytes = fs::read(capture).unwrap_or_else(|error| panic!("{}: {error}", capture.display()));
    let word = |bytes: &[u8]| u32::from_le_bytes(*bytes.first_chunk().unwrap());
    let (mut rest, mut records) = (&bytes[FILE_HEADER..], Vec::new());
    while !rest.is_empty() {
        let record = rest.split_off(..RECORD_HEADER + word(&rest[8..]) as usize).unwrap();
        records.push((word(record), &record[4..]));
    }
    let times = || records.iter().map(|&(seconds, _)| seconds);
    let period = times().max().unwrap() - times().min().unwrap() + SECONDS_BETWEEN_COPIES;

    let path = folder.join(format!("{copies}.pcap"));
    let mut file = BufWriter::new(File::create(&path).unwrap());
    file.write_all(&bytes[..FILE_HEADER]).unwrap();
    for copy in 0..copies {
        for (seconds, record) in &records {
            file.write_all(&[&(seconds + copy * period).to_le_bytes(), *record].concat()).unwrap();
        }
    }
    file.into_inner().unwrap().sync_all().unwrap();
    path
}

/// Watching the audit takes CPU time from the workers, so it is done only when asked for.
#[expect(clippy::zombie_processes, reason = "wait4 reaps it, and also tells what it used")]
fn run(input: &Path, flags: &[String], workers: usize, watch_audit: bool) -> Run {
    let mut command = Command::new(env!("CARGO_BIN_EXE_appreal-filter"));
    command.arg("--read").arg(input).args(flags).args(["--workers", &workers.to_string()]);
    command
        .args(["--write", "/dev/null", "--summary", "-"])
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    let (mut status, mut audit_seconds) = (0, 0.0f64);
    let options = if watch_audit { libc::WNOHANG } else { 0 };
    // SAFETY: zeros are a valid `rusage`.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: the call writes one status and one `rusage`.
    while unsafe { libc::wait4(child.id() as libc::pid_t, &mut status, options, &mut usage) } == 0 {
        audit_seconds = audit_seconds.max(audit_thread_seconds(child.id()).unwrap_or(0.0));
        std::thread::sleep(Duration::from_micros(200));
    }
    assert_eq!(status, 0, "{command:?} has failed");
    let summary: Value = serde_json::from_reader(child.stdout.take().unwrap()).unwrap();
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    Run {
        filtering_seconds: summary["filtering_seconds"].as_f64().unwrap(),
        peak_megabytes: usage.ru_maxrss as f64 * 1024e-6,
        cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        audit_seconds,
    }
}

fn audit_thread_seconds(process: u32) -> Option<f64> {
    let mut threads =
        fs::read_dir(format!("/proc/{process}/task")).ok()?.flatten().map(|entry| entry.path());
    let audit = threads
        .find(|thread| fs::read(thread.join("comm")).is_ok_and(|name| name == b"audit\n"))?;
    let nanoseconds: f64 =
        fs::read_to_string(audit.join("schedstat")).ok()?.split(' ').next()?.parse().ok()?;
    Some(nanoseconds / 1e9)
}
