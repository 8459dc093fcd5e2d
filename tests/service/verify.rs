//! `verify`, with the real IDSs.

use serde_json::Value;

use crate::support::{Folder, capture};

/// A TCP flow and a UDP flow that alert, among harmless ones.
fn folder_with_capture() -> Folder {
    let folder = Folder::new();
    let mut records = capture::tcp(1, &["attack-1"]);
    records.extend(capture::tcp(2, &["harmless"]));
    records.extend([capture::udp(3, "attack-2"), capture::udp(4, "harmless")]);
    records.push(capture::udp(3, "and more"));
    capture::space_out(&mut records, 1000);
    folder.write("in.pcap", capture::file(&records));
    folder
}

/// The exit code and the result.
#[track_caller]
fn verify(folder: &Folder, line: &str) -> (i32, Value) {
    let output = folder.shell(&format!("{line} --json")).output().unwrap();
    let result = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    (output.status.code().unwrap(), result)
}

fn counts(result: &Value) -> [u64; 3] {
    ["alerts", "alerts_lost", "alerts_new"].map(|key| result[key].as_u64().unwrap())
}

fn finds_what_is_lost(ids: &str) {
    let folder = folder_with_capture();
    let command = format!("appreal-filter verify --ids {ids} --rules test.rules");
    let (code, result) =
        verify(&folder, &format!("gzip < in.pcap | {command} --read - --write out.pcap.gz"));
    assert_eq!((code, counts(&result)), (0, [2, 0, 0]));
    assert!(result["forwarded_bytes"].as_u64() < result["bytes"].as_u64());
    assert!(result["cpu_ratio"].is_f64() && !folder.path("lost-flows").exists());

    let (code, without_udp) = verify(&folder, &format!("{command} --read in.pcap --bpf tcp"));
    assert_eq!((code, counts(&without_udp)), (1, [2, 1, 0]));
    assert_eq!(
        (&without_udp["lost"][0]["sid"], &without_udp["bytes"]),
        (&2.into(), &result["bytes"])
    );
    let saved = folder.read("lost-flows/udp_127.0.0.1_7777_127.1.0.3_40000.pcap");
    assert_eq!(capture::payloads(&saved), ["attack-2", "and more"]);

    // The variables are the IDS's only source for these, and nothing at all is forwarded.
    let rule =
        |sid| format!("alert udp $CLIENTS any -> any $ECHO (content:\"attack-\"; sid:{sid};)\n");
    folder.run("mkdir more");
    folder.write("more/one.rules", rule(3));
    folder.write("more/other.rules", rule(4));
    let variables = "--var CLIENTS=[127.1.0.0/16] --var ECHO=7777";
    let line = format!("{command} --read in.pcap --rules 'more/*.rules' {variables} --bpf icmp");
    let (code, result) = verify(&folder, &line);
    assert_eq!((code, counts(&result)), (1, [4, 4, 0]));
}

#[test]
#[ignore = "needs Suricata"]
fn suricata_shows_what_is_lost() {
    finds_what_is_lost("suricata");
}

#[test]
#[ignore = "needs Snort 3"]
fn real_snort_shows_what_is_lost() {
    finds_what_is_lost("snort");
}

#[test]
#[ignore = "needs Suricata"]
fn the_sensors_own_logs_and_outputs_are_left_alone() {
    let folder = folder_with_capture();
    folder.run(
        "sed \"s|filename: eve.json|filename: $PWD/live.json|; /^  - fast:/,+1 s/yes/no/\" \
         /etc/suricata/suricata.yaml > suricata.yaml",
    );
    folder
        .write("service.yaml", "write: live.pcap\nrules: test.rules\nids_config: suricata.yaml\n");
    let line = "appreal-filter verify --config service.yaml --read in.pcap \
                --ids-args '-D --af-packet=absent0 -S test.rules'";
    let (code, result) = verify(&folder, line);
    assert_eq!((code, counts(&result)), (0, [2, 0, 0]));
    assert!(!folder.path("live.json").exists() && !folder.path("live.pcap").exists());
}

#[test]
fn what_cannot_be_verified_is_an_error_of_its_own() {
    let folder = folder_with_capture();
    folder.run("mkdir bin && ln -s $(which appreal-filter) bin");
    for (arguments, cause) in [
        ("--rules test.rules", "give --read"),
        ("--read in.pcap --rules test.pcre", "no IDS can load"),
        ("--read in.pcap --rules test.rules --write -", "reads the filtered copy back"),
        ("--read in.pcap --rules test.rules", "neither suricata nor snort"),
        ("--read in.pcap --rules test.rules --ids snort", "snort is not on PATH"),
    ] {
        let line = format!("PATH=$PWD/bin; appreal-filter verify {arguments}");
        let output = folder.shell(&line).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(cause), "{arguments}: {said}");
    }
}
