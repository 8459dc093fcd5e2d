//! Captures built and taken apart without the program's help.

use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};

/// Little-endian, microseconds, Ethernet.
pub const HEADER: [u8; 24] =
    [0xd4, 0xc3, 0xb2, 0xa1, 2, 0, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 4, 0, 1, 0, 0, 0];
const SERVER: [u8; 4] = [127, 0, 0, 1];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    pub seconds: u32,
    pub fraction: u32,
    pub wire_length: u32,
    pub bytes: Vec<u8>,
}

impl Record {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { seconds: 1_700_000_000, fraction: 0, wire_length: bytes.len() as u32, bytes }
    }

    pub fn encode(&self) -> Vec<u8> {
        let head = [self.seconds, self.fraction, self.bytes.len() as u32, self.wire_length];
        [head.map(u32::to_le_bytes).as_flattened(), &self.bytes].concat()
    }

    pub fn payload(&self) -> String {
        let payload = match SlicedPacket::from_ethernet(&self.bytes).unwrap().transport {
            Some(TransportSlice::Tcp(tcp)) => tcp.payload(),
            Some(TransportSlice::Udp(udp)) => udp.payload(),
            _ => &[],
        };
        String::from_utf8_lossy(payload).into_owned()
    }
}

/// The records of a little-endian pcap file, which must be whole.
#[track_caller]
pub fn parse(file: &[u8]) -> Vec<Record> {
    let (mut rest, mut records) = (&file[HEADER.len()..], Vec::new());
    while !rest.is_empty() {
        let word = |index: usize| u32::from_le_bytes(rest[4 * index..][..4].try_into().unwrap());
        let (bytes, after) = rest[16..].split_at(word(2) as usize);
        records.push(Record {
            seconds: word(0),
            fraction: word(1),
            wire_length: word(3),
            bytes: bytes.into(),
        });
        rest = after;
    }
    records
}

pub fn payloads(file: &[u8]) -> Vec<String> {
    parse(file).iter().map(Record::payload).filter(|payload| !payload.is_empty()).collect()
}

pub fn file(records: &[Record]) -> Vec<u8> {
    HEADER.into_iter().chain(records.iter().flat_map(Record::encode)).collect()
}

/// Gives each record a time of its own, this many microseconds apart.
pub fn space_out(records: &mut [Record], microseconds: u64) {
    for (index, record) in (0..).zip(records) {
        record.seconds += (index * microseconds / 1_000_000) as u32;
        record.fraction = (index * microseconds % 1_000_000) as u32;
    }
}

fn client_address(client: u16) -> [u8; 4] {
    let [high, low] = client.to_be_bytes();
    [127, 1, high, low]
}

pub fn udp(client: u16, payload: &str) -> Record {
    let mut bytes = Vec::new();
    let packet = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(client_address(client), SERVER, 64);
    packet.udp(40_000, 7777).write(&mut bytes, payload.as_bytes()).unwrap();
    Record::new(bytes)
}

/// A connection that opens, carries these segments from the client, and stays open.
pub fn tcp(client: u16, segments: &[&str]) -> Vec<Record> {
    let segment = |from_client: bool, syn: bool, sequence: u32, ack: Option<u32>, payload: &str| {
        let ends = [(client_address(client), 40_000), (SERVER, 7777)];
        let (from, to) = (ends[usize::from(!from_client)], ends[usize::from(from_client)]);
        let packet = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(from.0, to.0, 64);
        let packet = packet.tcp(from.1, to.1, sequence, 65_535);
        let packet = if syn { packet.syn() } else { packet };
        let mut bytes = Vec::new();
        let packet = if let Some(ack) = ack { packet.ack(ack) } else { packet };
        packet.write(&mut bytes, payload.as_bytes()).unwrap();
        Record::new(bytes)
    };
    let mut records = vec![segment(true, true, 0, None, ""), segment(false, true, 0, Some(1), "")];
    let mut sequence = 1;
    for payload in [""].iter().chain(segments) {
        records.push(segment(true, false, sequence, Some(1), payload));
        sequence += payload.len() as u32;
    }
    records
}
