//! The control sample, with a log that the test writes and with the real Suricata's.

use std::time::Duration;

use crate::support::capture::{self, Record};
use crate::support::network::{Datagrams, ON_LOOPBACK, browse, in_namespace};
use crate::support::{Folder, Process, rules_for, wait_until};

const SAMPLE_ALL: &str = "--rules test.rules --ids-alerts fast.log --control-rate 1";

fn raise(folder: &Folder, sid: u32, client: u16) {
    let ends = format!("127.1.0.{client}:40000 -> 127.0.0.1:7777");
    folder.run(&format!("echo 'now [**] [1:{sid}:1] test [**] {{UDP}} {ends}' >> fast.log"));
}

fn feed(daemon: &mut Process, records: &[Record]) {
    let seen = daemon.metric("packets_total");
    records.iter().for_each(|record| daemon.feed(&record.encode()));
    daemon.wait_for_metric("packets_total", seen + records.len() as f64);
}

#[test]
fn sampled_flows_go_out_once_and_the_others_as_before() {
    let folder = Folder::new();
    let (all, _) = folder.filter(&format!("--read example.pcap {SAMPLE_ALL}"));
    let input = capture::parse(&folder.read("example.pcap"));
    assert_eq!(capture::parse(&all), input);

    let flow =
        |client| capture::tcp(client, &["hello", ["harmless", "attack-1"][client as usize % 2]]);
    folder.write("in.pcap", capture::file(&Vec::from_iter((0..1000).flat_map(flow))));
    let arguments = "--read in.pcap --rules test.rules --ids-alerts fast.log --control-rate 0.1";
    let (output, summary) = folder.filter(&format!("{arguments} --workers 2"));
    let count = |text: &str| capture::payloads(&output).iter().filter(|it| *it == text).count();
    assert!((25..80).contains(&count("harmless")), "{}", count("harmless"));
    assert_eq!((count("attack-1"), count("hello")), (500, 500 + count("harmless")));
    assert_eq!(summary["forwarded_packets"], 5 * count("hello"));
    assert_eq!(folder.filter(arguments).0, output);
}

#[test]
fn a_long_sampled_flow_is_neither_thinned_nor_spliced() {
    let (folder, clean) = (Folder::new(), "harmless ".repeat(150));
    let mut segments = vec![clean.as_str(); 3000];
    segments.push("attack-1");
    let mut records = capture::tcp(1, &segments);
    capture::space_out(&mut records, 100);
    folder.write("in.pcap", capture::file(&records));
    for way in ["thin", "splice"] {
        let arguments = format!("--read in.pcap --ids snort --long-flows {way} {SAMPLE_ALL}");
        assert!(capture::parse(&folder.filter(&arguments).0) == records, "{way}");
    }
}

#[test]
fn a_missed_alert_widens_its_rule_until_the_rule_changes() {
    let folder = Folder::new();
    folder.write("config.yaml", "control_grace: 200ms");
    let mut daemon =
        folder.start(&format!("appreal-filter --read - --config config.yaml {SAMPLE_ALL}"));
    let payloads = ["attack-1", "attack-2", "overlooked"];
    feed(&mut daemon, &Vec::from_iter((1..).zip(payloads).map(|(n, it)| capture::udp(n, it))));
    raise(&folder, 2, 1);
    daemon.wait_for_metric("control_alerts_total", 1.0);
    assert_eq!(daemon.metric("missed_alerts_total"), 0.0);
    let quiet_flows = "rule_flows_without_alert_total{rule=\"2\",message=\"test\"}";
    daemon.wait_for_metric(quiet_flows, 1.0);

    raise(&folder, 2, 3);
    daemon.wait_for_log("lost the alert [1:2] test {UDP} 127.1.0.3:40000 -> 127.0.0.1:7777");
    daemon.wait_for_metric("reloads_total", 1.0);
    daemon.wait_for_metric("widened_rules", 1.0);
    assert_eq!(daemon.metric("missed_alerts_ratio"), 0.5);
    let widened = "reason_packets_total{reason=\"widened_rule\"}";
    wait_until("the widened rule", || {
        let client = daemon.metric("packets_total") as u16 + 1;
        feed(&mut daemon, &[capture::udp(client, "overlooked")]);
        daemon.metric(widened) > 0.0
    });

    folder.write("test.rules", rules_for("overlooked"));
    daemon.reload();
    wait_until("the rule to be trusted again", || daemon.metric("widened_rules") == 0.0);
}

#[test]
#[ignore = "needs root and Suricata"]
fn suricata_shows_up_a_rule_that_the_filter_lacks() {
    in_namespace(|folder| {
        let secret =
            "alert udp any any -> any any (msg:\"only the IDS\"; content:\"secret\"; sid:9;)";
        folder.write("ids.rules", rules_for("attack-") + secret);
        let mut daemon = folder.start(&format!(
            "{ON_LOOPBACK} --rules test.rules --ids suricata --out-iface ids0 --ids-alerts eve.json \
             --control-rate 1"
        ));
        let _suricata = folder.spawn(
            "exec suricata -S ids.rules --af-packet=ids0 -k none -l . --set unix-command.enabled=no >&2",
        );
        wait_until("some real alerts", || {
            browse("/attack-1");
            browse("/harmless");
            std::thread::sleep(Duration::from_millis(200));
            daemon.metric("control_alerts_total") >= 3.0
        });
        assert_eq!(daemon.metric("missed_alerts_total"), 0.0);

        Datagrams::new().send("a secret");
        daemon.wait_for_log("[1:9] only the IDS {UDP} 127.0.0.1:7777");
        daemon.wait_for_log("different rules");
        daemon.wait_for_metric("missed_alerts_total", 1.0);
        assert!(daemon.get("/status.json").1.contains("only the IDS"));
        assert_eq!(daemon.metric("widened_rules"), 0.0);
    });
}
