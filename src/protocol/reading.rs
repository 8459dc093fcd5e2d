//! How flows are to be read: the IDS's profile and the rules' needs, joined with the table of protocols.

use std::ops::RangeInclusive;

use super::decoder::{Context, Findings};
use super::events::Watch;
use super::message::{Buffers, Message};
use super::oddity::{Class, Oddity};
use super::table::{AfterGap, Service, Services};
use crate::ids::{Affected, Profile, TlsStop};

#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub profile: Profile,
    /// For each row of the table, the buffers that some rule looks at.
    wanted: Vec<Buffers>,
    /// The header names, in lower case, whose values some rule looks at.
    pub fields: Vec<String>,
    pub largest_body: usize,
    /// The services that any flow may be taken for.
    pub assumed: Services,
    /// The profile's lists of services, as sets.
    pub rewritten: Services,
    pub cut_anywhere: Services,
    pub without_depth: Services,
    /// Only the raw bytes of these are matched, once they are under way.
    pub raw: Services,
    /// The IDS finds its place in these after a gap.
    pub survive_gaps: Services,
    /// In these it does not, but they can be spliced.
    pub need_splicing: Services,
    /// And in these, splicing is what the filter does.
    pub spliced: Services,
    /// Those that have a decoder, and those that are forwarded at first sight.
    pub decodable: Services,
    forwarded: Services,
    /// Those whose datagrams hold something that a rule or a log needs.
    pub decoded_datagrams: Services,
    /// Those of which the IDS is to write its logs.
    pub logged: Services,
    pub watch: Watch,
    /// Those whose flows may have the client and the server of the flow that announced them.
    pub inherit_roles: Services,
    /// Those that the IDS hands on to other UDP flows of the same hosts, where a rule could match.
    pub handed_on: Services,
    joins_datagrams: Services,
    unknown: Services,
    unknown_udp_ports: Vec<RangeInclusive<u16>>,
    /// A setting that is not understood may bear on any packet.
    pub forwards_everything: bool,
    /// For TCP and for UDP.
    ports: [Vec<(RangeInclusive<u16>, Services)>; 2],
}

impl Reading {
    /// It wants no buffer until [`want`](Self::want) is called.
    pub fn new(profile: Profile, largest_body: usize, may_splice: bool) -> Self {
        let set = |names: &[&str]| names.iter().map(|name| Services::rows_named(name)).collect();
        let with = |after_gap| Services::such_that(|row| row.after_gap == after_gap);
        let by_profile = with(AfterGap::ByProfile);
        let survive_gaps = with(AfterGap::Raw) | by_profile & set(&profile.services.survive_gaps);
        let need_splicing = by_profile.without(survive_gaps);
        let assumed = if profile.services.are_arbitrary { Services::ALL } else { Services::NONE };

        let (mut unknown, mut unknown_udp_ports, mut everything) = (Services::NONE, vec![], false);
        for setting in &profile.unknown {
            match &setting.forwards {
                Affected::Everything => everything = true,
                Affected::Service(name) => unknown |= Services::named(name),
                Affected::UdpPorts(ports) => unknown_udp_ports.push(ports.clone()),
            }
        }
        Self {
            wanted: Services::ALL.iter().map(|_| Buffers::default()).collect(),
            fields: Vec::new(),
            largest_body,
            assumed,
            rewritten: set(&profile.services.rewritten),
            cut_anywhere: set(&profile.services.cut_anywhere),
            without_depth: set(&profile.services.without_depth),
            raw: with(AfterGap::Raw),
            survive_gaps,
            need_splicing,
            spliced: if may_splice { need_splicing } else { Services::NONE },
            decodable: Services::such_that(|row| row.decoder.is_some()),
            forwarded: Services::such_that(|row| row.always_forwarded.is_some()),
            decoded_datagrams: Services::NONE,
            logged: Services::NONE,
            watch: Watch::default(),
            inherit_roles: Services::such_that(|row| row.inherits_roles),
            handed_on: Services::NONE,
            unknown,
            joins_datagrams: Services::such_that(|row| row.joins_datagrams),
            unknown_udp_ports,
            forwards_everything: everything || assumed.meets(unknown),
            ports: [true, false].map(|is_tcp| ports_of(&profile, is_tcp)),
            profile,
        }
    }

    pub fn keep_logs(&mut self, services: Services) {
        self.logged = services;
        self.decoded_datagrams |= services & self.decodable & Services::on_datagrams();
    }

    pub fn watch(&mut self, watch: Watch) {
        self.watch = watch;
        self.decoded_datagrams |= watch.services & Services::on_datagrams();
        // Suricata parses these on after it has stopped matching payloads, but never past a gap.
        let parsed_on = watch.services & self.raw;
        (self.raw, self.survive_gaps) =
            (self.raw.without(parsed_on), self.survive_gaps.without(parsed_on));
        if parsed_on.meets(Services::rows_named("tls")) {
            self.profile.encryption.tls = TlsStop::Never;
        }
    }

