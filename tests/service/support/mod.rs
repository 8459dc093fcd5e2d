//! A folder to work in, processes to run there, and traffic to give them.

pub mod capture;
pub mod network;
mod process;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

pub use process::Process;
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_appreal-filter");
/// Long enough for a busy machine. A test that passes never waits it out.
const PATIENCE: Duration = Duration::from_secs(90);

pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Polls until `probe` finds something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// What a command that must succeed prints, on both streams.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } =
        command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = String::from_utf8_lossy(&[stdout, stderr].concat()).into_owned();
    assert!(status.success(), "{command:?}: {status}\n{text}");
    text
}

/// Starts with the examples, and with `test.pcre` and `test.rules`, which look for `attack-`.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for path in
            ["pcaps/example.pcap", "config/example.rules", "config/example.pcre"].map(source)
        {
            std::fs::copy(&path, folder.0.path().join(path.file_name().unwrap())).unwrap();
        }
        folder.write("test.pcre", "/attack-\\d+/\n");
        folder.write("test.rules", rules_for("attack-"));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// In one step, as a daemon may be reading it.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path("unfinished"), bytes).unwrap();
        std::fs::rename(self.path("unfinished"), self.path(name)).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_default()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.read(name)).into_owned()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    /// A line of bash, in which `appreal-filter` is the program under test.
    pub fn shell(&self, line: &str) -> Command {
        let programs = Path::new(BINARY).parent().unwrap().display();
        let mut command = Command::new("bash");
        command.args(["-e", "-o", "pipefail", "-c", line]).current_dir(&self.0);
        command.env("PATH", format!("{programs}:{}:/usr/sbin", std::env::var("PATH").unwrap()));
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        succeed(&mut self.shell(line))
    }

    /// Runs the filter to its end, and returns its output and its summary.
    #[track_caller]
    pub fn filter(&self, arguments: &str) -> (Vec<u8>, Value) {
        self.run(&format!("appreal-filter {arguments} --write out.pcap --summary summary.json"));
        (self.read("out.pcap"), self.json("summary.json"))
    }

    /// Starts the filter with a metrics port of its own, and waits until it is filtering.
    /// With `--read -`, it has been sent a capture's header.
    #[track_caller]
    pub fn start(&self, line: &str) -> Process {
        let mut daemon = self.spawn(&format!("exec {line} --metrics 0"));
        if line.contains("--read -") {
            daemon.feed(&capture::HEADER);
        }
        daemon.wait_for_port();
        daemon
    }

    pub fn spawn(&self, line: &str) -> Process {
        Process::spawn(self.shell(line))
    }

    /// Waits until a frame with this text has been written to `out.pcap`.
    #[track_caller]
    pub fn wait_for_output(&self, text: &str) {
        wait_until(text, || self.text("out.pcap").contains(text));
    }
}

pub fn rules_for(text: &str) -> String {
    let rule = |(sid, protocol)| {
        format!(
            "alert {protocol} any any -> any any (msg:\"test\"; content:\"{text}\"; sid:{sid};)\n"
        )
    };
    [(1, "tcp"), (2, "udp")].map(rule).concat()
}
