//! Traffic classes: the kinds of traffic that carry most bytes on most links.
//!
//! Few rules apply to each, so a class gets one group with just their fast patterns. Its traffic is then
//! scanned once, by a small matcher, and not by the general group and by several for its ports.

use bitvec::prelude::*;
use etherparse::IpNumber;

use super::{HeaderFilter, Traffic};
use crate::ids::Profile;
use crate::protocol::Services;
use crate::rules::Direction;

/// Stand for the ports that no rule names.
const PLAIN_PORTS: [u16; 4] = [10_007, 29_989, 47_777, 61_001];

/// The protocol, the server's port unless that is a plain one too, and the service.
const COMMON: [(IpNumber, Option<u16>, &str); 7] = [
    (IpNumber::TCP, Some(80), "http1"),
    (IpNumber::TCP, Some(443), "tls"),
    (IpNumber::TCP, None, "http1"),
    (IpNumber::TCP, None, "tls"),
    (IpNumber::UDP, Some(53), "dns"),
    (IpNumber::UDP, Some(443), "quic"),
    (IpNumber::UDP, None, "other"),
];

pub struct TrafficClass {
    pub is_tcp: bool,
    pub has_plain_ports: bool,
    /// Whether most of its bytes are TLS or QUIC.
    pub is_encrypted: bool,
    /// The headers that some of its traffic passes.
    pub headers: BitVec,
}

pub fn all(headers: &[HeaderFilter], profile: &Profile) -> Vec<TrafficClass> {
    let mut classes = Vec::<TrafficClass>::new();
    for (protocol, server_port, service) in COMMON {
        let is_tcp = protocol == IpNumber::TCP;
        // For each class: the direction, whether the IDS is sure of it, and whether of the service.
        let mut variants =
            vec![(Direction::ToServer, is_tcp, false), (Direction::ToClient, is_tcp, false)];
        if is_tcp && !profile.flows.client_has_higher_port {
            // Of a connection that is seen from the middle, the server's side carries most bytes.
            variants.push((Direction::ToClient, false, false));
        }
        if is_tcp && profile.matching.services_exclude {
            variants.extend([(Direction::ToServer, true, true), (Direction::ToClient, true, true)]);
        }
        for (toward, is_known, is_named) in variants {
            let examples = PLAIN_PORTS.map(|plain| {
                let ports = [plain, server_port.unwrap_or(plain)];
                Traffic {
                    protocol: protocol.0,
                    ports: if toward == Direction::ToServer { ports } else { [ports[1], ports[0]] },
                    toward: is_known.then_some(toward),
                    services: Services::named(service)
                        | if is_named { Services::NONE } else { Services::OTHER },
                    is_named,
                }
            });
            let headers: BitVec = headers
                .iter()
                .map(|header_filter| examples.iter().any(|traffic| header_filter.admits(traffic)))
                .collect();
            let has_plain_ports = server_port.is_none();
            let is_encrypted = matches!(service, "tls" | "quic");
            match classes.iter_mut().find(|it| (it.is_tcp, &it.headers) == (is_tcp, &headers)) {
                Some(twin) => {
                    twin.has_plain_ports |= has_plain_ports;
                    twin.is_encrypted |= is_encrypted;
                }
                None => {
                    classes.push(TrafficClass { is_tcp, has_plain_ports, is_encrypted, headers })
                }
            }
        }
    }
    classes.sort_by_cached_key(|class| class.headers.count_ones());
    classes
}
