//! Times the paper's experiments as whole commands, beside the paper's own times.
//!
//! Run with `cargo bench --bench reduction`. Needs `../shared`, and fails if a limit is missed.

use std::process::{Command, ExitCode};

const PAPER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/paper");
const RUNS: usize = 5;

/// The processor time of all finished children, which a busy machine disturbs least.
fn child_seconds() -> f64 {
    let mut usage = std::mem::MaybeUninit::<libc::rusage>::zeroed();
    // SAFETY: the pointer is to a whole `rusage`, for which all zeros are valid too.
    let usage = unsafe {
        libc::getrusage(libc::RUSAGE_CHILDREN, usage.as_mut_ptr());
        usage.assume_init()
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|t| t.tv_sec as f64 + t.tv_usec as f64 / 1e6).sum()
}

/// The median time of a command under the paper's model.
fn time(arguments: &[&str]) -> f64 {
    let mut times = [(); RUNS].map(|()| {
        let before = child_seconds();
        let output = Command::new(env!("CARGO_BIN_EXE_appreal-filter"))
            .args(arguments)
            .args(["--model", &format!("{PAPER}/http-model.pa")])
            .output()
            .expect("the binary should start");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        child_seconds() - before
    });
    times.sort_by(f64::total_cmp);
    times[RUNS / 2]
}

/// Prints a row, and tells whether it is within its limit.
fn report(what: &str, seconds: f64, limit: Option<f64>, paper: &str) -> bool {
    let shown_limit = limit.map_or("-".into(), |limit| limit.to_string());
    println!("{what:<48} {seconds:>8.3} {shown_limit:>6}  {paper}");
    limit.is_none_or(|limit| seconds <= limit)
}

fn main() -> ExitCode {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let reduced = &folder.path().join("reduced.fa").display().to_string();
    let mut met = true;
    println!("{:<48} {:>8} {:>6}  the paper", "command", "seconds", "limit");

    let backdoor = &format!("{PAPER}/http-backdoor.fa");
    for (simplify, states) in [("off", "405"), ("on", "233")] {
        let seconds =
            time(&["reduce", "--nfa", backdoor, "--max-states", states, "--simplify", simplify]);
        let what = format!("label and reduce http-backdoor, --simplify {simplify}");
        met &= report(&what, seconds, Some(0.5), "21 minutes");
    }
    for (name, states, limit, paper) in [
        ("http-malicious", "49", Some(1.0), "4 seconds"),
        ("http-attacks", "49", Some(1.0), "14 minutes"),
        ("http-backdoor", "233", None, "out of memory"),
    ] {
        let original = &format!("{PAPER}/{name}.fa");
        time(&["reduce", "--nfa", original, "--max-states", states, "-o", reduced]);
        let what = format!("distance of {name} at {states} states");
        met &= report(&what, time(&["distance", original, reduced]), limit, paper);
    }
    if met { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
