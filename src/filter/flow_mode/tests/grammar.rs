//! Where a message leaves the plain grammar, and what the IDS sees besides the obvious.

use super::*;
use crate::protocol::quic_initial;

fn any(options: &str) -> String {
    format!("alert tcp any any -> any any ({options} sid:1;)")
}

fn post(media_type: &str, body: &str) -> String {
    let length = body.len();
    format!(
        "POST / HTTP/1.1\r\nContent-Type: {media_type}\r\nContent-Length: {length}\r\n\r\n{body}"
    )
}

const NO_CONTENT: &str = "HTTP/1.1 204 OK\r\n\r\n";

#[test]
fn each_way_out_of_http_has_its_name() {
    let parts = |headers: &str| {
        post(
            "multipart/form-data; boundary=XX",
            &format!("--XX\r\n{headers}\r\ntext\r\n--XX--\r\n"),
        )
    };
    for (request, name) in [
        (get("http://a.test?b=/c"), Some("http_authority")),
        (get("http://%61.test/"), Some("http_authority")),
        ("CONNECT b%61d.test:443 HTTP/1.1\r\n\r\n".into(), Some("http_authority")),
        (get("/x#%61b"), Some("http_uri_escapes")),
        (format!("CONNECT a:80 HTTP/1.1\r\n\r\n{}", get("/")), Some("http_data_before_tunnel")),
        (get(&format!("/{}", "a".repeat(20_000))), Some("http_long_head")),
        (parts("Encoding: base64\r\n"), Some("mime_encoding")),
        (parts("Content-Type: text/plain"), Some("mime_part_header")),
        (parts("Content-Type: text/plain\r\n"), None),
        (get("http://a.test/b?c#d"), None),
    ] {
        let tcp = Tcp::to(80).in_pieces(0, request.as_bytes(), 1400);
        assert_eq!(oddity_of(stock(Ids::Snort), &tcp.packets), name, "{request:.80}");
    }
}

