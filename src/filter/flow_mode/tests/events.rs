//! Rules that report the IDS's own events, and the logs that are kept.

use super::*;

const RULES: &str = "
alert ip any any -> any any (app-layer-event:applayer_detect_protocol_only_one_direction; sid:1;)
alert http any any -> any any (flow:established; app-layer-event:http.missing_host_header; sid:2;)
alert tls any any -> any any (flow:established; app-layer-event:tls.heartbeat_message; sid:3;)
alert dns any any -> any any (app-layer-event:dns.malformed_data; sid:4;)
alert quic any any -> any any (app-layer-event:quic.error_on_data; sid:5;)
alert ssh any any -> any any (app-layer-event:ssh.invalid_banner; sid:6;)
alert http2 any any -> any any (app-layer-event:http2.invalid_header; sid:7;)
alert ntp any any -> any any (app-layer-event:ntp.malformed_data; sid:8;)
alert modbus any any -> any any (app-layer-event:modbus.invalid_length; sid:9;)
alert tcp any any -> any any (stream-event:est_pkt_before_last_ack; flowint:again,+,1; noalert; sid:10;)
alert tcp any any -> any any (flowint:again,>=,3; sid:11;)
";

const QUERY: &[u8] = b"\0\x01\x01\0\0\x01\0\0\0\0\0\0\x04good\x04test\0\0\x01\0\x01";

fn watching() -> Arc<Matchers> {
    compile(Ids::Suricata, RULES, Limits::default())
}

fn web(request: &str, response: &str) -> Vec<Vec<u8>> {
    Tcp::to(80).up(request).down(response).up("").packets
}

fn repeating(times: usize) -> Vec<Vec<u8>> {
    let mut packets = Tcp::to(7000).up("first").up("second").down("reply").packets;
    packets.extend(vec![packets[3].clone(); times]);
    packets
}

fn odd_flows() -> Vec<(&'static str, Vec<Vec<u8>>)> {
    let asking = |header: &str| get("/").replace("\r\n\r\n", &format!("\r\n{header}\r\n\r\n"));
    let (fine, dns) = (response("fine"), |bytes: &[u8]| vec![samples::udp([999, 53], bytes)]);
    let answering = |header: &str| fine.replace("OK\r\n", &format!("OK\r\n{header}\r\n"));
    let with_flags = |flags: [u8; 2]| dns(&[&QUERY[..2], &flags, &QUERY[4..]].concat());
    vec![
        ("http_host", web("GET / HTTP/1.1\r\n\r\n", &fine)),
        ("http_host", web(&get("/").replace(".test", "..test"), &fine)),
        ("http_target", web(&get("http://other.test/"), &fine)),
        ("http_authorization", web(&asking("Authorization: NTLM abcd"), &fine)),
        ("http_repeated_name", web(&asking("A: 1\r\nA: 2"), &fine)),
        ("http_content_headers", web(&get("/"), &answering("Content-Range: bytes 5-2/9"))),
        ("http_order", web(&get("/"), &fine.repeat(2))),
        ("tls_unusual_record", tls_session(true).up(record(24, &[1, 0x40, 0])).packets),
        ("tls_unusual_hello", Tcp::to(443).up(client_hello("", 2)).packets),
        ("tls_handshake_type", Tcp::to(443).up(handshake(99, b"")).packets),
        ("tls_unusual_certificate", Tcp::to(443).up(handshake(11, b"\0\0\x04\0\0\x01x")).packets),
        ("protocol_not_plain", Tcp::to(22).up("SSH-2.0-a\r\n").down("go away, stranger").packets),
        ("protocol_never_told", Tcp::to(7000).in_pieces(1, &[0xee; 70_000], 1000).packets),
        ("ssh_greeting", Tcp::to(22).up("SSH-2.0-a\r\0\0\0\0\r\n").packets),
        ("dns_malformed", dns(&[&QUERY[..7], &[1], &QUERY[8..]].concat())),
        ("dns_flags", with_flags([1, 0x40])),
        ("dns_direction", with_flags([0x81, 0])),
        ("quic_google_header", vec![samples::udp([999, 443], &[0x09; 40])]),
        ("tcp_retransmissions", repeating(3)),
    ]
}

