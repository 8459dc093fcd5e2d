//! Which groups and rules apply to one direction of a flow. Flows that are alike share the answer.

use std::net::IpAddr;
use std::sync::Arc;

use bitvec::prelude::*;
use etherparse::IpNumber;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::exact;
use crate::filter::matchers::{Group, Matchers};
use crate::filter::ruleset::{
    AddressPairs, CompiledRule, FlowRules, InputKind, RuleIndex, Scope, Traffic,
};
use crate::flow::Key;
use crate::protocol::{Kind, Services};
use crate::rules::Direction;

const MOST_ROUTES: usize = 4096;

/// What is known of one direction of a flow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RouteKey {
    pub toward: Option<Direction>,
    pub services: Services,
    /// The IDS has given the flow its one service.
    pub is_named: bool,
    /// The one kind of message that it has carried, if the IDS then hides its raw bytes.
    pub only_kind: Option<Kind>,
    pub is_listed: bool,
}

/// One direction of one flow.
pub struct DirectionRules {
    pub route: Arc<Route>,
    /// For its bodies and its raw stream, where the IDS hides the one behind the other.
    pub hidden: Option<HiddenRoutes>,
    /// A rule that may apply, and whose buffer the filter does not fill from this protocol.
    pub undecoded: Option<RuleIndex>,
    /// The route's rules for every packet that also fit the addresses.
    pub packet_rules: SmallVec<[RuleIndex; 8]>,
    /// Source and destination.
    pub addresses: [IpAddr; 2],
    pub from: usize,
    pub route_key: RouteKey,
    epoch: u64,
}

impl DirectionRules {
    /// A rule that may apply, and that demands so much of a flow.
    pub fn demanding(
        &self,
        rules: &FlowRules,
        test: impl Fn(&CompiledRule) -> bool,
    ) -> Option<RuleIndex> {
        self.route.demanding_rules.iter().copied().find(|&index| {
            let rule = &rules.rules[index as usize];
            test(rule) && rule.header_fits(&self.route.open_headers, self.addresses)
        })
    }
}

pub struct HiddenRoutes {
    pub bodies: Arc<Route>,
    /// Snort matches raw packets only until it knows the service, so only by their ports.
    pub raw: Arc<Route>,
}

pub struct Router {
    matchers: Arc<Matchers>,
    rules: Arc<FlowRules>,
    routes: FxHashMap<Traffic, Arc<Route>>,
    /// By protocol and classes of ports, the addresses of the rules that may apply.
    address_pairs: FxHashMap<(u8, [u16; 2]), AddressPairs>,
    epoch: u64,
}

