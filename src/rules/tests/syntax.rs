use super::*;

fn lines_and_sids(loaded: &Loaded) -> Vec<(usize, Option<u32>)> {
    loaded.rules.iter().map(|rule| (rule.line, rule.sid)).collect()
}

#[test]
fn snort3_rules_run_over_lines_and_hold_comments() {
    let text = r#"
        /* alert tcp any any -> any any (sid:9;) */
        alert http
        (
            msg:"a \"b\"\; (c)"; # why
            http_uri; /* where */
            content:"x;y",
                nocase;
            reference:url,example.com/a_(b);
            sid:1
        )
        #begin
        alert tcp any any -> any any (sid:8;)
        #end
        alert tcp any -> any (sid:2) alert udp any any <> any any (msg:"no sid";) # two
    "#;
    let loaded = load_as(None, text);
    assert_eq!(lines_and_sids(&loaded), [(3, Some(1)), (15, Some(2)), (15, None)]);
    assert_eq!(loaded.rules[0].message, r#"a "b"; (c)"#);
    assert_eq!(outline(&loaded.rules[0]), "HttpUri(x;y~)");
    assert_eq!((loaded.ids, loaded.warnings.len()), (Some(Ids::Snort), 0));
}

#[test]
fn suricata_rules_continue_after_a_backslash_and_may_hold_stray_quotes() {
    let text = "# a comment \\\nalert tls any any -> any any (msg:\"C:\\\"; \\\n# why\n  tls.sni; content:\"a\"; sid:1;)\n\
                #begin\nalert tcp any any -> any any (msg:\"5\" disk\"; content:\"b\\\\\"; sid:2;)\n#end";
    let loaded = load_as(None, text);
    assert_eq!(lines_and_sids(&loaded), [(2, Some(1)), (6, Some(2))]);
    assert_eq!(outline(&loaded.rules[0]), "TlsServerName(a)");
    assert_eq!(outline(&loaded.rules[1]), r"Payload(b\\)");
    assert_eq!((loaded.ids, loaded.warnings.len()), (Some(Ids::Suricata), 0));
}

#[test]
fn a_broken_rule_is_widened_and_spares_its_neighbours() {
    let text = "alert udp any any -> any 53 (content:\"a\"; sid:1; noalert;\n\
                alert tcp any any -> any 80 (content \"b\"; sid:2;)\n\
                alert tcp any any any (content:\"c\"; sid:3;)\n\
                alert tcp any any -> any 25\n\
                a title\n\
                alert tcp any any -> any 21 (pcre:\"/(/\"; sid:6;)\n\
                alert tcp any any -> any 22 (content:\"d\"; sid:7;)\n\
                stray words";
    let loaded = load_as(None, text);
    let outlines: Vec<String> = loaded.rules.iter().map(outline).collect();
    assert_eq!(outlines, ["", "", "Payload(c)", "", "Payload(?)", "Payload(d)"]);
    assert!(loaded.rules[0].alerts && !loaded.rules[0].header.destination_ports.contains(&54));
    assert_eq!(loaded.rules[2].header.transport, Transport::Any);
    for line in [1, 2, 3, 4, 6, 8] {
        let place = format!("test.rules:{line}: ");
        assert!(loaded.warnings.iter().any(|it| it.starts_with(&place)), "{:?}", loaded.warnings);
    }
    assert!(loaded.rules[5].widened.is_empty());
}

#[test]
fn rules_for_built_in_events_forward_nothing() {
    let text = r#"
        alert ( gid:119; sid:1; msg:"stub"; )
        alert tcp any any -> any any ( gid:129; sid:2; )
        file_id ( file_meta:type PDF, id 1; file_data; content:"%PDF"; gid:4; sid:3; )
        alert pkthdr any any -> any any (decode-event:ipv4.pkt_too_small; sid:4;)
        alert tcp any any -> any any ( sid:5; )
    "#;
    let loaded = load_as(Some(Ids::Snort), text);
    assert_eq!(lines_and_sids(&loaded), [(6, Some(5))]);
    assert!(loaded.warnings.iter().any(|warning| warning.starts_with("4 rules only switch on")));
}

#[test]
fn latin1_bytes_are_matched_as_they_stand() {
    let text = b"alert tcp any any -> any any (msg:\"caf\xe9\"; content:\"\xe9\";)\r\n";
    let rule = only_rule(load_text("x", text, &Sources::default()).unwrap());
    assert_eq!((outline(&rule).as_str(), rule.message.as_str()), (r"Payload(\xe9)", "caf\u{e9}"));
}

#[test]
fn a_flood_of_bad_lines_gives_a_bounded_report() {
    let text = "junk\n".repeat(1000) + "alert ip any any -> any any (sid:1;)";
    let warnings = load_as(None, &text).warnings;
    assert_eq!(warnings[200..], ["800 more warnings about rules are not shown"]);
}
