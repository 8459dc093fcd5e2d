//! `label`, `reduce`, `distance`, `sweep` and `export`, run as a user would.

mod commands;
mod tables;

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

/// A folder to run commands in.
struct Desk(TempDir);

struct Outcome {
    succeeded: bool,
    stdout: String,
    stderr: String,
}

impl Desk {
    /// `shared` in it leads to the shared data.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let shared = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
        std::os::unix::fs::symlink(shared, folder.path().join("shared")).unwrap();
        Self(folder)
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn try_run(&self, arguments: &str) -> Outcome {
        let mut command = Command::new(env!("CARGO_BIN_EXE_appreal-filter"));
        let output = command.args(arguments.split(' ')).current_dir(&self.0).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|s| String::from_utf8(s).unwrap());
        assert!(!stderr.contains("panicked"), "{arguments}: {stderr}");
        Outcome { succeeded: output.status.success(), stdout, stderr }
    }

    fn run(&self, arguments: &str) -> String {
        let outcome = self.try_run(arguments);
        assert!(outcome.succeeded, "{arguments}: {}", outcome.stderr);
        outcome.stdout
    }

    fn number(&self, arguments: &str) -> f64 {
        self.run(arguments).trim().parse().unwrap()
    }

    /// The reduced automaton's states and error bound. It is left in `reduced.fa`.
    fn reduce(&self, arguments: &str) -> (u64, f64) {
        let json = self.run(&format!("reduce {arguments} --json -o reduced.fa"));
        let json: serde_json::Value = serde_json::from_str(&json).unwrap();
        let states = json["states_reduced"].as_u64().unwrap();
        assert!(states <= json["states_original"].as_u64().unwrap());
        (states, json["error_bound"].as_f64().unwrap())
    }
}

fn parse_labels(text: &str) -> Vec<(u64, f64)> {
    let fields = text.lines().map(|line| line.split_once('\t').unwrap());
    fields.map(|(state, value)| (state.parse().unwrap(), value.parse().unwrap())).collect()
}
