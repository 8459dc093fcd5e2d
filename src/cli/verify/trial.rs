//! One run of the IDS on one capture.
//!
//! Loading the rules can take far longer than a capture does, and varies by more, so it cannot be
//! subtracted. Instead the IDS reads from a pipe, and its CPU clock is read twice while it waits
//! there: after the first packet, and after the last.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::process::{Child, ChildStdin, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::Interrupt;
use super::ids::InstalledIds;
use crate::alert::Alert;

const FILE_HEADER_BYTES: usize = 24;
const RECORD_HEADER_BYTES: usize = 16;
const PIPE_BYTES: libc::c_int = 1 << 20;
const POLL: Duration = Duration::from_millis(5);
/// An IDS is idle once all its threads were asleep this many times in a row.
const IDLE_POLLS: usize = 4;
/// One that has read everything and still does not rest is polling for more.
const LONGEST_BUSY: Duration = Duration::from_secs(10);

/// Repeats of a rule between the same two ends count once.
pub type AlertKey = (u32, u32, String, SocketAddr, SocketAddr);

#[derive(Default)]
pub struct Trial {
    pub alerts: BTreeMap<AlertKey, Alert>,
    /// Without starting and ending.
    pub cpu_time: Duration,
}

/// `capture` is a little-endian pcap file. The folder `logs` is created.
pub fn run(
    ids: &InstalledIds,
    capture: &Path,
    logs: &Path,
    interrupt: &Interrupt,
) -> Result<Trial> {
    let mut capture = File::open(capture)?;
    // Suricata fails or hangs on a capture without packets.
    let Some(first_packet_end) = end_of_first_packet(&mut capture)? else {
        return Ok(Trial::default());
    };
    fs::create_dir(logs)?;
    let (mut command, alert_log) = ids.command(logs)?;
    let console_path = logs.join("console");
    let console = File::create(&console_path)?;
    command.stdin(Stdio::piped()).stdout(console.try_clone()?).stderr(console);
    let child =
        command.spawn().with_context(|| format!("cannot start {}", ids.program.display()))?;
    let mut running = Running { child, interrupt };

    let cpu_time = running.time(&mut capture, first_packet_end)?;
    let status = running.wait()?;
    interrupt.check()?;
    let Some(cpu_time) = cpu_time.filter(|_| status.success()) else {
        bail!("{ids} did not read the capture to its end ({status}): {}", last_words(&console_path))
    };
    ensure!(alert_log.exists(), "{ids} wrote no alert log: {}", last_words(&console_path));
    Ok(Trial { alerts: read_alerts(&alert_log)?, cpu_time })
}

fn end_of_first_packet(capture: &mut File) -> io::Result<Option<u64>> {
    let mut headers = [0; FILE_HEADER_BYTES + RECORD_HEADER_BYTES];
    match capture.read_exact(&mut headers) {
        Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => return Ok(None),
        result => result.and(capture.rewind())?,
    }
    let (words, _) = headers[FILE_HEADER_BYTES..].as_chunks();
    Ok(Some(headers.len() as u64 + u64::from(u32::from_le_bytes(words[2]))))
}

fn read_alerts(log: &Path) -> io::Result<BTreeMap<AlertKey, Alert>> {
    let mut alerts = BTreeMap::new();
    for line in BufReader::new(File::open(log)?).split(b'\n') {
        alerts.extend(Alert::parse(&line?).map(|alert| {
            let Alert { gid, sid, source, destination, .. } = alert;
            ((gid, sid, alert.protocol.clone(), source, destination), alert)
        }));
    }
    Ok(alerts)
}

/// The first errors that the IDS printed, or else its last lines.
fn last_words(console: &Path) -> String {
    const LINES: usize = 3;
    let text = String::from_utf8_lossy(&fs::read(console).unwrap_or_default()).into_owned();
    let lines: Vec<&str> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    let is_error =
        |line: &&str| ["E:", "Error", "ERROR", "FATAL"].iter().any(|it| line.starts_with(it));
    let errors: Vec<&str> = lines.iter().copied().filter(is_error).take(LINES).collect();
    if errors.is_empty() { &lines[lines.len().saturating_sub(LINES)..] } else { &errors }.join("; ")
}

/// An IDS, which ends when this does.
struct Running<'a> {
    child: Child,
    interrupt: &'a Interrupt,
}

impl Running<'_> {
    /// Sends the capture and closes the pipe. Returns `None` if the IDS ended before that.
    fn time(&mut self, capture: &mut File, first_packet_end: u64) -> Result<Option<Duration>> {
        let mut pipe = self.child.stdin.take().context("the IDS has no standard input")?;
        // SAFETY: the call takes no pointer. If it fails, the pipe keeps its size.
        unsafe { libc::fcntl(pipe.as_raw_fd(), libc::F_SETPIPE_SZ, PIPE_BYTES) };
        let mut clock_after = |bytes: u64| -> Result<Option<Duration>> {
            let has_read =
                self.send(capture.take(bytes), &mut pipe)? && self.wait_until_idle(&pipe)?;
            Ok(cpu_time(self.child.id()).filter(|_| has_read))
        };
        let Some(start) = clock_after(first_packet_end)? else { return Ok(None) };
        Ok(clock_after(u64::MAX)?.map(|end| end.saturating_sub(start)))
    }

    /// Returns false if the IDS has left.
    fn send(&self, mut bytes: impl Read, pipe: &mut ChildStdin) -> Result<bool> {
        loop {
            self.interrupt.check()?;
            match io::copy(&mut bytes.by_ref().take(PIPE_BYTES as u64), pipe) {
                Ok(0) => return Ok(true),
                Ok(_) => {}
                Err(cause) if cause.kind() == ErrorKind::BrokenPipe => return Ok(false),
                Err(cause) => return Err(cause).context("cannot give the capture to the IDS"),
            }
        }
    }

    /// Returns false if the IDS has left.
    fn wait_until_idle(&mut self, pipe: &ChildStdin) -> Result<bool> {
        let (mut idle_polls, mut last_unread) = (0, Instant::now());
        while idle_polls < IDLE_POLLS && last_unread.elapsed() < LONGEST_BUSY {
            self.pause()?;
            if self.child.try_wait()?.is_some() {
                return Ok(false);
            }
            if has_unread_bytes(pipe) {
                last_unread = Instant::now();
            } else {
                idle_polls = if is_asleep(self.child.id()) { idle_polls + 1 } else { 0 };
            }
        }
        Ok(true)
    }

    fn wait(&mut self) -> Result<ExitStatus> {
        loop {
            match self.child.try_wait()? {
                Some(status) => return Ok(status),
                None => self.pause()?,
            }
        }
    }

    fn pause(&self) -> Result<()> {
        std::thread::sleep(POLL);
        self.interrupt.check()
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn has_unread_bytes(pipe: &ChildStdin) -> bool {
    let mut unread: libc::c_int = 0;
    // SAFETY: the call writes one `int`.
    unsafe { libc::ioctl(pipe.as_raw_fd(), libc::FIONREAD, &mut unread) };
    unread > 0
}

fn is_asleep(process: u32) -> bool {
    let threads = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    let mut states =
        threads.filter_map(|thread| fs::read_to_string(thread.path().join("stat")).ok());
    states.all(|stat| stat.rsplit_once(") ").is_some_and(|(_, state)| state.starts_with('S')))
}

/// Of all the process's threads.
fn cpu_time(process: u32) -> Option<Duration> {
    let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
    // SAFETY: each call writes one value of the type that it is given.
    let is_read = unsafe {
        libc::clock_getcpuclockid(process as libc::pid_t, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    is_read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
