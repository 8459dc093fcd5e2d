//! One rule, from its text to a [`Rule`]. Nothing fails here: what is not understood is widened.

use std::path::Path;
use std::sync::Arc;

use super::options::{self, Meaning};
use super::sets::{Unresolved, Variables};
use super::syntax::{RuleDialect, RuleText, excerpt};
use super::warnings::Warnings;
use super::{Field, FieldTest, Header, Interval, Rule, Transport, services};

const SCTP: u64 = 132;

pub struct Parser {
    pub variables: Variables,
    pub warnings: Warnings,
    /// The variables that rules use and nothing sets, in the order of their first use.
    pub unset: Vec<String>,
    /// The rules that got a warning.
    pub malformed: usize,
    pub built_in_events: usize,
    /// The sids that a rule state gives an action other than `pass`.
    pub promoted: Vec<u32>,
}

impl Parser {
    pub fn new(variables: Variables, warnings: Warnings) -> Self {
        Self {
            variables,
            warnings,
            unset: Vec::new(),
            malformed: 0,
            built_in_events: 0,
            promoted: Vec::new(),
        }
    }

    pub fn into_warnings(self) -> Vec<String> {
        let mut warnings = self.warnings.into_lines();
        if !self.unset.is_empty() {
            warnings.push(format!(
                "${} not set, and so taken for any; --ids-config or --var lets the filter drop more",
                self.unset.join(", $")
            ));
        }
        if self.built_in_events > 0 {
            warnings.push(format!(
                "{} rules only switch on the IDS's built-in events, for which no traffic is forwarded",
                self.built_in_events
            ));
        }
        warnings
    }

    /// `None` for a rule that only switches on a built-in event, or another rule.
    pub fn rule(
        &mut self,
        text: &RuleText<'_>,
        dialect: RuleDialect,
        file: &Arc<Path>,
        line: usize,
    ) -> Option<Rule> {
        let action = text.header.first().map(|word| word.to_ascii_lowercase()).unwrap_or_default();
        let mut rule = self.matching_everything(file, line);
        let mut problems = Vec::new();
        // Suricata 8 lets a scope follow, as in `pass:flow`, and more actions after a comma.
        rule.alerts =
            action.contains(',') || !matches!(action.split(':').next(), Some("pass" | "config"));
        self.header(text, dialect, &mut rule, &mut problems);
        match text.problem {
            None => match options::apply(text, dialect, &mut rule) {
                Meaning::BuiltInEvent => {
                    self.built_in_events += 1;
                    return None;
                }
                Meaning::State => {
                    self.promoted.extend(rule.sid.filter(|_| rule.alerts));
                    return None;
                }
                Meaning::Rule(unreadable) => problems.extend(unreadable),
            },
            Some(problem) => {
                options::apply_labels(text, &mut rule);
                rule.alerts = true;
                (rule.needs_flow, rule.needs_whole_flow) = (true, true);
                problems.push(format!("only its header is used, as {problem}"));
            }
        }
        self.malformed += usize::from(!problems.is_empty());
        for problem in problems {
            let place = format!("{}:{line}", file.display());
            self.warnings.push(format!("{place}: this rule forwards more than it must: {problem}"));
            rule.widen(problem);
        }
        Some(rule)
    }

    fn matching_everything(&mut self, file: &Arc<Path>, line: usize) -> Rule {
        let addresses = self.variables.addresses("any").unwrap_or_default();
        let ports = self.variables.ports("any").unwrap_or_default();
        Rule {
            file: file.clone(),
            line,
            sid: None,
            message: String::new(),
            alerts: true,
            counts_across_flows: false,
            header: Header {
                transport: Transport::Any,
                source: addresses.clone(),
                source_ports: ports.clone(),
                destination: addresses,
                destination_ports: ports,
                both_ways: false,
                required_services: Vec::new(),
                port_free_services: Vec::new(),
            },
            direction: None,
            needs_flow: false,
            packets_only: false,
            payload_is_body: false,
            sees_raw_heads: false,
            fields: Vec::new(),
            sections: Vec::new(),
            needs_bits: Vec::new(),
            sets_bits: Vec::new(),
            needs_whole_flow: false,
            minds_sequence_numbers: false,
            file_only: false,
            stores_files: false,
            tag: None,
            event: None,
            counters: Vec::new(),
            widened: Vec::new(),
        }
    }

