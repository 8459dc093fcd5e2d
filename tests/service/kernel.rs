//! The programs that run in the kernel: the one that drops shunted flows, and the one that shares out.

use std::fs::File;
use std::io::Write;

use etherparse::PacketBuilder;

use crate::captures::with_tags;
use crate::ports::{add_cable, sender};
use crate::support::capture::{self, Record};
use crate::support::network::in_namespace;
use crate::support::{Folder, Process, rules_for, wait_until};

const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const ACK: u8 = 0x10;
const URG: u8 = 0x20;
const FILTER: &str = "appreal-filter -i port --ids suricata --rules tls.rules -w out.pcap";

/// The filter, and all that it has been sent.
struct Probe {
    daemon: Process,
    port: File,
    packets: usize,
    bytes: usize,
}

impl Probe {
    fn start(folder: &Folder, line: &str) -> Self {
        let header_rule = "alert tcp any any -> any any (flags:UA; sid:3;)\n";
        folder.write("tls.rules", rules_for("attack-") + header_rule);
        Self { daemon: folder.start(line), port: sender("port"), packets: 0, bytes: 0 }
    }

    fn send(&mut self, frame: &[u8]) {
        self.port.write_all(frame).unwrap();
        (self.packets, self.bytes) = (self.packets + 1, self.bytes + frame.len());
    }

    /// Waits until each packet and byte has been counted, once.
    #[track_caller]
    fn shunted(&self) -> f64 {
        wait_until("the counters", || {
            ["packets_total", "bytes_total"].map(|name| self.daemon.metric(name) as usize)
                == [self.packets, self.bytes]
        });
        self.daemon.metric("shunted_packets_total")
    }

    /// Sends some 140 kB, and says whether the kernel has dropped any of it.
    fn download(&mut self, session: &mut Session) -> bool {
        let before = self.shunted();
        for _ in 0..100 {
            self.send(&session.segment(1, ACK, &record(23, &[7; 1400])));
            self.send(&session.segment(0, ACK, b""));
        }
        self.shunted() > before
    }

    /// Opens a TLS session, and says whether it comes to be shunted.
    fn shunts(&mut self, session: &mut Session) -> bool {
        let hello = |kind, rest: &[u8]| {
            let head = [kind, 0, 0, 35 + rest.len() as u8, 3, 3];
            record(22, &[&head[..], &[9; 32], &[0], rest].concat())
        };
        for (from, flags, payload) in [
            (0, SYN, vec![]),
            (1, SYN | ACK, vec![]),
            (0, ACK, hello(1, &[0, 2, 0x13, 2, 1, 0, 0, 0])),
            (1, ACK, hello(2, &[0x13, 2, 0])),
            (0, ACK, record(20, &[1])),
            (1, ACK, record(20, &[1])),
            (0, ACK, record(23, b"request")),
        ] {
            self.send(&session.segment(from, flags, &payload));
        }
        (0..6).any(|_| self.download(session))
    }
}

#[derive(Default)]
struct Session {
    client: u8,
    is_ipv6: bool,
    vlan: Option<u16>,
    next: [u32; 2],
}

impl Session {
    fn segment(&mut self, from: usize, flags: u8, payload: &[u8]) -> Vec<u8> {
        let (hosts, ports, to) = ([self.client, 100], [40_000, 443], 1 - from);
        let link = PacketBuilder::ethernet2([2; 6], [4; 6]);
        let (ip, flags_offset) = if self.is_ipv6 {
            (link.ipv6([hosts[from]; 16], [hosts[to]; 16], 64), 67)
        } else {
            (link.ipv4([10, 0, 0, hosts[from]], [10, 0, 0, hosts[to]], 64), 47)
        };
        let tcp = ip.tcp(ports[from], ports[to], self.next[from], 65_535).ack(self.next[to]);
        let mut bytes = Vec::new();
        tcp.write(&mut bytes, payload).unwrap();
        bytes[flags_offset] = flags;
        self.next[from] += payload.len() as u32 + u32::from(flags & (SYN | FIN) != 0);
        let tags = Vec::from_iter(self.vlan.map(|id| (0x8100, id)));
        with_tags(&Record::new(bytes), &tags).bytes
    }
}

fn record(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[kind, 3, 3][..], &(body.len() as u16).to_be_bytes(), body].concat()
}

