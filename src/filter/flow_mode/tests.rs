//! Conversations through the whole engine, with the frames that must and must not come out.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use etherparse::PacketBuilder;

use crate::filter::*;
use crate::flow::Limits;
use crate::model::Model;
use crate::net::samples::{self, CLIENT, SERVER};
use crate::net::{Frame, Link};
use crate::rules::{Ids, Sources};

const RAW_IP: Link = Link(12);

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
        assert_ne!(case.judge(), Outcome::FalseNegative);
    }
}

fn matchers(ids: Ids, limits: Limits) -> Arc<Matchers> {
    use md5::Digest;
    let ja3: String =
        md5::Md5::digest("771,4865,0,,").iter().map(|byte| format!("{byte:02x}")).collect();
    let rules =
        if ids == Ids::Snort { SNORT_RULES.into() } else { SURICATA_RULES.replace("JA3", &ja3) };
    let sources = Sources { ids: Some(ids), ..Sources::default() };
    let ruleset = Ruleset::from_text(
        "test.rules",
        &rules,
        &sources,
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
        self.now += Duration::from_secs(seconds);
        self.filter.tick(self.now, &mut self.output);
    }

    fn reason(&self) -> Option<Reason> {
        self.output.0.first().map(|(_, why)| why.reason)
    }
}

/// Why the packets were forwarded. They must have come out all, unchanged and in order, or not at all.
fn verdict(ids: Ids, packets: &[Vec<u8>]) -> Option<Reason> {
    let mut probe = Probe::new(stock(ids), true);
    probe.send(packets);
    probe.filter.finish(Ending::InputEnded, &mut probe.output);
    let forwarded: Vec<&Vec<u8>> = probe.output.0.iter().map(|(bytes, _)| bytes).collect();
    assert!(forwarded.is_empty() || forwarded.into_iter().eq(packets));
    probe.reason()
}

struct Tcp {
    ports: [u16; 2],
    next: [u32; 2],
    packets: Vec<Vec<u8>>,
}

impl Tcp {
    fn from_the_middle(ports: [u16; 2]) -> Self {
        // The client's numbers wrap around within its first bytes.
        Self { ports, next: [u32::MAX - 5, 7000], packets: Vec::new() }
    }

    fn to(port: u16) -> Self {
        Self::from_the_middle([40_000, port])
            .flagged(0, 0x02, b"")
            .flagged(1, 0x12, b"")
            .flagged(0, 0x10, b"")
    }

    fn flagged(mut self, from: usize, flags: u8, payload: &[u8]) -> Self {
        let hosts = [CLIENT, SERVER];
        let builder = PacketBuilder::ipv4(hosts[from], hosts[1 - from], 64);
        let mut packet = Vec::new();
        let tcp = builder.tcp(self.ports[from], self.ports[1 - from], self.next[from], 1000);
        tcp.ack(self.next[1 - from]).write(&mut packet, payload).unwrap();
        packet[33] = flags;
        self.packets.push(packet);
        self.next[from] =
            self.next[from].wrapping_add(payload.len() as u32 + u32::from(flags & 0x03 != 0));
        self
    }

    fn up(self, payload: impl AsRef<[u8]>) -> Self {
        self.flagged(0, 0x18, payload.as_ref())
    }

    fn down(self, payload: impl AsRef<[u8]>) -> Self {
        self.flagged(1, 0x18, payload.as_ref())
    }

    fn in_pieces(self, from: usize, payload: &[u8], size: usize) -> Self {
        payload.chunks(size).fold(self, |tcp, piece| tcp.flagged(from, 0x18, piece))
    }

    fn verdict(&self, ids: Ids) -> Option<Reason> {
        verdict(ids, &self.packets)
    }
}

const MATCH: Option<Reason> = Some(Reason::Match);

fn get(target: &str) -> String {
    format!("GET {target} HTTP/1.1\r\nHost: example.test\r\n\r\n")
}

fn gzip(body: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(body).unwrap();
    encoder.finish().unwrap()
}

