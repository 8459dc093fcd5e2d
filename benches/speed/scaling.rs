//! More input, more workers, and what the audit costs.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::command::{self, Ids, Timed};
use crate::{CAPTURES, Data};

pub fn table(data: &Data) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let scratch = folder.path();
    let arguments = Ids::Snort.filter_arguments(data)?;
    let two_workers = [&arguments[..], &["--workers=2".to_owned()]].concat();
    println!(
        "| capture | time for ten times the input | memory for it | speed of two workers | the audit's share of the CPU time |"
    );
    println!("| --- | ---: | ---: | ---: | ---: |");
    for name in CAPTURES {
        let (short, long) = (
            command::repeat(&data.capture(name), 2, scratch)?,
            command::repeat(&data.capture(name), 20, scratch)?,
        );
        let on_long = |arguments| command::filter(arguments, &long, scratch);
        let (short, long_run) =
            command::race(|| command::filter(&arguments, &short, scratch), || on_long(&arguments))?;
        let (one, two) = command::race(|| on_long(&arguments), || on_long(&two_workers))?;
        println!(
            "| {name} | {:.1}x | {:.2}x | {:.2}x | {:.1}% |",
            long_run.seconds() / short.seconds(),
            long_run.usage.peak_megabytes / short.usage.peak_megabytes,
            one.seconds() / two.seconds(),
            100.0 * audit_share(&arguments, &long)?,
        );
    }
    Ok(())
}

/// Watches the scheduler's account of each thread until the filter ends.
fn audit_share(arguments: &[String], capture: &Path) -> Result<f64> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_appreal-filter"));
    let mut filter = command
        .args(arguments)
        .arg("--read")
        .arg(capture)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?;
    let nanoseconds = |thread: &Path| {
        fs::read_to_string(thread.join("schedstat")).ok()?.split(' ').next()?.parse::<f64>().ok()
    };
    let (mut audit, mut all) = (0.0_f64, 0.0_f64);
    while filter.try_wait()?.is_none() {
        let threads: Vec<_> = fs::read_dir(format!("/proc/{}/task", filter.id()))?
            .flatten()
            .map(|entry| entry.path())
            .collect();
        let auditing = threads
            .iter()
            .find(|thread| fs::read(thread.join("comm")).is_ok_and(|name| name == b"audit\n"));
        audit = audit.max(auditing.and_then(|thread| nanoseconds(thread)).unwrap_or(0.0));
        all = all.max(threads.iter().filter_map(|thread| nanoseconds(thread)).sum());
        std::thread::sleep(Duration::from_millis(2));
    }
    ensure!(filter.wait()?.success() && audit > 0.0, "the filter failed, or audited nothing");
    Ok(audit / all)
}
