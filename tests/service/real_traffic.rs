//! Real rules on real captures, against PCRE2 and the real IDSs.

use std::collections::HashSet;
use std::fs;
use std::net::{IpAddr, SocketAddr};

use etherparse::{NetSlice, SlicedPacket, TransportSlice};
use pcre2::bytes::{Regex, RegexBuilder};
use serde_json::Value;

use crate::support::capture::{self, Record};
use crate::support::{Folder, source};

const CAPTURES: [&str; 3] = ["web", "apps", "protocols"];
const TUNNEL_PORTS: [u16; 6] = [2152, 3386, 3544, 4789, 6081, 8472];

fn shared(path: &str) -> String {
    source("../shared").join(path).display().to_string()
}

fn count(summary: &Value, key: &str) -> usize {
    summary[key].as_u64().unwrap() as usize
}

/// The ends and the payload of a whole TCP or UDP packet.
fn open(record: &Record) -> Option<([SocketAddr; 2], &[u8])> {
    let packet = SlicedPacket::from_ethernet(&record.bytes).ok()?;
    let addresses: [IpAddr; 2] = match packet.net? {
        NetSlice::Ipv4(ip) => {
            [ip.header().source_addr().into(), ip.header().destination_addr().into()]
        }
        NetSlice::Ipv6(ip) => {
            [ip.header().source_addr().into(), ip.header().destination_addr().into()]
        }
        NetSlice::Arp(_) => return None,
    };
    let (ports, payload) = match packet.transport? {
        TransportSlice::Tcp(tcp) => ([tcp.source_port(), tcp.destination_port()], tcp.payload()),
        TransportSlice::Udp(udp) => ([udp.source_port(), udp.destination_port()], udp.payload()),
        _ => return None,
    };
    Some(([0, 1].map(|end| SocketAddr::new(addresses[end], ports[end])), payload))
}

fn regexes(list: &str) -> Vec<Regex> {
    let compile = |line: &str| {
        let (pattern, flags) = line[1..].rsplit_once('/').unwrap();
        // PCRE1 and Hyperscan take these escapes for letters, and PCRE2 for errors.
        let unescape = |pattern: String, letter: char| {
            pattern.replace(&format!(r"\{letter}"), &format!(r"\x{:x}", letter as u8))
        };
        let pattern = "\\ijmqyFIJMOTY".chars().fold(pattern.to_owned(), unescape);
        let inline: String = flags.chars().filter(|flag| "ismx".contains(*flag)).collect();
        let anchor = if flags.contains('A') { "\\A" } else { "" };
        RegexBuilder::new()
            .jit(true)
            .max_jit_stack_size(Some(1 << 20))
            .build(&format!("(?{inline}){anchor}(?:{pattern})"))
            .unwrap()
    };
    fs::read_to_string(list)
        .unwrap()
        .lines()
        .filter(|line| line.starts_with('/'))
        .map(compile)
        .collect()
}

fn agrees_with_pcre2(list: &str) {
    std::thread::scope(|scope| {
        for name in CAPTURES {
            scope.spawn(move || agrees_with_pcre2_on(list, name));
        }
    });
}

fn agrees_with_pcre2_on(list: &str, name: &str) {
    let folder = Folder::new();
    let list = shared(&format!("rules/{list}.pcre"));
    let regexes = regexes(&list);
    let path = shared(&format!("captures/{name}.pcap"));
    let records = capture::parse(&fs::read(&path).unwrap());
    let payloads = records.iter().filter_map(open).map(|(_, payload)| payload);
    let mut unmatched: HashSet<&[u8]> = payloads.filter(|payload| !payload.is_empty()).collect();
    // One pattern at a time keeps its code in the cache. Where PCRE2 gives up, it has not matched.
    for regex in &regexes {
        unmatched.retain(|payload| !regex.is_match(payload).unwrap_or(false));
    }
    let is_match = |record: &&Record| {
        open(record).is_some_and(|(_, payload)| !payload.is_empty() && !unmatched.contains(payload))
    };
    let matching: Vec<&Record> = records.iter().filter(is_match).collect();
    let forwarded = capture::parse(&folder.filter(&format!("--read {path} --rules {list}")).0);
    assert!(matching.iter().all(|record| forwarded.contains(record)), "{name}");

    // The packets that this test can open to the bottom are the ones that it can count.
    let is_plain = |record: &Record| {
        let outside_tunnels =
            |ends: [SocketAddr; 2]| !ends.iter().any(|end| TUNNEL_PORTS.contains(&end.port()));
        record.wire_length as usize == record.bytes.len()
            && open(record).is_some_and(|(ends, _)| outside_tunnels(ends))
    };
    folder.write(
        "plain.pcap",
        capture::file(
            &records.iter().filter(|record| is_plain(record)).cloned().collect::<Vec<_>>(),
        ),
    );
    let (output, summary) =
        folder.filter(&format!("--read plain.pcap --rules {list} --confirm off --audit-rate 1"));
    let unjudged = |reason: &str| count(&summary["forwarded_by_reason"][reason], "packets");
    let accepted = capture::parse(&output).len() - unjudged("truncated") - unjudged("fragment");
    let true_positives = matching.iter().filter(|record| is_plain(record)).count();
    assert_eq!(count(&summary, "false_negatives"), 0, "{name}");
    assert_eq!(count(&summary, "false_positives"), accepted - true_positives, "{name}");
    println!("{name}: {true_positives} matches, {} false positives", accepted - true_positives);
}

#[test]
#[ignore = "needs ../shared"]
fn the_papers_patterns_agree_with_pcre2() {
    ["http-malicious", "http-attacks", "http-backdoor"].into_iter().for_each(agrees_with_pcre2);
}

