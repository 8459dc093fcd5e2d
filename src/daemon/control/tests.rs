use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::Path;

use etherparse::PacketBuilder;

use super::ledger::News;
use super::sampler::{LONG_FLOW_BYTES, MAX_FLOWS, Plan};
use super::*;
use crate::filter::Reason;
use crate::net::{Frame, Timestamp};
use crate::rules::{self, Sources};

fn sampler(rate: f64, secret: u64) -> Sampler {
    Sampler::new(Plan { rate, secret, long_flows: None }, Link::ETHERNET)
}

/// A packet of a client's flow. Without a payload, its SYN.
fn packet(client: u32, payload: usize) -> Vec<u8> {
    let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(client.to_be_bytes(), [10, 0, 0, 1], 64);
    let tcp = ip.tcp(4000, 80, 0, 1000);
    let mut bytes = Vec::new();
    if payload == 0 { tcp.syn() } else { tcp.ack(1) }.write(&mut bytes, &vec![0; payload]).unwrap();
    bytes
}

fn frame(number: u64, bytes: &[u8]) -> Frame<'_> {
    Frame { number, timestamp: Timestamp::ZERO, wire_length: bytes.len() as u32, bytes }
}

/// Whether the sample takes a frame that the filter holds.
fn takes(sampler: &mut Sampler, number: u64, bytes: &[u8]) -> bool {
    let frame = frame(number, bytes);
    sampler.admit(&frame) == Admission::Sampled && sampler.reason(&frame) == Reason::Control.into()
}

#[test]
fn the_secret_chooses_a_share_of_the_flows() {
    let chosen = |secret| {
        let mut sampler = sampler(0.1, secret);
        Vec::from_iter((0..20_000).filter(|&client| takes(&mut sampler, 0, &packet(client, 0))))
    };
    let (one, other) = (chosen(1), chosen(2));
    assert!((1800..2200).contains(&one.len()), "{}", one.len());
    assert!(one.iter().filter(|client| other.contains(client)).count() < 300);
}

#[test]
fn a_flow_without_end_leaves_the_sample_and_the_filter_takes_over() {
    let client = (0..).find(|&client| takes(&mut sampler(0.01, 0), 0, &packet(client, 0))).unwrap();
    let (mut sampler, data) = (sampler(0.01, 0), packet(client, 1000));
    let taken = (0..20_000).filter(|&number| takes(&mut sampler, number, &data)).count() as u64;
    assert_eq!(taken, LONG_FLOW_BYTES / data.len() as u64 + 1);
    assert!(!sampler.passes(&frame(taken - 1, &data), Reason::Match.into()));
    assert!(sampler.passes(&frame(taken, &data), Reason::Match.into()));
    // By now the IDS may have forgotten the flow.
    sampler.tick(Duration::from_secs(100), None);
    assert!(sampler.passes(&frame(0, &data), Reason::Match.into()));
}

#[test]
fn no_flow_joins_the_sample_in_its_middle() {
    let is_picked = |&client: &u32| takes(&mut sampler(0.5, 0), 0, &packet(client, 0));
    let [heavy, late] = *Vec::from_iter((0..100).filter(is_picked)).first_chunk().unwrap();
    let unpicked = packet((0..100).find(|client| !is_picked(client)).unwrap(), 1000);
    let mut sampler = sampler(0.5, 0);
    assert!((0..1000).all(|number| takes(&mut sampler, number, &packet(heavy, 1000))));
    assert!(!takes(&mut sampler, 1000, &packet(late, 0)), "the credit is spent");
    assert!(!(1001..3000).any(|number| takes(&mut sampler, number, &unpicked)));
    assert!(!takes(&mut sampler, 3000, &packet(late, 10)));
}

#[test]
fn a_full_table_takes_only_flows_that_are_seen_to_open() {
    let (mut sampler, flows) = (sampler(1.0, 0), MAX_FLOWS as u32);
    let taken = (0..flows + 1).filter(|&client| takes(&mut sampler, 0, &packet(client, 0)));
    assert_eq!(taken.count(), MAX_FLOWS);
    sampler.tick(Duration::from_secs(4000), None);
    assert!(!takes(&mut sampler, 1, &packet(flows, 10)));
    assert!(takes(&mut sampler, 2, &packet(flows + 1, 0)));
}

#[test]
fn a_skeleton_is_no_verdict_and_no_copy_is_mixed_with_the_original() {
    let (mut sampler, original, spliced) = (sampler(1.0, 0), packet(1, 100), packet(1, 10));
    for (number, reason, is_kept) in [(1, Reason::Skeleton, false), (2, Reason::Match, true)] {
        assert_eq!(sampler.admit(&frame(number, &original)), Admission::Sampled);
        assert!(!sampler.passes(&frame(number, &spliced), reason.into()));
        let sent_for = sampler.reason(&frame(number, &original)).reason;
        assert_eq!(sent_for, if is_kept { reason } else { Reason::Control });
        assert!(!sampler.passes(&frame(1, &spliced), reason.into()));
        let news = Vec::from_iter(sampler.take_news().map(|(_, news)| news));
        assert_eq!(news, [News { is_sampled: true, is_kept, rule: None }]);
    }
}

fn alert(gid: u32, sid: u32, port: u16) -> Alert {
    let line = format!("[**] [{gid}:{sid}:1] m [**] {{TCP}} 10.0.0.2:{port} -> 10.0.0.1:80");
    Alert::parse(line.as_bytes()).unwrap()
}