    fn header(
        &mut self,
        text: &RuleText<'_>,
        dialect: RuleDialect,
        rule: &mut Rule,
        problems: &mut Vec<String>,
    ) {
        let words: Vec<&str> = text.header.iter().map(|word| &**word).collect();
        let is_arrow = |word: &str| matches!(word, "->" | "<>" | "=>");
        // Snort 3 lets a rule leave out its ports, or all but its protocol.
        let (protocol, [source, source_ports, arrow, destination, destination_ports]) = match words
            [..]
        {
            [_, protocol] if text.problem.is_none() => {
                (protocol, ["any", "any", "->", "any", "any"])
            }
            [_, protocol, a, arrow, b] if is_arrow(arrow) => {
                (protocol, [a, "any", arrow, b, "any"])
            }
            [_, protocol, a, arrow, b, q] if is_arrow(arrow) => (protocol, [a, "any", arrow, b, q]),
            [_, protocol, a, p, arrow, b] if is_arrow(arrow) => (protocol, [a, p, arrow, b, "any"]),
            [_, protocol, a, p, arrow, b, q] if is_arrow(arrow) => (protocol, [a, p, arrow, b, q]),
            _ => {
                let header = excerpt(words.join(" ").as_bytes());
                return problems.push(format!("the header `{header}` is not understood"));
            }
        };
        let has_ports = apply_protocol(&protocol.to_ascii_lowercase(), dialect, rule);
        let header = &mut rule.header;
        header.both_ways = arrow != "->";
        let mut results = vec![
            self.variables.addresses(source).map(|set| header.source = set),
            self.variables.addresses(destination).map(|set| header.destination = set),
        ];
        if has_ports {
            results.extend([
                self.variables.ports(source_ports).map(|set| header.source_ports = set),
                self.variables.ports(destination_ports).map(|set| header.destination_ports = set),
            ]);
        }
        for unresolved in results.into_iter().filter_map(Result::err) {
            match unresolved {
                Unresolved::Malformed(problem) => problems.push(problem),
                Unresolved::Unset(name) => {
                    rule.widen(format!("${name} is not set"));
                    if self.unset.len() < 100 && !self.unset.contains(&name) {
                        self.unset.push(name);
                    }
                }
            }
        }
    }
}

/// Returns whether the header's ports count.
fn apply_protocol(protocol: &str, dialect: RuleDialect, rule: &mut Rule) -> bool {
    // Suricata 8 adds a hook to the name, as in `http1:request_line` or `tcp:flow_start`.
    let (protocol, hook) = protocol.split_once(':').unwrap_or((protocol, ""));
    if !hook.is_empty() {
        rule.needs_flow = true;
        rule.widen("hook");
    }
    match protocol {
        "tcp" | "tcp-pkt" | "tcp-stream" => {
            rule.header.transport = Transport::Tcp;
            rule.packets_only = protocol == "tcp-pkt";
            rule.needs_flow |= protocol == "tcp-stream";
        }
        "udp" => rule.header.transport = Transport::Udp,
        "icmp" | "icmpv4" | "icmpv6" => {
            rule.header.transport = Transport::Icmp;
            return false;
        }
        "ip" | "pkthdr" | "ip4" | "ipv4" | "ip6" | "ipv6" => {
            return dialect == RuleDialect::Suricata;
        }
        "sctp" => {
            rule.fields.push(FieldTest::Number(Field::IpProtocol, Interval::only(SCTP)));
            return false;
        }
        service => {
            rule.header.required_services = services::named(service);
            rule.file_only = service == "file";
            rule.needs_flow = true;
        }
    }
    true
}
