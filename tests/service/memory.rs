//! The memory cap holds, and what does not fit under it is forwarded.

use std::io::Write;

use etherparse::PacketBuilder;
use flate2::{Compression, write::GzEncoder};
use serde_json::Value;

use crate::support::Folder;
use crate::support::capture::{self, Record};

const CAP_MEGABYTES: u64 = 64;

fn segment(client: u32, sequence: u32, payload: &[u8]) -> Record {
    let mut bytes = Vec::new();
    let packet = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(
        (0x0a00_0000 + client).to_be_bytes(),
        [127, 0, 0, 1],
        64,
    );
    packet.tcp(40_000, 80, sequence, 65_535).ack(1).write(&mut bytes, payload).unwrap();
    Record::new(bytes)
}

/// Filters from a file and from a pipe. Each run may take the cap more than one with no traffic.
fn within_the_cap(records: &[Record]) -> [Value; 2] {
    let folder = Folder::new();
    folder.write("config.yaml", format!("memory: {CAP_MEGABYTES}MiB"));
    folder.write("in.pcap", capture::file(records));
    folder.write("idle.pcap", capture::file(&records[..1]));
    let peak_kilobytes = |input: &str| -> u64 {
        let filter = format!(
            "appreal-filter --config config.yaml --rules test.rules --write /dev/null --summary summary.json --read {input}"
        );
        folder.run(&format!("/usr/bin/time --format %M --output peak {filter} < <(cat in.pcap)"));
        folder.text("peak").trim().parse().unwrap()
    };
    let idle = peak_kilobytes("idle.pcap");
    ["in.pcap", "-"].map(|input| {
        let growth = peak_kilobytes(input).saturating_sub(idle);
        assert!(growth <= CAP_MEGABYTES * 1024, "{growth} KiB with {input}");
        folder.json("summary.json")
    })
}

fn forwarded(summary: &Value, reason: &str) -> usize {
    summary["forwarded_by_reason"][reason]["packets"].as_u64().unwrap() as usize
}

#[test]
#[ignore = "needs GNU time"]
fn a_million_open_flows() {
    let records: Vec<Record> =
        (0..1_000_000).map(|client| segment(client, 1, b"still open")).collect();
    for summary in within_the_cap(&records) {
        // Only the flows that were still in the table at the end were found clean.
        assert!(forwarded(&summary, "memory") > 900_000, "{summary}");
    }
}

#[test]
#[ignore = "needs GNU time"]
fn one_endless_flow() {
    let records: Vec<Record> =
        (0..150_000).map(|index| segment(1, index * 1400, &[b'.'; 1400])).collect();
    for summary in within_the_cap(&records) {
        assert_eq!(forwarded(&summary, "not_thinned"), records.len(), "{summary}");
    }
}

#[test]
#[ignore = "needs GNU time"]
fn bodies_that_inflate_a_thousandfold() {
    let mut encoder = GzEncoder::new(
        b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n".to_vec(),
        Compression::best(),
    );
    (0..200).for_each(|_| encoder.write_all(&[0; 1 << 20]).unwrap());
    let response = encoder.finish().unwrap();
    let pieces = response.chunks(1400).zip((0..).step_by(1400));
    let records: Vec<Record> = pieces
        .flat_map(|(piece, sequence)| (0..20).map(move |client| segment(client, sequence, piece)))
        .collect();
    for summary in within_the_cap(&records) {
        assert_eq!(
            forwarded(&summary, "hold_size") + forwarded(&summary, "memory"),
            records.len(),
            "{summary}"
        );
    }
}
