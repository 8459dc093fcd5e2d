//! Which packets make one flow, and what time does to it.

use etherparse::PacketBuilder;

use super::*;
use crate::net;

fn in_vlan(vlan: u16, packet: &[u8]) -> Vec<u8> {
    [&[2; 12][..], &[0x81, 0], &vlan.to_be_bytes(), &[8, 0], packet].concat()
}

fn in_vxlan(source: u8, packet: &[u8]) -> Vec<u8> {
    let inner = [&[8, 0, 0, 0, 0, 0, 7, 0][..], &in_vlan(0, packet)].concat();
    let mut outer = Vec::new();
    PacketBuilder::ipv4([10, 9, 0, source], [10, 9, 9, 9], 64)
        .udp(50_000, 4789)
        .write(&mut outer, &inner)
        .unwrap();
    outer
}

fn unreachable(quoted: &[u8]) -> Vec<u8> {
    let mut error = Vec::new();
    let ip = PacketBuilder::ipv4([10, 9, 9, 1], samples::CLIENT, 64);
    ip.icmpv4_raw(3, 3, [0; 4]).write(&mut error, &quoted[..28]).unwrap();
    error
}

#[test]
fn tls_on_another_vlan_each_way_is_matched_to_its_end() {
    let tls = tls_session(false).up(record(23, b"attack-word"));
    for (vlans, expected) in [([5, 5], None), ([5, 6], MATCH)] {
        let mut probe = Probe::new(stock(Ids::Suricata), true);
        probe.filter = Filter::new(stock(Ids::Suricata), Link::ETHERNET, Placement::default());
        let tag = |packet: &Vec<u8>| {
            in_vlan(vlans[usize::from(packet[12..16] == samples::SERVER)], packet)
        };
        probe.send(&tls.packets.iter().map(tag).collect::<Vec<_>>());
        probe.filter.finish(Ending::InputEnded, &mut probe.output);
        assert_eq!(probe.reason(), expected);
    }
}

#[test]
fn an_icmp_error_sees_the_bits_of_the_flow_that_it_quotes() {
    let rules = r#"alert udp any any -> any any (content:"probe"; flowbits:set,probed; flowbits:noalert; sid:1;)
        alert icmp any any -> any any (itype:3; flowbits:isset,probed; sid:2;)"#;
    let probe = samples::udp([999, 161], b"probe");
    assert_eq!(verdict_under(Ids::Suricata, rules, &[probe.clone(), unreachable(&probe)]), MATCH);
    assert_eq!(verdict_under(Ids::Suricata, rules, &[unreachable(&probe)]), None);
}

#[test]
fn an_icmp_error_has_the_service_of_the_flow_that_it_quotes() {
    let rule = "alert ip any any -> any any (app-layer-protocol:ntp; itype:3; sid:1;)";
    let verdict = |port| {
        let probe = samples::udp([999, port], b"probe");
        verdict_under(Ids::Suricata, rule, &[probe.clone(), unreachable(&probe)])
    };
    assert_eq!([verdict(123), verdict(124)], [MATCH, None]);
}

#[test]
fn a_flow_meets_its_reverse_and_its_errors_in_one_worker() {
    let tcp = Tcp::to(80).up(get("/")).packets;
    let shard = |packet: &[u8]| net::shard(RAW_IP, packet);
    let first_fragment = &samples::fragments(&in_vxlan(3, &tcp[3]), 80)[0];
    for packet in
        [&in_vxlan(1, &tcp[0]), &in_vxlan(2, &tcp[1]), &unreachable(&tcp[0]), first_fragment]
    {
        assert_eq!(shard(packet), shard(&tcp[0]));
    }
    assert_ne!(shard(&samples::fragments(&in_vxlan(3, &tcp[3]), 80)[1]), shard(&tcp[0]));
}

#[test]
fn a_jump_of_the_timestamps_ends_no_flow() {
    let (tcp, other) = (Tcp::to(9000).up("hello").up("attack-word"), samples::udp([1, 2], b"x"));
    for jump in [7200, -7200, 1 << 40] {
        let mut probe = Probe::new(stock(Ids::Snort), true);
        let start = probe.now;
        probe.send(&tcp.packets[..4]);
        for _ in 0..3000 {
            for offset in [jump, 0] {
                probe.now = Duration::from_secs(start.as_secs().saturating_add_signed(offset));
                probe.send(std::slice::from_ref(&other));
            }
        }
        probe.send(&tcp.packets[4..]);
        probe.filter.finish(Ending::InputEnded, &mut probe.output);
        assert!(probe.frames().eq(&tcp.packets), "{jump}");
    }
}

#[test]
fn nothing_is_held_for_a_flow_to_which_no_rule_can_apply() {
    let rule = r#"alert tcp any any -> any 7000 (content:"attack-word"; sid:1;)"#;
    for (port, is_held) in [(7000, true), (7001, false)] {
        let mut probe = Probe::new(compile(Ids::Suricata, rule, Limits::default()), true);
        probe.send(&Tcp::to(port).up("hello").packets);
        assert_eq!(probe.filter.gauges().held_bytes > 0, is_held);
    }
}

#[test]
fn a_setting_that_is_not_understood_forwards_what_it_bears_on() {
    let folder = tempfile::tempdir().unwrap();
    let verdicts = |setting: &str| {
        let path = folder.path().join("suricata.yaml");
        std::fs::write(&path, format!("%YAML 1.1\n---\n{setting}\n")).unwrap();
        let sources = Sources { ids_config: Some(path), ..Sources::default() };
        let ruleset =
            Ruleset::from_text("test.rules", SURICATA_RULES, &sources, &Settings::default());
        let matchers = Learner::new(Model::prior()).reduce(&ruleset.unwrap(), 1).matchers;
        [Tcp::to(80).up(get("/")), Tcp::to(9000).up("hello\n")]
            .map(|tcp| verdict_of(matchers.clone(), &tcp.packets))
    };
    let unknown = Some(Reason::UnknownSetting);
    assert_eq!(verdicts("invented: yes"), [unknown; 2]);
    assert_eq!(verdicts("app-layer: {protocols: {http: {invented: yes}}}"), [unknown, None]);
}
