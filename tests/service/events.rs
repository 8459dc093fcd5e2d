//! Suricata's own rules for events, and its logs, on real traffic.

use crate::support::{Folder, source};

const CONFIG: &str = "/etc/suricata/suricata.yaml";

#[test]
#[ignore = "needs Suricata and ../shared"]
fn suricata_loses_no_protocol_event() {
    let (folder, capture) = (Folder::new(), source("../shared/captures/protocols.pcap"));
    // Whether a body counts as a bomb hangs on how long the machine takes to inflate it.
    let result = folder.run(&format!(
        "grep -h '^alert.*app-layer-event' /etc/suricata/rules/{{app-layer,dns,http,quic,ssh,tls}}-events.rules |
            grep -v compression_bomb > events.rules
        appreal-filter verify --ids-config {CONFIG} --rules events.rules --read {} --json > result.json",
        capture.display()
    ));
    let figures = folder.json("result.json");
    assert!(figures["alerts"].as_u64() > Some(20) && figures["alerts_lost"] == 0, "{result}");
    assert!(figures["forwarded_bytes"].as_u64() < figures["bytes"].as_u64());
}

#[test]
#[ignore = "needs Suricata's configuration"]
fn the_logs_that_will_be_incomplete_are_named() {
    let log = Folder::new().run(&format!(
        "echo 'keep_logs: [dns, quic]' > config.yaml
        appreal-filter check --config config.yaml --ids-config {CONFIG} --rules test.rules"
    ));
    assert!(log.contains("logs of tls, ssh, http will be incomplete"), "{log}");
}
