use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;
use std::time::{Duration, Instant};

use etherparse::PacketBuilder;

use super::*;

/// The same pair of hosts in both directions, with other ports, and behind each encapsulation.
/// The last byte names the pair.
fn frames_of_pair(pair: u8, ipv6: bool) -> Vec<Vec<u8>> {
    let ip_type: &[u8] = if ipv6 { &[0x86, 0xdd] } else { &[8, 0] };
    let encapsulations: [(&[u8], &[u8]); 6] = [
        (&[], ip_type),
        (&[0x81, 0, 0, 5], ip_type),
        (&[0x88, 0xa8, 0, 5, 0x81, 0, 0, 6, 0x81, 0, 0, 7], ip_type),
        (&[0x88, 0x47, 0, 1, 0, 64], &[0, 2, 1, 64]),
        (&[0x81, 0, 0, 5, 0x88, 0x47], &[0, 2, 1, 64]),
        (&[0x88, 0x64, 0x11, 0, 0, 1, 0, 0], &[0, 0x21]),
    ];
    let hosts = [[127, 0, 0, 1], [127, 1, 0, pair]].map(std::net::Ipv4Addr::from);
    let frame = |(port, (outer, inner)): (u16, (&[u8], &[u8])),
                 [from, to]: [std::net::Ipv4Addr; 2]| {
        let mut bytes = [&[2; 12], outer, inner].concat();
        let packet = match ipv6 {
            true => PacketBuilder::ipv6(
                from.to_ipv6_mapped().octets(),
                to.to_ipv6_mapped().octets(),
                64,
            ),
            false => PacketBuilder::ipv4(from.octets(), to.octets(), 64),
        };
        packet.udp(port, 7777).write(&mut bytes, &[pair]).unwrap();
        bytes
    };
    (1..)
        .zip(encapsulations)
        .flat_map(|wrap| [frame(wrap, hosts), frame(wrap, [hosts[1], hosts[0]])])
        .collect()
}

#[test]
#[ignore = "needs root"]
fn the_kernel_shares_traffic_by_pair_of_addresses() {
    let in_own_namespace = || {
        // SAFETY: the call takes no pointer, and changes only this thread.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNET) }, 0);
        let setup =
            "ip link add left type veth peer name right; ip link set left up; ip link set right up";
        assert!(Command::new("sh").args(["-ec", setup]).status().unwrap().success());
        let [left, right] = ["left", "right"].map(|name| name.parse::<Interface>().unwrap());

        // A capture sees frames that arrive and frames that leave at different stages.
        for (watched, ipv6) in [(&right, false), (&right, true), (&left, false)] {
            let (bpf, size) = (Some("ether src 2:2:2:2:2:2"), RingSize { bytes: 4 << 20 });
            let mut captures =
                LiveCapture::open(std::slice::from_ref(watched), bpf, size, 4).unwrap();
            let injector = Injector::open(&left, captures[0].format()).unwrap();
            let frames: Vec<_> = (0..64).flat_map(|pair| frames_of_pair(pair, ipv6)).collect();
            let mut records = Records::new(Resolution::Microseconds);
            for bytes in &frames {
                records.push(&Frame { number: 0, timestamp: now(), wire_length: 0, bytes });
            }
            injector.send(&records).unwrap();

            let (mut workers_of_pair, mut seen, start) =
                (BTreeMap::<_, BTreeSet<_>>::new(), 0, Instant::now());
            while seen < frames.len() && start.elapsed() < Duration::from_secs(30) {
                for (worker, capture) in captures.iter_mut().enumerate() {
                    capture.wait(Duration::from_millis(10));
                    let note = |frame: &Frame| {
                        workers_of_pair
                            .entry(frame.bytes.last().copied())
                            .or_default()
                            .insert(worker);
                    };
                    seen += capture.read(1000, note).unwrap();
                }
            }
            assert_eq!(seen, frames.len());
            assert!(
                workers_of_pair.values().all(|workers| workers.len() == 1),
                "{workers_of_pair:?}"
            );
            for worker in 0..4 {
                assert!(
                    workers_of_pair.values().filter(|workers| workers.contains(&worker)).count()
                        >= 8
                );
            }
        }
    };
    std::thread::spawn(in_own_namespace).join().unwrap();
}
