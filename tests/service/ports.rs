//! Mirror ports as they really are: taps, offload, VLAN tags and small rings.

use std::io::Write;
use std::os::fd::{AsRawFd, FromRawFd};
use std::time::Duration;

use crate::captures::with_tags;
use crate::support::capture::{self, Record};
use crate::support::network::{Datagrams, ON_LOOPBACK, in_namespace};
use crate::support::{Folder, wait_until};

/// Adds a pair of interfaces, `NAME` and `to-NAME`, that say nothing of their own.
pub fn add_cable(folder: &Folder, name: &str) {
    folder.run(&format!(
        "echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6
         ip link add {name} type veth peer name to-{name}
         ip link set {name} up; ip link set to-{name} up"
    ));
}

/// A socket on which each write is a frame that arrives on `name`.
pub fn sender(name: &str) -> std::fs::File {
    let name = std::ffi::CString::new(format!("to-{name}")).unwrap();
    // SAFETY: the name ends in a zero, zeros are a valid address, the kernel reads only the size
    // that it is given, and nothing else owns the descriptor.
    unsafe {
        let kind = libc::SOCK_RAW | libc::SOCK_CLOEXEC;
        let socket = std::fs::File::from_raw_fd(libc::socket(libc::AF_PACKET, kind, 0));
        let mut address: libc::sockaddr_ll = std::mem::zeroed();
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_ifindex = libc::if_nametoindex(name.as_ptr()) as i32;
        let size = size_of_val(&address) as u32;
        assert_eq!(libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size), 0);
        socket
    }
}

fn frames(records: &[Record]) -> Vec<&[u8]> {
    records.iter().map(|record| &record.bytes[..]).collect()
}

#[test]
#[ignore = "needs root and Suricata"]
fn suricata_alerts_behind_a_tap_with_a_port_for_each_direction() {
    in_namespace(|folder| {
        ["up0", "down0"].iter().for_each(|name| add_cable(folder, name));
        let rule = r#"alert tcp any any -> any any (flow:established,to_server; content:"attack-1"; sid:1;)"#;
        folder.write("flow.rules", rule);
        for workers in [1, 3] {
            let mut daemon = folder.start(&format!(
                "appreal-filter -i down0 --interface up0 --rules flow.rules --workers {workers} -w out.pcap"
            ));
            let (mut ports, mut attacks) = ([sender("up0"), sender("down0")], Vec::new());
            for client in 0..40 {
                let flow =
                    capture::tcp(client, &[["harmless", "attack-1"][usize::from(client % 2)]]);
                for (index, record) in flow.iter().enumerate() {
                    ports[usize::from(index == 1)].write_all(&record.bytes).unwrap();
                }
                attacks.extend((client % 2 == 1).then_some(flow));
            }
            daemon.wait_for_metric("packets_total", 160.0);
            assert_eq!(daemon.metric("forwarded_packets_total"), 80.0);
            daemon.stop();

            let output = capture::parse(&folder.read("out.pcap"));
            for flow in &attacks {
                let (sent, mut received) = (frames(flow), frames(&output));
                received.retain(|frame| sent.contains(frame));
                assert!(received == sent, "each flow is whole, and in order");
            }
        }
        folder
            .run("suricata -c /etc/suricata/suricata.yaml -S flow.rules -k none -r out.pcap -l .");
        let log = folder.text("fast.log");
        let clients = log.lines().map(|line| line.split_once("{TCP}").unwrap().1);
        assert_eq!(clients.collect::<std::collections::HashSet<_>>().len(), 20, "{log}");
    });
}

#[test]
#[ignore = "needs root and ethtool"]
fn receive_offload_is_off_while_the_filter_runs() {
    in_namespace(|folder| {
        add_cable(folder, "port");
        let is_on = |name: &str| {
            folder.run(&format!("ethtool -k {name}")).contains("generic-receive-offload: on")
        };
        let filter = "appreal-filter --rules test.rules -i";
        for was_on in [false, true] {
            folder.run(&format!("ethtool -K port gro {}", if was_on { "on" } else { "off" }));
            let mut daemon = folder.start(&format!("{filter} port"));
            assert!(!is_on("port"));
            daemon.stop();
            assert_eq!(is_on("port"), was_on);
        }

        folder.write("keep.yaml", "keep_offload: true");
        let _daemon = folder.start(&format!("{filter} port --config keep.yaml"));
        let powerless = folder.start(&format!("setpriv --bounding-set -net_admin {filter} port"));
        assert!(is_on("port") && powerless.log().contains("ethtool -K port rx-gro off"));

        // A bridge's packets are merged on its ports. Only a fresh /sys shows this namespace.
        folder
            .run("ip link add both type bridge; ip link set port master both; ip link set both up");
        let own_sysfs = "unshare --mount sh -c 'mount -t sysfs none /sys; exec \"$@\"' -";
        let mut daemon = folder.start(&format!("{own_sysfs} {filter} both"));
        assert!(!is_on("port"));
        folder.run("ip link delete both");
        daemon.expect_failure("capture on both has ended");
        assert!(is_on("port"));
    });
}