#[test]
#[ignore = "needs ../shared"]
fn hundreds_of_patterns_agree_with_pcre2() {
    agrees_with_pcre2("snort-spyware");
}

#[test]
#[ignore = "needs ../shared"]
fn thousands_of_patterns_agree_with_pcre2() {
    agrees_with_pcre2("snort-http");
}

#[test]
#[ignore = "needs ../shared"]
fn a_budget_of_states_is_kept_at_a_small_error() {
    let (rules, capture) = (shared("rules/http-backdoor.pcre"), shared("captures/web.pcap"));
    let (_, summary) = Folder::new().filter(&format!(
        "--read {capture} --rules {rules} --max-states 400 --confirm off --audit-rate 1"
    ));
    assert!(
        count(&summary, "states_reduced") <= 400 && count(&summary, "audited") > 1000,
        "{summary}"
    );
    assert!(summary["traffic_error"].as_f64().unwrap() <= 0.001, "{summary}");
}

/// Filters each capture into `out.pcap`, holds it to its share of the bytes, and hands it to `check`.
fn filter_for(ids: &str, rules: &str, most_forwarded: [f64; 3], check: impl Fn(&Folder, &str)) {
    let folder = Folder::new();
    let variables = fs::read_to_string(shared(&format!("rules/{ids}.vars"))).unwrap();
    let variables: String =
        variables.lines().map(|variable| format!(" --var '{variable}'")).collect();
    for (name, most) in CAPTURES.into_iter().zip(most_forwarded) {
        let capture = shared(&format!("captures/{name}.pcap"));
        let (_, summary) =
            folder.filter(&format!("--read {capture} --rules {}{variables}", shared(rules)));
        let share = count(&summary, "forwarded_bytes") as f64 / count(&summary, "bytes") as f64;
        assert!(share <= most, "{share} of {name} was forwarded");
        assert_eq!(count(&summary, "false_negatives"), 0);
        check(&folder, name);
    }
}

fn loses_no_alert(ids: &str, rules: &str, most_forwarded: [f64; 3]) {
    filter_for(ids, rules, most_forwarded, |folder, name| {
        let (tool, capture) =
            (shared("tools/compare-alerts"), shared(&format!("captures/{name}.pcap")));
        let verdict =
            folder.run(&format!("python3 {tool} {ids} {} {capture} out.pcap", shared(rules)));
        assert!(verdict.starts_with("0 of "), "{name}: {verdict}");
    });
}

#[test]
#[ignore = "needs Suricata and ../shared"]
fn suricata_loses_no_alert() {
    loses_no_alert("suricata", "rules/et-open.rules", [0.30, 0.45, 1.0]);
}

#[test]
#[ignore = "needs Snort 3 and ../shared"]
fn real_snort_loses_no_alert() {
    loses_no_alert("snort", "rules/snort3-community.rules", [0.30, 0.30, 1.0]);
}

#[test]
#[ignore = "needs ../shared"]
fn every_flow_that_snort_alerts_on_is_forwarded() {
    filter_for("snort", "rules/snort3-community.rules", [0.30, 0.30, 1.0], |folder, name| {
        // tshark opens the tunnels and the fragments.
        let fields = "-e ip.src -e ipv6.src -e ip.dst -e ipv6.dst -e tcp.srcport -e udp.srcport -e tcp.dstport -e udp.dstport";
        let table = folder.run(&format!("tshark -n -r out.pcap -T fields {fields} 2> /dev/null"));
        let mut forwarded = HashSet::new();
        for row in table.lines() {
            let columns: Vec<&str> = row.split('\t').collect();
            let values = |first: usize| {
                columns[first..first + 2]
                    .iter()
                    .flat_map(|column| column.split(','))
                    .collect::<Vec<_>>()
            };
            let ends = |addresses: usize, ports: usize| {
                let addresses = values(addresses)
                    .into_iter()
                    .filter_map(|address| address.parse::<IpAddr>().ok());
                let ports: Vec<u16> = values(ports)
                    .into_iter()
                    .map(|port| port.parse().unwrap_or(0))
                    .chain([0])
                    .collect();
                addresses
                    .flat_map(|address| ports.iter().map(move |&port| (address, port)))
                    .collect::<Vec<_>>()
            };
            for source in ends(0, 4) {
                forwarded.extend(ends(2, 6).into_iter().map(|destination| (source, destination)));
            }
        }
        for alert in fs::read_to_string(shared(&format!("expected/{name}.snort-alerts.tsv")))
            .unwrap()
            .lines()
        {
            let end = |column: usize| {
                let (address, port) =
                    alert.split('\t').nth(column).unwrap().rsplit_once(':').unwrap();
                (address.parse::<IpAddr>().unwrap(), port.parse::<u16>().unwrap())
            };
            assert!(forwarded.contains(&(end(2), end(3))), "{name}: {alert}");
        }
    });
}

#[test]
#[ignore = "needs ../shared"]
fn real_rule_files_load_whole() {
    for file in ["snort3-community", "snort2-gpl", "et-open"] {
        let path = shared(&format!("rules/{file}.rules"));
        let report: Value = serde_json::from_str(
            &Folder::new().run(&format!("appreal-filter check --json --rules {path}")),
        )
        .unwrap();
        let rules = String::from_utf8_lossy(&fs::read(&path).unwrap())
            .lines()
            .filter(|line| line.starts_with("alert "))
            .count();
        assert_eq!(count(&report, "rules"), rules, "{file}");
        assert_eq!(
            ["exact", "widened", "header_only"]
                .iter()
                .map(|key| count(&report, key))
                .sum::<usize>(),
            rules
        );
    }
}
