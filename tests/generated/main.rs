//! Runs the generated suite, in `suite/`, with a real IDS before and behind the filter.

use std::path::Path;
use std::process::Command;

fn assert_no_alert_is_lost(ids: &str, rules: &str) {
    let shared = "../../../shared/rules";
    let (rules, variables) = (format!("{shared}/{rules}"), format!("{shared}/{ids}.vars"));
    let sizes = ["--limit", "4000", "--at-least", "1000"];
    assert_passes("suite", ids, &[["--rules", &rules, "--vars", &variables], sizes].concat());
}

/// `docs/rules.md` shows longer runs of these suites.
fn assert_passes(suite: &str, ids: &str, arguments: &[&str]) {
    let status = Command::new("python3")
        .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/generated"))
        .args(["-B", "-m", suite, "--ids", ids, "--filter", env!("CARGO_BIN_EXE_appreal-filter")])
        .args(arguments)
        .status()
        .expect("python3 is installed");
    assert!(status.success(), "the suite's report is above");
}

/// A few batches, each with its own setting.
fn assert_invented_rules_lose_nothing(ids: &str) {
    assert_passes("suite.invented", ids, &["--cases", "2500", "--rules", "400"]);
}

fn assert_rules_on_real_traffic_lose_nothing(ids: &str) {
    let capture = "../../../shared/captures/protocols.pcap";
    assert_passes("suite.recorded", ids, &["--read", capture, "--rounds", "2"]);
}

#[test]
#[ignore = "needs Suricata, Python and ../shared"]
fn suricata_loses_nothing_with_rules_invented_for_real_traffic() {
    assert_rules_on_real_traffic_lose_nothing("suricata");
}

#[test]
#[ignore = "needs Snort 3, Python and ../shared"]
fn real_snort_loses_nothing_with_rules_invented_for_real_traffic() {
    assert_rules_on_real_traffic_lose_nothing("snort");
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
