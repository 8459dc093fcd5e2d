//! Header filters: the parts of a rule's header that many rules and many flows share.

use std::sync::Arc;

use etherparse::IpNumber;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::protocol::Services;
use crate::rules::{Direction, Ports, Transport};

/// One direction of a flow, as header filters see it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Traffic {
    pub protocol: u8,
    /// Source and destination.
    pub ports: [u16; 2],
    /// `None` if the IDS may take either end for the client.
    pub toward: Option<Direction>,
    pub services: Services,
    /// The IDS knows the service, and so skips the rules that list only others.
    pub is_named: bool,
}

impl Traffic {
    /// Stands in for a fragment's protocol, since only the rules for any IP packet see it.
    pub const FRAGMENT: u8 = u8::MAX;
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct HeaderFilter {
    pub transport: Transport,
    pub ports: [Arc<Ports>; 2],
    pub direction: Option<Direction>,
    /// Empty if any flow will do.
    pub required: Services,
    pub port_free: Services,
}

impl HeaderFilter {
    pub fn admits(&self, traffic: &Traffic) -> bool {
        let protocol = IpNumber(traffic.protocol);
        let has_ports = matches!(protocol, IpNumber::TCP | IpNumber::UDP);
        let transport_fits = match self.transport {
            Transport::Any => true,
            Transport::Tcp => protocol == IpNumber::TCP,
            Transport::Udp => protocol == IpNumber::UDP,
            Transport::Icmp => matches!(protocol, IpNumber::ICMP | IpNumber::IPV6_ICMP),
        };
        // Snort ignores the ports of an `ip` rule on some paths, so they never close a header filter.
        let ports_fit = || {
            !has_ports
                || self.transport == Transport::Any && self.required.is_empty()
                || self.ports.iter().zip(&traffic.ports).all(|(set, port)| set.contains(port))
        };
        let is_excluded = traffic.is_named && !self.port_free.is_empty();
        self.direction.zip(traffic.toward).is_none_or(|(wanted, toward)| wanted == toward)
            && (self.required.is_empty() || self.required.meets(traffic.services))
            && (self.port_free.meets(traffic.services)
                || !is_excluded && transport_fits && ports_fit())
    }
}

/// For each port, the lowest one that no header filter tells apart from it.
pub fn port_classes(headers: &[HeaderFilter]) -> Vec<u16> {
    let sets: FxHashSet<&Ports> =
        headers.iter().flat_map(|header_filter| &header_filter.ports).map(|set| &**set).collect();
    let ranges = sets.iter().flat_map(|set| &set.0);
    let edges: FxHashSet<u16> =
        ranges.flat_map(|range| [*range.start(), range.end().wrapping_add(1)]).collect();
    let mut lowest: FxHashMap<Vec<bool>, u16> = FxHashMap::default();
    let mut class = 0;
    let classify = |port: u16| {
        if port == 0 || edges.contains(&port) {
            class =
                *lowest.entry(sets.iter().map(|set| set.contains(&port)).collect()).or_insert(port);
        }
        class
    };
    (0..=u16::MAX).map(classify).collect()
}
