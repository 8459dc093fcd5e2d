//! From Snort's settings to the profile. An absent key has the default in Snort's source.

use std::time::Duration;

use super::{binder, wizard};
use crate::ids::settings::{Settings, is_same};
use crate::ids::{Affected, BodyLimit, Configuration, Profile, TlsStop, ports};

/// The settings of URI normalisation, with their defaults.
const ESCAPES: [(&str, &str); 9] = [
    ("backslash_to_slash", "true"),
    ("ignore_unreserved", ""),
    ("iis_double_decode", "true"),
    ("iis_unicode", "false"),
    ("percent_u", "false"),
    ("plus_to_space", "true"),
    ("simplify_path", "true"),
    ("utf8", "true"),
    ("utf8_bare_byte", "false"),
];
const TUNNELS: [(&str, &[u16]); 3] =
    [("udp.gtp_ports", &[2152, 3386]), ("udp.vxlan_ports", &[4789]), ("udp.geneve_ports", &[6081])];
/// For the encrypted packets that Snort counts differently.
const SSH_MARGIN: u64 = 15;

pub fn fill(settings: &Settings, profile: &mut Profile) {
    http(settings, profile);
    encryption(settings, profile);
    services(settings, profile);
    timeouts(settings, profile);
    tunnels(settings, profile);
    let limit = settings.size("detection.pcre_match_limit").unwrap_or(1500);
    profile.matching.negated_pcre_limit = u32::try_from(limit).ok().filter(|&limit| limit > 0);

    let extracts =
        |service| settings.matching("extractor.protocols.*.service").any(|it| it.1 == service);
    let logs = [("dns", "dns"), ("tls", "ssl"), ("quic", "quic"), ("ssh", "ssh"), ("http", "http")];
    let logs = logs
        .into_iter()
        .filter(|&(log, name)| extracts(name) || log == "http" && settings.has("data_log"));
    profile.logs = logs.map(|(log, _)| log).collect();
}

fn http(settings: &Settings, profile: &mut Profile) {
    let text = |name: &str| settings.text(&format!("http_inspect.{name}"));
    let http = &mut profile.http;
    http.has_own_escapes =
        ESCAPES.iter().any(|(name, stock)| text(name).is_some_and(|text| !is_same(stock, text)));
    http.always_inflates = settings.switch("http_inspect.unzip") != Some(false);
    http.rewrites_scripts = settings.is_on("http_inspect.normalize_javascript");
    let mut unpackers = settings.matching("*.decompress_pdf *.decompress_swf *.decompress_zip");
    http.unpacks_files = unpackers.any(|(key, _)| settings.is_on(key));
    http.body_limits = ["request_depth", "response_depth"].map(|name| {
        settings.size(&format!("http_inspect.{name}")).map_or(BodyLimit::None, BodyLimit::Certain)
    });
    if settings.is_on("search_engine.detect_raw_tcp") {
        profile.matching.raw_rules_skip_http = false;
    }
}

fn encryption(settings: &Settings, profile: &mut Profile) {
    profile.encryption.tls = if settings.size("ssl.max_heartbeat_length") > Some(0) {
        TlsStop::Never
    } else if settings.is_on("ssl.trust_servers") {
        TlsStop::AfterTrustedHandshake
    } else {
        TlsStop::AfterVisibleHandshake
    };
    let packets = settings.size("ssh.max_encrypted_packets").unwrap_or(25);
    profile.encryption.ssh_packets = Some((packets + SSH_MARGIN) as usize);
}