#[test]
#[ignore = "needs root"]
fn the_kernel_drops_only_the_plain_packets_of_a_long_encrypted_flow() {
    in_namespace(|folder| {
        add_cable(folder, "port");
        // With the unit's capabilities, under which the kernel checks a program more strictly.
        let capabilities = "setpriv --bounding-set -all,+net_raw,+net_admin,+bpf";
        let mut probe = Probe::start(folder, &format!("{capabilities} {FILTER} --workers 2"));
        for (client, is_ipv6, vlan) in [(1, false, None), (2, true, None), (201, false, Some(7))] {
            let mut session = Session { client, is_ipv6, vlan, ..Session::default() };
            assert!(probe.shunts(&mut session), "{client}");

            let (before, text) = (probe.shunted(), format!("urgent-{client}"));
            (0..3).for_each(|_| probe.send(&session.segment(0, URG | ACK, text.as_bytes())));
            folder.wait_for_output(&text);
            assert_eq!(probe.shunted(), before);
            assert!(probe.download(&mut session));

            let before = probe.shunted();
            std::thread::sleep(std::time::Duration::from_millis(1050));
            probe.send(&session.segment(1, ACK, &record(23, b"heartbeat")));
            probe.send(&session.segment(1, FIN | ACK, b""));
            probe.send(&session.segment(0, ACK, b""));
            assert_eq!(probe.shunted(), before);
        }
        assert_eq!(probe.daemon.metric("forwarded_packets_total"), 9.0);

        let mut session = Session { client: 4, ..Session::default() };
        assert!(probe.shunts(&mut session));
        folder.write("tls.rules", "alert tcp any any -> any any (ttl:64; sid:1;)");
        probe.daemon.reload();
        wait_until("the new rules", || !probe.download(&mut session));
    });
}

#[test]
#[ignore = "needs root"]
fn a_new_connection_between_the_same_ends_is_seen_however_late_the_worker_is() {
    let with_ip_option = |mut frame: Vec<u8>| {
        (frame[14], frame[17]) = (0x46, frame[17] + 4);
        frame.splice(34..34, [1; 4]);
        frame
    };
    let in_a_vlan = |frame| with_tags(&Record::new(frame), &[(0x8100, 9)]).bytes;
    let disguises: [fn(Vec<u8>) -> Vec<u8>; 3] = [|frame| frame, with_ip_option, in_a_vlan];
    in_namespace(|folder| {
        add_cable(folder, "port");
        let mut probe = Probe::start(folder, FILTER);
        for (client, disguise) in (1..).zip(disguises) {
            let mut session = Session { client, ..Session::default() };
            assert!(probe.shunts(&mut session));
            let (before, attack) = (probe.shunted(), format!("attack-{client}"));
            probe.daemon.signal(libc::SIGSTOP);
            probe.send(&disguise(session.segment(0, SYN, b"")));
            probe.send(&session.segment(0, ACK, b""));
            probe.send(&session.segment(0, ACK, attack.as_bytes()));
            probe.daemon.signal(libc::SIGCONT);
            assert_eq!(probe.shunted(), before);
            folder.wait_for_output(&attack);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn it_runs_without_the_kernel_filter_and_says_why() {
    in_namespace(|folder| {
        add_cable(folder, "port");
        for (line, why) in [
            (format!("{FILTER} --kernel-filter off"), ""),
            (format!("{FILTER} --bpf tcp"), "without the kernel filter, as the capture filter"),
            (format!("{FILTER} --ids-alerts example.pcre --control-rate 1"), ""),
        ] {
            let mut probe = Probe::start(folder, &line);
            assert!(!probe.shunts(&mut Session::default()), "{line}");
            assert!(probe.daemon.log().contains(why));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_flow_reaches_one_worker_through_any_tunnel() {
    in_namespace(|folder| {
        add_cable(folder, "port");
        let mut probe = Probe::start(folder, &format!("{FILTER} --workers 4"));
        let frame = capture::udp(1, "harmless, and long enough").bytes;
        let packet = &frame[14..];
        let udp = |port: u16, header: &[u8], inner: &[u8]| {
            let length = (8 + header.len() + inner.len()) as u16;
            let words = [50_000, port, length, 0].map(u16::to_be_bytes);
            (17, [words.as_flattened(), header, inner].concat())
        };
        let tunnels = [
            (4, packet.to_vec()),
            (47, [&[0, 0, 8, 0], packet].concat()),
            (
                47,
                [&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10, 0, 0, 0, 0, 0, 0, 0], &frame[..]]
                    .concat(),
            ),
            udp(4789, &[8, 0, 0, 0, 0, 0, 1, 0], &frame),
            udp(6081, &[0, 0, 0x65, 0x58, 0, 0, 1, 0], &frame),
            udp(2152, &[0x30, 0xff, 0, packet.len() as u8, 0, 0, 0, 1], packet),
        ];
        probe.send(&frame);
        for (protocol, payload) in &tunnels {
            for host in 1..20 {
                let link = PacketBuilder::ethernet2([2; 6], [4; 6]);
                let (ip, mut bytes) = (link.ipv4([10, 0, 0, host], [10, 0, 1, 1], 64), Vec::new());
                ip.write(&mut bytes, etherparse::IpNumber(*protocol), payload).unwrap();
                probe.send(&bytes);
            }
            probe.shunted();
            assert_eq!(probe.daemon.metric("flows"), 1.0, "{payload:?}");
        }
    });
}