#[test]
fn an_alert_is_missed_only_if_no_verdict_comes_in_time() {
    let (ledger, start) = (Mutex::<Ledger>::default(), Instant::now());
    let note = |port, is_sampled, is_kept| {
        let news = News { is_sampled, is_kept, rule: None };
        lock(&ledger).record(alert(1, 1, port).flow(), news, start, |_| String::new());
    };
    let mut judge = Judge::new(Duration::from_secs(30));
    [(1, true), (2, true), (3, false)].into_iter().for_each(|(port, is)| note(port, is, false));
    // After three that count come a repeat, two flows outside the sample, and two built-in events.
    let heard = [(1, 7, 1), (1, 7, 2), (1, 8, 1), (1, 7, 1), (1, 7, 3), (1, 7, 4), (119, 7, 1)];
    for (gid, sid, port) in heard.into_iter().chain([(1, 2_210_000, 1)]) {
        judge.hear(alert(gid, sid, port), start);
    }
    let mut findings_at = |seconds| {
        let now = Some(start + Duration::from_secs(seconds));
        Vec::from_iter(std::iter::from_fn(|| judge.next_finding(&ledger, now, |sid| sid == 7)))
    };
    let missed = |sid| Finding::Missed(Miss { alert: alert(1, sid, 1), filter_has_rule: sid == 7 });
    assert_eq!(findings_at(29), [missed(8)]);
    note(2, true, true);
    assert_eq!(findings_at(30), [missed(7), Finding::Kept]);
}

#[test]
fn a_forwarded_flow_without_an_alert_counts_once_and_the_ledger_is_bounded() {
    let (mut ledger, start, second) = (Ledger::default(), Instant::now(), Duration::from_secs(1));
    let news = |rule| News { rule: Some(rule), ..News::default() };
    for round in 0..2 {
        for port in [1, 2] {
            ledger.record(alert(1, 1, port).flow(), news(port.into()), start, |it| it.to_string());
        }
        ledger.note_alert(&alert(1, 9, 1).flow(), 9);
        assert!(ledger.sweep(start, second).is_empty());
        assert_eq!(ledger.sweep(start + second, second).concat(), ["2", ""][round]);
    }
    for client in 0..ledger::MAX_FLOWS as u32 {
        let flow = Alert { source: (client.to_be_bytes(), 1).into(), ..alert(1, 1, 1) }.flow();
        ledger.record(flow, News::default(), start + second * client, |_| String::new());
    }
    assert_eq!(ledger.is_kept(&alert(1, 1, 1).flow()), None);
}

#[test]
fn a_rule_stays_widened_until_it_changes() {
    let widened = Widened::default();
    let header_only = |text: &str| {
        let rule = |(sid, content)| {
            format!("alert tcp any any -> any 80 (content:\"{content}\"; sid:{sid};)\n")
        };
        let text: String = text.split(' ').filter_map(|it| it.split_once('=')).map(rule).collect();
        let mut loaded = rules::load_text("test", text.as_bytes(), &Sources::default()).unwrap();
        widened.apply(&mut loaded.rules);
        Vec::from_iter(
            loaded.rules.iter().filter(|it| it.sections.is_empty()).flat_map(|it| it.sid),
        )
    };
    assert!(widened.add(1) && !widened.add(1));
    assert_eq!(header_only("1=a 2=b"), [1]);
    assert_eq!((header_only("2=c 1=a"), widened.count()), (vec![1], 1));
    assert_eq!((header_only("2=c 1=d"), widened.count()), (vec![], 0));
}

fn append(path: &Path, text: &str) {
    let mut file = OpenOptions::new().append(true).create(true).open(path).unwrap();
    file.write_all(text.as_bytes()).unwrap();
}

fn new_lines(log: &mut Follower) -> String {
    let mut lines = String::new();
    for _ in 0..50 {
        let _ = log.read(|line| lines += &String::from_utf8_lossy(line));
    }
    lines
}

#[test]
fn the_log_is_followed_through_parts_rotation_and_garbage() {
    let folder = tempfile::tempdir().unwrap();
    let (path, old) = (folder.path().join("log"), folder.path().join("log.1"));
    append(&path, "past\nhalf a ");
    let mut log = Follower::from_end(&path);
    append(&path, "line\none\ntw");
    assert_eq!(new_lines(&mut log), "one\n");
    append(&path, &format!("o\n{}\nthree\n", "x".repeat(follow::MAX_LINE_BYTES)));
    assert_eq!(new_lines(&mut log), "two\nthree\n");

    fs::rename(&path, &old).unwrap();
    append(&old, "four\n");
    assert_eq!(new_lines(&mut log), "four\n");
    assert!(log.read(|_| {}).is_err());
    append(&path, "five\n");
    assert_eq!(new_lines(&mut log), "five\n");
    append(&old, "late\n");
    assert_eq!(new_lines(&mut log), "late\n");

    for (truncated, lines) in [("6\n", "6\n"), ("longer\n", "longer\n"), ("\0\0\0hole\n", "hole\n")]
    {
        fs::write(&path, truncated).unwrap();
        assert_eq!(new_lines(&mut log), lines);
    }
    assert!(Follower::from_end(folder.path()).read(|_| {}).is_err());
}
