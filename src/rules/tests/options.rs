use super::*;

#[track_caller]
fn expect(read: fn(&str) -> Rule, cases: &[(&str, &str)]) {
    for (options, expected) in cases {
        assert_eq!(outline(&read(options)), *expected, "{options}");
    }
}

#[test]
fn snort3_buffers_apply_to_what_follows() {
    expect(
        snort3,
        &[
            (
                r#"content:"a"; http_uri; content:"b",nocase,offset 2,depth 5;"#,
                "Payload(a) HttpUri(b~@2/5)",
            ),
            (
                r#"http_uri; content:"a"; http_uri; content:"b",within 3;"#,
                "HttpUri(a) HttpUri(+b/3)",
            ),
            (r#"http_header:field User-Agent; content:"a";"#, "HttpField:user-agent(a)"),
            (r#"http_header:request; content:"a";"#, "Unknown(a)"),
            (r#"http_uri:path; content:"a",depth 1; content:!"b"; bufferlen:1;"#, "HttpUri(a ? ?)"),
            (r#"content:"a\n\x41;|b 0D0a|";"#, r"Payload(a\nA;\x0b\r\n)"),
            (r#"content:"ab",width 16,endian little;"#, r"Payload(a\x00b\x00)"),
            (r#"content:"a"; ber_skip:0x01; content:"b",distance 0;"#, "Payload(a ? +b)"),
            (r#"content:"a"; isdataat:!1,relative; bufferlen:2<>9;"#, "Payload(a !+at1 3..=8)"),
            (r#"content:"a"; dsize:2<=>9;"#, "Payload(2..=9 a)"),
            (r#"sip_method:invite; byte_test:1,=,1,0,relative;"#, "Payload(test) Payload(invite~)"),
            (r#"content:"a"; novel; content:"b";"#, "Payload(a) Unknown(b)"),
        ],
    );
}

#[test]
fn suricata_continues_in_the_buffer_that_a_match_belongs_to() {
    expect(
        suricata,
        &[
            (
                r#"content:"a"; http_uri; content:"b"; content:"c"; distance:1; http_uri; isdataat:2,relative;"#,
                "Payload(b) HttpUri(a +c@1 +at1)",
            ),
            (
                r#"content:"a"; http_uri; pcre:"/b/RUi"; pcre:"/c/";"#,
                "Payload(/c/) HttpUri(a +/b/i)",
            ),
            (
                r#"content:"a"; http.response_body; content:"b"; pkt_data; content:"c"; within:1;"#,
                "Payload(a +c/1) FileData(b)",
            ),
            (
                r#"http.uri; content:"a"; http.uri; content:"b"; distance:0;"#,
                "HttpUri(a) HttpUri(? +b)",
            ),
            (r#"dns.query; dotprefix; content:".a"; endswith;"#, "DnsQuery:DotPrefix(.a$)"),
            (
                r#"http.uri; url_decode; content:"a"; http.referer; content:"b"; startswith;"#,
                "Unknown(a) HttpField:referer(b/1)",
            ),
            (r#"content:"a"; isdataat:!1,relative;"#, "Payload(a$)"),
            (r#"tls.sni; content:!"a"; endswith;"#, r"TlsServerName(!/\A(?>.*?\x61)\z/s)"),
            (r#"urilen:2<>9; http.uri; content:"a"; bsize:>1kb;"#, "HttpUri(3..=8 a 1025..)"),
            (r#"ssh.software; content:"a"; depth:1;"#, "Payload(a)"),
            (r#"pcre:"/(a)\;\"/i, flow:name";"#, r#"Payload(/(a)\;\"/i)"#),
            (r#"content:"a"; novel; content:"b";"#, "Payload(?) Unknown(b)"),
            (r#"content:"a"; content:"|x|"; nocase; depth:1;"#, "Payload(a ?)"),
        ],
    );
}

#[test]
fn snort2_rules_get_the_widest_reading() {
    expect(
        snort2,
        &[
            (r#"uricontent:"a"; nocase; content:"b"; distance:0;"#, "Payload(? +b) HttpUri(a~)"),
            (r#"content:"a"; fast_pattern:only; http_header;"#, "HttpHeaders(a~)"),
            (r#"content:"a"; isdataat:5,relative; isdataat:!5,relative;"#, "Payload(a +at4 !+at5)"),
            (r#"urilen:2<>9;"#, "HttpRawUri(2..) HttpUri(0..=9)"),
            (
                r#"file_data; content:"a"; within:1; content:"b"; rawbytes;"#,
                "Payload(b) FileData(+a/1)",
            ),
            (
                r#"content:"a"; protected_content:"00"; hash:md5; offset:9; length:4;"#,
                "Payload(a ?)",
            ),
        ],
    );
}

#[test]
fn a_buffer_of_unclear_reach_is_unknown() {
    let text = r#"alert tcp any any -> any any (content:"a"; http_uri; content:"b";)"#;
    let rule = only_rule(load_as(None, text));
    assert_eq!(outline(&rule), "Payload(?) Unknown(b)");
    assert_eq!(rule.header.required_services, ["http"]);
}

#[test]
fn only_a_variable_that_its_own_section_fills_is_used() {
    expect(
        snort3,
        &[
            (r#"byte_extract:1,0,n; content:"a",within n;"#, "Payload(extract +a/v0)"),
            (
                r#"byte_extract:1,0,n; http_uri; content:"a",within n;"#,
                "Payload(extract) HttpUri(a)",
            ),
            (r#"byte_math:bytes 1,offset 0,oper +,rvalue 1,result n; isdataat:n;"#, "Payload(? ?)"),
        ],
    );
}

#[test]
fn byte_options_keep_their_settings() {
    let rule = snort3(
        "byte_test:2,!&,0x80,-3,relative,little; byte_jump:4,1,string,hex,align,multiplier 2,post_offset -1,from_beginning;",
    );
    let number = NumberAt {
        length: 2,
        offset: Value::Number(-3),
        relative: true,
        encoding: Encoding::LittleEndian,
        bitmask: None,
    };
    let test =
        ByteTest { number, operator: Operator::And, negated: true, operand: Value::Number(128) };
    let number = NumberAt {
        length: 4,
        offset: Value::Number(1),
        relative: false,
        encoding: Encoding::Text(16),
        bitmask: None,
    };
    let jump = ByteJump {
        number,
        multiplier: 2,
        align: true,
        from: JumpOrigin::Beginning,
        post_offset: Value::Number(-1),
    };
    assert_eq!(rule.sections[0].checks, [Check::ByteTest(test), Check::ByteJump(jump)]);
    assert!(rule.widened.is_empty());
}

#[test]
fn header_fields_follow_each_ids() {
    let flags = |bits, ignored, mode| [FieldTest::TcpFlags(BitTest { bits, ignored, mode })];
    assert_eq!(suricata("flags:S,12;").fields, flags(0x02, 0xc0, BitMode::Exactly));
    assert_eq!(suricata("flags:!SA;").fields, flags(0x12, 0, BitMode::NotAll));
    assert_eq!(snort3("flags:!SA;").fields, flags(0, !0x12, BitMode::Exactly));
    let ttl = |low, high| [FieldTest::Number(Field::Ttl, Interval { low, high, negated: false })];
    assert_eq!(suricata("ttl:3-6;").fields, ttl(4, 5));
    assert_eq!(snort2("ttl:3-6;").fields, ttl(3, 6));
    let sized = suricata("dsize:7;");
    assert!(sized.packets_only);
    assert_eq!(sized.fields, [FieldTest::Number(Field::PayloadSize, Interval::only(7))]);
}

#[test]
fn state_across_packets_and_flows_is_noted() {
    let rule = suricata(
        "flow:established,from_server; flowbits:isset,a|b; flowbits:isset,c; flowbits:set,d; flowbits:isnotset,e; noalert;",
    );
    assert_eq!(rule.direction, Some(Direction::ToClient));
    assert_eq!(rule.needs_bits, [vec!["a", "b"], vec!["c"]]);
    assert_eq!(rule.sets_bits, ["d"]);
    assert_eq!(rule.widened, ["flowbits:isnotset"]);
    assert!(rule.needs_flow && !rule.alerts && !rule.counts_across_flows);
    assert!(suricata("xbits:set,a,track ip_src; noalert;").counts_across_flows);
    assert_eq!(suricata("flowint:n,>,2;").needs_bits, [suricata("flowint:n,+,1;").sets_bits]);
    assert!(suricata("lua:sets-a-counter.lua; noalert;").alerts);
}

#[test]
fn services_have_one_name_for_both_idss() {
    assert_eq!(
        snort3("service:ssl,netbios-ssn;").header.port_free_services,
        ["dcerpc", "smb", "tls"]
    );
    assert_eq!(snort3("ssl_state:client_hello;").header.required_services, ["tls"]);
    assert_eq!(snort3(r#"http_uri; content:"a";"#).header.port_free_services, ["http"]);
    assert_eq!(snort2("metadata:policy x, service smtp;").header.port_free_services, ["smtp"]);
    assert_eq!(suricata("app-layer-protocol:ssh;").header.required_services, ["ssh"]);
    assert!(suricata("app-layer-protocol:!ssh;").header.required_services.is_empty());
    assert!(suricata(r#"http.uri; content:"a";"#).header.port_free_services.is_empty());
    let both = only_rule(load_as(None, r#"alert http (service:smtp; file_data; content:"a";)"#));
    assert_eq!(both.header.required_services, ["http", "smtp"]);
}

#[test]
fn a_variable_that_is_written_again_is_not_used() {
    let math = "byte_math:bytes 1,offset 0,oper +,rvalue 1,result n;";
    assert_eq!(
        outline(&snort3(&format!("byte_extract:1,0,n; {math} isdataat:n;"))),
        "Payload(extract ? ?)"
    );
    let odd = "byte_extract:1,0,n; byte_extract:1,0,n,novel; isdataat:n;";
    assert_eq!(outline(&snort3(odd)), "Payload(extract ? ?)");
}

#[test]
fn snort_may_keep_the_cursor_after_an_empty_match() {
    expect(
        snort3,
        &[
            (r#"pcre:"/^x*/"; content:"b",within 1;"#, "Payload(/^x*/ ? +b/1)"),
            (r#"pcre:"/^(?=x)/"; content:"b",within 1;"#, "Payload(/^(?=x)/ ? +b/1)"),
            (r#"pcre:"/^x+/"; content:"b",within 1;"#, "Payload(/^x+/ +b/1)"),
        ],
    );
    expect(suricata, &[(r#"pcre:"/^x*/"; content:"b"; within:1;"#, "Payload(/^x*/ +b/1)")]);
}

#[test]
fn flag_b_leaves_suricata_in_its_buffer() {
    expect(suricata, &[(r#"file.data; pcre:"/a/B";"#, "FileData(/a/)")]);
    expect(
        snort2,
        &[(r#"file_data; pcre:"/a/B";"#, "FileData(?)"), (r#"pcre:"/a/B";"#, "Payload(/a/)")],
    );
}

#[test]
fn what_acts_at_once_needs_only_the_checks_before_it() {
    expect(
        suricata,
        &[
            (r#"dns.query; content:"a"; dataset:set,s; content:"b";"#, "DnsQuery(a)"),
            (r#"http.uri; content:"a"; http.host; dataset:set,s;"#, ""),
            (r#"dns.query; dataset:isset,s; content:"b";"#, "DnsQuery(b)"),
            (r#"content:"a"; lua:count.lua; content:"b";"#, "Payload(a ?)"),
        ],
    );
}

#[test]
fn an_event_rule_is_kept_if_it_feeds_others() {
    let feeder = suricata("stream-event:pkt_retransmission; flowint:again,+,1;");
    assert_eq!((feeder.alerts, &feeder.sets_bits[..]), (false, &["flowint again".to_owned()][..]));
    assert!(
        suricata("decode-event:ipv4.trunc_pkt; xbits:set,odd,track ip_src;").counts_across_flows
    );
    let text = "alert tcp any any -> any any (stream-event:a; flowbits:isset,b; sid:1;)\n\
        alert tcp any any -> any any (sid:2;)";
    assert_eq!(only_rule(load_as(Some(Ids::Suricata), text)).sid, Some(2));
}

#[test]
fn a_rule_state_turns_a_pass_into_an_alert() {
    let alerts = |state: &str| {
        let text = format!("pass tcp any any -> any any (content:\"a\"; sid:7;)\n{state}");
        only_rule(load_as(Some(Ids::Snort), &text)).alerts
    };
    assert!(alerts("alert ( gid:1; sid:7; enable:yes; )"));
    assert!(!alerts("alert ( gid:1; sid:8; enable:yes; )") && !alerts("pass ( sid:7; )"));
}

#[test]
fn suricata_8_has_hooks_scopes_and_rules_over_both_directions() {
    let read = |text: &str| only_rule(load_as(None, text));
    let both = read(
        r#"alert http any any => any 80 (http.uri; content:"/a"; file.data:to_client; content:"long";)"#,
    );
    assert_eq!((&*outline(&both), both.header.both_ways), ("FileData(long)", true));
    let hooked = read("drop:flow tcp:flow_start any any -> any 80 (sid:1;)");
    assert_eq!((hooked.header.transport, hooked.alerts), (Transport::Tcp, true));
    assert!(hooked.header.required_services.is_empty());
    assert_eq!(
        read("alert http1:request_line any any -> any any ()").header.required_services,
        ["http"]
    );
    expect(suricata, &[(r#"http.referer; absent:or_else; content:"a";"#, "Unknown(a)")]);
}

#[test]
fn what_a_rule_needs_of_a_long_flow_is_noted() {
    for options in ["flow.pkts:toserver,>9;", "filesize:>9;", "filestore;", "lua:a.lua;", "novel;"]
    {
        assert!(suricata(options).needs_whole_flow, "{options}");
    }
    assert!(suricata("stream_size:server,>,9;").minds_sequence_numbers);
    let plain = suricata(r#"content:"a";"#);
    assert!(!(plain.needs_whole_flow || plain.minds_sequence_numbers || plain.file_only));
    assert_eq!(
        suricata("app-layer-event:tls.invalid_sni_type;").event.unwrap(),
        "tls.invalid_sni_type"
    );
    let tag = |is_for_host, length| Some(Tag { is_for_host, length });
    assert_eq!(suricata("tag:host,30,seconds,src;").tag, tag(true, TagLength::Seconds(30)));
    assert_eq!(snort3("tag:session,bytes 500;").tag, tag(false, TagLength::Bytes(500)));
    assert_eq!(snort2("tag:session,0,packets,9,seconds;").tag, tag(false, TagLength::Seconds(9)));
}

#[test]
fn a_buffer_that_is_not_produced_still_needs_its_carrier() {
    for options in
        ["js_data;", "vba_data;", "file_type:PDF;", "http_param:\"a\";", "http_raw_body;"]
    {
        let required = snort3(options).header.required_services;
        assert!(
            required.contains(&"http".into()) && !required.contains(&"tls".into()),
            "{options}"
        );
    }
    assert!(snort3("js_data;").file_only && !snort3("http_raw_body;").file_only);
    assert_eq!(snort3("js_data; http_stat_code;").header.required_services, ["http"]);
}

#[test]
fn the_table_has_each_keyword_once_and_a_reader_for_it() {
    let mut seen = std::collections::BTreeSet::new();
    for (name, _) in keywords::all() {
        assert!(seen.insert(name), "{name} has two rows");
        let text =
            format!("alert tcp any any -> any any (content:\"a\"; {name}:1; flowbits:set,a;)");
        let warnings = load_as(Some(Ids::Suricata), &text).warnings.concat();
        assert!(!warnings.contains("is unknown"), "{warnings}");
    }
}

#[test]
fn an_invented_keyword_forwards_and_counts_as_malformed() {
    let text = "alert tcp any any -> any any (content:\"a\"; http.novel; noalert;)\nstray words";
    let loaded = load_as(Some(Ids::Suricata), text);
    assert_eq!(loaded.malformed, 2);
    let rule = only_rule(loaded);
    assert_eq!(outline(&rule), "Payload(?)");
    assert!(rule.counts_across_flows && rule.header.required_services.is_empty());
}

#[test]
fn suricata_rewrites_contents_in_hexadecimal() {
    expect(
        suricata,
        &[
            (r#"tls.cert_serial; content:"0a:1B";"#, "TlsSerial(0A:1B)"),
            (r#"ja3.hash; content:!"0a1B";"#, "Ja3Hash(!0a1b)"),
        ],
    );
}

#[test]
fn suricata_skips_a_buffer_that_the_flows_protocol_lacks() {
    let loose = suricata(r#"content:"a"; ja3.string; bsize:9;"#);
    assert_eq!((&*outline(&loose), loose.header.required_services.len()), ("Payload(a)", 0));
    expect(
        suricata,
        &[
            (r#"content:"a"; file.data; content:!"b";"#, "Payload(a)"),
            (r#"content:"a"; http.response_body; content:"b";"#, "Payload(a) FileData(b)"),
        ],
    );
}
