//! The IDS's alerts, read from the lines of its log.

mod flow;
#[cfg(test)]
mod tests;

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

pub use flow::{FlowId, Protocol};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Alert {
    pub gid: u32,
    pub sid: u32,
    /// In capitals, as the IDS names it.
    pub protocol: String,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    /// Empty if the log leaves it out.
    pub message: String,
}

impl Alert {
    /// Reads a line of `eve.json`, `fast.log`, `alert_fast` or `alert_json`, if it is an alert on
    /// an IP packet.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let line = String::from_utf8_lossy(line);
        // A log that was truncated under its writer starts with a hole.
        let line = line.trim_start_matches('\0').trim();
        if !line.starts_with('{') {
            parse_fast(line)
        } else if line.contains("\"signature_id\"") {
            parse_eve(line)
        } else {
            parse_snort_json(line)
        }
    }

    pub fn flow(&self) -> FlowId {
        let protocol = match self.protocol.as_str() {
            "TCP" => Protocol::Tcp,
            "UDP" => Protocol::Udp,
            _ => Protocol::Other,
        };
        FlowId::new(protocol, [self.source, self.destination])
    }
}

impl fmt::Display for Alert {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { gid, sid, protocol, source, destination, message } = self;
        let gap = if message.is_empty() { "" } else { " " };
        write!(f, "[{gid}:{sid}] {message}{gap}{{{protocol}}} {source} -> {destination}")
    }
}

/// `TIME [**] [GID:SID:REV] MESSAGE [**] ... {PROTOCOL} SOURCE -> DESTINATION`
fn parse_fast(line: &str) -> Option<Alert> {
    let (rule, rest) = line.split_once("[**] [")?.1.split_once(']')?;
    let (message, rest) = rest.rsplit_once("[**]")?;
    let (protocol, ends) = rest.rsplit_once('{')?.1.split_once("} ")?;
    let (source, destination) = ends.split_once(" -> ")?;
    let (gid, sid) = parse_rule(rule)?;
    // Neither IDS puts an IPv6 address in brackets, so `::1:80` has two readings. Snort gives
    // ports only with TCP and UDP, and Suricata always gives two numbers.
    let with_ports = || with_port(source).zip(with_port(destination));
    let bare = || Some((without_port(source)?, without_port(destination)?));
    let (source, destination) = match protocol {
        "TCP" | "UDP" => with_ports().or_else(bare)?,
        _ => bare().or_else(with_ports)?,
    };
    let (protocol, message) = (protocol.to_uppercase(), unquoted(message));
    Some(Alert { gid, sid, protocol, source, destination, message })
}

fn parse_eve(line: &str) -> Option<Alert> {
    #[derive(Deserialize)]
    struct Event {
        event_type: String,
        proto: String,
        src_ip: IpAddr,
        dest_ip: IpAddr,
        #[serde(default)]
        src_port: u16,
        #[serde(default)]
        dest_port: u16,
        alert: Signature,
    }
    #[derive(Deserialize)]
    struct Signature {
        gid: Option<u32>,
        signature_id: u32,
        #[serde(default)]
        signature: String,
    }
    let event: Event = serde_json::from_str(line).ok()?;
    (event.event_type == "alert").then(|| Alert {
        gid: event.alert.gid.unwrap_or(1),
        sid: event.alert.signature_id,
        protocol: event.proto.to_uppercase(),
        source: (event.src_ip, event.src_port).into(),
        destination: (event.dest_ip, event.dest_port).into(),
        message: event.alert.signature,
    })
}

/// Snort copies a rule's message into its JSON without escaping it, which a JSON parser may refuse.
/// Its objects are flat, so each field is found by its label.
fn parse_snort_json(line: &str) -> Option<Alert> {
    let line = line.strip_suffix('}')?;
    let field = |name: &str| {
        let label = format!("\"{name}\"");
        let after = |(at, _)| line[at + label.len()..].trim_start().strip_prefix(':');
        let value = line.match_indices(&label).find_map(after)?.trim_start();
        match value.strip_prefix('"') {
            Some(text) => text.split('"').next(),
            None => value.split([',', ' ']).next(),
        }
    };
    let end = |side: &str| {
        let whole = field(&format!("{side}_ap")).and_then(with_port);
        whole.or_else(|| {
            let port = field(&format!("{side}_port")).map_or(Ok(0), str::parse).ok()?;
            Some(SocketAddr::new(field(&format!("{side}_addr"))?.parse().ok()?, port))
        })
    };
    let (gid, sid) = field("rule").and_then(parse_rule).or_else(|| {
        Some((field("gid").map_or(Ok(1), str::parse).ok()?, field("sid")?.parse().ok()?))
    })?;
    Some(Alert {
        gid,
        sid,
        protocol: field("proto")?.to_uppercase(),
        source: end("src")?,
        destination: end("dst")?,
        message: field("msg").unwrap_or_default().into(),
    })
}

/// `GID:SID:REV`
fn parse_rule(text: &str) -> Option<(u32, u32)> {
    let mut numbers = text.split(':').map(|number| number.parse().ok());
    numbers.next()?.zip(numbers.next()?)
}

fn with_port(text: &str) -> Option<SocketAddr> {
    let (address, port) = text.rsplit_once(':')?;
    Some(SocketAddr::new(address.trim_matches(['[', ']']).parse().ok()?, port.parse().ok()?))
}

fn without_port(text: &str) -> Option<SocketAddr> {
    Some(SocketAddr::new(text.parse().ok()?, 0))
}

fn unquoted(text: &str) -> String {
    text.trim().trim_matches('"').into()
}
