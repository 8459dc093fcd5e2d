//! Each fault is survived, or ends the process with a clear message. None leaves it running blind.

use std::io::Write;
use std::net::TcpStream;
use std::time::Duration;

use crate::errors::assert_refused;
use crate::support::capture::{self, payloads};
use crate::support::network::{Datagrams, ON_LOOPBACK, in_namespace};
use crate::support::{Folder, wait_until};

const ON_STDIN: &str = "appreal-filter --read - --rules test.pcre";

#[test]
fn the_readers_leaving_ends_the_run_even_without_traffic() {
    let folder = Folder::new();
    let mut daemon = folder.start(&format!("{ON_STDIN} --write -"));
    drop(daemon.take_stdout());
    daemon.expect_failure("the reader of standard output has left");
}

#[test]
fn a_signal_ends_a_stream_with_what_is_held_forwarded() {
    let folder = Folder::new();
    let mut daemon = folder.start("appreal-filter --read - --rules test.rules --write out.pcap");
    let undecided = capture::tcp(1, &["undecided"]);
    undecided.iter().for_each(|record| daemon.feed(&record.encode()));
    daemon.stop();
    assert_eq!(capture::parse(&folder.read("out.pcap")), undecided);
}

#[test]
fn a_file_that_cannot_grow_ends_the_run_and_stays_whole() {
    let folder = Folder::new();
    folder.write("in.pcap", capture::file(&vec![capture::udp(1, &"attack-1".repeat(100)); 2000]));
    let filter = "appreal-filter --read in.pcap --rules test.pcre --write";
    assert_refused(&folder, &format!("{filter} /dev/full"), "No space left", "make room");
    assert_refused(
        &folder,
        &format!("ulimit -f 500; {filter} out.pcap"),
        "File too large",
        "make room",
    );
    assert!((100..2000).contains(&capture::parse(&folder.read("out.pcap")).len()));
}

#[test]
fn slow_and_rude_clients_block_nobody() {
    let folder = Folder::new();
    let mut daemon = folder.start(&format!("{ON_STDIN} --write out.pcap"));
    let connect = |request: &[u8]| {
        let mut client = TcpStream::connect(&daemon.address).unwrap();
        let _ = client.write_all(request);
        client
    };
    let requests: [&[u8]; 5] =
        [b"", b"GET /metr", b"GET / HTTP/1.1\r\n\r\n", b"\0\xff\r\n\r\n", &[b'A'; 40_000]];
    let _clients: Vec<_> = requests.into_iter().cycle().take(200).map(connect).collect();
    assert_eq!(daemon.get("/healthz"), (200, "ok\n".into()));
    assert_eq!(daemon.get("/nosuch").0, 404);
    daemon.feed(&capture::udp(1, "attack-1").encode());
    folder.wait_for_output("attack-1");
    daemon.wait_for_metric("forwarded_packets_total", 1.0);
    daemon.stop();
}

#[test]
#[cfg(debug_assertions)]
fn a_panic_in_a_worker_or_the_audit_ends_the_run() {
    let folder = Folder::new();
    for (place, workers) in [("worker", 1), ("worker", 2), ("audit", 1)] {
        let mut daemon = folder.start(&format!(
            "env APPREAL_PANIC_IN={place} {ON_STDIN} --audit-rate 1 --workers {workers}"
        ));
        daemon.feed(&capture::udp(1, "attack-1").encode());
        daemon.expect_failure(&format!("has panicked (asked to fail in {place})"));
    }
}

#[test]
#[cfg(debug_assertions)]
#[ignore = "needs root"]
fn a_live_workers_panic_ends_the_run_and_releases_what_is_held() {
    in_namespace(|folder| {
        let line = format!(
            "env APPREAL_PANIC_IN=worker {ON_LOOPBACK} --rules test.rules --workers 2 --write out.pcap"
        );
        let mut daemon = folder.start(&line);
        let _listener = std::net::TcpListener::bind("127.0.0.1:7777").unwrap();
        let mut open = TcpStream::connect("127.0.0.1:7777").unwrap();
        open.write_all(b"undecided").unwrap();
        Datagrams::new().send("attack-1");
        daemon.expect_failure("a worker has panicked");
        assert_eq!(payloads(&folder.read("out.pcap")).len(), 2);
    });
}

#[test]
#[cfg(debug_assertions)]
#[ignore = "needs root"]
fn a_panic_in_relearning_leaves_the_old_matcher_at_work() {
    in_namespace(|folder| {
        let settings = "--rules test.pcre --relearn-every 50ms --write out.pcap";
        let mut daemon =
            folder.start(&format!("env APPREAL_PANIC_IN=relearning {ON_LOOPBACK} {settings}"));
        daemon.wait_for_metric("reduction_failures_total", 2.0);
        Datagrams::new().send("attack-1");
        folder.wait_for_output("attack-1");
        daemon.stop();
        assert!(daemon.log().contains("error: relearning has panicked"));
    });
}

