//! A process in the background, which ends with the test.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use super::{network, wait_for, wait_until};

pub struct Process {
    child: Child,
    log: NamedTempFile,
    /// Of the metrics port.
    pub address: String,
}

impl Process {
    pub fn spawn(mut command: Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(log.reopen().unwrap());
        Self { child: command.process_group(0).spawn().unwrap(), log, address: String::new() }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        wait_until(text, || {
            let ended = self.child.try_wait().unwrap();
            let found = self.log().contains(text);
            assert!(found || ended.is_none(), "it has ended without saying {text:?}");
            found
        });
    }

    #[track_caller]
    pub fn wait_for_port(&mut self) {
        self.wait_for_log("/\n");
        let log = self.log();
        self.address = log.split_once("http://").unwrap().1.split_once('/').unwrap().0.into();
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.child.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    pub fn end_input(&mut self) {
        self.child.stdin = None;
    }

    pub fn take_stdout(&mut self) -> ChildStdout {
        self.child.stdout.take().unwrap()
    }

    /// The status code and the body.
    pub fn get(&self, path: &str) -> (u16, String) {
        network::get(&self.address, path).unwrap()
    }

    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let (page, prefix) = (self.get("/metrics").1, format!("appreal_{name} "));
        let value = page.lines().find_map(|line| line.strip_prefix(&prefix));
        value.unwrap_or_else(|| panic!("no {name} in\n{page}")).parse().unwrap()
    }

    #[track_caller]
    pub fn wait_for_metric(&self, name: &str, at_least: f64) {
        wait_until(name, || self.metric(name) >= at_least);
    }

    pub fn reload(&self) {
        let before = self.metric("reloads_total");
        self.signal(libc::SIGHUP);
        self.wait_for_metric("reloads_total", before + 1.0);
    }

    /// Signals the process and its children.
    pub fn signal(&self, signal: libc::c_int) {
        // SAFETY: the call takes no pointer, and the group is the one that `spawn` made.
        unsafe { libc::kill(-(self.id() as libc::pid_t), signal) };
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("the process to end", || self.child.try_wait().unwrap())
    }

    /// Sends SIGTERM, and returns how long the process took to end well.
    #[track_caller]
    pub fn stop(&mut self) -> Duration {
        let start = Instant::now();
        self.signal(libc::SIGTERM);
        assert!(self.wait().success());
        start.elapsed()
    }

    /// Waits for a failure whose last words have this text.
    #[track_caller]
    pub fn expect_failure(&mut self, text: &str) {
        assert_eq!(self.wait().code(), Some(1));
        assert!(self.log().lines().last().unwrap().contains(text));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.child.try_wait().unwrap().is_none() {
            self.signal(libc::SIGKILL);
            self.child.wait().unwrap();
        }
        if std::thread::panicking() {
            eprintln!("--- the log of a process of this test\n{}", self.log());
        }
    }
}
