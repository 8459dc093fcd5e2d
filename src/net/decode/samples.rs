//! Frames for tests.

use etherparse::PacketBuilder;

pub const CLIENT: [u8; 4] = [10, 0, 0, 1];
pub const SERVER: [u8; 4] = [192, 0, 2, 7];

pub fn udp(ports: [u16; 2], payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4(CLIENT, SERVER, 64)
        .udp(ports[0], ports[1])
        .write(&mut packet, payload)
        .unwrap();
    packet
}

pub fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let header =
        etherparse::Ipv4Header::new(payload.len() as u16, 64, protocol.into(), CLIENT, SERVER);
    [&header.unwrap().to_bytes()[..], payload].concat()
}

pub fn ethernet(ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&[2; 12][..], &ether_type.to_be_bytes(), payload].concat()
}

/// Splits an IPv4 packet without options into fragments with this much payload each.
pub fn fragments(packet: &[u8], size: usize) -> Vec<Vec<u8>> {
    let (header, payload) = packet.split_at(20);
    let fragment = |(index, piece): (usize, &[u8])| {
        let mut fragment = [header, piece].concat();
        let more = u16::from((index + 1) * size < payload.len()) << 13;
        fragment[2..4].copy_from_slice(&(20 + piece.len() as u16).to_be_bytes());
        fragment[6..8].copy_from_slice(&(more | (index * size / 8) as u16).to_be_bytes());
        fragment
    };
    payload.chunks(size).enumerate().map(fragment).collect()
}
