//! Profiles: the kinds of traffic that carry most bytes on most links.
//!
//! Few rules apply to each, so a profile gets one group with just their guards. Its traffic is then
//! scanned once, by a small matcher, and not by the general group and by several for its ports.

use bitvec::prelude::*;
use etherparse::IpNumber;

use super::{Gate, Traffic};
use crate::flow::Service::{self, Dns, Http, Other, Tls};
use crate::flow::Services;
use crate::rules::Direction;

/// Stand for the ports that no rule names.
const PLAIN_PORTS: [u16; 4] = [10_007, 29_989, 47_777, 61_001];

/// The protocol, the server's port unless that is a plain one too, and the service.
const COMMON: [(IpNumber, Option<u16>, Service); 7] = [
    (IpNumber::TCP, Some(80), Http),
    (IpNumber::TCP, Some(443), Tls),
    (IpNumber::TCP, None, Http),
    (IpNumber::TCP, None, Tls),
    (IpNumber::UDP, Some(53), Dns),
    (IpNumber::UDP, Some(443), Other),
    (IpNumber::UDP, None, Other),
];

pub struct Profile {
    pub is_tcp: bool,
    /// The gates that some of its traffic passes.
    pub gates: BitVec,
}

pub fn all(gates: &[Gate]) -> Vec<Profile> {
    let mut profiles = Vec::<Profile>::new();
    for (protocol, server_port, service) in COMMON {
        for toward in [Direction::ToServer, Direction::ToClient] {
            let is_tcp = protocol == IpNumber::TCP;
            let examples = PLAIN_PORTS.map(|plain| {
                let ports = [plain, server_port.unwrap_or(plain)];
                let ports =
                    if toward == Direction::ToServer { ports } else { [ports[1], ports[0]] };
                Traffic {
                    protocol: protocol.0,
                    ports,
                    toward: is_tcp.then_some(toward),
                    services: Services::from(service) | Other,
                }
            });
            let gates: BitVec = gates
                .iter()
                .map(|gate| examples.iter().any(|traffic| gate.admits(traffic)))
                .collect();
            if !profiles.iter().any(|known| (known.is_tcp, &known.gates) == (is_tcp, &gates)) {
                profiles.push(Profile { is_tcp, gates });
            }
        }
    }
    profiles.sort_by_cached_key(|profile| profile.gates.count_ones());
    profiles
}
