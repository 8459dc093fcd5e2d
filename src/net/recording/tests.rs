use std::io::Write;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use super::*;
use crate::net::{Resolution, Timestamp};

type Owned = (Timestamp, u32, Vec<u8>);

fn owned(frame: Frame) -> Owned {
    (frame.timestamp, frame.wire_length, frame.bytes.into())
}

fn saved(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

/// The frames, and whether the capture was whole.
fn read(path: &Path, bpf: Option<&str>, size: usize) -> (Vec<Owned>, bool) {
    let (mut frames, mut batch) = (Vec::new(), Batch::default());
    let mut read = || {
        let mut batches = Recording::open(&[path.into()], bpf)?.batches()?;
        loop {
            let filled = batches.fill(&mut batch, size, None);
            frames.extend(batch.frames().map(owned));
            if filled? == Filled::Ended {
                return anyhow::Ok(());
            }
        }
    };
    let is_whole = read().is_ok();
    (frames, is_whole)
}

fn read_with_libpcap(path: &Path, resolution: Resolution) -> (Vec<Owned>, bool) {
    let precision = match resolution {
        Resolution::Microseconds => ::pcap::Precision::Micro,
        Resolution::Nanoseconds => ::pcap::Precision::Nano,
    };
    let (format, mut frames) =
        (Format { link: Link::ETHERNET, snap_length: 0, resolution }, vec![]);
    let Ok(mut capture) = ::pcap::Capture::from_file_with_precision(path, precision) else {
        return (frames, false);
    };
    loop {
        match capture.next_packet() {
            Ok(packet) => frames.push(owned(format.frame(0, &packet))),
            Err(error) => return (frames, error == ::pcap::Error::NoMorePackets),
        }
    }
}

fn random_pcap(random: &mut fastrand::Rng, resolution: Resolution) -> Vec<u8> {
    let format = Format { link: Link::ETHERNET, snap_length: random.u32(..120), resolution };
    let mut bytes = format.file_header();
    for _ in 0..random.usize(..20) {
        let length = random.u32(..60);
        let header = [random.u32(..), random.u32(..), length, random.u32(..)];
        bytes.extend(header.map(u32::to_le_bytes).concat());
        bytes.extend((0..length).map(|_| random.u8(..)));
    }
    bytes
}

#[test]
fn pcap_is_read_as_libpcap_reads_it_whole_or_damaged() {
    let (mut random, mut whole) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..1000 {
        let resolution = [Resolution::Microseconds, Resolution::Nanoseconds][random.usize(..2)];
        let mut bytes = random_pcap(&mut random, resolution);
        let place = random.usize(..bytes.len());
        match random.u8(..3) {
            0 => bytes.truncate(place),
            // Not the link type, as libpcap has limits of its own for some.
            1 if !(20..24).contains(&place) => bytes[place] = random.u8(..),
            _ => {}
        }
        let file = saved(&bytes);
        let expected = read_with_libpcap(file.path(), resolution);
        whole += usize::from(expected.1);
        for bpf in [None, Some("")] {
            assert_eq!(read(file.path(), bpf, random.usize(1..400)), expected);
        }
    }
    assert!((200..800).contains(&whole));
}

#[test]
fn a_pipe_may_pause_at_any_byte() {
    let bytes = random_pcap(&mut fastrand::Rng::with_seed(3), Resolution::Microseconds);
    let (expected, _) = read(saved(&bytes).path(), None, 100);
    assert!(expected.len() > 3);
    for bpf in [None, Some("")] {
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(&bytes[..24]).unwrap();
        let path = format!("/dev/fd/{}", reader.as_raw_fd()).into();
        let mut batches = Recording::open(&[path], bpf).unwrap().batches().unwrap();
        let (mut frames, mut batch) = (Vec::new(), Batch::default());
        for piece in bytes[24..].chunks(7) {
            writer.write_all(piece).unwrap();
            batches.fill(&mut batch, 100, Some(Instant::now() + Duration::from_millis(2))).unwrap();
            frames.extend(batch.frames().map(owned));
        }
        drop(writer);
        let filled = batches.fill(&mut batch, 1 << 20, None).unwrap();
        frames.extend(batch.frames().map(owned));
        assert_eq!((filled, &frames), (Filled::Ended, &expected));
    }
}

#[test]
fn a_file_that_shrinks_while_it_is_read_is_reported() {
    let format =
        Format { link: Link::ETHERNET, snap_length: 0, resolution: Resolution::Nanoseconds };
    let record = [[0, 0, 1000, 1000].map(u32::to_le_bytes).concat(), vec![0; 1000]].concat();
    let file = saved(&[format.file_header(), record.repeat(1000)].concat());
    let mut batches = Recording::open(&[file.path().into()], None).unwrap().batches().unwrap();
    let mut batch = Batch::default();
    assert_eq!(batches.fill(&mut batch, 100_000, None).unwrap(), Filled::Round);
    file.as_file().set_len(10).unwrap();
    assert!(batch.frames().all(|frame| frame.bytes == [0; 1000]));
    let error = batches.fill(&mut batch, 100_000, None).unwrap_err();
    assert!(error.to_string().contains("is truncated after"), "{error}");
}

/// Two sections of opposite byte order, with each kind of clock and of packet block.
fn varied_pcapng() -> Vec<u8> {
    let mut file = Vec::new();
    for is_big_endian in [false, true] {
        let word = |word: u32| if is_big_endian { word.to_be_bytes() } else { word.to_le_bytes() };
        let halves = |a: u32, b: u32| if is_big_endian { a << 16 | b } else { b << 16 | a };
        let mut block = |kind: u32, words: &[u32], bytes: &[u8]| {
            let length = (12 + 4 * words.len() + bytes.len()) as u32;
            file.extend([kind, length].iter().chain(words).flat_map(|&number| word(number)));
            file.extend(bytes.iter().chain(&word(length)));
        };
        let offset = if is_big_endian { [0, 100] } else { [100, 0] };
        block(0x0a0d_0d0a, &[0x1a2b_3c4d, halves(1, 0), !0, !0], &[]);
        // A name in Latin-1; then ticks of 1/1024 s, from 100 s on.
        block(1, &[halves(1, 0), 0, halves(2, 4)], b"r\xe9so");
        block(
            1,
            &[halves(1, 0), 64, halves(14, 8), offset[0], offset[1], halves(9, 1)],
            &[0x8a, 0, 0, 0],
        );
        block(0xbad, &[1, 2, 3], &[]);
        block(6, &[0, 0, 1_500_000, 3, 9], b"one\0");
        block(2, &[halves(1, 7), 0, 1024 + 256, 3, 3], b"two\0");
        block(3, &[5], b"three\0\0\0");
    }
    file
}

#[test]
fn pcapng_has_many_forms() {
    let section = [(1500, 9, "one"), (101_250, 3, "two"), (101_250, 5, "three")]
        .map(|(time, wire_length, text)| (Duration::from_millis(time), wire_length, text.into()));
    let expected = [section.clone(), section].concat();
    assert_eq!(read(saved(&varied_pcapng()).path(), None, 40), (expected, true));
}

#[test]
fn damaged_pcapng_is_refused_without_a_panic() {
    let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..3000 {
        let mut bytes = varied_pcapng();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..bytes.len());
            bytes[place] = [0, 0xff, random.u8(..16), random.u8(..)][random.usize(..4)];
        }
        refused += usize::from(!read(saved(&bytes).path(), None, 100).1);
    }
    assert!((500..2900).contains(&refused), "{refused}");
}

#[test]
fn other_link_types_become_ethernet() {
    let ip = [0x60, 1, 2, 3];
    let cooked = [&[0; 14][..], &[0x86, 0xdd]].concat();
    let cooked_2 = [&[0x86, 0xdd][..], &[0; 18]].concat();
    let headers: [(i32, &[u8]); 6] = [
        (0, &[30, 0, 0, 0]),
        (12, &[]),
        (9, &[0xff, 3, 0, 0x57]),
        (104, &[15, 0, 0x86, 0xdd]),
        (113, &cooked),
        (276, &cooked_2),
    ];
    let mut converted = Vec::new();
    for (link, header) in headers {
        assert!(ethernet::convert(Link(link), &[header, &ip].concat(), &mut converted));
        assert_eq!(converted, [&[0; 12][..], &[0x86, 0xdd], &ip].concat(), "{link}");
        assert!(ethernet::convert(Link(link), &[], &mut converted));
    }
    assert!(!ethernet::convert(Link(127), &ip, &mut converted));
}
