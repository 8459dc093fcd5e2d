//! `check`, `learn` and `bench`.

use serde_json::Value;

use crate::errors::assert_refused;
use crate::support::Folder;

fn json(folder: &Folder, arguments: &str) -> Value {
    serde_json::from_str(&folder.run(&format!("appreal-filter {arguments} --json"))).unwrap()
}

#[test]
fn a_model_on_a_learned_skeleton_serves_like_any_other() {
    let folder = Folder::new();
    folder.run("appreal-filter learn --skeleton learned --read example.pcap -o own");
    folder.run("appreal-filter learn --merge own own -o twice");
    let example = "--read example.pcap --rules example.pcre";
    assert!(folder.filter(&format!("{example} --model twice")).0 == folder.filter(example).0);
}

#[test]
fn check_says_what_became_of_each_rule() {
    let folder = Folder::new();
    let rules = [
        r#"alert tcp any any -> any 80 (content:"exact"; sid:1;)"#,
        r#"alert tcp any any -> any 80 (content:"widened"; stream_size:server,>,9; sid:2;)"#,
        r#"alert tcp any any -> any 81 (msg:"takes the port"; stream_size:server,>,9; sid:3;)"#,
    ];
    folder.write("mixed.rules", rules.join("\n"));
    let report = json(&folder, "check --rules mixed.rules --ids suricata");
    assert_eq!(
        ["rules", "exact", "widened", "header_only"].map(|key| report[key].as_u64().unwrap()),
        [3, 1, 1, 1]
    );
    assert_eq!(report["reasons"]["stream_size"], 2);
    assert!(
        folder
            .run("appreal-filter check --rules mixed.rules")
            .contains("3 takes the port (stream_size)")
    );
}

#[test]
fn check_can_guard_a_reload() {
    let folder = Folder::new();
    folder.run("mkdir local; cp test.rules local/a.rules");
    folder.write("local/b.rules", "alert ip [192.0.2.1,192.0.2.9] any -> any any (sid:9;)");
    folder.write("service.yaml", "iface: eth1\nout_iface: ids0\nrules: local");
    for source in ["--config service.yaml", "--rules local/*.rules"] {
        let report = folder.run(&format!("appreal-filter check --strict {source}"));
        let counts = ["3 rules", "1 header-only", "0 widened to their headers"];
        assert!(counts.iter().all(|count| report.contains(count)), "{report}");
        assert!(!report.contains("all traffic"), "{report}");
    }

    folder.write("local/c.rules", "alert tcp any any -> any any (content:\"open; sid:3;)");
    assert_eq!(json(&folder, "check --config service.yaml")["malformed"], 1);
    let strict = "appreal-filter check --strict --config service.yaml";
    assert_refused(&folder, strict, "1 malformed rule", "mend");
    folder.write("service.yaml", "rules: [local/a.rules, gone.rules]");
    assert_refused(&folder, strict, "gone.rules", "check the path");
}

#[test]
fn merged_models_equal_one_learned_from_both_captures() {
    let folder = Folder::new();
    folder.run("appreal-filter learn --read example.pcap -o one");
    folder.run("appreal-filter learn --merge one one -o merged");
    folder.run("appreal-filter learn --read example.pcap example.pcap -o both");
    assert!(
        folder.read("merged") == folder.read("both") && folder.read("merged") != folder.read("one")
    );
}

#[test]
fn a_skeleton_gives_the_model_its_states() {
    let folder = Folder::new();
    folder.write("own.fa", "0\n0 1 0x47\n1\n");
    folder.run("appreal-filter learn --skeleton own.fa --read example.pcap -o own.pa");
    let text = folder.text("own.pa");
    assert_eq!(text.lines().filter(|line| line.split(' ').count() == 2).count(), 3);
    let (_, summary) =
        folder.filter("--read example.pcap --rules example.pcre --model own.pa --audit-rate 1");
    assert_eq!(summary["false_negatives"], 0);
}

#[test]
fn bench_accepts_all_that_matches() {
    let folder = Folder::new();
    let figures =
        json(&folder, "bench --rules example.pcre --read example.pcap --train example.pcap");
    let [payloads, accepted, exact] =
        ["payloads", "accepted", "exact_matches"].map(|key| figures[key].as_u64().unwrap());
    assert!(payloads > accepted && accepted >= exact && exact > 0, "{figures}");
    assert!(figures["gbit_per_s"].as_f64().unwrap() > 0.0);
}

#[test]
fn a_reader_that_has_seen_enough_is_no_error() {
    let folder = Folder::new();
    for command in [
        "check --rules example.rules",
        "check --rules example.rules --json",
        "bench --rules example.pcre --read example.pcap",
        "generate man",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = folder.shell(&format!("appreal-filter {command}")).stdout(writer).status();
        assert!(status.unwrap().success(), "{command}");
    }
}
