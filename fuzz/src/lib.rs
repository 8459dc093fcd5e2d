//! What the targets for traffic share: a filter whose rules look at every buffer.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use appreal_filter::unstable::filter::{
    AuditCase, Ending, Filter, Learner, Matchers, Placement, Ruleset, Sample, Settings, Sink, Why,
};
use appreal_filter::unstable::model::Model;
use appreal_filter::unstable::net::{Frame, Link};
use appreal_filter::unstable::rules::{Ids, Sources};
use etherparse::PacketBuilder;
use memchr::memmem;

/// Between the frames, or the segments, of one input.
const SEPARATOR: &[u8] = b"|~|";
const RAW_IP: Link = Link(12);
const HOSTS: [[u8; 4]; 2] = [[192, 0, 2, 1], [192, 0, 2, 2]];

static MATCHERS: LazyLock<[Arc<Matchers>; 2]> = LazyLock::new(|| {
    [Ids::Snort, Ids::Suricata].map(|ids| {
        let sources = Sources { ids: Some(ids), ..Sources::default() };
        let rules = include_str!("../seeds/buffers.rules");
        let ruleset = Ruleset::from_text("buffers.rules", rules, &sources, &Settings::default());
        Learner::new(Model::prior()).reduce(&ruleset.unwrap(), 1).matchers
    })
});

/// Checks that only frames which went in come out, unchanged and once each.
struct Output<'a>(Vec<Option<&'a [u8]>>);

impl Sink for Output<'_> {
    fn forward(&mut self, frame: &Frame, _: Why) {
        assert_eq!(self.0[frame.number as usize].take(), Some(frame.bytes));
    }
    fn sample(&mut self, _: Sample) {}
    fn audit(&mut self, _: AuditCase) {}
}

pub fn pieces(input: &[u8]) -> Vec<&[u8]> {
    let mut start = 0;
    let ends = memmem::find_iter(input, SEPARATOR).chain([input.len()]);
    ends.map(|end| &input[std::mem::replace(&mut start, end + SEPARATOR.len())..end]).collect()
}

/// Runs the frames, a second apart, through the filter for each IDS.
pub fn filter(link: Link, frames: &[impl AsRef<[u8]>]) {
    for matchers in &*MATCHERS {
        let mut filter = Filter::new(matchers.clone(), link, Placement::default());
        let mut output = Output(frames.iter().map(|frame| Some(frame.as_ref())).collect());
        for (bytes, number) in frames.iter().map(AsRef::as_ref).zip(0..) {
            let (timestamp, wire_length) = (Duration::from_secs(number), bytes.len() as u32);
            filter.process(&Frame { number, timestamp, wire_length, bytes }, &mut output);
        }
        filter.finish(Ending::InputEnded, &mut output);
    }
}

/// Filters a TCP connection. The first byte of each piece says which end sends the rest of it.
pub fn converse(server_port: u16, input: &[u8]) {
    let ports = [40_000, server_port];
    let (mut next, mut frames) = ([1000_u32, 5000], Vec::new());
    let mut send = |from: usize, is_syn: bool, payload: &[u8]| {
        let ip = PacketBuilder::ipv4(HOSTS[from], HOSTS[1 - from], 64);
        let mut tcp = ip.tcp(ports[from], ports[1 - from], next[from], u16::MAX);
        tcp = if is_syn { tcp.syn() } else { tcp };
        tcp = if frames.is_empty() { tcp } else { tcp.ack(next[1 - from]) };
        let mut frame = Vec::new();
        if tcp.write(&mut frame, payload).is_ok() {
            next[from] += payload.len() as u32 + u32::from(is_syn);
            frames.push(frame);
        }
    };
    send(0, true, b"");
    send(1, true, b"");
    for (sender, payload) in pieces(input).into_iter().filter_map(<[u8]>::split_first) {
        send(usize::from(sender & 1), false, payload);
    }
    filter(RAW_IP, &frames);
}

/// Whether the text would make a reader open other files, which a fuzzer must not choose.
pub fn names_files(text: &[u8]) -> bool {
    let letters: Vec<u8> = text.iter().copied().filter(u8::is_ascii_alphabetic).collect();
    [&b"include"[..], b"dofile"].iter().any(|word| memmem::find(&letters, word).is_some())
}
