//! What a rule asks of a flow, and so what it forwards.

use super::*;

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
fn snort_follows_a_rule_from_one_body_into_the_next() {
    let talk = |second: &str| {
        Tcp::to(80).up(get("/")).down(response("...left-half")).up(get("/")).down(response(second))
    };
    assert_eq!(talk("right-half...").verdict(Ids::Snort), MATCH);
    assert_eq!(talk("..........right-half").verdict(Ids::Snort), None);
}

#[test]
fn a_content_with_a_place_matches_there_and_nowhere_else() {
    let cases = [
        (r#"content:"/a"; startswith;"#, ["/a", "/ab"], ["/b/a", "/"]),
        (r#"content:"b"; offset:2; depth:2;"#, ["/ab", "/aab"], ["/b", "/aaab"]),
        (r#"bsize:3; content:"/ab";"#, ["/ab", "/%61b"], ["/abc", "//ab/"]),
        (r#"bsize:<6; content:"b"; endswith;"#, ["/b", "/aaab"], ["/ba", "/aaaaaab"]),
        (r#"content:"x"; distance:1; within:1;"#, ["/x", "/xy"], ["/", "/yyx"]),
        (r#"content:"y"; content:"x"; within:1;"#, ["/yx", "/aaayx"], ["/x", "/y.x"]),
    ];
    for (options, matching, harmless) in cases {
        let rule = format!("alert http any any -> any any (http.uri; {options} sid:1;)");
        let matchers = compile(Ids::Suricata, &rule, Limits::default());
        let verdict = |uri| verdict_of(matchers.clone(), &Tcp::to(80).up(get(uri)).packets);
        assert_eq!(matching.map(verdict), [MATCH; 2], "{options}");
        assert_eq!(harmless.map(verdict), [None; 2], "{options}");
    }
}

#[test]
fn a_list_of_addresses_forwards_only_the_flows_of_its_hosts() {
    let others: Vec<String> = (1..20).map(|host| format!("203.0.113.{}", 2 * host)).collect();
    let server = std::net::Ipv4Addr::from(samples::SERVER).to_string();
    for (last, is_forwarded) in [(server.as_str(), true), ("203.0.113.99", false)] {
        let list = format!("[{},{last}]", others.join(","));
        for header in [format!("{list} any -> any any"), format!("any any -> {list} any")] {
            let rule = format!("alert tcp {header} (flow:established; sid:1;)");
            let mut probe = Probe::new(compile(Ids::Suricata, &rule, Limits::default()), true);
            probe.send(&Tcp::to(9000).up("hello").down("hi").packets);
            probe.filter.finish(Ending::InputEnded, &mut probe.output);
            assert_eq!(probe.reason().is_some(), is_forwarded, "{header}");
        }
    }
}

#[test]
fn snort_takes_a_rule_up_again_after_a_match_at_the_end_of_a_body() {
    let post = |body: &str| format!("POST /form HTTP/1.1\r\nContent-Length: 8\r\n\r\n{body}");
    let answer = "HTTP/1.1 204 OK\r\n\r\n";
    for uri in ["", r#"http_uri; content:"/form"; pkt_data;"#] {
        let rule = format!(
            r#"alert tcp any any -> any 80 (flow:to_server; {uri} content:"first"; content:"later"; sid:1;)"#
        );
        let matchers = compile(Ids::Snort, &rule, Limits::default());
        let verdict = |last| {
            let tcp =
                Tcp::to(80).up(post("........")).down(answer).up(post("...first")).down(answer);
            verdict_of(matchers.clone(), &tcp.up(post(last)).packets)
        };
        assert_eq!([verdict("...later"), verdict("harmless")], [MATCH, None], "{rule}");
    }
}

#[test]
fn snort_may_search_from_the_start_after_a_negated_pcre() {
    let rule =
        r#"alert tcp any any -> any any (content:"cd"; pcre:!"/zz/"; pcre:"/^ab/R"; sid:1;)"#;
    let packets = Tcp::to(9000).up("abcdef").packets;
    assert_eq!(verdict_under(Ids::Snort, rule, &packets), Some(Reason::WidenedRule));
}
