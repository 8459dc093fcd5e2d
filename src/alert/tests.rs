use super::*;

const FAST: &str = "01/02/2026-03:04:05.000006  [wDrop] [**] [1:77:2] a {b} [**] c [**] \
    [Classification: (null)] [Priority: 3] {TCP} 10.0.0.2:4000 -> 10.0.0.1:80";
const SNORT_FAST: &str = "01/02-03:04:05.000006 [**] [1:77:2] \"a {b} [**] c\" [**] [Priority: 0] \
    [AppID: HTTP] {TCP} 10.0.0.2:4000 -> 10.0.0.1:80\r";
const EVE: &str = r#"{"event_type":"alert","src_ip":"10.0.0.2","src_port":4000,"dest_ip":"10.0.0.1",
    "dest_port":80,"proto":"TCP","alert":{"gid":1,"signature_id":77,"signature":"a {b} [**] c"},
    "flow":{"src_ip":"10.9.9.9"}}"#;
const SNORT_JSON: &str = r#"{ "pkt_num" : 4, "proto" : "TCP", "src_ap" : "10.0.0.2:4000",
    "dst_ap" : "10.0.0.1:80", "rule" : "1:77:2", "msg" : "a {b} [**] c" }"#;
const SNORT_JSON_BY_PARTS: &str = r#"{ "msg" : "a {b} [**] c", "proto" : "TCP", "sid" : 77,
    "src_addr" : "10.0.0.2", "src_port" : 4000, "dst_addr" : "10.0.0.1", "dst_port" : 80 }"#;
const ALL: [&str; 5] = [FAST, SNORT_FAST, EVE, SNORT_JSON, SNORT_JSON_BY_PARTS];

fn parse(line: &str) -> Alert {
    Alert::parse(line.as_bytes()).unwrap_or_else(|| panic!("no alert in {line}"))
}

#[test]
fn every_log_gives_the_same_alert() {
    for line in ALL {
        assert_eq!(
            parse(line).to_string(),
            "[1:77] a {b} [**] c {TCP} 10.0.0.2:4000 -> 10.0.0.1:80"
        );
        assert_eq!(parse(line).flow().to_string(), "tcp_10.0.0.1_80_10.0.0.2_4000");
    }
}

#[test]
fn ports_are_told_from_the_end_of_an_ipv6_address() {
    let flow = |ends: &str| parse(&format!("[**] [1:1:1] m [**] {ends}")).flow().to_string();
    assert_eq!(flow("{UDP} fd00::1:53 -> fd00::2:4000"), "udp_fd00..1_53_fd00..2_4000");
    assert_eq!(flow("{ICMP} fd00::1:53 -> fd00::2"), "ip_fd00..2_fd00..1.53");
    assert_eq!(
        flow("{IPv6-ICMP} fd00:0:0:0:0:0:0:1:128 -> fd00:0:0:0:0:0:0:2:0"),
        "ip_fd00..1_fd00..2"
    );
    assert_eq!(flow("{ICMP} 10.0.0.1:8 -> 10.0.0.2:0"), "ip_10.0.0.1_10.0.0.2");
}

#[test]
fn a_message_that_is_not_valid_json_does_not_hide_snorts_alert() {
    assert_eq!(parse(&SNORT_JSON.replace("a {b}", r"C:\windows")).sid, 77);
}

#[test]
fn other_lines_are_no_alerts() {
    for line in ["", "{}", "\u{0}\u{fffd}[**] [", &EVE.replace(":\"alert\"", ":\"drop\"")] {
        assert_eq!(Alert::parse(line.as_bytes()), None, "{line}");
    }
}

#[test]
fn no_part_of_a_line_names_another_rule() {
    for line in ALL.map(str::as_bytes) {
        for part in (0..line.len()).flat_map(|cut| [&line[..cut], &line[cut..]]) {
            assert!(Alert::parse(part).is_none_or(|alert| alert.sid == 77));
        }
    }
}