/// An inspector that may miss a flow leaves that flow's raw packets to the rules.
fn services(settings: &Settings, profile: &mut Profile) {
    let (bound, spells) = (binder::read(settings, profile), wizard::read(settings));
    let by_host = settings.matching("hosts.*.services attribute_table.hosts_file").next().is_some();
    let by_appid = settings.matching("appid.app_detector_dir appid.tp_appid_path").next().is_some();
    let may_steal_flows = bound.is_arbitrary || spells.has_others || by_host;
    profile.services.are_arbitrary = may_steal_flows || by_appid;

    let needs_handshake = ["stream", "stream_tcp"].iter().any(|module| {
        settings.text(&format!("{module}.require_3whs")).is_some_and(|it| it != "-1")
    });
    profile.flows.tracks_tcp = settings.has("stream")
        && settings.has("stream_tcp")
        && !settings.is_on("stream.ip_frags_only");
    let reassembles_all = profile.flows.tracks_tcp
        && !settings.is_on("stream_tcp.track_only")
        && settings.switch("stream_tcp.reassemble_async") != Some(false)
        && !needs_handshake;
    let finds_services =
        reassembles_all && settings.has("wizard") && bound.has_wizard && !may_steal_flows;
    let inspects = |service: &str, module: &str| {
        finds_services
            && settings.has(module)
            && spells.complete.contains(&service)
            && bound.inspectors.iter().any(|it| it == module)
    };
    if !inspects("http", "http_inspect") {
        profile.matching.raw_rules_skip_http = false;
    }
    if !inspects("ssl", "ssl") {
        profile.encryption.tls = TlsStop::Never;
    }
    if !inspects("ssh", "ssh") {
        profile.encryption.ssh_packets = None;
    }
    profile.matching.services_exclude = finds_services
        && !profile.services.are_arbitrary
        && ["http", "ssl", "ssh"].iter().all(|service| spells.complete.contains(service))
        // Raw packets come before the stream that gives the flow its service.
        && !settings.is_on("search_engine.detect_raw_tcp");
}

fn timeouts(settings: &Settings, profile: &mut Profile) {
    let span = |keys: &[(&str, u64)]| {
        let seconds = keys.iter().map(|&(key, default)| settings.size(key).unwrap_or(default));
        [seconds.clone().min(), seconds.max()].map(|it| Duration::from_secs(it.unwrap_or(0)))
    };
    let session = ("stream_tcp.session_timeout", 180);
    let cache = ("stream.tcp_cache.idle_timeout", 3600);
    let [shortest_half_open, _] = span(&[("stream_tcp.embryonic_timeout", 30), session, cache]);
    let [_, longest_half_open] = span(&[("stream_tcp.embryonic_timeout", 30), session]);
    let idle = ("stream_tcp.idle_timeout", 3600);
    profile.flows.idle_timeout = span(&[cache, idle])[0];
    profile.flows.set_timeouts(
        [shortest_half_open, longest_half_open],
        span(&[session, cache, idle]),
        span(&[session])[1],
        span(&[
            ("stream_udp.session_timeout", 30),
            ("stream_icmp.session_timeout", 60),
            ("stream_ip.session_timeout", 60),
            ("stream.udp_cache.idle_timeout", 180),
            ("stream.icmp_cache.idle_timeout", 180),
            ("stream.ip_cache.idle_timeout", 180),
        ]),
    );
}

fn tunnels(settings: &Settings, profile: &mut Profile) {
    for (key, usual) in TUNNELS {
        for ports in ports::beyond(settings.text(key).unwrap_or_default(), usual) {
            profile.add_unknown(key, Affected::UdpPorts(ports));
        }
    }
    if settings.is_on("udp.deep_teredo_inspection") {
        profile.add_unknown("udp.deep_teredo_inspection", Affected::UdpPorts(ports::ALL));
    }
}

/// From the `preprocessor`, `config` and `rate_filter` lines of a snort.conf.
///
/// Snort 2 goes by ports alone, so nothing is taken for granted of a flow's service.
pub fn model_snort2(lines: &[String], configuration: &mut Configuration) {
    let mentions = |word: &str| lines.iter().any(|line| line.contains(word));
    let profile = &mut configuration.profile;
    profile.services.are_arbitrary = true;
    profile.encryption.tls = TlsStop::Never;
    profile.encryption.ssh_packets = None;
    profile.matching.raw_rules_skip_http = false;
    profile.matching.payload_beside_http_is_body = false;
    profile.matching.services_exclude = false;
    profile.http.has_own_escapes = true;
    profile.http.always_inflates = false;
    profile.http.unpacks_files =
        mentions("decompress_pdf") || mentions("decompress_swf") || mentions("file_decomp");
    profile.http.rewrites_scripts = mentions("normalize_javascript");
    if mentions("enable_deep_teredo_inspection") {
        profile.add_unknown("enable_deep_teredo_inspection", Affected::UdpPorts(ports::ALL));
    }
    if mentions("rate_filter") {
        configuration.promoted.push(0);
    }
}
