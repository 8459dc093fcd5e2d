use super::*;
use crate::ids::snort::stock_wizard;

fn snort(lines: &str) -> Profile {
    with_arguments(lines, "")
}

/// A small configuration with the inspectors that the profile depends on, and then these lines.
pub fn small_snort_lua(lines: &str) -> String {
    format!(
        "stream = {{ }} stream_tcp = {{ }} http_inspect = {{ }} ssl = {{ }} ssh = {{ }}
        wizard = {}
        binder = {{
            {{ when = {{ proto = 'udp', ports = '53', role = 'server' }}, use = {{ type = 'dns' }} }},
            {{ when = {{ service = 'http' }}, use = {{ type = 'http_inspect' }} }},
            {{ when = {{ service = 'ssl' }}, use = {{ type = 'ssl' }} }},
            {{ when = {{ service = 'ssh' }}, use = {{ type = 'ssh' }} }},
            {{ use = {{ type = 'wizard' }} }},
        }}
        {lines}
        if ( tweaks ~= nil ) then include(tweaks .. '.lua') end",
        stock_wizard()
    )
}

fn with_arguments(lines: &str, arguments: &str) -> Profile {
    let main = small_snort_lua(lines);
    profile_of(
        &[("snort.lua", &main), ("shallow.lua", "http_inspect.request_depth = 300")],
        arguments,
    )
}

#[test]
fn what_people_commonly_change_is_harmless() {
    let stock = snort("");
    assert!(stock.matching.raw_rules_skip_http && stock.matching.services_exclude);
    assert_eq!(stock.services, Profile::assumed(Some(Ids::Snort)).services);
    let changed = "alert_json = { file = true } daq = { snaplen = 65535, modules = { { name = 'afpacket' } } }
        search_engine = { search_method = 'hyperscan' } stream.max_flows = 9 stream_tcp.policy = 'linux'
        HOME_NET = os.getenv('NET') ips = { variables = { nets = { HOME_NET = HOME_NET } } }
        http_inspect.response_depth = -1 snort = { ['-z'] = 4 }";
    assert_eq!(snort(changed), stock);
}

#[test]
fn an_invented_or_unmodelled_setting_forwards_what_it_belongs_to() {
    for (lines, name, forwards) in [
        ("http_inspect.novel = 1", "http_inspect.novel", Affected::Service("http")),
        ("http_inspect.unzip = os.getenv('Z')", "http_inspect.unzip", Affected::Service("http")),
        ("pop = { uu_decode_depth = 0 }", "pop.uu_decode_depth", Affected::Service("pop3")),
        ("novel = { depth = 1 }", "novel.depth", Affected::Everything),
        ("ips = { mode = 'inline' }", "ips.mode", Affected::Everything),
        (
            "table.insert(binder, { use = { file = 'b.lua' } })",
            "binder.5.use.file",
            Affected::Everything,
        ),
        ("udp = { vxlan_ports = '4789 8472' }", "udp.vxlan_ports", Affected::UdpPorts(8472..=8472)),
    ] {
        assert_eq!(unknown(&snort(lines)), [(name, forwards)]);
    }
}

#[test]
fn lua_that_cannot_be_followed_forwards_everything() {
    for lines in [
        "require('site')",
        "include(os.getenv('SITE'))",
        "local tune = function() ssl = nil end tune()",
        "_G['ssl'] = nil",
        "if os.getenv('LAB') then ssl = nil end",
        "table.remove(binder, 3)",
        "binder[3] = { }",
    ] {
        assert!(
            snort(lines).unknown.iter().any(|it| it.forwards == Affected::Everything),
            "{lines}"
        );
    }
}

#[test]
fn tweaks_and_lua_on_the_command_line_apply() {
    let profile = with_arguments("", "--tweaks shallow --lua 'http_inspect.response_depth = 5'");
    assert_eq!(profile.http.body_limits, [BodyLimit::Certain(300), BodyLimit::Certain(5)]);
    assert_eq!(unknown(&profile), []);
}

#[test]
fn a_table_that_snort_makes_can_be_assigned_to() {
    let profile = snort("search_engine.detect_raw_tcp = true");
    assert!(!profile.matching.raw_rules_skip_http);
    assert_eq!(unknown(&profile), []);
}

#[test]
fn a_flow_that_an_inspector_may_miss_is_matched_raw() {
    for lines in
        ["http_inspect = nil", "wizard = nil", "stream_tcp.require_3whs = 0", "binder = { }"]
    {
        assert!(!snort(lines).matching.raw_rules_skip_http, "{lines}");
    }
    assert!(!snort("search_engine = { detect_raw_tcp = true }").matching.raw_rules_skip_http);
    for lines in [
        "ssl = nil",
        "ssl.max_heartbeat_length = 100",
        "binder = { { use = { type = 'wizard' } } }",
    ] {
        assert_eq!(snort(lines).encryption.tls, TlsStop::Never, "{lines}");
    }
    assert_eq!(snort("ssl.trust_servers = true").encryption.tls, TlsStop::AfterTrustedHandshake);
    assert!(snort("ssh.max_encrypted_packets = 100").encryption.ssh_packets > Some(100));
}

#[test]
fn bindings_and_spells_of_ones_own_are_followed() {
    let bound = "table.insert(binder, 1, { when = { proto = 'tcp', ports = '81' }, use = { type = 'ssl' } })";
    let expected = Binding { service: "tls".into(), on_tcp: true, on_udp: false, ports: 81..=81 };
    assert_eq!(snort(bound).services.bindings, [expected]);
    for lines in [
        "table.insert(binder, { when = { nets = '10.0.0.1' }, use = { service = 'smtp' } })",
        "table.insert(wizard.spells, { service = 'smtp', to_server = { 'LHLO' } })",
        "hosts = { { ip = '10.0.0.1', services = { { name = 'ftp', port = 80 } } } }",
    ] {
        let profile = snort(lines);
        assert!(profile.services.are_arbitrary && !profile.matching.services_exclude, "{lines}");
    }
}

#[test]
fn http_and_timeouts_are_modelled() {
    assert!(snort("http_inspect.percent_u = true").http.has_own_escapes);
    assert!(!snort("http_inspect.utf8 = true").http.has_own_escapes);
    assert!(!snort("http_inspect.unzip = false").http.always_inflates);
    assert!(snort("smtp = { decompress_zip = true }").http.unpacks_files);
    assert!(snort("http_inspect.normalize_javascript = true").http.rewrites_scripts);
    let flows = snort("stream_tcp.session_timeout = 30 stream_tcp.idle_timeout = 9000").flows;
    assert!(flows.shortest_timeouts.tcp_established < Duration::from_secs(30));
    assert!(flows.longest_timeouts.tcp_established > Duration::from_secs(9000));
}

#[test]
fn the_stock_defaults_call_nothing_unknown() {
    assert_eq!(snort("snort_whitelist_append('names')").unknown, []);
}
