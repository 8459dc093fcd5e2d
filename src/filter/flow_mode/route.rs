//! Which groups and rules apply to one direction of a flow. Flows that are alike share the answer.

use std::net::IpAddr;
use std::sync::Arc;

use bitvec::prelude::*;
use etherparse::IpNumber;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::exact;
use crate::filter::matchers::{Group, Matchers};
use crate::filter::ruleset::{FlowRules, InputKind, RuleIndex, Scope, Traffic};
use crate::flow::{Key, Kind, Service, Services};
use crate::rules::Direction;

const MOST_ROUTES: usize = 4096;

/// What is known of one direction of a flow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RouteKey {
    pub toward: Option<Direction>,
    pub services: Services,
    pub clean_http: Option<Kind>,
    pub is_listed: bool,
}

/// One direction of one flow.
pub struct DirectionRules {
    pub route: Arc<Route>,
    /// For its bodies and its raw stream, where Snort reads it as HTTP and no other IDS may be meant.
    pub http: Option<HttpRoutes>,
    /// The route's rules for every packet that also fit the addresses.
    pub packet_rules: SmallVec<[RuleIndex; 8]>,
    /// Source and destination.
    pub addresses: [IpAddr; 2],
    pub from: usize,
    pub premises: RouteKey,
    epoch: u64,
}

pub struct HttpRoutes {
    pub bodies: Arc<Route>,
    /// Snort matches raw packets only until it knows the service, so only by their ports.
    pub raw: Arc<Route>,
}

pub struct Router {
    matchers: Arc<Matchers>,
    rules: Arc<FlowRules>,
    routes: FxHashMap<Traffic, Arc<Route>>,
    epoch: u64,
}

impl Router {
    /// `epoch` tells its ways from those of earlier routers.
    pub fn new(matchers: Arc<Matchers>, rules: Arc<FlowRules>, epoch: u64) -> Self {
        Self { matchers, rules, routes: FxHashMap::default(), epoch }
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn is_listed(&self, addresses: [IpAddr; 2]) -> bool {
        self.rules.reputation.lists_either(addresses)
    }

    /// Brings a way up to date. Returns whether that changed an earlier one.
    #[inline]
    pub fn refresh(
        &mut self,
        way: &mut Option<DirectionRules>,
        key: &Key,
        from: usize,
        premises: RouteKey,
    ) -> bool {
        let is_current =
            way.as_ref().is_some_and(|way| way.premises == premises && way.epoch == self.epoch);
        !is_current && way.replace(self.way(key, from, premises)).is_some()
    }

    pub fn way(&mut self, key: &Key, from: usize, premises: RouteKey) -> DirectionRules {
        let rules = self.rules.clone();
        let ports = [from, 1 - from].map(|end| rules.port_classes[usize::from(key.ports[end])]);
        let traffic = Traffic {
            protocol: key.protocol,
            ports,
            toward: premises.toward,
            services: premises.services | rules.assumed_services,
        };
        let route = self.route(traffic);
        let is_stock_snort = !rules.dialect.suricata && rules.assumed_services.is_empty();
        let http = premises.clean_http.filter(|_| is_stock_snort).map(|kind| {
            let toward =
                if kind == Kind::Request { Direction::ToServer } else { Direction::ToClient };
            HttpRoutes {
                bodies: self.route(Traffic { toward: Some(toward), ..traffic }),
                raw: self.route(Traffic {
                    services: traffic.services.without(Service::Http),
                    ..traffic
                }),
            }
        });
        let addresses = [key.addresses[from], key.addresses[1 - from]];
        let listed = if premises.is_listed { &rules.reputation.rules[..] } else { &[] };
        let fits = |&index: &RuleIndex| {
            rules.rules[index as usize].header_fits(&route.open_headers, addresses)
        };
        let packet_rules = route.packet_rules.iter().chain(listed).copied().filter(fits).collect();
        DirectionRules { route, http, packet_rules, addresses, from, premises, epoch: self.epoch }
    }

    fn route(&mut self, traffic: Traffic) -> Arc<Route> {
        if self.routes.len() >= MOST_ROUTES {
            self.routes.clear();
        }
        self.routes
            .entry(traffic)
            .or_insert_with(|| Arc::new(Route::new(&traffic, &self.rules, &self.matchers)))
            .clone()
    }
}

pub struct Route {
    pub open_headers: BitVec,
    pub packet_groups: Vec<Arc<Group>>,
    pub stream_groups: Vec<Arc<Group>>,
    /// The rules without a guard: for every packet, and for the stream.
    packet_rules: Vec<RuleIndex>,
    pub stream_rules: Vec<RuleIndex>,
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
        let unguarded = rules.unguarded.iter().copied().filter(applies);
        let stream_rules = unguarded.clone().filter(|index| rule(index).on_stream).collect();
        let packet_rules = unguarded.collect();
        Self { open_headers, packet_groups, stream_groups, packet_rules, stream_rules }
    }
}