fn chunked_gzip_response(body: &[u8]) -> Vec<u8> {
    let mut response =
        b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n".to_vec();
    for chunk in gzip(body).chunks(11).chain([&b""[..]]) {
        response.extend([format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    response
}

fn counted(size: usize, bytes: &[u8]) -> Vec<u8> {
    [&bytes.len().to_be_bytes()[size_of::<usize>() - size..], bytes].concat()
}

fn record(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[kind, 3, 3][..], &counted(2, body)].concat()
}

fn handshake(kind: u8, body: &[u8]) -> Vec<u8> {
    record(22, &[&[kind][..], &counted(3, body)].concat())
}

fn client_hello(name: &str, cipher: u8) -> Vec<u8> {
    let names = counted(2, &[&[0][..], &counted(2, name.as_bytes())].concat());
    let extensions = counted(2, &[&[0, 0][..], &counted(2, &names)].concat());
    handshake(
        1,
        &[
            &[3, 3][..],
            &[7; 32],
            &[0],
            &counted(2, &[0x1a, 0x1a, 0x13, cipher]),
            &[1, 0],
            &extensions,
        ]
        .concat(),
    )
}

#[test]
fn a_flow_is_dropped_if_clean_and_forwarded_whole_if_not() {
    let talk = |word: &str| Tcp::to(9000).up("hello").down("hi").up(word).down("bye");
    assert_eq!(talk("harmless").verdict(Ids::Snort), None);
    assert_eq!(talk("an attack-word").verdict(Ids::Snort), MATCH);
    assert_eq!(Tcp::to(9000).down("attack-word").verdict(Ids::Snort), None, "the direction counts");
    let from_the_middle =
        |ports| Tcp::from_the_middle(ports).down("attack-word").verdict(Ids::Snort);
    assert_eq!(
        [from_the_middle([1, 2]), from_the_middle([2, 1])],
        [MATCH, None],
        "the higher port is the client's"
    );
}

#[test]
fn segments_may_come_split_reordered_and_repeated() {
    let text = [&[b'.'; 300][..], b"attack-word", &[b'.'; 30]].concat();
    let mut rng = fastrand::Rng::with_seed(1);
    for size in 1..20 {
        let mut tcp = Tcp::to(9000).in_pieces(0, &text, size);
        assert_eq!(tcp.verdict(Ids::Snort), MATCH);
        tcp.packets.extend_from_within(5..9);
        rng.shuffle(&mut tcp.packets[3..]);
        assert_eq!(tcp.verdict(Ids::Snort), MATCH);
    }
}

#[test]
fn segments_that_disagree_forward_the_flow() {
    let mut tcp = Tcp::to(9000).up("one thing");
    tcp.next[0] = tcp.next[0].wrapping_sub(5);
    assert_eq!(tcp.up("other").verdict(Ids::Snort), Some(Reason::Reassembly));
}

#[test]
fn bytes_behind_a_lost_segment_are_matched() {
    for (word, expected) in [("attack-word", MATCH), ("harmless", None)] {
        let mut tcp = Tcp::to(9000).up("first").up("lost").up(word);
        tcp.packets.remove(4);
        assert_eq!(tcp.verdict(Ids::Snort), expected);
    }
}

#[test]
fn depth_counts_from_any_segment() {
    assert_eq!(Tcp::to(7000).up("padding").up("\x01\x02.").up("go").verdict(Ids::Snort), MATCH);
    assert_eq!(Tcp::to(7000).up("padding\x01\x02.go").verdict(Ids::Snort), None);
}

#[test]
fn a_uri_is_matched_as_snort_normalises_it_on_any_port() {
    for target in [
        "/etc/secret",
        "/%65tc%2Fsecret",
        "/etc/x/..//./secret",
        "/etc\\secret",
        "/%2565tc/%c1%b3ecret",
        "http://h/etc/secret",
    ] {
        let requests = get("/first") + &get(target);
        for size in [1, 7, 500] {
            assert_eq!(
                Tcp::to(8123).in_pieces(0, requests.as_bytes(), size).verdict(Ids::Snort),
                MATCH,
                "{target}"
            );
        }
    }
    assert_eq!(Tcp::to(80).up(get("/etc/public")).verdict(Ids::Snort), None);
    let other_method = get("/other") + &get("/etc/secret").replace("GET", "HEAD");
    assert_eq!(
        Tcp::to(80).up(other_method).verdict(Ids::Snort),
        None,
        "the buffers are one message's"
    );
}

#[test]
fn snort_takes_no_request_from_the_end_that_it_has_made_the_server() {
    let request = |ports| Tcp::from_the_middle(ports).up(get("/etc/secret")).verdict(Ids::Snort);
    assert_eq!([request([9001, 9000]), request([9000, 9001])], [MATCH, None]);
}

#[test]
fn bodies_are_dechunked_inflated_and_unescaped() {
    for (body, expected) in [("<p>evil-script</p>", MATCH), ("<p>fine</p>", None)] {
        for size in [1, 1000] {
            let tcp = Tcp::to(80).up(get("/")).in_pieces(
                1,
                &chunked_gzip_response(body.repeat(9).as_bytes()),
                size,
            );
            assert_eq!(tcp.verdict(Ids::Snort), expected);
        }
    }
    assert_eq!(
        Tcp::to(80)
            .up("POST / HTTP/1.1\r\nContent-Length: 12\r\n\r\n")
            .up("drop%20table")
            .verdict(Ids::Snort),
        MATCH
    );
}

#[test]
fn odd_http_forwards() {
    for request in [
        "GET /\r\n\r\n",
        "GET / HTTP/1.1\r\nA: b\r\n folded\r\n\r\n",
        "POST / HTTP/1.1\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n",
        "GET / HTTP/1.1\r\nHost: never-finished",
        "POST / HTTP/1.1\r\nContent-Encoding: gzip\r\nContent-Length: 9\r\n\r\nsnot gzip",
    ] {
        assert_eq!(Tcp::to(80).up(request).verdict(Ids::Snort), Some(Reason::Framing), "{request}");
    }
}

#[test]
fn garbage_that_is_answered_in_http_forwards() {
    let mut tcp = Tcp::to(80).up("G").up("ET /\r\n").down("HTTP/1.1 204 OK\r\n\r\n");
    tcp.packets.remove(3);
    assert_eq!(tcp.verdict(Ids::Suricata), Some(Reason::Framing));
}

#[test]
fn a_setter_alone_forwards_nothing() {
    assert_eq!(Tcp::to(7001).up("knock").down("go away").verdict(Ids::Snort), None);
    assert_eq!(Tcp::to(7001).up("hello").down("come in").verdict(Ids::Snort), None);
    assert_eq!(Tcp::to(7001).up("knock").down("come in").verdict(Ids::Snort), MATCH);
}

#[test]
fn a_rule_on_one_packet_forwards_that_packet() {
    let tcp = Tcp::to(9000).flagged(0, 0x29, b"").down("more");
    let mut probe = Probe::new(stock(Ids::Snort), true);
    probe.send(&tcp.packets);
    probe.filter.finish(Ending::InputEnded, &mut probe.output);
    assert!(probe.output.0.iter().map(|(bytes, _)| bytes).eq([&tcp.packets[3]]));
}

#[test]
fn fragments_are_put_together() {
    for (word, expected) in
        [("a datagram-attack in pieces", MATCH), ("a harmless one in pieces", None)]
    {
        let mut fragments = samples::fragments(&samples::udp([1, 2], word.as_bytes()), 8);
        fragments.reverse();
        assert_eq!(verdict(Ids::Snort, &fragments), expected);
        assert_eq!(verdict(Ids::Snort, &fragments[1..]), Some(Reason::Fragment));
    }
}

#[test]
fn names_in_dns_tls_and_http_are_matched() {
    let query = |name: &[u8]| {
        samples::udp(
            [999, 53],
            &[&[0, 1, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0][..], name, &[0, 0, 1, 0, 1]].concat(),
        )
    };
    assert_eq!(verdict(Ids::Suricata, &[query(b"\x03bad\x04test")]), MATCH);
    assert_eq!(verdict(Ids::Suricata, &[query(b"\x06notbad\x04test")]), None);

    let hello = |name, cipher| {
        Tcp::to(8443).in_pieces(0, &client_hello(name, cipher), 3).verdict(Ids::Suricata)
    };
    assert_eq!(
        [hello("bad.test", 2), hello("good.test", 2), hello("good.test", 1)],
        [MATCH, None, MATCH]
    );

    let request = |more: &str| {
        Tcp::to(80)
            .up(format!("GET / HTTP/1.1\r\nHost: BAD.test:80\r\n{more}\r\n"))
            .verdict(Ids::Suricata)
    };
    assert_eq!([request(""), request("Referer: x\r\n")], [MATCH, None]);
    assert_eq!(
        Tcp::to(80).up(get("/").replace("example.test", "rooted.")).verdict(Ids::Suricata),
        MATCH
    );
}

#[test]
fn tls_is_left_alone_only_where_the_ids_leaves_it() {
    let session = |server_finishes: bool| {
        let server_hello = handshake(2, &[&[3, 3][..], &[9; 32], &[0, 0x13, 2, 0]].concat());
        let done = if server_finishes { handshake(14, b"") } else { Vec::new() };
        let change = record(20, &[1]);
        let tcp = Tcp::to(443)
            .up(client_hello("good.test", 2))
            .down([server_hello, done].concat())
            .up(&change)
            .down(&change);
        tcp.up(record(23, b"request"))
            .down(record(23, b"response"))
            .up("")
            .up(record(23, b"attack-word"))
    };
    assert_eq!(session(true).verdict(Ids::Snort), None);
    assert_eq!(session(false).verdict(Ids::Snort), MATCH, "Snort goes on matching TLS 1.3");
    assert_eq!(session(false).verdict(Ids::Suricata), None);

    let mut probe = Probe::new(
        matchers(Ids::Snort, Limits { inspect_encrypted: true, ..Limits::default() }),
        true,
    );
    probe.send(&session(true).packets);
    probe.filter.finish(Ending::InputEnded, &mut probe.output);
    assert_eq!(probe.reason(), MATCH);
}

#[test]
fn a_tunnel_is_read_like_a_new_stream() {
    let tunnel =
        || Tcp::to(3128).up("CONNECT a:1 HTTP/1.1\r\n\r\n").down("HTTP/1.1 200 OK\r\n\r\n");
    assert_eq!(tunnel().up(client_hello("good.test", 2)).verdict(Ids::Suricata), None);
    assert_eq!(tunnel().up(client_hello("bad.test", 2)).verdict(Ids::Suricata), MATCH);
    assert_eq!(tunnel().up("GET / HTTP\r\n\r\n").verdict(Ids::Suricata), Some(Reason::Framing));
    assert_eq!(tunnel().down("220 ready\r\n").verdict(Ids::Suricata), Some(Reason::FtpControl));
}

#[test]
fn snort_follows_a_rule_from_one_body_into_the_next() {
    let response =
        |body: &str| format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let talk = |second: &str| {
        Tcp::to(80).up(get("/")).down(response("...left-half")).up(get("/")).down(response(second))
    };
    assert_eq!(talk("right-half...").verdict(Ids::Snort), MATCH);
    assert_eq!(talk("..........right-half").verdict(Ids::Snort), None);
}

#[test]
fn what_the_ids_rewrites_or_joins_is_forwarded() {
    let mail = |command: &str| Tcp::to(25).up("EHLO a\r\n").up(command).verdict(Ids::Snort);
    assert_eq!(
        [mail("MAIL FROM:<a>\r\n"), mail("MAIL  FROM:<a>\r\n")],
        [None, Some(Reason::Undecoded)]
    );
    let range = |range: &str| {
        let response = format!(
            "HTTP/1.1 206 Part\r\nContent-Range: bytes {range}\r\nContent-Length: 2\r\n\r\nab"
        );
        Tcp::to(80).up(get("/")).down(response).verdict(Ids::Suricata)
    };
    assert_eq!([range("0-1/2"), range("0-1/4")], [None, Some(Reason::Undecoded)]);
}

#[test]
fn a_new_connection_after_a_reset_is_forwarded_with_the_old() {
    let tcp = Tcp::to(9000).up("old").flagged(0, 0x04, b"").flagged(0, 0x02, b"");
    assert_eq!(tcp.verdict(Ids::Snort), Some(Reason::Reassembly));
}

#[test]
fn snort_matches_raw_heads_only_until_it_knows_the_service() {
    let talk = |first: &str, second: &str| {
        Tcp::to(9000).up(get(first)).down("HTTP/1.1 204 OK\r\n\r\n").up(get(second))
    };
    assert_eq!(talk("/attack-word", "/").verdict(Ids::Snort), MATCH);
    assert_eq!(talk("/", "/attack-word").verdict(Ids::Snort), None);
    assert_eq!(talk("/", "/attack-word").verdict(Ids::Suricata), MATCH);
    let mut repeated = talk("/", "/attack-word");
    repeated.packets.extend_from_within(5..);
    assert_eq!(repeated.verdict(Ids::Snort), MATCH);
}

#[test]
fn ftp_control_is_forwarded() {
    assert_eq!(Tcp::to(2121).down("220 ready\r\n").verdict(Ids::Snort), Some(Reason::FtpControl));
}

#[test]
fn live_flows_are_judged_in_good_time() {
    let mut probe = Probe::new(stock(Ids::Snort), false);
    probe.send(&Tcp::to(9000).up([b'.'; 900]).up("attack-word").packets);
    probe.wait(1);
    assert_eq!(probe.output.0.len(), 5);

    let mut probe = Probe::new(stock(Ids::Snort), false);
    probe.send(&Tcp::to(9000).up("fine").flagged(0, 0x11, b"").flagged(1, 0x11, b"").packets);
    probe.wait(6);
    assert_eq!((probe.filter.gauges(), probe.reason()), (Gauges::default(), None));
}

#[test]
fn a_match_may_span_a_swap_and_a_reload_forwards() {
    let tcp = Tcp::to(9000).up("attack").up("-word");
    let relearned = Learner::new(Model::prior()).reduce(stock(Ids::Snort).ruleset(), 2).matchers;
    for (next, expected) in [(relearned, Reason::Match), (stock(Ids::Suricata), Reason::Reload)] {
        let mut probe = Probe::new(stock(Ids::Snort), true);
        probe.send(&tcp.packets[..4]);
        probe.filter.swap(next, &mut probe.output);
        probe.send(&tcp.packets[4..]);
        probe.filter.finish(Ending::InputEnded, &mut probe.output);
        assert_eq!((probe.output.0.len(), probe.reason()), (5, Some(expected)));
    }
}

#[test]
fn every_bound_forwards() {
    let limits = Limits {
        memory: 1 << 20,
        held_per_flow: 100_000,
        hold_time: Duration::from_secs(30),
        ..Limits::default()
    };
    let matchers = matchers(Ids::Snort, limits);
    let run = |packets: &[Vec<u8>]| {
        let mut probe = Probe::new(matchers.clone(), true);
        probe.send(packets);
        probe
    };

    let endless = Tcp::to(9000).in_pieces(1, &[b'.'; 200_000], 1000);
    let probe = run(&endless.packets);
    assert_eq!(
        (probe.output.0.len(), probe.reason()),
        (endless.packets.len(), Some(Reason::HoldSize))
    );

    let bomb = Tcp::to(80).up(get("/")).down(chunked_gzip_response(&[0; 1_000_000]));
    assert_eq!(run(&bomb.packets).reason(), Some(Reason::HoldSize));

    let slow = Tcp::to(9000).up("a").up("b");
    let mut probe = run(&slow.packets[..4]);
    probe.wait(31);
    probe.send(&slow.packets[4..]);
    assert_eq!((probe.output.0.len(), probe.reason()), (5, Some(Reason::HoldTime)));

    // The first flow is pushed out of the table, and must still be forwarded afterwards.
    let many: Vec<Vec<u8>> =
        (1..20_000).chain([1]).map(|port| samples::udp([port, 9], b"open")).collect();
    let mut probe = run(&many);
    assert!(probe.filter.gauges().flows < 2000);
    assert_eq!(probe.output.0.last().map(|(bytes, _)| bytes), many.last());
    probe.filter.finish(Ending::Interrupted, &mut probe.output);
    assert_eq!((probe.output.0.len(), probe.reason()), (many.len(), Some(Reason::Memory)));
}
