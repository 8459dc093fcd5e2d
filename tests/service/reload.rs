//! SIGHUP.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::support::capture::{self, Record, payloads};
use crate::support::network::{Datagrams, ON_LOOPBACK, in_namespace};
use crate::support::{Folder, rules_for};

#[test]
fn new_rules_and_settings_apply_and_bad_ones_change_nothing() {
    let folder = Folder::new();
    folder.write("config.yaml", "rules: test.pcre");
    let mut daemon = folder.start("appreal-filter --read - --config config.yaml --write out.pcap");
    let mut round = 0;
    let mut reload_and_send = |file: &str, text: &str, succeeds: bool| {
        round += 1;
        folder.write(file, text);
        daemon.reload();
        assert_eq!(daemon.metric("last_reload_successful"), f64::from(succeeds), "{text}");
        for word in ["attack", "assault"] {
            daemon.feed(&capture::udp(1, &format!("{word}-{round}")).encode());
        }
        daemon.wait_for_metric("packets_total", f64::from(2 * round));
    };
    reload_and_send("test.pcre", "/assault(/", false);
    reload_and_send("test.pcre", "", false);
    reload_and_send("test.pcre", "/assault/", true);
    reload_and_send("config.yaml", "rulez: test.rules", false);
    reload_and_send("config.yaml", "rules: test.rules\nmode: packet\nworkers: 2", true);

    assert_eq!(daemon.metric("reload_failures_total"), 3.0);
    daemon.end_input();
    assert!(daemon.wait().success());
    assert_eq!(
        payloads(&folder.read("out.pcap")),
        ["attack-1", "attack-2", "assault-3", "assault-4", "attack-5"]
    );
    let log = daemon.log();
    assert!(
        log.contains("the old rules and settings stay in use")
            && log.contains("workers takes a restart")
    );
}

#[test]
fn a_match_that_spans_a_reload_is_not_lost() {
    let folder = Folder::new();
    let mut daemon = folder.start("appreal-filter --read - --rules test.rules --write out.pcap");
    let flows = [capture::tcp(1, &["new att", "ack-1"]), capture::tcp(2, &["new ass", "ault-1"])];
    let encode = |records: &[Record]| records.iter().flat_map(Record::encode).collect::<Vec<_>>();
    flows.iter().for_each(|flow| daemon.feed(&encode(&flow[..4])));
    daemon.wait_for_metric("packets_total", 8.0);

    folder.write(
        "test.rules",
        rules_for("attack-") + &rules_for("assault-").replace("sid:", "sid:1"),
    );
    daemon.reload();
    flows.iter().for_each(|flow| daemon.feed(&encode(&flow[4..])));
    daemon.end_input();
    assert!(daemon.wait().success());
    let output = capture::parse(&folder.read("out.pcap"));
    assert!(flows.iter().flatten().all(|record| output.contains(record)));
}

#[test]
#[ignore = "needs root"]
fn a_hundred_reloads_under_traffic_lose_no_match() {
    const MOST_DATAGRAMS: usize = 200_000;
    in_namespace(|folder| {
        let mut daemon =
            folder.start(&format!("{ON_LOOPBACK} --rules test.rules --workers 2 --write out.pcap"));
        let (socket, done) = (Datagrams::new(), AtomicBool::new(false));
        let send = |index| {
            socket.send(format!("attack-{index}"));
            std::thread::sleep(Duration::from_micros(500));
            format!("attack-{index}")
        };
        let sent: BTreeSet<_> = std::thread::scope(|scope| {
            let sender = scope.spawn(|| {
                (0..MOST_DATAGRAMS).take_while(|_| !done.load(Relaxed)).map(send).collect()
            });
            for round in 0..100 {
                let extra = rules_for(&format!("extra-{round}")).replace("sid:", "sid:1");
                folder.write("test.rules", extra + &rules_for("attack-"));
                daemon.reload();
            }
            done.store(true, Relaxed);
            sender.join().unwrap()
        });
        assert_eq!(
            (daemon.metric("reloads_total"), daemon.metric("reload_failures_total")),
            (100.0, 0.0)
        );
        daemon.stop();
        let forwarded = payloads(&folder.read("out.pcap"));
        println!("{} of {} matching packets forwarded", forwarded.len(), sent.len());
        assert!(
            forwarded.len() == sent.len() && forwarded.into_iter().collect::<BTreeSet<_>>() == sent
        );
    });
}
