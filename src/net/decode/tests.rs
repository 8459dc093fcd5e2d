use etherparse::PacketBuilder;

use super::samples::*;
use super::*;

fn innermost(link: i32, frame: &[u8]) -> Result<Option<Vec<u8>>, Undecodable> {
    let mut layers = Layers::new();
    decode(Link(link), frame, &mut layers)?;
    Ok(layers.last().map(|datagram| datagram.payload.to_vec()))
}

fn udp_over_ipv6() -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv6([1; 16], [2; 16], 9).udp(1, 2).write(&mut packet, b"inside").unwrap();
    packet
}

fn wrappings() -> Vec<(&'static str, i32, Vec<u8>)> {
    let ip = udp([1000, 2000], b"inside");
    let frame = ethernet(0x0800, &ip);
    let with = |header: &[u8], inner: &[u8]| [header, inner].concat();
    let mut hop_by_hop = udp_over_ipv6();
    (hop_by_hop[5], hop_by_hop[6]) = (hop_by_hop[5] + 8, 0);
    hop_by_hop.splice(40..40, [17, 0, 1, 4, 0, 0, 0, 0]);
    vec![
        ("padded Ethernet", 1, with(&frame, &[0; 9])),
        ("QinQ", 1, ethernet(0x88a8, &with(&[0, 1, 0x81, 0, 0, 2, 8, 0], &ip))),
        ("MPLS", 1, ethernet(0x8847, &with(&[0, 1, 0, 9, 0, 2, 1, 9], &ip))),
        ("PPPoE", 1, ethernet(0x8864, &with(&[0x11, 0, 0, 1, 0, 36, 0, 0x21], &ip))),
        ("SNAP", 1, ethernet(42, &with(&[0xaa, 0xaa, 3, 0, 0, 0, 8, 0], &ip))),
        ("cooked", 113, with(&with(&[0; 14], &[8, 0]), &ip)),
        ("cooked 2", 276, with(&with(&[8, 0], &[0; 18]), &ip)),
        ("loopback", 0, with(&[2, 0, 0, 0], &ip)),
        ("IPv6 with options", 12, hop_by_hop),
        ("6in4", 12, ipv4(41, &udp_over_ipv6())),
        ("GRE with a key", 12, ipv4(47, &with(&[0x20, 0, 8, 0, 1, 2, 3, 4], &ip))),
        ("ERSPAN II", 12, ipv4(47, &with(&with(&[0x10, 0, 0x88, 0xbe], &[0x10; 12]), &frame))),
        ("VXLAN", 12, udp([5, 4789], &with(&[8, 0, 0, 0, 0, 0, 1, 0], &frame))),
        ("Geneve", 12, udp([5, 6081], &with(&[1, 0, 0x65, 0x58, 0, 0, 1, 0, 1, 1, 1, 0], &frame))),
        (
            "GTP",
            12,
            udp([5, 2152], &with(&[0x34, 255, 0, 42, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0, 0, 0], &ip)),
        ),
        ("Teredo", 12, udp([3544, 5], &with(&[0; 8], &udp_over_ipv6()))),
    ]
}

#[test]
fn every_wrapping_opens() {
    for (name, link, frame) in wrappings() {
        assert_eq!(innermost(link, &frame), Ok(Some(b"inside".to_vec())), "{name}");
    }
}

#[test]
fn a_frame_that_ends_early_never_passes_for_whole() {
    for (name, link, frame) in wrappings().into_iter().skip(1) {
        for length in 0..frame.len() {
            let mut layers = Layers::new();
            let whole = decode(Link(link), &frame[..length], &mut layers).is_ok();
            assert!(!whole || layers.iter().any(|layer| layer.damaged), "{name} at {length}");
        }
    }
}

#[test]
fn only_what_cannot_carry_ip_is_empty() {
    assert_eq!(innermost(1, &ethernet(0x0806, &[0; 28])), Ok(None));
    assert_eq!(innermost(1, &ethernet(0x8909, &[0; 28])), Err(Undecodable));
    assert_eq!(innermost(9999, &[0; 60]), Err(Undecodable));
}

#[test]
fn an_offloaded_frame_without_a_length_is_read_to_its_end() {
    let mut packet = udp([1, 2], b"x");
    packet.resize(66_000, b'x');
    packet[2..4].fill(0);
    packet[24..26].fill(0);
    assert_eq!(innermost(12, &packet).unwrap().unwrap().len(), 66_000 - 28);
}

#[test]
fn both_directions_and_all_fragments_share_a_shard() {
    let packet = udp([1, 2], &[0; 100]);
    let mut reply = packet.clone();
    reply[12..20].rotate_left(4);
    for other in fragments(&packet, 16).iter().chain([&reply]) {
        assert_eq!(shard(Link(12), other), shard(Link(12), &packet));
    }
}