#[test]
#[ignore = "needs root"]
fn a_capture_filter_selects_the_same_tagged_packets_live_as_from_a_file() {
    in_namespace(|folder| {
        add_cable(folder, "port");
        let (outer, inner) = ((0x88a8, 10), (0x8100, 20));
        let stacks =
            [&[][..], &[(0x8100, 0x2000 | 10)], &[inner], &[outer, inner], &[(0x9100, 10)]];
        let all: Vec<_> = stacks
            .iter()
            .flat_map(|tags| {
                [1, 2].map(|client| with_tags(&capture::udp(client, "attack-1"), tags))
            })
            .collect();
        folder.write("in.pcap", capture::file(&all));
        let expressions = [
            "not host 127.1.0.1",
            "udp port 7777",
            "vlan",
            "not vlan 10",
            "vlan 10 and host 127.1.0.1",
            "host 127.1.0.1 and vlan 20",
            "vlan and vlan 20 and udp",
            "host 127.1.0.2 or (vlan and host 127.1.0.2)",
            "less 50",
        ];
        let filter = |index: usize, expression: &str| {
            format!("appreal-filter --rules test.pcre --bpf '{expression}' -w {index}.pcap")
        };
        let start = |(index, expression)| folder.start(&(filter(index, expression) + " -i port"));
        let daemons: Vec<_> = expressions.into_iter().enumerate().map(start).collect();
        folder.run("appreal-filter -r in.pcap --rules test.pcre --out-iface to-port");

        for (index, (mut daemon, expression)) in daemons.into_iter().zip(expressions).enumerate() {
            daemon.stop();
            let live = capture::parse(&folder.read(&format!("{index}.pcap")));
            folder.run(&(filter(index, expression) + " -r in.pcap"));
            let recorded = capture::parse(&folder.read(&format!("{index}.pcap")));
            assert!((1..all.len()).contains(&live.len()), "{expression}");
            assert_eq!(frames(&recorded), frames(&live), "{expression}");
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_small_ring_loses_no_light_traffic_while_the_worker_is_held_up() {
    in_namespace(|folder| {
        folder.write("small.yaml", "capture_buffer: 2MiB");
        let mut daemon = folder.start(&format!(
            "{ON_LOOPBACK} --rules test.pcre --config small.yaml --summary summary.json"
        ));
        let socket = Datagrams::new();
        daemon.signal(libc::SIGSTOP);
        // Each would take a block of its own, of which there are eight, if they retired in 10 ms.
        for _ in 0..12 {
            socket.send("attack-1");
            std::thread::sleep(Duration::from_millis(15));
        }
        daemon.signal(libc::SIGCONT);
        daemon.stop();
        let summary = folder.json("summary.json");
        assert!(summary["capture_drops"] == 0 && summary["forwarded_packets"] == 12, "{summary}");
    });
}

#[test]
#[ignore = "needs root"]
fn the_log_says_that_any_is_not_promiscuous_and_not_that_a_new_tap_device_is_down() {
    in_namespace(|folder| {
        let daemon = folder.start("appreal-filter -i any --rules test.pcre");
        assert!(daemon.log().contains("warning: capturing on `any` is not promiscuous"));
        // The kernel tells of changes in carrier once a second, so most of these come in between.
        for _ in 0..5 {
            let mut daemon =
                folder.start(&format!("{ON_LOOPBACK} --rules test.pcre --out-iface ids0"));
            std::thread::sleep(Duration::from_millis(150));
            daemon.stop();
            let replay =
                folder.run("appreal-filter -r example.pcap --rules test.pcre --out-iface ids0");
            assert!(!daemon.log().contains("is down") && !replay.contains("is down"));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn each_worker_sends_its_own_batches_and_a_refused_frame_costs_no_other() {
    in_namespace(|folder| {
        ["in", "out"].iter().for_each(|name| add_cable(folder, name));
        folder.run("ip link set to-out mtu 500");
        let daemon =
            folder.start("appreal-filter -i in --rules test.pcre --workers 3 --out-iface to-out");
        let ids = folder.start("appreal-filter -i out --rules test.pcre -w out.pcap");
        let attack = |client| {
            capture::udp(client, &"attack-1".repeat(1 + 99 * usize::from(client % 5 == 2)))
        };
        folder.write("in.pcap", capture::file(&(0..500).map(attack).collect::<Vec<_>>()));
        folder.run("appreal-filter -r in.pcap --rules test.pcre --out-iface to-in");
        wait_until("every frame", || {
            (ids.metric("packets_total"), daemon.metric("output_errors_total")) == (400.0, 100.0)
        });
    });
}
