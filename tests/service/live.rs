//! Live capture, on real traffic in a network namespace.

use std::time::{Duration, Instant};

use crate::support::capture::{self, payloads};
use crate::support::network::{Datagrams, ON_LOOPBACK, browse, get, in_namespace};
use crate::support::wait_until;

/// The promise, rather than a measure of speed: nothing in the daemon may wait longer.
const STOP_TIME: Duration = Duration::from_secs(1);

#[test]
#[ignore = "needs root"]
fn the_daemon_filters_learns_and_measures() {
    in_namespace(|folder| {
        folder.write("two.pcre", [r"/apples\/attack-\d+/", r"/oranges\/attack-\d+/"].join("\n"));
        let settings = "--rules two.pcre --max-states 18 --relearn-every 200ms --audit-rate 1";
        let mut daemon = folder.start(&format!("{ON_LOOPBACK} {settings} --write out.pcap"));
        browse("/harmless");
        browse("/apples/attack-1");
        folder.wait_for_output("attack-1");

        // Near misses of one pattern, and then of the other, move the states to where they help.
        let learn = |near_miss: &str, old_fingerprint: f64| {
            wait_until("a reduced NFA that rejects the new traffic", || {
                let (errors, audited) =
                    (daemon.metric("false_positives_total"), daemon.metric("audited_total"));
                (0..20).for_each(|_| browse(near_miss));
                daemon.wait_for_metric("audited_total", audited + 40.0);
                daemon.metric("false_positives_total") == errors
                    && daemon.metric("nfa_fingerprint") != old_fingerprint
            });
            daemon.metric("nfa_fingerprint")
        };
        let first = learn("/apples/attic", -1.0);
        learn("/oranges/attic", first);

        assert!(daemon.metric("reductions_total") >= 2.0);
        let (errors, audited) =
            (daemon.metric("false_positives_total"), daemon.metric("audited_total"));
        assert!(errors > 0.0 && daemon.metric("false_negatives_total") == 0.0);
        assert_eq!(daemon.metric("traffic_error_ratio"), errors / audited);

        assert!(daemon.stop() < STOP_TIME);
        let forwarded = payloads(&folder.read("out.pcap"));
        assert!(
            matches!(&forwarded[..], [only] if only.starts_with("GET /apples/attack-1")),
            "{forwarded:?}"
        );
    });
}

#[test]
#[ignore = "needs root"]
fn an_idle_link_ends_promptly_with_a_whole_file() {
    in_namespace(|folder| {
        for interface in ["lo", "any", "any --workers 2"] {
            let mut daemon = folder.start(&format!(
                "appreal-filter --iface {interface} --rules test.rules --write out.pcap"
            ));
            assert!(daemon.stop() < STOP_TIME);
            assert_eq!(folder.read("out.pcap").len(), capture::HEADER.len());
        }
    });
}

#[test]
#[ignore = "needs root"]
fn an_interface_alone_is_enough() {
    in_namespace(|folder| {
        let mut daemon = folder.spawn("exec appreal-filter --iface lo");
        daemon.wait_for_port();
        assert_eq!(daemon.address, "127.0.0.1:9747");
        assert!(daemon.log().contains("only measuring") && daemon.log().contains(" rules from "));
        browse("/");
        daemon.wait_for_metric("audited_total", 1.0);

        let mut second = folder.spawn("exec appreal-filter --iface lo");
        second.wait_for_log("only measuring");
        assert!(second.log().contains("warning: cannot serve metrics"));
    });
}

#[test]
#[ignore = "needs root"]
fn what_is_undecided_or_unread_at_the_end_is_forwarded() {
    in_namespace(|folder| {
        let mut daemon =
            folder.start(&format!("{ON_LOOPBACK} --rules test.rules --write out.pcap"));
        let _listener = std::net::TcpListener::bind("127.0.0.1:7777").unwrap();
        let mut open = std::net::TcpStream::connect("127.0.0.1:7777").unwrap();
        std::io::Write::write_all(&mut open, b"undecided").unwrap();
        daemon.wait_for_metric("held_bytes", 1.0);
        assert!(daemon.metric("flows") >= 1.0 && !folder.text("out.pcap").contains("undecided"));

        Datagrams::new().send("attack-1 at the last moment");
        daemon.stop();
        assert_eq!(payloads(&folder.read("out.pcap")).len(), 2);
    });
}

