//! Dresses frames of other link types as Ethernet, because a pcap file has room for only one.

use crate::net::Link;

const IPV4: [u8; 2] = [0x08, 0x00];
const IPV6: [u8; 2] = [0x86, 0xdd];
const PPP: [u8; 2] = [0x88, 0x0b];
/// A reserved number, which nothing decodes, so that the frame is forwarded.
const UNKNOWN: [u8; 2] = [0xff, 0xff];
const ADDRESS_BYTES: usize = 12;

/// Replaces the link header by one with addresses of zero. Says whether the link type allows that.
pub fn convert(link: Link, frame: &[u8], ethernet: &mut Vec<u8>) -> bool {
    let typed = |offset: usize, length: usize| {
        Some((*frame.get(offset..)?.first_chunk()?, frame.get(length..)?))
    };
    // By libpcap's numbers: NULL and LOOP; RAW in its five forms; PPP and PPP_SERIAL; C_HDLC;
    // LINUX_SLL and LINUX_SLL2.
    let parts = match link.0 {
        0 | 108 => frame.get(4..).and_then(ip),
        12 | 14 | 101 | 228 | 229 => ip(frame),
        9 | 50 => match frame.strip_prefix(&[0xff, 0x03]).unwrap_or(frame) {
            [0x21 | 0x57, rest @ ..] | [0x00, 0x21 | 0x57, rest @ ..] => ip(rest),
            _ => Some((PPP, frame)),
        },
        104 => typed(2, 4),
        113 => typed(14, 16),
        276 => typed(0, 20),
        _ => return false,
    };
    let (ether_type, payload) = parts.unwrap_or((UNKNOWN, frame));
    ethernet.clear();
    ethernet.resize(ADDRESS_BYTES, 0);
    ethernet.extend_from_slice(&ether_type);
    ethernet.extend_from_slice(payload);
    true
}

fn ip(packet: &[u8]) -> Option<([u8; 2], &[u8])> {
    match packet.first()? >> 4 {
        4 => Some((IPV4, packet)),
        6 => Some((IPV6, packet)),
        _ => None,
    }
}
