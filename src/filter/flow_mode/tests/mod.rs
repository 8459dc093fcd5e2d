//! Conversations through the whole engine, with the frames that must and must not come out.

mod events;
mod grammar;
mod invented;
mod keying;
mod lifetime;
mod long_flows;
mod protocols;
mod rules;
mod shunt;
mod streams;
mod talk;

use std::sync::Arc;
use std::time::Duration;

use crate::filter::*;
use crate::flow::Limits;
use crate::model::Model;
use crate::net::{Frame, Link, samples};
use crate::rules::{Ids, Sources};
use talk::*;

const RAW_IP: Link = Link(12);
const MATCH: Option<Reason> = Some(Reason::Match);

const SNORT_RULES: &str = r#"
alert tcp any any -> any any (flow:to_server,established; content:"attack-word"; sid:1;)
alert tcp any any -> any 80 (flow:to_server; http_uri; content:"/etc/secret"; http_method; content:"GET"; sid:2;)
alert tcp any 80 -> any any (flow:to_client; file_data; content:"evil-script"; sid:3;)
alert tcp any any -> any 7000 (content:"|01 02|", depth 2; content:"go", distance 1, within 2; sid:4;)
alert tcp any any -> any any (flags:FPU; sid:5;)
alert udp any any -> any any (content:"datagram-attack"; sid:6;)
alert tcp any any -> any 7001 (content:"knock"; flowbits:set,knocked; flowbits:noalert; sid:7;)
alert tcp any 7001 -> any any (flowbits:isset,knocked; content:"come in"; sid:8;)
alert tcp any any -> any 80 (http_client_body; content:"drop table"; sid:9;)
alert tcp any 80 -> any any (content:"left-half"; content:"right-half", within 12; sid:10;)
alert ip any any -> any any (ip_proto:88; byte_test:1,>,0,0; sid:11;)
"#;

const SURICATA_RULES: &str = r#"
alert dns any any -> any any (dns.query; dotprefix; content:".bad.test"; endswith; sid:1;)
alert tls any any -> any any (tls.sni; content:"bad.test"; bsize:8; sid:2;)
alert tls any any -> any any (ja3.hash; content:"JA3"; sid:3;)
alert http any any -> any any (http.host; content:"bad.test"; endswith; http.header_names; content:!"Referer"; sid:4;)
alert tcp any any -> any any (content:"attack-word"; sid:5;)
alert http any any -> any any (http.host; content:"rooted."; endswith; sid:6;)
alert http any any -> any any (file.data; content:"evil-script"; sid:7;)
"#;

#[derive(Default)]
struct Output(Vec<(Vec<u8>, Why)>);

impl Sink for Output {
    fn forward(&mut self, frame: &Frame, why: Why) {
        self.0.push((frame.bytes.to_vec(), why));
    }
    fn sample(&mut self, _: Sample) {}
    fn audit(&mut self, case: AuditCase) {
        assert_ne!(case.judge(), AuditVerdict::FalseNegative);
    }
}

fn matchers(ids: Ids, limits: Limits) -> Arc<Matchers> {
    use md5::Digest;
    let ja3: String =
        md5::Md5::digest("771,4865,0,,").iter().map(|byte| format!("{byte:02x}")).collect();
    let rules =
        if ids == Ids::Snort { SNORT_RULES.into() } else { SURICATA_RULES.replace("JA3", &ja3) };
    compile(ids, &rules, limits)
}

fn compile(ids: Ids, rules: &str, limits: Limits) -> Arc<Matchers> {
    compile_from(&Sources { ids: Some(ids), ..Sources::default() }, rules, limits)
}

/// For Snort with these lines in its configuration.
fn configured(lua: &str, rules: &str) -> Arc<Matchers> {
    let file = tempfile::Builder::new().suffix(".lua").tempfile().unwrap();
    std::fs::write(&file, crate::ids::tests::snort::small_snort_lua(lua)).unwrap();
    let (ids_config, reading) = (Some(file.path().into()), crate::ids::Reading::FromFiles);
    let sources = Sources { ids_config, reading, ..Sources::default() };
    compile_from(&sources, rules, Limits::default())
}

fn compile_from(sources: &Sources, rules: &str, limits: Limits) -> Arc<Matchers> {
    let ruleset = Ruleset::from_text(
        "test.rules",
        rules,
        sources,
        &Settings { limits, ..Settings::default() },
    )
    .unwrap();
    Learner::new(Model::prior()).reduce(&ruleset, 1).matchers
}

fn stock(ids: Ids) -> Arc<Matchers> {
    static STOCK: [std::sync::OnceLock<Arc<Matchers>>; 2] =
        [const { std::sync::OnceLock::new() }; 2];
    STOCK[ids as usize].get_or_init(|| matchers(ids, Limits::default())).clone()
}

struct Probe {
    filter: Filter,
    output: Output,
    frames: u64,
    now: Duration,
}

impl Probe {
    fn new(matchers: Arc<Matchers>, in_order: bool) -> Self {
        let mut filter = Filter::new(matchers, RAW_IP, Placement { in_order, sharded: false });
        filter.set_sampling(Sampling { learn: 0.0, audit: 0.2 });
        Self { filter, output: Output::default(), frames: 0, now: Duration::from_secs(1_000_000) }
    }

    fn send(&mut self, packets: &[Vec<u8>]) {
        for bytes in packets {
            self.frames += 1;
            let frame = Frame {
                number: self.frames,
                timestamp: self.now,
                wire_length: bytes.len() as u32,
                bytes,
            };
            self.filter.process(&frame, &mut self.output);
        }
    }

    fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            self.filter.tick(self.now, &mut self.output);
        }
    }

    fn frames(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.output.0.iter().map(|(bytes, _)| bytes)
    }

    fn reason(&self) -> Option<Reason> {
        self.output.0.first().map(|(_, why)| why.reason)
    }
}

fn verdict(ids: Ids, packets: &[Vec<u8>]) -> Option<Reason> {
    verdict_of(stock(ids), packets)
}

fn verdict_under(ids: Ids, rules: &str, packets: &[Vec<u8>]) -> Option<Reason> {
    verdict_of(compile(ids, rules, Limits::default()), packets)
}

fn verdict_of(matchers: Arc<Matchers>, packets: &[Vec<u8>]) -> Option<Reason> {
    why_of(matchers, packets).map(|why| why.reason)
}

fn oddity_of(matchers: Arc<Matchers>, packets: &[Vec<u8>]) -> Option<&'static str> {
    why_of(matchers, packets)?.detail.map(|oddity| oddity.name())
}

/// Why the packets were forwarded. They must have come out all, unchanged and in order, or not at all.
fn why_of(matchers: Arc<Matchers>, packets: &[Vec<u8>]) -> Option<Why> {
    let mut probe = Probe::new(matchers, true);
    probe.send(packets);
    probe.filter.finish(Ending::InputEnded, &mut probe.output);
    let forwarded: Vec<&Vec<u8>> = probe.output.0.iter().map(|(bytes, _)| bytes).collect();
    assert!(forwarded.is_empty() || forwarded.into_iter().eq(packets));
    probe.output.0.first().map(|&(_, why)| why)
}
