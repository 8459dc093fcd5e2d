//! The kinds of loss that the suite of invented rules has found.

use super::*;

fn rule(protocol: &str, options: &str) -> String {
    format!("alert {protocol} any any -> any any ({options} sid:1;)")
}

#[track_caller]
fn assert_forwarded(ids: Ids, options: &str, tcp: &Tcp) {
    assert!(verdict_under(ids, &rule("tcp", options), &tcp.packets).is_some(), "{options}");
}

#[test]
fn a_pattern_may_hold_on_an_empty_segment() {
    assert_forwarded(Ids::Suricata, r#"pcre:"/^(?!.*word)/";"#, &Tcp::to(7000).up("word"));
}

#[test]
fn snort_matches_a_tunnels_payload_under_the_inner_addresses() {
    let mut inner = samples::udp([1, 2], b"short");
    inner[12..16].copy_from_slice(&[10, 9, 9, 9]);
    let vxlan = [&[8, 0, 0, 0, 0, 0, 1, 0][..], &samples::ethernet(0x0800, &inner)].concat();
    let packets = [samples::udp([4789, 4789], &vxlan)];
    let rule = "alert udp 10.9.9.9 any -> any any (isdataat:20; sid:1;)";
    assert!(verdict_under(Ids::Snort, rule, &packets).is_some());
    assert_eq!(verdict_under(Ids::Suricata, rule, &packets), None);
}

#[test]
fn another_protocol_on_the_port_of_dns_is_forwarded() {
    let rules = rule("dns", r#"dns.query; content:"other";"#)
        + "\n"
        + &rule("http", r#"http.uri; content:"/a";"#);
    assert!(verdict_under(Ids::Suricata, &rules, &Tcp::to(53).up(get("/a")).packets).is_some());
}

#[test]
fn suricata_takes_a_blank_line_after_a_request_for_its_body() {
    let tcp = Tcp::to(80).up(get("/") + "\r\n");
    assert_forwarded(Ids::Suricata, r#"http.request_body; content:"|0d|";"#, &tcp);
}

#[test]
fn snort_goes_on_in_the_next_piece_after_a_match_at_the_end_of_one() {
    let options = r#"content:"end"; content:!"end"; rem:"";"#;
    assert_forwarded(Ids::Snort, options, &Tcp::to(7000).up("the end").down("so").up("more"));
    let inside = Tcp::to(7000).up("the end is near").down("so").up("more");
    assert_eq!(verdict_under(Ids::Snort, &rule("tcp", options), &inside.packets), None);
}

#[test]
fn suricata_looks_at_the_response_body_whatever_the_direction() {
    let tcp = Tcp::to(80).up(get("/")).down(response("word"));
    assert_forwarded(Ids::Suricata, r#"flow:to_server; http.response_body; content:"word";"#, &tcp);
}

#[test]
fn garbage_opposite_http_is_forwarded_after_a_silence_too() {
    let rule = rule("tcp", r#"http.uri; content:"/a";"#);
    let mut probe = Probe::new(compile(Ids::Suricata, &rule, Limits::default()), true);
    let tcp = Tcp::to(80).up("FOO /a\r\n\r\n").down(response("word"));
    probe.send(&tcp.packets[..3]);
    probe.now += Duration::from_secs(200);
    probe.send(&tcp.packets[3..]);
    assert_eq!(probe.reason(), Some(Reason::Framing));
}

#[test]
fn suricata_may_test_a_negation_without_its_transform() {
    let tcp = Tcp::to(80).up(get("/a"));
    assert_forwarded(Ids::Suricata, r#"http.uri; to_uppercase; content:!"/A";"#, &tcp);
}

#[test]
fn snort_may_count_an_offset_from_another_place_in_a_file() {
    let tcp = Tcp::to(80).up(get("/")).down(response("word&more"));
    assert_forwarded(Ids::Snort, r#"file_data; content:"word", offset 3, depth 4;"#, &tcp);
    assert_forwarded(Ids::Snort, r#"file_data; content:"word"; content:!"&", offset 4;"#, &tcp);
    let later = rule("tcp", r#"file_data; content:"more", offset 1, depth 4;"#);
    assert_eq!(verdict_under(Ids::Snort, &later, &tcp.packets), None);
}

#[test]
fn a_reset_may_end_a_head() {
    let tcp = Tcp::to(80).up("GET /ab").flagged(1, 0x04, b"").up("c HTTP/1.1\r\n\r\n");
    assert_forwarded(Ids::Suricata, "http.uri; bsize:3;", &tcp);
}

#[test]
fn snort_tries_the_payload_beside_a_head_before_the_body_has_come() {
    let tcp = Tcp::to(80).up(get("/")).down(response("word"));
    assert_forwarded(
        Ids::Snort,
        r#"pkt_data; content:!"word"; http_stat_code; content:"200"; service:http;"#,
        &tcp,
    );
}

#[test]
fn suricata_takes_a_later_request_of_unknown_method_for_a_body() {
    let tcp = Tcp::to(80).up(get("/") + "FOO /word HTTP/1.1\r\n\r\n");
    assert_forwarded(Ids::Suricata, r#"http.request_body; content:"word";"#, &tcp);
}

#[test]
fn a_timeout_may_end_a_head() {
    let rule = rule("tcp", "http.uri; bsize:3;");
    let mut probe = Probe::new(compile(Ids::Suricata, &rule, Limits::default()), true);
    let start = Tcp::to(80).up("GET /ab");
    let sent = start.packets.len();
    let tcp = start.up("c HTTP/1.1\r\n\r\n");
    probe.send(&tcp.packets[..sent]);
    probe.now += Duration::from_secs(3000);
    probe.send(&tcp.packets[sent..]);
    assert_eq!(probe.reason(), Some(Reason::Framing));
}

#[test]
fn suricata_keeps_the_case_of_a_host_that_has_a_port() {
    let tcp = Tcp::to(80).up("GET / HTTP/1.1\r\nHost: Word:80\r\n\r\n");
    assert_forwarded(Ids::Suricata, r#"http.host; content:!"word";"#, &tcp);
}

#[test]
fn snort_may_begin_a_reassembled_echos_payload_elsewhere() {
    let rule = rule("icmp", r#"content:"word", offset 4, depth 4;"#);
    let echo = samples::ipv4(1, b"\x08\0\0\0\0\x01\0\x01word, and enough for a second fragment");
    assert_eq!(verdict_under(Ids::Snort, &rule, std::slice::from_ref(&echo)), None);
    let fragments = samples::fragments(&echo, 24);
    assert_eq!(verdict_under(Ids::Snort, &rule, &fragments), Some(Reason::Fragment));
}

#[test]
fn suricata_extracts_from_a_buffer_before_its_transform() {
    let options =
        r#"http.uri; dotprefix; byte_extract:1,4,size; content:"/a"; distance:0; within:9;"#;
    assert_forwarded(Ids::Suricata, options, &Tcp::to(80).up(get("/a-path")));
}

#[test]
fn data_without_an_acknowledgement_may_be_a_gap_to_the_ids() {
    let tcp = Tcp::to(80).flagged(0, 0x08, get("/a").as_bytes()).down(response("word"));
    assert_forwarded(Ids::Suricata, r#"http.uri; content:!"/a";"#, &tcp);
}

#[test]
fn a_protocol_may_begin_before_a_silence_and_go_on_after_it() {
    let hello = client_hello("bad.test", 1);
    let tcp = Tcp::to(443).up(&hello[..3]).up(&hello[3..]);
    let mut probe = Probe::new(stock(Ids::Suricata), true);
    probe.send(&tcp.packets[..4]);
    probe.now += Duration::from_secs(200);
    probe.send(&tcp.packets[4..]);
    assert_eq!(probe.output.0.len(), tcp.packets.len());
}

#[test]
fn a_faulty_server_name_may_end_the_fingerprint_early() {
    let mut hello = client_hello("good.test", 2);
    let name = memchr::memmem::find(&hello, b"good.test").unwrap();
    hello[name - 3] = 1;
    assert_eq!(oddity_of(stock(Ids::Suricata), &Tcp::to(443).up(hello).packets), Some("tls_hello"));
}

#[test]
fn suricatas_raw_headers_begin_with_those_of_an_interim_response() {
    let tcp = Tcp::to(80).up(get("/")).down("HTTP/1.1 100 Continue\r\n\r\n").down(response("word"));
    assert_forwarded(
        Ids::Suricata,
        r#"http.header.raw; content:"|0d 0a|Content"; startswith;"#,
        &tcp,
    );
}

#[test]
fn suricata_may_match_a_header_before_its_repetition_has_come() {
    let tcp = Tcp::to(80).up("GET / HTTP/1.1\r\nAccept: a\r\nAcc").up("ept: b\r\n\r\n");
    assert_forwarded(Ids::Suricata, r#"http.accept; content:"a"; endswith;"#, &tcp);
}

#[test]
fn a_line_feed_before_a_return_is_no_plain_line_end() {
    let tcp = Tcp::to(80).up(get("/")).down("HTTP/1.1 200 OK\n\r\nServer: a\r\n\r\n");
    assert_eq!(oddity_of(stock(Ids::Suricata), &tcp.packets), Some("http_head_syntax"));
}

#[test]
fn suricata_takes_a_fragment_for_an_empty_packet_of_its_protocol() {
    let fragments = samples::fragments(&samples::udp([1, 2], &[b'.'; 40]), 24);
    assert!(verdict_under(Ids::Suricata, &rule("udp", "dsize:0;"), &fragments).is_some());
}

#[test]
fn suricata_may_match_a_packet_rule_on_the_stream_if_it_needs_a_bit() {
    let rules = rule("http", r#"http.uri; content:"/a"; flowbits:set,seen; flowbits:noalert;"#)
        + "\nalert tcp-pkt any any -> any any (flowbits:isset,seen; content:\"GET /a\"; sid:2;)";
    let tcp = Tcp::to(80).in_pieces(0, get("/a").as_bytes(), 4);
    assert!(verdict_under(Ids::Suricata, &rules, &tcp.packets).is_some());
}

#[test]
fn snort_may_leave_a_content_to_its_prefilter_and_the_cursor_where_it_was() {
    let tcp = Tcp::to(7000).up("first 12 last");
    let options = |between| format!(r#"content:"12",nocase; {between} content:"first",within 5;"#);
    assert_forwarded(Ids::Snort, &options("flow:established;"), &tcp);
    assert_eq!(verdict_under(Ids::Snort, &rule("tcp", &options("")), &tcp.packets), None);
}

#[test]
fn snort_matches_a_segment_beyond_the_window_even_past_a_bodys_depth() {
    let rule = rule("tcp", r#"content:"word";"#);
    let shallow = configured("http_inspect.response_depth = 10", &rule);
    for (padding, expected) in [(30_000, None), (70_000, MATCH)] {
        let bytes = response(&(".".repeat(padding) + "word"));
        let tcp = Tcp::to(80).up(get("/")).in_pieces(1, bytes.as_bytes(), 1400);
        assert_eq!(verdict_of(shallow.clone(), &tcp.packets), expected);
    }
}

#[test]
fn snort_does_not_stop_at_encryption_on_a_port_of_another_inspector() {
    let rule = rule("tcp", r#"content:"word";"#);
    let tcp = tls_session(true).down(record(23, b"word"));
    let binding = "table.insert(binder, { when = { ports = '443' }, use = { type = 'pop' } })";
    assert_eq!(verdict_of(configured("", &rule), &tcp.packets), None);
    assert_eq!(verdict_of(configured(binding, &rule), &tcp.packets), MATCH);
}

#[test]
fn snort_miscounts_an_offset_that_leads_into_the_next_piece() {
    let options = r#"content:"a long word", offset 19, depth 11;"#;
    assert_forwarded(
        Ids::Snort,
        options,
        &Tcp::to(7000).up("a long word....").up(".....a long word"),
    );
    let in_one = Tcp::to(7000).up("a long word.........a long word");
    assert_eq!(verdict_under(Ids::Snort, &rule("tcp", options), &in_one.packets), None);
}

#[test]
fn snort_goes_on_in_the_next_piece_after_an_extraction_too() {
    let options =
        r#"byte_extract:1,0,size; content:"end", distance 0, within size; content:!"the";"#;
    assert_forwarded(Ids::Snort, options, &Tcp::to(7000).up("the end").up("more"));
}

#[test]
fn without_its_stream_inspector_snort_knows_no_direction() {
    let rule = rule("tcp", r#"flow:to_server; content:"word";"#);
    let tcp = Tcp::to(7000).up("first").down("word");
    assert_eq!(verdict_of(configured("", &rule), &tcp.packets), None);
    assert_eq!(verdict_of(configured("stream_tcp = nil", &rule), &tcp.packets), MATCH);
}

#[test]
fn suricata_8_keeps_the_end_of_the_status_line() {
    let tcp = Tcp::to(80).up(get("/")).down(response("word"));
    assert_forwarded(Ids::Suricata, r#"http.response_line; content:"OK|0d 0a|";"#, &tcp);
    assert_forwarded(Ids::Suricata, r#"http.start; content:"OK|0d 0a 0d 0a|Con";"#, &tcp);
}

#[test]
fn snort_takes_address_zero_for_any_and_gives_that_header_to_like_rules() {
    let packets = [samples::udp([7, 9], b"word")];
    let zero =
        |source, word| format!("alert udp {source} any -> any 9 (content:\"{word}\"; sid:1;)\n");
    let other =
        |port| format!("alert udp 192.0.2.77 any -> any {port} (content:\"word\"; sid:2;)\n");
    for source in ["0.0.0.0", "[0.0.0.0/8,192.0.2.99]", "::"] {
        assert!(verdict_under(Ids::Snort, &zero(source, "word"), &packets).is_some(), "{source}");
        assert_eq!(verdict_under(Ids::Suricata, &zero(source, "word"), &packets), None);
    }
    let beside =
        |port| verdict_under(Ids::Snort, &(zero("0.0.0.0", "no") + &other(port)), &packets);
    assert_eq!([beside("9"), beside("9:10")], [Some(Reason::WidenedRule), None]);
}

#[test]
fn snort_hands_a_service_on_to_the_flows_that_tftp_and_sip_arrange() {
    let invitation = b"INVITE sip:q SIP/2.0\r\n\r\n";
    for (service, port, request) in
        [("tftp", 69, &b"\0\x01q\0octet\0"[..]), ("sip", 5060, invitation)]
    {
        let rule =
            format!("alert udp any any -> any 1 (content:\"word\"; service:{service}; sid:1;)");
        let arranged = |payload: &[u8]| samples::udp([4000, 4002], payload);
        assert_eq!(verdict_under(Ids::Snort, &rule, &[arranged(b"word")]), None);
        let mut probe = Probe::new(compile(Ids::Snort, &rule, Limits::default()), true);
        let needed = [samples::udp([4000, port], request), arranged(b"word")];
        probe.send(&needed);
        probe.send(&[samples::udp([4000, 4004], b"clean")]);
        probe.filter.finish(Ending::InputEnded, &mut probe.output);
        assert!(probe.frames().eq(&needed), "{service}");
    }
}

#[test]
fn snort_tries_a_rule_that_tests_a_head_on_an_empty_payload() {
    let tcp = Tcp::to(80).up(get("/")).down(response("a longer body"));
    assert_forwarded(Ids::Snort, "http_num_headers:>0; isdataat:!2;", &tcp);
}

#[test]
fn another_record_may_come_before_a_hello() {
    for first in [record(21, &[1, 112]), record(23, b"q")] {
        let flight = [first, server_hello()].concat();
        for tcp in [Tcp::to(443), Tcp::from_the_middle([4000, 443])] {
            let tcp = tcp.up(client_hello("good.test", 1)).down(&flight);
            assert_forwarded(Ids::Suricata, r#"ja3s.string; content:"771,";"#, &tcp);
        }
    }
}

#[test]
fn suricata_8_finds_more_protocols() {
    let streams =
        [("imap", 7000, "a1 capability\r\n"), ("pop3", 110, "CAPA\r\n"), ("ldap", 3268, "?")];
    for (protocol, port, text) in streams {
        let packets = Tcp::to(port).up(text).packets;
        assert_eq!(
            verdict_under(Ids::Suricata, &rule(protocol, ""), &packets),
            MATCH,
            "{protocol}"
        );
    }
    for (protocol, port, text) in [("sip", 1900, "NOTIFY * HTTP/1.1\r\n"), ("doh2", 53, "?")] {
        let packets = [samples::udp([4000, port], text.as_bytes())];
        assert_eq!(
            verdict_under(Ids::Suricata, &rule(protocol, ""), &packets),
            MATCH,
            "{protocol}"
        );
    }
}

#[test]
fn suricata_8_tries_a_rule_without_content_on_encrypted_ssh() {
    let packet = |kind: u8| [0, 0, 0, 4, 0, kind, 0, 0];
    let mut tcp = Tcp::to(22).up("SSH-2.0-a\r\n").down("SSH-2.0-b\r\n");
    tcp = tcp.up(packet(20)).down(packet(20)).up(packet(21)).down(packet(21));
    tcp = (0..30).fold(tcp, |tcp, _| tcp.up("secret").down("secret")).up("word");
    assert_forwarded(Ids::Suricata, r#"pcre:"/word/";"#, &tcp);
    assert_eq!(
        verdict_under(Ids::Suricata, &rule("tcp", r#"content:"word";"#), &tcp.packets),
        None
    );
}

#[test]
fn suricata_makes_up_a_uri_for_a_response_without_a_request() {
    let tcp = Tcp::to(80).down(response("word"));
    assert_forwarded(Ids::Suricata, r#"http.uri.raw; content:"not_seen";"#, &tcp);
    let other = rule("tcp", r#"http.uri.raw; content:"other";"#);
    assert_eq!(verdict_under(Ids::Suricata, &other, &tcp.packets), None);
}

#[test]
fn a_host_with_odd_bytes_is_forwarded() {
    let tcp = Tcp::to(80).up(get("/").replace("example.test", "cbc/./"));
    assert_forwarded(Ids::Suricata, "http.host; bsize:3;", &tcp);
}

#[test]
fn snorts_wizard_tries_each_segment_of_the_client() {
    let rule = rule("smtp", r#"content:"word";"#);
    let verdict = |tcp: Tcp| verdict_under(Ids::Snort, &rule, &tcp.packets);
    assert!(verdict(Tcp::to(7000).up("word").up("EHLO q\r\n")).is_some());
    assert!(verdict(Tcp::to(7000).up("word").up("EH").up("LO q\r\n")).is_some());
    assert_eq!(verdict(Tcp::to(7000).up("word EHLO q\r\n")), None);
}

#[test]
fn suricata_8_decodes_wide_escapes_in_a_query() {
    assert_forwarded(Ids::Suricata, r#"http.uri; content:"?z";"#, &Tcp::to(80).up(get("/?%uff5a")));
}

#[test]
fn an_upgrade_may_lead_to_any_protocol() {
    let switch = "HTTP/1.1 101 Go\r\nUpgrade: websocket\r\n\r\n";
    let tcp = Tcp::to(80).up(get("/")).down(switch).up(get("/word"));
    let rule = rule("websocket", r#"content:"word";"#);
    assert_eq!(verdict_under(Ids::Suricata, &rule, &tcp.packets), MATCH);
}

#[test]
fn snort_may_take_any_tunnel_of_a_proxy_for_tls() {
    let tcp = Tcp::to(80).up("CONNECT q:80 HTTP/1.1\r\n\r\n").down("HTTP/1.1 200 OK\r\n\r\n");
    let packets = tcp.up(get("/")).down(response("word")).packets;
    assert!(verdict_under(Ids::Snort, &rule("ssl", r#"content:"word";"#), &packets).is_some());
}

#[test]
fn suricata_takes_the_next_response_for_the_body_that_a_304_announces() {
    let first = Tcp::to(80).up(get("/")).down("HTTP/1.1 304 Same\r\nContent-Length: 99\r\n\r\n");
    let options = r#"file.data; content:"200 OK";"#;
    assert_eq!(verdict_under(Ids::Suricata, &rule("http", options), &first.packets), None);
    assert_forwarded(Ids::Suricata, options, &first.up(get("/")).down(response("word")));
}

#[test]
fn after_a_timeout_inside_a_message_snort_cuts_elsewhere() {
    let rule = rule("tcp", r#"content:"word", depth 4;"#);
    let mut probe = Probe::new(compile(Ids::Snort, &rule, Limits::default()), true);
    let tcp = Tcp::to(53).up("\0\x40query").up("\0\0word");
    probe.send(&tcp.packets[..4]);
    probe.now += Duration::from_secs(200);
    probe.send(&tcp.packets[4..]);
    assert_eq!(probe.reason(), Some(Reason::Framing));
}

#[test]
fn snort_gives_a_lone_reset_either_direction() {
    let reset = Tcp::from_the_middle([1061, 80]).flagged(0, 0x04, b"");
    assert_forwarded(Ids::Snort, r#"flow:to_client; content:!"word";"#, &reset);
}
