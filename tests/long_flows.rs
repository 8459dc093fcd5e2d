//! Runs the suite in `generated/long_flows` with a real IDS before and behind the filter.

use std::path::Path;
use std::process::Command;

fn assert_same_alerts(arguments: &[&str]) {
    let status = Command::new("python3")
        .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/generated"))
        .args(["-B", "-m", "long_flows", "--filter", env!("CARGO_BIN_EXE_appreal-filter")])
        .args(arguments)
        .status()
        .expect("python3 is installed");
    assert!(status.success(), "the suite's report is above");
}

#[test]
#[ignore = "needs Suricata and Python"]
fn suricata_raises_the_same_alerts_late_in_long_flows() {
    assert_same_alerts(&["--ids", "suricata"]);
}

#[test]
#[ignore = "needs Snort 3 and Python"]
fn real_snort_raises_the_same_alerts_late_in_long_flows() {
    assert_same_alerts(&["--ids", "snort"]);
}
