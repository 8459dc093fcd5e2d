//! Which groups and rules apply to one direction of a flow. Flows that are alike share the answer.

use std::sync::Arc;

use bitvec::prelude::*;
use etherparse::IpNumber;

use crate::filter::matchers::{Group, Matchers};
use crate::filter::ruleset::{FlowRules, Lane, Reach, RuleIndex, Traffic};

pub struct Route {
    pub open_gates: BitVec,
    pub packet_groups: Vec<Arc<Group>>,
    pub stream_groups: Vec<Arc<Group>>,
    /// The rules without a guard: for every packet, for those of listed addresses, and for the stream.
    pub packet_rules: Vec<RuleIndex>,
    pub listed_rules: Vec<RuleIndex>,
    pub stream_rules: Vec<RuleIndex>,
}

impl Route {
    pub fn new(traffic: &Traffic, rules: &FlowRules, matchers: &Matchers) -> Self {
        let open_gates: BitVec = rules.gates.iter().map(|gate| gate.admits(traffic)).collect();
        let groups_in = |lane: Lane| {
            let groups =
                matchers.groups.range((lane, Reach::Everywhere)..=(lane, Reach::Gate(u32::MAX)));
            let reaching = groups.filter(|((_, reach), _)| match *reach {
                Reach::Everywhere => true,
                Reach::Toward(direction) => traffic.toward.is_none_or(|toward| toward == direction),
                Reach::Gate(gate) => open_gates[gate as usize],
            });
            reaching.map(|(_, group)| group.clone()).collect()
        };
        let is_tcp = IpNumber(traffic.protocol) == IpNumber::TCP;
        let (packet_groups, stream_groups) = if is_tcp {
            (groups_in(Lane::Segment), groups_in(Lane::Stream))
        } else {
            (groups_in(Lane::Datagram), Vec::new())
        };

        let rule = |index: &RuleIndex| &rules.rules[*index as usize];
        let applies = |index: &RuleIndex| {
            rule(index).kinds.is_empty()
                && rule(index).gates.iter().any(|&gate| open_gates[gate as usize])
        };
        let unguarded = rules.unguarded.iter().copied().filter(applies);
        let stream_rules = unguarded.clone().filter(|index| rule(index).on_stream).collect();
        let (listed_rules, packet_rules) =
            unguarded.partition(|&index| rules.needs_listed_address(index));
        Self { open_gates, packet_groups, stream_groups, packet_rules, listed_rules, stream_rules }
    }
}