#[test]
#[ignore = "needs root"]
fn several_workers_see_each_packet_once_and_each_flow_whole() {
    in_namespace(|folder| {
        folder.run(
            "ip link add left type veth peer name right; ip link set left up; ip link set right up",
        );
        let mut daemon = folder.start("appreal-filter --iface right --bpf tcp --rules test.rules --workers 4 --write out.pcap");
        let sent: Vec<_> =
            (0..200).flat_map(|client| capture::tcp(client, &["att", "ack-1"])).collect();
        folder.write("in.pcap", capture::file(&sent));
        folder.run("appreal-filter --read in.pcap --rules test.rules --out-iface left");
        daemon.wait_for_metric("forwarded_packets_total", sent.len() as f64);
        daemon.stop();

        let [sent, received] = [sent, capture::parse(&folder.read("out.pcap"))].map(|records| {
            let mut frames: Vec<_> = records.into_iter().map(|record| record.bytes).collect();
            frames.sort();
            frames
        });
        assert!(sent == received);
    });
}

#[test]
#[ignore = "needs root and tcpdump"]
fn the_tap_device_outlives_the_filter_and_carries_only_what_is_forwarded() {
    in_namespace(|folder| {
        let line = format!("{ON_LOOPBACK} --rules test.pcre --out-iface ids0");
        let mut daemon = folder.start(&line);
        let mut listener = folder.spawn("exec tcpdump -i ids0 -U --immediate-mode -w - > out.pcap");
        listener.wait_for_log("listening on");
        let (socket, huge) = (Datagrams::new(), format!("{}attack-2", "x".repeat(65_000)));
        socket.send("harmless");
        socket.send("attack-1");
        daemon.stop();

        let _daemon = folder.start(&line);
        socket.send(&huge);
        folder.wait_for_output("attack-2");
        listener.stop();
        assert_eq!(capture::parse(&folder.read("out.pcap")).len(), 2);
        assert!(payloads(&folder.read("out.pcap")) == ["attack-1", &huge]);
        assert_eq!(
            folder
                .run("cd /proc/sys/net; cat ipv6/conf/ids0/disable_ipv6 ipv4/conf/ids0/rp_filter"),
            "1\n1\n"
        );
    });
}

/// It takes a minute, or ten if `LONG_SOAK` is set.
#[test]
#[ignore = "needs root"]
fn memory_is_flat_while_relearning_every_second() {
    in_namespace(|folder| {
        let (period, warm) = if std::env::var_os("LONG_SOAK").is_some() { (60, 2) } else { (6, 5) };
        // The datagrams are one endless flow, which must reach its limit while it warms up.
        folder.write("config.yaml", "rules: example.rules\nhold_per_flow: 256KiB");
        let settings = "--config config.yaml --relearn-every 1s --model model --write /dev/null";
        // Relearning lowers its own priority, and other tests would keep it from running.
        let mut daemon = folder.start(&format!("nice -n -10 {ON_LOOPBACK} {settings}"));
        let (start, socket, mut random) =
            (Instant::now(), Datagrams::new(), fastrand::Rng::with_seed(1));
        let mut readings = [const { Vec::new() }; 10];
        while let Some(recent) = readings.get_mut(start.elapsed().as_secs() as usize / period) {
            for _ in 0..20 {
                let word: String =
                    (0..random.usize(1..1200)).map(|_| random.alphanumeric()).collect();
                socket.send(&word);
                browse(&format!(
                    "/{word}{}",
                    if random.u8(..20) == 0 { "/../etc/passwd" } else { "" }
                ));
            }
            assert_eq!(get(&daemon.address, "/status.json").unwrap().0, 200);
            recent.push(daemon.metric("resident_memory_bytes") as u64);
            std::thread::sleep(Duration::from_millis(100));
        }
        // A reading meets a reduction's short peak only by chance, so the trend is in the medians.
        readings.iter_mut().for_each(|recent| recent.sort_unstable());
        let medians = readings.each_ref().map(|recent| recent[recent.len() / 2]);
        let peak = readings.iter().flatten().max().unwrap();
        let reductions = daemon.metric("reductions_total");
        println!("{reductions} reductions; bytes in each {period} s: {medians:?}, at most {peak}");
        assert!(reductions > period as f64 * 10.0 / 3.0);
        assert!(medians[warm..].iter().all(|&median| median < medians[warm - 1] + 3_000_000));
        assert!(*peak < medians[warm - 1] + 30_000_000);
        daemon.stop();
    });
}
