//! Which flows are offered to the kernel filter, and when they are taken back.

use std::net::SocketAddr;

use super::*;
use crate::net::{Retry, Shunt};

const CONTENT_RULE: &str = "alert tcp any any -> any 443 (content:\"attack-word\"; sid:1;)\n";

struct Kernel {
    has_flow: bool,
}

impl Sink for Kernel {
    fn forward(&mut self, _: &Frame, _: Why) {}
    fn sample(&mut self, _: Sample) {}
    fn audit(&mut self, _: AuditCase) {}

    fn shunt(&mut self, _: &Shunt) -> Retry {
        self.has_flow = true;
        Retry::Later
    }

    fn unshunt(&mut self, _: [SocketAddr; 2]) {
        self.has_flow = false;
    }
}

fn long(tcp: Tcp) -> Tcp {
    (0..30).fold(tcp, |tcp, _| tcp.down(record(23, &[7; 10_000])).up(""))
}

fn rules(ids: Ids, more: &str) -> Arc<Matchers> {
    compile(ids, &format!("{CONTENT_RULE}{more}"), Limits::default())
}

fn play(matchers: Arc<Matchers>, tcp: &Tcp) -> (Filter, Kernel) {
    let mut filter = Filter::new(matchers, RAW_IP, Placement::default());
    let mut kernel = Kernel { has_flow: false };
    for (number, bytes) in (1..).zip(&tcp.packets) {
        let wire_length = bytes.len() as u32;
        filter
            .process(&Frame { number, timestamp: Duration::ZERO, wire_length, bytes }, &mut kernel);
    }
    (filter, kernel)
}

#[test]
fn only_long_flows_that_the_ids_does_not_inspect_are_shunted() {
    let is_shunted = |ids, tcp| play(rules(ids, ""), &tcp).1.has_flow;
    assert!(is_shunted(Ids::Suricata, long(tls_session(false))));
    assert!(is_shunted(Ids::Snort, long(Tcp::to(7777))), "no rule applies");
    assert!(!is_shunted(Ids::Suricata, tls_session(false)), "it is short");
    assert!(!is_shunted(Ids::Snort, long(tls_session(false))), "Snort goes on matching TLS 1.3");
}

#[test]
fn a_rule_that_a_plain_packet_may_meet_keeps_the_flow_in_sight() {
    for (options, expected) in [
        ("flags:FPU;", true),
        ("ipopts:rr;", true),
        ("sameip;", true),
        ("flags:R; window:7;", true),
        ("window:7;", false),
        ("ttl:1;", false),
        ("flags:PA; seq:0;", false),
        ("flow:established; flags:FA;", false),
        ("content:\"other\"; tag:host,60,seconds,src;", false),
    ] {
        let rule = format!("alert tcp any any -> any any ({options} sid:2;)");
        let (_, kernel) = play(rules(Ids::Suricata, &rule), &long(tls_session(false)));
        assert_eq!(kernel.has_flow, expected, "{options}");
    }
}

#[test]
fn a_flow_is_taken_back_when_it_restarts_expires_or_gets_other_rules() {
    let (matchers, session) = (rules(Ids::Suricata, ""), long(tls_session(false)));
    let restarted = long(tls_session(false)).flagged(0, 0x02, b"");
    assert!(!play(matchers.clone(), &restarted).1.has_flow);

    let (mut filter, mut kernel) = play(matchers.clone(), &session);
    (1..10_000).for_each(|second| filter.tick(Duration::from_secs(second), &mut kernel));
    assert!(!kernel.has_flow);

    let (mut filter, mut kernel) = play(matchers.clone(), &session);
    filter.swap(matchers, &mut kernel);
    assert!(kernel.has_flow, "relearning changes no verdict");
    filter.swap(rules(Ids::Suricata, "alert tcp any any -> any any (ttl:1; sid:2;)"), &mut kernel);
    assert!(!kernel.has_flow);
}
