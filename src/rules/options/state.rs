//! The options that read or write what the IDS remembers of a flow or a host.

use super::{Read, Reader, parts};
use crate::rules::{Direction, Tag, TagLength};

/// What Suricata logs for a `tag` without a count.
const DEFAULT_TAGGED_PACKETS: u64 = 256;

impl Reader<'_> {
    pub(super) fn flow(&mut self, value: &str) -> Read {
        let mut read = Some(());
        for part in parts(&value.to_ascii_lowercase()) {
            match part {
                "to_server" | "from_client" => self.rule.direction = Some(Direction::ToServer),
                "to_client" | "from_server" => self.rule.direction = Some(Direction::ToClient),
                "established" | "only_stream" => self.rule.needs_flow = true,
                "no_stream" => self.rule.packets_only = true,
                "stateless" | "" => {}
                "not_established" | "no_frag" | "only_frag" => {
                    self.leave_out(&format!("flow:{part}"))
                }
                _ => read = None,
            }
        }
        self.rule.needs_flow |= read.is_none();
        read
    }

    pub(super) fn flowbits(&mut self, value: &str) -> Read {
        let mut parts = parts(value);
        let (command, bits) = (parts.next()?.to_ascii_lowercase(), parts.next().unwrap_or(""));
        let names = |bits: &str| bits.split(['&', '|']).map(|bit| bit.trim().to_owned()).collect();
        match command.as_str() {
            "noalert" => self.rule.alerts = false,
            "set" | "setx" | "toggle" => self.rule.sets_bits.extend::<Vec<_>>(names(bits)),
            // No rule waits for this bit. It marks the match as one that `isnotset` may depend on.
            "unset" | "reset" => self.rule.sets_bits.push("flowbits cleared".into()),
            "isnotset" => self.leave_out("flowbits:isnotset"),
            "isset" if parts.next().is_some() => self.leave_out("flowbits group"),
            "isset" if bits.contains('|') => self.rule.needs_bits.push(names(bits)),
            "isset" => self.rule.needs_bits.extend(bits.split('&').map(names)),
            _ => {
                self.runs_own_code = true;
                return None;
            }
        }
        Some(())
    }

    /// A counter is followed as one bit: a comparison fails until some rule has written it.
    pub(super) fn flowint(&mut self, value: &str) -> Read {
        let word = |index| parts(value).nth(index).unwrap_or_default().to_owned();
        self.rule.counters.push([0, 1, 2].map(word));
        let mut parts = parts(value);
        let bit = format!("flowint {}", parts.next()?);
        match parts.next() {
            Some("=" | "+" | "-") => self.rule.sets_bits.push(bit),
            Some("isset" | "==" | "<" | "<=" | ">" | ">=") => {
                self.rule.needs_bits.push(vec![bit]);
                self.leave_out("flowint");
            }
            Some("notset" | "isnotset" | "!=") => self.leave_out("flowint"),
            _ => {
                self.runs_own_code = true;
                return None;
            }
        }
        Some(())
    }

    /// `xbits`, `hostbits` and `dataset`.
    pub(super) fn shared_state(&mut self, name: &str, value: &str) {
        let command = parts(value).next().unwrap_or_default();
        if command == "noalert" {
            self.rule.alerts = false;
            return;
        }
        self.rule.counts_across_flows = true;
        // A set changes as soon as the option is reached, and bits only once the rule has matched.
        if name == "dataset" && !matches!(command, "isset" | "isnotset") {
            self.payload.stop_here();
        }
        if command != "set" || name == "dataset" {
            self.rule.widen(name);
        }
    }

    /// Snort 3 writes `tag:session,packets 5`, and the others `tag:session,5,packets`.
    pub(super) fn tag(&mut self, value: &str) -> Read {
        let words: Vec<&str> = parts(value).flat_map(str::split_whitespace).collect();
        let counts: Vec<u64> = words.iter().filter_map(|word| word.parse().ok()).collect();
        let units = words.iter().filter_map(|&word| match word {
            "packets" => Some(TagLength::Packets as fn(u64) -> TagLength),
            "seconds" => Some(TagLength::Seconds),
            "bytes" => Some(TagLength::Bytes),
            _ => None,
        });
        // Of several limits the first to be reached ends the tag, so any one will do. 0 is none.
        let length = match units.zip(&counts).find(|(_, count)| **count > 0) {
            Some((unit, &count)) => unit(count),
            None if counts.is_empty() => TagLength::Packets(DEFAULT_TAGGED_PACKETS),
            None => TagLength::Packets(u64::MAX),
        };
        let scope = *words.first()?;
        self.rule.tag = Some(Tag { is_for_host: scope != "session", length });
        Some(())
    }
}

/// Whether an option leaves something behind for other rules to test.
pub fn writes_state(name: &str, value: &str) -> bool {
    let mut parts = parts(value);
    match name {
        "flowint" => matches!(parts.nth(1), Some("=" | "+" | "-")),
        "flowbits" | "xbits" | "hostbits" | "dataset" => {
            !matches!(parts.next(), Some("isset" | "isnotset" | "noalert"))
        }
        _ => matches!(name, "lua" | "luajit"),
    }
}