#[test]
fn plain_flows_are_dropped_in_spite_of_event_rules() {
    let matchers = watching();
    let hello = &client_hello("good.test", 2)[5..];
    let flows = [
        web(&get("/"), &response("fine")),
        web(&get("http://example.test/"), &response("fine")),
        tls_session(true).packets,
        Tcp::to(22).down("SSH-2.0-a\r\n").up("SSH-2.0-b\r\n").packets,
        repeating(2),
        vec![samples::udp([999, 53], QUERY)],
        vec![samples::udp([999, 443], &crate::protocol::quic_initial(0, 0, hello))],
        vec![samples::udp([999, 7000], b"anything")],
    ];
    for (index, packets) in flows.iter().enumerate() {
        assert_eq!(why_of(matchers.clone(), packets), None, "{index}");
    }
}

#[test]
fn what_may_raise_an_event_is_forwarded_whole() {
    let matchers = watching();
    for (name, packets) in odd_flows() {
        assert_eq!(oddity_of(matchers.clone(), &packets), Some(name));
    }
}

#[test]
fn nothing_is_forwarded_for_events_that_are_ignored() {
    let sources = Sources { ids: Some(Ids::Suricata), ..Sources::default() };
    let settings = Settings { protocol_events: ProtocolEvents::Ignore, ..Settings::default() };
    let ruleset = Ruleset::from_text("test.rules", RULES, &sources, &settings).unwrap();
    let matchers = Learner::new(Model::prior()).reduce(&ruleset, 1).matchers;
    for (name, packets) in odd_flows() {
        assert_eq!(why_of(matchers.clone(), &packets), None, "{name}");
    }
}

#[test]
fn an_event_that_no_decoder_rules_out_forwards_its_protocol() {
    let widened = Some(Reason::WidenedRule);
    assert_eq!(verdict_of(watching(), &[samples::udp([999, 123], &[0x23; 48])]), widened);
    let rule =
        "alert http any any -> any any (flow:established; app-layer-event:http.novel; sid:1;)";
    assert_eq!(verdict_under(Ids::Suricata, rule, &web(&get("/"), &response("fine"))), widened);
}

#[test]
fn a_late_heartbeat_reaches_the_ids_without_a_gap_before_it() {
    let data = record(23, &[0xee; 1000]);
    let long = (0..600).fold(tls_session(true), |tcp, _| tcp.down(&data).up(""));
    assert_eq!(why_of(watching(), &long.packets), None);
    let packets = long.up(record(24, &[1, 0x40, 0])).packets;
    assert_eq!(oddity_of(watching(), &packets), Some("tls_unusual_record"));
}

#[test]
fn only_the_logs_that_are_kept_get_their_flows() {
    let keeping = |logs: &[Log]| {
        matchers(Ids::Suricata, Limits { logged: Log::services(logs), ..Limits::default() })
    };
    let (names, secrets) = (keeping(&[Log::Dns]), keeping(&[Log::Tls]));
    let (query, session) = ([samples::udp([999, 53], QUERY)], tls_session(true).packets);
    let kept = Some(Reason::KeepLogs);
    assert_eq!([verdict_of(names.clone(), &query), verdict_of(names, &session)], [kept, None]);
    assert_eq!([verdict_of(secrets.clone(), &query), verdict_of(secrets, &session)], [None, kept]);
}

#[test]
fn an_event_s_rule_with_a_pattern_forwards_only_what_holds_the_pattern() {
    let rule = r#"alert http any any -> any any (app-layer-event:http.request_header_repetition; http.uri; content:"/admin"; sid:1;)"#;
    for (target, expected) in [("/admin", Some(Reason::WidenedRule)), ("/", None)] {
        let tcp = Tcp::to(80).up(get(target).replace("Host", "A: 1\r\nA: 2\r\nHost"));
        assert_eq!(verdict_under(Ids::Suricata, rule, &tcp.packets), expected);
    }
}