    /// Notes that a rule which may apply to these services looks at these buffers.
    pub fn want(&mut self, services: Services, buffers: Buffers) {
        for service in services.iter() {
            let wanted = &mut self.wanted[service.index()];
            *wanted = wanted.union(buffers.within(service.protocol().decoded));
            if !wanted.is_empty()
                && self.decodable.meets(service)
                && service.protocol().is_on_datagrams()
            {
                self.decoded_datagrams |= service;
            }
        }
    }

    /// Notes that a rule for these services needs none of their messages.
    pub fn want_any_bytes(&mut self, services: Services) {
        let names = &self.profile.services.handed_on;
        self.handed_on |= services & Services::such_that(|row| names.contains(&row.names[0]));
    }

    #[inline]
    pub fn wanted(&self, service: Service) -> Buffers {
        self.wanted[service.index()]
    }

    /// What a decoder is given for a datagram. For a stream, more is known.
    #[inline]
    pub fn context<'a>(
        &'a self,
        service: Service,
        from: usize,
        messages: &'a mut Vec<Message>,
        findings: &'a mut Findings,
    ) -> Context<'a> {
        Context {
            profile: &self.profile,
            wanted: self.wanted(service),
            fields: &self.fields,
            largest_body: self.largest_body,
            is_rewritten: self.rewritten.meets(service),
            is_spliced: self.spliced.meets(service),
            is_stream: false,
            is_logged: self.logged.meets(service),
            is_watched: self.watch.services.meets(service),
            from,
            is_client: None,
            peer_acknowledged: 0,
            messages,
            findings,
        }
    }

    /// What a flow of these services may arrange, and whether that runs over TCP.
    pub fn announced_by(&self, services: Services) -> impl Iterator<Item = (&'static str, bool)> {
        let announcers = (services & (self.forwarded | self.handed_on)).iter();
        announcers.filter_map(|it| Some((it.protocol().announces?, !self.handed_on.meets(it))))
    }

    pub fn of_tcp_ports(&self, ports: &[u16]) -> Services {
        suggested(&self.ports[0], ports)
    }

    pub fn of_udp_ports(&self, ports: &[u16]) -> Services {
        suggested(&self.ports[1], ports) | Services::OTHER
    }

    /// The services that the IDS's own configuration ties to these TCP ports, whatever they carry.
    pub fn bound_to(&self, ports: [u16; 2]) -> Services {
        let bindings = self.profile.services.bindings.iter();
        bindings
            .filter(|it| it.on_tcp && ports.iter().any(|port| it.ports.contains(port)))
            .map(|binding| Services::rows_named(&binding.service))
            .map(|rows| if rows.is_empty() { Services::OTHER } else { rows })
            .collect()
    }

    /// Fails if one of the services is forwarded whatever its bytes are.
    #[inline]
    pub fn admit(&self, services: Services) -> Result<(), Oddity> {
        let name = |services: Services| services.iter().next().map(|it| it.protocol().names[0]);
        let mut forwarded = (services & self.forwarded).iter();
        if let Some(oddity) = forwarded.find_map(|service| service.protocol().always_forwarded) {
            return Err(oddity);
        }
        if let Some(name) = name(services & self.unknown) {
            return Err(Oddity::new(Class::Setting, name));
        }
        name(services & (self.rewritten.without(self.decodable) | self.handed_on))
            .map_or(Ok(()), |name| Err(Oddity::undecoded(name)))
    }

    /// The same for datagrams, which the IDS rewrites only where it joins their fragments.
    pub fn admit_datagrams(&self, services: Services) -> Result<(), Oddity> {
        let left_alone = self.rewritten.without(self.joins_datagrams).without(self.unknown);
        self.admit(services.without(left_alone))
    }

    /// Fails if a setting that is not understood bears on UDP between these ports.
    #[inline]
    pub fn admit_udp(&self, ports: [u16; 2]) -> Result<(), Oddity> {
        let is_affected = |range: &RangeInclusive<u16>| ports.iter().any(|it| range.contains(it));
        Oddity::new(Class::Setting, "tunnel").when(self.unknown_udp_ports.iter().any(is_affected))
    }
}

fn ports_of(profile: &Profile, is_tcp: bool) -> Vec<(RangeInclusive<u16>, Services)> {
    let usual = Services::ALL.iter().flat_map(|service| {
        let protocol = service.protocol();
        let ports = if is_tcp { protocol.tcp_ports } else { protocol.udp_ports };
        ports.iter().map(move |&port| (port..=port, service.into()))
    });
    let bound = profile.services.bindings.iter();
    let bound = bound.filter(|binding| if is_tcp { binding.on_tcp } else { binding.on_udp });
    // A binding of "http" is one of HTTP/1, and no reason to forward what is not HTTP/2.
    let forwarded = |name: &str| {
        Services::such_that(|it| it.names[1..].contains(&name) && it.always_forwarded.is_some())
    };
    usual
        .chain(bound.map(|it| {
            (it.ports.clone(), Services::named(&it.service).without(forwarded(&it.service)))
        }))
        .collect()
}

fn suggested(table: &[(RangeInclusive<u16>, Services)], ports: &[u16]) -> Services {
    let fitting = table.iter().filter(|(range, _)| ports.iter().any(|port| range.contains(port)));
    fitting.map(|&(_, services)| services).collect()
}
