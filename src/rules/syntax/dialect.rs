//! Tells the dialects apart by syntax that only some of them accept.

use std::ops::BitOrAssign;

use super::{RuleOption, RuleText, split_quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleDialect {
    Snort3,
    Suricata,
    /// Suricata runs such rules too. Wherever the two differ, the wider reading applies.
    Snort2,
    /// Any of the three, so `http_uri` may apply to what precedes it or to what follows.
    Unsure,
}

/// What the syntax of a rule, or of many, gives away.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clues {
    pub snort3: bool,
    pub suricata: bool,
    /// `nocase` and its like as options of their own, which Snort 3 refuses.
    pub modifiers: bool,
    /// `http_uri` with nothing after it to apply to, which is legal but useless in Snort 3.
    pub trailing_buffer: bool,
}

/// The options that modify the previous content in Snort 2 and Suricata, and select the buffer
/// for the following ones in Snort 3.
pub fn is_modifier_or_buffer(name: &str) -> bool {
    name.strip_prefix("http_").is_some_and(|part| {
        matches!(part.strip_prefix("raw_").unwrap_or(part), "uri" | "header" | "cookie")
            || matches!(part, "method" | "client_body" | "stat_code" | "stat_msg")
    })
}

impl Clues {
    pub fn of(rule: &RuleText<'_>) -> Self {
        let mut clues = Self::default();
        let mut has_content = false;
        for RuleOption { name, value } in &rule.options {
            match &**name {
                "content" => {
                    let quoted = split_quoted(value.strip_prefix(b"!").unwrap_or(value));
                    clues.snort3 |= matches!(quoted, Some((_, [b',', ..])));
                    clues.trailing_buffer = false;
                    has_content = true;
                }
                "pcre" | "isdataat" | "byte_test" | "byte_jump" | "byte_extract" => {
                    clues.trailing_buffer = false;
                }
                "service" | "bufferlen" | "raw_data" | "js_data" | "regex" | "rem" | "ber_data" => {
                    clues.snort3 = true;
                    clues.trailing_buffer = false;
                }
                "nocase" | "offset" | "depth" | "distance" | "within" | "fast_pattern"
                | "rawbytes" | "uricontent" | "urilen" | "threshold" => clues.modifiers = true,
                "startswith" | "endswith" | "bsize" | "xbits" | "hostbits" | "flowint"
                | "noalert" | "dns_query" | "tls_sni" | "ja3_hash" | "http_user_agent"
                | "http_host" | "http_server_body" | "http_header_names" | "app-layer-protocol"
                | "app-layer-event" => clues.suricata = true,
                name if is_modifier_or_buffer(name) => {
                    clues.snort3 |= !has_content || !value.is_empty();
                    clues.trailing_buffer = true;
                }
                name => clues.suricata |= name.contains('.'),
            }
        }
        if let [_, protocol, ends @ ..] = rule.header.as_slice() {
            let names_service = !matches!(&**protocol, "ip" | "tcp" | "udp" | "icmp");
            clues.snort3 |= ends.is_empty() && rule.problem.is_none();
            clues.suricata |= names_service && clues.modifiers
                || matches!(&**protocol, "tls" | "tcp-pkt" | "tcp-stream" | "pkthdr")
                || protocol.contains(':')
                || ends.iter().any(|word| word == "=>");
        }
        clues
    }

    /// The dialect of the rule with these clues, among rules with those of `all`.
    pub fn dialect(self, all: Self) -> RuleDialect {
        let uses_modifiers = self.modifiers || self.suricata;
        if self.snort3 {
            if uses_modifiers { RuleDialect::Unsure } else { RuleDialect::Snort3 }
        } else if self.suricata || all.suricata && !all.snort3 {
            RuleDialect::Suricata
        } else if self.modifiers || !all.snort3 && (all.modifiers || all.trailing_buffer) {
            RuleDialect::Snort2
        } else if all.snort3 && !all.modifiers && !all.suricata && !self.trailing_buffer {
            RuleDialect::Snort3
        } else {
            RuleDialect::Unsure
        }
    }
}

impl BitOrAssign for Clues {
    fn bitor_assign(&mut self, other: Self) {
        self.snort3 |= other.snort3;
        self.suricata |= other.suricata;
        self.modifiers |= other.modifiers;
        self.trailing_buffer |= other.trailing_buffer;
    }
}
