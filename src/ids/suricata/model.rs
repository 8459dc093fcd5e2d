//! From Suricata's settings to the profile. An absent key has the default in Suricata's source.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::ids::settings::Settings;
use crate::ids::{Affected, Binding, BodyLimit, Profile, TlsStop, ports};

const PROTOCOLS: &str = "app-layer.protocols";
const LIBHTP: &str = "app-layer.protocols.http.libhtp";
const DEFAULT_BODY_LIMIT: u64 = 4096;
const DEFAULT_CHUNK: u64 = 2560;
/// Each tunnel, its usual port, and the ports that it has if none are given.
const TUNNELS: [(&str, u16, &str); 3] =
    [("teredo", 3544, "any"), ("vxlan", 4789, "4789"), ("geneve", 6081, "6081")];
/// The ports that are taken to suggest a service anyway.
const USUAL_PORTS: [(&str, &[u16]); 5] = [
    ("dns", &[53]),
    ("tls", &[443]),
    ("smb", &[139, 445]),
    ("ldap", &[389, 3268]),
    ("modbus", &[502]),
];

pub fn fill(settings: &Settings, profile: &mut Profile) {
    stream(settings, profile);
    http(settings, profile);
    encryption(settings, profile);
    bindings(settings, profile);
    timeouts(settings, profile);
    tunnels(settings, profile);
    profile.logs = ["dns", "tls", "quic", "ssh", "http"].into();
    profile.logs.retain(|protocol| is_logged(settings, protocol));
}

/// Whether the protocol's parser runs, and not only its detection.
fn is_parsed(settings: &Settings, protocol: &str) -> bool {
    let mut switches = ["enabled", "tcp.enabled"].iter();
    switches.all(|name| settings.switch(&format!("{PROTOCOLS}.{protocol}.{name}")) != Some(false))
}

/// The keys of the outputs of this kind that are switched on.
fn outputs<'a>(settings: &'a Settings, kind: &'a str) -> impl Iterator<Item = String> {
    let keys =
        settings.children("outputs").into_iter().map(move |output| format!("{output}.{kind}"));
    keys.filter(|key| settings.is_on(&format!("{key}.enabled")))
}

fn is_logged(settings: &Settings, protocol: &str) -> bool {
    let mut types =
        outputs(settings, "eve-log").flat_map(|eve| settings.children(&format!("{eve}.types")));
    let is_in_eve = types.any(|item| {
        let key = format!("{item}.{protocol}");
        (settings.text(&item) == Some(protocol) || settings.has(&key))
            && settings.switch(&format!("{key}.enabled")) != Some(false)
    });
    is_in_eve || outputs(settings, &format!("{protocol}-log")).next().is_some()
}

/// A size in which 0 means no limit. So does one that cannot be read.
fn limit(settings: &Settings, key: &str) -> Option<u64> {
    settings.size(key).filter(|&size| size > 0)
}

fn stream(settings: &Settings, profile: &mut Profile) {
    let flows = &mut profile.flows;
    flows.stream_depth = limit(settings, "stream.reassembly.depth");
    let chunks = ["toserver", "toclient"].map(|direction| {
        settings.size(&format!("stream.reassembly.{direction}-chunk-size")).unwrap_or(DEFAULT_CHUNK)
    });
    let chunk = chunks[0].max(chunks[1]);
    let percent = settings.size("stream.reassembly.randomize-chunk-range").unwrap_or(10).min(100);
    flows.flush.bytes = chunk;
    flows.lookback = chunk * (110 + percent) / 100;

    // A depth of the file store's own applies to the flows in which a file is stored.
    let depths = outputs(settings, "file-store").map(|store| format!("{store}.stream-depth"));
    let depths = depths.filter(|key| settings.text(key).is_some()).map(|key| limit(settings, &key));
    profile.flows.depth_when_storing =
        depths.fold(profile.flows.stream_depth, |depth, other| Some(depth?.max(other?)));
}