impl Router {
    /// `epoch` tells its answers from those of earlier routers.
    pub fn new(matchers: Arc<Matchers>, rules: Arc<FlowRules>, epoch: u64) -> Self {
        Self {
            matchers,
            rules,
            routes: FxHashMap::default(),
            address_pairs: FxHashMap::default(),
            epoch,
        }
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn is_listed(&self, addresses: [IpAddr; 2]) -> bool {
        self.rules.reputation.lists_either(addresses)
    }

    /// Whether any rule may apply to the flow, whatever it turns out to carry.
    pub fn has_rules_for(&mut self, key: &Key) -> bool {
        let Self { rules, address_pairs, .. } = self;
        let mut pairs_of = |from| {
            let ports = port_classes(rules, key, from);
            let pairs = address_pairs.entry((key.protocol, ports)).or_insert_with(|| {
                let traffic = Traffic {
                    protocol: key.protocol,
                    ports,
                    toward: None,
                    services: Services::ALL,
                    is_named: false,
                };
                rules.address_pairs(&traffic)
            });
            pairs.iter().any(|[source, destination]| {
                source.contains(key.addresses[from])
                    && destination.contains(key.addresses[1 - from])
            })
        };
        rules.needs_every_flow || pairs_of(0) || pairs_of(1)
    }

    /// Brings a direction's rules up to date. Returns whether that brought any that it did not have.
    #[inline]
    pub fn refresh(
        &mut self,
        known: &mut Option<DirectionRules>,
        key: &Key,
        from: usize,
        route_key: RouteKey,
    ) -> bool {
        let earlier = known.as_ref().map(|known| (known.route_key, known.epoch));
        if earlier == Some((route_key, self.epoch)) {
            return false;
        }
        *known = Some(self.rules_for(key, from, route_key));
        earlier.is_some_and(|earlier| {
            earlier != (RouteKey { is_named: false, ..route_key }, self.epoch)
        })
    }

    pub fn rules_for(&mut self, key: &Key, from: usize, route_key: RouteKey) -> DirectionRules {
        let Self { matchers, rules, routes, address_pairs, epoch } = self;
        if routes.len() >= MOST_ROUTES {
            routes.clear();
            address_pairs.clear();
        }
        let mut route_of = |traffic: Traffic| {
            let new = || Arc::new(Route::new(&traffic, rules, matchers));
            routes.entry(traffic).or_insert_with(new).clone()
        };
        let (matching, assumed) = (&rules.reading.profile.matching, rules.reading.assumed);
        let traffic = Traffic {
            protocol: key.protocol,
            ports: port_classes(rules, key, from),
            toward: route_key.toward,
            services: route_key.services | assumed,
            is_named: route_key.is_named && matching.services_exclude && assumed.is_empty(),
        };
        let route = route_of(traffic);
        let hides_raw = matching.raw_rules_skip_http && assumed.is_empty();
        let hidden = route_key.only_kind.filter(|_| hides_raw).map(|kind| {
            let toward =
                if kind == Kind::Request { Direction::ToServer } else { Direction::ToClient };
            let unnamed = Traffic {
                services: traffic.services & Services::OTHER,
                is_named: false,
                ..traffic
            };
            HiddenRoutes {
                bodies: route_of(Traffic { toward: Some(toward), ..traffic }),
                raw: route_of(unnamed),
            }
        });
        let addresses = [key.addresses[from], key.addresses[1 - from]];
        let listed = if route_key.is_listed { &rules.reputation.rules[..] } else { &[] };
        let fits = |&index: &RuleIndex| {
            rules.rules[index as usize].header_fits(&route.open_headers, addresses)
        };
        let packet_rules = route.packet_rules.iter().chain(listed).copied().filter(fits).collect();
        let undecoded = route.undecoded_rules.iter().copied().find(fits);
        DirectionRules {
            route,
            hidden,
            undecoded,
            packet_rules,
            addresses,
            from,
            route_key,
            epoch: *epoch,
        }
    }
}

fn port_classes(rules: &FlowRules, key: &Key, from: usize) -> [u16; 2] {
    [from, 1 - from].map(|end| rules.port_classes[usize::from(key.ports[end])])
}

pub struct Route {
    pub open_headers: BitVec,
    pub packet_groups: Vec<Arc<Group>>,
    pub stream_groups: Vec<Arc<Group>>,
    /// The rules without a fast pattern: for every packet, and for the stream.
    packet_rules: Vec<RuleIndex>,
    pub stream_rules: Vec<RuleIndex>,
    /// Some rule for raw payloads sees the heads that are hidden from the others.
    pub has_head_rules: bool,
    /// Those with a buffer that is not filled from these services.
    undecoded_rules: Vec<RuleIndex>,
    /// Those that need every byte of a flow, or its sequence numbers as they are.
    demanding_rules: Vec<RuleIndex>,
}

impl Route {
    fn new(traffic: &Traffic, rules: &FlowRules, matchers: &Matchers) -> Self {
        let open_headers: BitVec =
            rules.headers.iter().map(|header_filter| header_filter.admits(traffic)).collect();
        let is_tcp = IpNumber(traffic.protocol) == IpNumber::TCP;
        let reaches: Vec<Scope> = match rules.class_for(is_tcp, &open_headers) {
            Some(class) => vec![class],
            None => open_headers
                .iter_ones()
                .map(|header_filter| Scope::Header(header_filter as u32))
                .chain([Scope::Everywhere])
                .collect(),
        };
        let groups_in = |lane: InputKind| {
            reaches
                .iter()
                .filter_map(|&reach| matchers.groups.get(&(lane, reach)).cloned())
                .collect()
        };
        let (packet_groups, stream_groups) = if is_tcp {
            (groups_in(InputKind::Segment), groups_in(InputKind::Stream))
        } else {
            (groups_in(InputKind::Datagram), Vec::new())
        };

        let rule = |index: &RuleIndex| &rules.rules[*index as usize];
        let applies = |index: &RuleIndex| {
            rule(index).kinds.is_empty()
                && (traffic.protocol == Traffic::FRAGMENT
                    || rule(index)
                        .fields
                        .iter()
                        .all(|test| exact::allows_protocol(test, traffic.protocol)))
                && rule(index)
                    .headers
                    .iter()
                    .any(|&header_filter| open_headers[header_filter as usize])
        };
        let patternless = rules.patternless.iter().copied().filter(applies);
        let stream_rules = patternless.clone().filter(|index| rule(index).on_stream).collect();
        let packet_rules = patternless.collect();
        let is_open =
            |index: &RuleIndex| rule(index).headers.iter().any(|&it| open_headers[it as usize]);
        let among = |list: &[RuleIndex], test: &dyn Fn(&CompiledRule) -> bool| -> Vec<RuleIndex> {
            list.iter().copied().filter(|index| test(rule(index)) && is_open(index)).collect()
        };
        Self {
            has_head_rules: !among(&rules.head_rules, &|_| true).is_empty(),
            undecoded_rules: among(&rules.undecoded_rules, &|rule| {
                rule.undecoded.meets(traffic.services)
            }),
            demanding_rules: among(&rules.demanding_rules, &|_| true),
            open_headers,
            packet_groups,
            stream_groups,
            packet_rules,
            stream_rules,
        }
    }
}
