use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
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
            let mut captures =
                LiveCapture::open(watched, Some("ether src 2:2:2:2:2:2"), 4 << 20, 4).unwrap();
            let mut injector = Injector::open(&left, captures[0].format()).unwrap();
            let frames: Vec<_> = (0..64).flat_map(|pair| frames_of_pair(pair, ipv6)).collect();
            for bytes in &frames {
                injector
                    .send(&Frame { number: 0, timestamp: now(), wire_length: 0, bytes })
                    .unwrap();
            }

            let (mut workers_of_pair, mut seen, start) =
                (BTreeMap::<_, BTreeSet<_>>::new(), 0, Instant::now());
            while seen < frames.len() && start.elapsed() < Duration::from_secs(30) {
                for (worker, capture) in captures.iter_mut().enumerate() {
                    capture.wait(BLOCK_TIMEOUT);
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

type Outcome = (Vec<(u64, Timestamp, u32, Vec<u8>)>, Result<(), String>);

fn owned(frame: &Frame) -> (u64, Timestamp, u32, Vec<u8>) {
    (frame.number, frame.timestamp, frame.wire_length, frame.bytes.into())
}

fn read_in_bulk(path: &Path, size: usize) -> Outcome {
    let mut frames = Vec::new();
    let mut read = || {
        let (name, file) = open_input(path)?;
        let (file, mut batch) = (RegularFile::open(name, file, None)?, Batch::default());
        let mut batches = file.batches()?;
        loop {
            let filled = batches.fill(&mut batch, size);
            frames.extend(batch.frames().map(|frame| owned(&frame)));
            if !filled? {
                return anyhow::Ok(());
            }
        }
    };
    let result = read().map_err(|error| error.to_string());
    (frames, result)
}

#[test]
fn reading_in_bulk_agrees_with_libpcap_on_whole_and_damaged_files() {
    let mut random = fastrand::Rng::with_seed(1);
    let file = tempfile::NamedTempFile::new().unwrap();
    let (mut failures, mut successes) = (0, 0);
    for _ in 0..1000 {
        let resolution = [Resolution::Microseconds, Resolution::Nanoseconds][random.usize(..2)];
        let format = Format { link: Link::ETHERNET, snap_length: random.u32(..120), resolution };
        let mut bytes = format.file_header();
        for _ in 0..random.usize(..20) {
            let length = random.u32(..60);
            bytes.extend(
                [random.u32(..), random.u32(..), length, random.u32(..)]
                    .map(u32::to_le_bytes)
                    .concat(),
            );
            bytes.extend((0..length).map(|_| random.u8(..)));
        }
        let place = random.usize(..bytes.len());
        match random.u8(..3) {
            0 => bytes.truncate(place),
            1 => bytes[place] = random.u8(..),
            _ => {}
        }
        std::fs::write(&file, &bytes).unwrap();

        let mut frames = Vec::new();
        let result = for_each_frame(file.path(), |_, frame| frames.push(owned(frame)));
        *(if result.is_ok() { &mut successes } else { &mut failures }) += 1;
        let expected = (frames, result.map_err(|error| error.to_string()));
        assert_eq!(read_in_bulk(file.path(), random.usize(1..400)), expected);
    }
    assert!(failures > 200 && successes > 200);
}