fn http(settings: &Settings, profile: &mut Profile) {
    // An entry for some servers starts from libhtp's defaults, and not from `default-config`.
    let servers = settings.children(&format!("{LIBHTP}.server-config"));
    let mut configs: Vec<String> =
        servers.iter().flat_map(|item| settings.children(item)).collect();
    configs.push(format!("{LIBHTP}.default-config"));
    let http = &mut profile.http;
    for config in &configs {
        let is_on = |name: &str| settings.is_on(&format!("{config}.{name}"));
        let personality = settings.text(&format!("{config}.personality")).unwrap_or("minimal");
        http.unpacks_files |= is_on("swf-decompression.enabled");
        http.has_own_escapes |= !personality.eq_ignore_ascii_case("IDS")
            || is_on("double-decode-path")
            || is_on("double-decode-query")
            || settings
                .under(config)
                .any(|it| it.0.starts_with("path-") || it.0.starts_with("query-"));
    }
    for (side, name) in ["request", "response"].into_iter().enumerate() {
        let limit_in = |config: &String| {
            let key = format!("{config}.{name}-body-limit");
            if settings.text(&key).is_some() {
                limit(settings, &key)
            } else {
                Some(DEFAULT_BODY_LIMIT)
            }
        };
        let limits: Vec<Option<u64>> = configs.iter().map(limit_in).collect();
        let mut finite: Vec<u64> = limits.iter().copied().flatten().collect();
        finite.sort_unstable();
        finite.dedup();
        http.body_limits[side] = match finite.pop() {
            None => BodyLimit::None,
            Some(largest) if limits.contains(&None) => BodyLimit::Possible(largest),
            Some(largest) => BodyLimit::Certain(largest),
        };
        http.other_body_ends[side] = finite;
    }
    if !is_parsed(settings, "http") {
        profile.services.survive_gaps.retain(|&service| service != "http");
    }
    if outputs(settings, "file-store")
        .any(|store| settings.is_on(&format!("{store}.force-filestore")))
    {
        profile.allow_for_stored_files();
    }
}

fn encryption(settings: &Settings, profile: &mut Profile) {
    let goes_on = |protocol: &str| {
        let handling = settings.text(&format!("{PROTOCOLS}.{protocol}.encryption-handling"));
        handling == Some("full") || !is_parsed(settings, protocol)
    };
    if goes_on("tls") {
        profile.encryption.tls = TlsStop::Never;
    }
    if goes_on("ssh") {
        profile.encryption.ssh_packets = None;
    }
}

/// The ports of a setting, which may name variables.
fn ports_beyond(settings: &Settings, text: &str, usual: &[u16]) -> Vec<RangeInclusive<u16>> {
    let words = text.split([' ', ',', '[', ']']).map(|word| {
        let variable = word.strip_prefix('$').map(|name| format!("vars.port-groups.{name}"));
        variable.and_then(|key| settings.text(&key)).unwrap_or(word)
    });
    ports::beyond(&words.collect::<Vec<_>>().join(" "), usual)
}

fn bindings(settings: &Settings, profile: &mut Profile) {
    let patterns = format!("{PROTOCOLS}.*.detection-ports {PROTOCOLS}.*.*.detection-ports");
    for (key, text) in settings.matching(&patterns) {
        let [_, _, service, transport, ..] = key.split('.').collect::<Vec<_>>()[..] else {
            continue;
        };
        if settings.text(&format!("{PROTOCOLS}.{service}.enabled")) == Some("no") {
            continue;
        }
        let usual = USUAL_PORTS.iter().find(|it| it.0 == service).map_or(&[][..], |it| it.1);
        let (on_tcp, on_udp) = (transport != "udp", transport != "tcp");
        let bind = |ports| Binding { service: service.into(), on_tcp, on_udp, ports };
        // A probe for port 0 is tried on every port.
        let widen = |it: RangeInclusive<u16>| if it.contains(&0) { ports::ALL } else { it };
        let beyond = ports_beyond(settings, text, usual).into_iter();
        profile.services.bindings.extend(beyond.map(widen).map(bind));
    }
}

fn timeouts(settings: &Settings, profile: &mut Profile) {
    let span = |keys: &[(&str, u64)]| {
        let seconds = keys.iter().map(|&(key, default)| {
            settings.size(&format!("flow-timeouts.{key}")).unwrap_or(default)
        });
        [seconds.clone().min(), seconds.max()].map(|it| Duration::from_secs(it.unwrap_or(0)))
    };
    let (new, established) = (("tcp.new", 30), ("tcp.established", 300));
    // With these, a connection can be established without all of its handshake.
    let skips_handshake =
        settings.is_on("stream.midstream") || settings.is_on("stream.async-oneside");
    profile.flows.picks_up_midstream = skips_handshake;
    profile.flows.set_timeouts(
        span(&[new, if skips_handshake { established } else { new }]),
        span(&[established]),
        span(&[("tcp.closed", 10)])[1],
        span(&[
            ("default.new", 30),
            ("udp.new", 30),
            ("icmp.new", 30),
            ("default.established", 300),
            ("udp.established", 300),
            ("icmp.established", 300),
        ]),
    );
}

fn tunnels(settings: &Settings, profile: &mut Profile) {
    for (tunnel, usual, default) in TUNNELS {
        let key = format!("decoder.{tunnel}.ports");
        if settings.switch(&format!("decoder.{tunnel}.enabled")) != Some(false) {
            for ports in ports_beyond(settings, settings.text(&key).unwrap_or(default), &[usual]) {
                profile.add_unknown(&key, Affected::UdpPorts(ports));
            }
        }
    }
}
