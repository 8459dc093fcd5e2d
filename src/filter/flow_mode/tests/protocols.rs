//! HTTP, TLS, DNS, and the protocols that are not decoded.

use super::*;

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

    let cut_short = [("xGET /no-line-end", "HTTP/1.1 204 OK\r\n\r\n"), (&get("/"), "garbage")];
    for (request, response) in cut_short {
        let tcp = Tcp::to(80).up(request).down(response);
        assert_eq!(tcp.verdict(Ids::Suricata), Some(Reason::Framing), "{request}");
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
    let session = |server_finishes| tls_session(server_finishes).up(record(23, b"attack-word"));
    assert_eq!(session(true).verdict(Ids::Snort), None);
    assert_eq!(session(false).verdict(Ids::Snort), MATCH, "Snort goes on matching TLS 1.3");
    assert_eq!(session(false).verdict(Ids::Suricata), None);

    // The streams are gone by then, and a rule on headers may still need the handshake.
    let rule = "alert tcp any any -> any any (flow:established; flags:FA; sid:1;)";
    let closed = session(true).flagged(0, 0x11, b"");
    assert_eq!(verdict_under(Ids::Snort, rule, &closed.packets), MATCH);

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
fn what_the_ids_rewrites_or_joins_is_forwarded() {
    let mail = |command: &str| {
        let rule = r#"alert tcp any any -> any 25 (content:"FROM:<evil>"; sid:1;)"#;
        verdict_under(Ids::Snort, rule, &Tcp::to(25).up("EHLO a\r\n").up(command).packets)
    };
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
fn what_a_client_sends_after_a_gap_outside_a_body_is_a_head() {
    let bad = get("/").replace("example.test", "bad.test");
    for before in [get("/"), "POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\nz".into()] {
        let after_gap = |next: &str| {
            let mut tcp = Tcp::to(80).up(&before).up("lost").up(next);
            tcp.packets.remove(4);
            tcp.verdict(Ids::Suricata)
        };
        assert_eq!(after_gap(&get("/")), None);
        assert_eq!(after_gap(&bad), MATCH);
        assert_eq!(after_gap(&format!("\r\n{bad}")), Some(Reason::Framing));
        assert_eq!(after_gap(&format!("rest\r\n{bad}")), Some(Reason::Framing));
    }
}

#[test]
fn a_response_that_a_gap_hides_inside_a_segment_forwards() {
    let response = "HTTP/1.1 204 OK\r\n\r\n";
    let after_gap = |next: &str| {
        let mut tcp = Tcp::to(80).up(get("/")).down(response).down("lost").down(next);
        tcp.packets.remove(5);
        tcp.verdict(Ids::Suricata)
    };
    assert_eq!([after_gap(response), after_gap("rest of a body")], [None; 2]);
    assert_eq!(after_gap("rest of an evil-script"), MATCH);
    assert_eq!(after_gap(&format!("rest\r\n{response}")), Some(Reason::Framing));
}

#[test]
fn a_switch_of_protocols_that_announces_a_body_forwards() {
    let answer = |header: &str| {
        let head = format!("HTTP/1.1 101 Switching\r\n{header}\r\n\r\n");
        Tcp::to(80).up(get("/")).down(head).verdict(Ids::Suricata)
    };
    assert_eq!(["Upgrade: websocket", "Content-Length: 0"].map(answer), [None; 2]);
    let with_body = ["Content-Length: 9", "Transfer-Encoding: chunked"];
    assert_eq!(with_body.map(answer), [Some(Reason::Framing); 2]);
}
