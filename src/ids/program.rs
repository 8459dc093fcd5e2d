//! Runs the installed IDS, to ask it something.

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use anyhow::{Context, Result, anyhow, bail};

use crate::text;

/// A service's `PATH` may lack these.
const USUAL_FOLDERS: [&str; 5] =
    ["/usr/local/bin", "/usr/local/sbin", "/usr/bin", "/usr/sbin", "/usr/local/snort/bin"];
/// Both IDSs answer in a fraction of a second.
const PATIENCE: Duration = Duration::from_secs(20);
const MAX_OUTPUT_BYTES: u64 = 256 << 20;

pub fn find(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(USUAL_FOLDERS.map(PathBuf::from));
    let can_run = |file: &PathBuf| {
        file.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
    };
    folders.filter(|folder| folder.is_absolute()).map(|folder| folder.join(name)).find(can_run)
}

/// What the program prints, if it succeeds.
pub fn output_of(program: &Path, arguments: &[impl AsRef<OsStr>]) -> Result<String> {
    output_within(PATIENCE, program, arguments)
}

pub(super) fn output_within(
    patience: Duration,
    program: &Path,
    arguments: &[impl AsRef<OsStr>],
) -> Result<String> {
    let deadline = Instant::now() + patience;
    let mut child = Command::new(program)
        .args(arguments)
        // It must not speak to systemd in the filter's name.
        .env_remove("NOTIFY_SOCKET")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .context("it cannot be started")?;
    let pipes = [read_aside(child.stdout.take()), read_aside(child.stderr.take())];
    let [output, errors] =
        pipes.map(|pipe| pipe.ok()?.recv_timeout(deadline.duration_since(Instant::now())).ok());
    let status = loop {
        match child.try_wait() {
            Ok(Some(status)) => break Some(status),
            Ok(None) if Instant::now() < deadline => thread::sleep(Duration::from_millis(2)),
            _ => break child.kill().and_then(|()| child.wait()).ok().and(None),
        }
    };
    let (Some(status), Some(output), Some(errors)) = (status, output, errors) else {
        bail!("it did not answer in {} s", patience.as_secs());
    };
    if status.success() {
        return Ok(output);
    }
    let complaint = errors.lines().map(str::trim).find(|line| !line.is_empty());
    Err(complaint.map_or_else(|| anyhow!("{status}"), |line| anyhow!("{line:.200}")))
}

fn read_aside(pipe: Option<impl Read + Send + 'static>) -> io::Result<mpsc::Receiver<String>> {
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().spawn(move || {
        let mut bytes = Vec::new();
        if pipe.is_some_and(|pipe| pipe.take(MAX_OUTPUT_BYTES).read_to_end(&mut bytes).is_ok()) {
            let _ = sender.send(text::to_string(&bytes));
        }
    })?;
    Ok(receiver)
}

/// The first word of what `-V` prints that looks like `3.12.1`.
pub fn version(program: &Path) -> Option<String> {
    let banner = output_of(program, &["-V"]).ok()?;
    let is_version =
        |word: &&str| word.contains('.') && word.starts_with(|c: char| c.is_ascii_digit());
    banner.split_whitespace().find(is_version).map(str::to_owned)
}
