//! Runs the generated suite, in `suite/`, with a real IDS before and behind the filter.

use std::path::Path;
use std::process::Command;

fn assert_no_alert_is_lost(ids: &str, rules: &str) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let shared = root.join("../shared/rules");
    let status = Command::new("python3")
        .current_dir(root.join("tests/generated"))
        .args(["-B", "-m", "suite", "--ids", ids, "--limit", "4000", "--at-least", "1000"])
        .args(["--filter", env!("CARGO_BIN_EXE_appreal-filter")])
        .arg("--rules")
        .arg(shared.join(rules))
        .arg("--vars")
        .arg(shared.join(format!("{ids}.vars")))
        .status()
        .expect("python3 is installed");
    assert!(status.success(), "the suite's report is above");
}

/// A few batches, each with its own setting. `docs/rules.md` shows a longer run.
fn assert_invented_rules_lose_nothing(ids: &str) {
    let status = Command::new("python3")
        .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/generated"))
        .args(["-B", "-m", "suite.invented", "--ids", ids, "--cases", "2500", "--rules", "400"])
        .args(["--filter", env!("CARGO_BIN_EXE_appreal-filter")])
        .status()
        .expect("python3 is installed");
    assert!(status.success(), "the suite's report is above");
}

#[test]
#[ignore = "needs Suricata and Python"]
fn suricata_loses_nothing_with_invented_rules_and_settings() {
    assert_invented_rules_lose_nothing("suricata");
}

#[test]
#[ignore = "needs Snort 3 and Python"]
fn real_snort_loses_nothing_with_invented_rules_and_settings() {
    assert_invented_rules_lose_nothing("snort");
}

#[test]
#[ignore = "needs Suricata, Python and ../shared"]
fn suricata_alerts_on_every_case_behind_the_filter() {
    assert_no_alert_is_lost("suricata", "et-open.rules");
}

#[test]
#[ignore = "needs Snort 3, Python and ../shared"]
fn real_snort_alerts_on_every_case_behind_the_filter() {
    assert_no_alert_is_lost("snort", "snort3-community.rules");
}