#[test]
#[ignore = "needs root"]
fn an_interface_may_go_down_and_come_back_but_not_vanish() {
    in_namespace(|folder| {
        folder.run(
            "ip link add left type veth peer name right; ip link set left up; ip link set right up",
        );
        let mut daemon = folder
            .start("appreal-filter --iface right --rules test.rules --workers 3 --write out.pcap");
        // Taking the far end down only costs the carrier.
        for (round, end) in [(1, "right"), (2, "left")] {
            folder.run(&format!("ip link set {end} down"));
            wait_until("/healthz to fail", || {
                daemon.get("/healthz") == (503, "interface right is down\n".into())
            });
            folder.run(&format!("ip link set {end} up"));
            wait_until("/healthz to recover", || daemon.get("/healthz").0 == 200);
            let attacks: Vec<_> = (0..30).map(|client| capture::udp(client, "attack-1")).collect();
            folder.write("in.pcap", capture::file(&attacks));
            folder.run("appreal-filter --read in.pcap --rules test.pcre --out-iface left");
            wait_until("the attacks", || {
                folder.text("out.pcap").matches("attack-1").count() == 30 * round
            });
        }
        assert!(
            daemon.log().contains("right is down, so the IDS is blind")
                && daemon.log().contains("right is back")
        );
        folder.run("ip link delete left");
        daemon.expect_failure("capture on right has ended");
    });
}

#[test]
#[ignore = "needs root"]
fn an_output_interface_that_fails_is_counted_and_one_that_vanishes_ends_the_run() {
    in_namespace(|folder| {
        let mut daemon = folder.start(&format!("{ON_LOOPBACK} --rules test.pcre --out-iface ids0"));
        folder.run("ip link set ids0 down");
        Datagrams::new().send("attack-1");
        daemon.wait_for_metric("output_errors_total", 1.0);
        wait_until("/healthz to fail", || daemon.get("/healthz").0 == 503);
        folder.run("ip link delete ids0");
        daemon.expect_failure("ids0 has disappeared");
    });
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_ends_a_live_run() {
    in_namespace(|folder| {
        let small_disk = "mkdir disk; mount -t tmpfs -o size=64k none disk; exec \"$@\"";
        let line = format!(
            "unshare --mount sh -c '{small_disk}' - {ON_LOOPBACK} --rules test.pcre --write disk/out.pcap"
        );
        let mut daemon = folder.start(&line);
        let socket = Datagrams::new();
        (0..3).for_each(|_| socket.send("attack-1".repeat(4000)));
        daemon.expect_failure("cannot write disk/out.pcap: No space left");
    });
}

#[test]
#[ignore = "needs root"]
fn a_reader_that_stops_reading_fails_the_health_check_and_cannot_prevent_the_end() {
    in_namespace(|folder| {
        let mut daemon = folder.start(&format!("{ON_LOOPBACK} --rules test.pcre --write -"));
        let socket = Datagrams::new();
        (0..100).for_each(|_| socket.send("attack-1".repeat(4000)));
        wait_until("/healthz to fail", || {
            daemon.get("/healthz").1.contains("the output is not being read")
        });
        assert_eq!(daemon.metric("healthy"), 0.0);
        daemon.signal(libc::SIGTERM);
        daemon.expect_failure("the output is not being read");
    });
}

#[test]
#[ignore = "needs root"]
fn a_worker_that_falls_behind_forwards_unmatched_and_drops_are_counted() {
    in_namespace(|folder| {
        folder.write("small.yaml", "capture_buffer: 2MiB");
        let mut daemon = folder.start(&format!(
            "{ON_LOOPBACK} --rules test.pcre --config small.yaml --write out.pcap"
        ));
        let socket = Datagrams::new();
        socket.send("warming up");
        daemon.wait_for_metric("packets_total", 1.0);

        daemon.signal(libc::SIGSTOP);
        (0..10_000).for_each(|_| socket.send("late but harmless ".repeat(50)));
        std::thread::sleep(Duration::from_millis(1500));
        daemon.signal(libc::SIGCONT);
        daemon.wait_for_metric("bypassed_packets_total", 100.0);
        daemon.wait_for_metric("capture_drops_total", 100.0);
        folder.wait_for_output("late but harmless");

        socket.send("harmless and on time");
        socket.send("attack-1");
        folder.wait_for_output("attack-1");
        daemon.stop();
        assert!(!folder.text("out.pcap").contains("on time"));
    });
}