#[test]
fn snort_squeezes_cookies_and_unquotes_media_types() {
    for (options, header) in [
        (r#"http_cookie; content:"a=1; b=2";"#, "Cookie: a=1;   b=2"),
        (
            r#"http_header:field content-type; content:"set=koi8";"#,
            r#"Content-Type: a; charset="koi8""#,
        ),
    ] {
        let tcp = Tcp::to(80).up(format!("GET / HTTP/1.1\r\n{header}\r\n\r\n"));
        assert_eq!(verdict_under(Ids::Snort, &any(options), &tcp.packets), MATCH, "{header}");
    }
}

#[test]
fn raw_data_and_dsize_see_the_heads_that_snort_hides_from_other_rules() {
    let second = "GET /second HTTP/1.1\r\nX-Marker: 12\r\n\r\n";
    let tcp = Tcp::to(80).up(get("/")).down(NO_CONTENT).up(second);
    for (options, expected) in [
        (r#"raw_data; pcre:"/X-Marker/";"#, MATCH),
        (
            r#"http_uri; content:"/second"; raw_data; content:"X-Marker", depth 8;"#,
            Some(Reason::WidenedRule),
        ),
        ("dsize:12;", MATCH),
        (r#"pkt_data; content:"X-Marker";"#, None),
    ] {
        assert_eq!(verdict_under(Ids::Snort, &any(options), &tcp.packets), expected, "{options}");
    }
}

#[test]
fn raw_heads_stay_in_sight_where_snort_may_not_have_named_the_service() {
    let long = format!("PUT /{} HTTP/1.1\r\n\r\n", "a".repeat(9000));
    for first in [&long, "PUBLISH /a HTTP/1.1\r\n\r\n"] {
        let tcp = Tcp::to(9000).in_pieces(0, first.as_bytes(), 1400).down(NO_CONTENT);
        assert_eq!(tcp.up(get("/attack-word")).verdict(Ids::Snort), MATCH, "{first:.20}");
    }
}

#[test]
fn a_buffer_that_is_not_decoded_forwards_as_far_as_its_rule_reaches() {
    let mail = |port| Tcp::to(port).down("220 ESMTP\r\n").up("EHLO a\r\n").packets;
    let rule = r#"alert tcp any any -> any 25 (file.data; content:"x-y"; sid:1;)"#;
    let matchers = compile(Ids::Suricata, rule, Limits::default());
    assert_eq!(
        [25, 587].map(|port| oddity_of(matchers.clone(), &mail(port))),
        [Some("smtp"), None]
    );
    assert_eq!(oddity_of(matchers.clone(), &Tcp::to(25).packets), None, "it has no payload");
    let (_, precise, notes) = matchers.ruleset().outcomes().next().unwrap();
    assert!(precise == Precise::Widened && notes[0].contains("smtp"), "{notes:?}");

    let rule = r#"alert nfs any any -> any any (file.data; content:"x-y"; sid:1;)"#;
    let call = [samples::udp([999, 2049], b"anything")];
    assert_eq!(verdict_under(Ids::Suricata, rule, &call), Some(Reason::Undecoded));
}

#[test]
fn rules_for_http_leave_tls_alone() {
    let tls = tls_session(false).up(record(23, b"attack-word"));
    for (options, expected) in [
        (r#"js_data; content:"x";"#, None),
        (r#"http_raw_body; content:"x";"#, None),
        (r#"service:http; content:"attack-word";"#, None),
        (r#"service:http,ssl; content:"attack-word";"#, MATCH),
    ] {
        assert_eq!(verdict_under(Ids::Snort, &any(options), &tls.packets), expected, "{options}");
    }
}

#[test]
fn tls_that_suricata_gives_up_parsing_is_matched_to_its_end() {
    let late = |tcp: Tcp| tcp.up(record(23, b"attack-word")).verdict(Ids::Suricata);
    let session =
        |first: &[u8]| tls_data(tls_handshake(false).in_pieces(0, &record(23, first), 1400));
    assert_eq!(
        [b"plain", &b""[..], &[0; 18_000]].map(|first| late(session(first))),
        [None, MATCH, MATCH]
    );
    let server_first = Tcp::to(443).down(server_hello()).up(client_hello("good.test", 2));
    assert_eq!(late(tls_data(server_first)), MATCH);
}

#[test]
fn a_tunnel_to_the_port_of_dns_carries_dns() {
    let tunnel = Tcp::to(3128).up("CONNECT a:53 HTTP/1.1\r\n\r\n").down("HTTP/1.1 200 OK\r\n\r\n");
    let query = b"\0\x1a\0\x01\x01\0\0\x01\0\0\0\0\0\0\x03bad\x04test\0\0\x01\0\x01";
    assert_eq!(tunnel.up(query).verdict(Ids::Suricata), MATCH);
}

#[test]
fn a_body_may_end_at_suricatas_limit() {
    let rule = r#"alert http any any -> any any (file.data; content:"AB"; endswith; sid:1;)"#;
    for (before, expected) in [(102_398, MATCH), (102_397, None)] {
        let body = format!("{}AB{}", ".".repeat(before), ".".repeat(3000));
        let tcp = Tcp::to(80).up(get("/")).in_pieces(1, response(&body).as_bytes(), 1400);
        assert_eq!(verdict_under(Ids::Suricata, rule, &tcp.packets), expected);
    }
}

#[test]
fn the_hello_in_quic_is_decrypted_and_put_together() {
    let rule = r#"alert quic any any -> any any (ja3.string; content:"771,6682-4865,"; sid:1;)"#;
    for (cipher, expected) in [(1, MATCH), (2, None)] {
        let hello = &client_hello("good.test", cipher)[5..];
        let packets =
            [(1, 30, &hello[30..]), (2, 0, &hello[..30])].map(|(number, offset, part)| {
                samples::udp([999, 443], &quic_initial(number, offset, part))
            });
        assert_eq!(verdict_under(Ids::Suricata, rule, &packets), expected);
    }
    let mut damaged = quic_initial(1, 0, &client_hello("good.test", 2)[5..]);
    damaged[40] ^= 1;
    let matchers = compile(Ids::Suricata, rule, Limits::default());
    assert_eq!(
        oddity_of(matchers, &[samples::udp([999, 443], &damaged)]),
        Some("quic_not_decrypted")
    );
}

#[test]
fn a_payload_of_another_ip_protocol_may_begin_anywhere() {
    let mut packet = samples::udp([5, 99], b"....abcd");
    packet[9] = 132;
    let rule = r#"alert sctp any any -> any any (content:"abcd"; depth:4; sid:1;)"#;
    assert!(verdict_under(Ids::Suricata, rule, &[packet]).is_some());
}
