use super::*;

const HTTP: &str = "app-layer.protocols.http.libhtp";

/// A small configuration with the usual values, and then these lines.
fn suricata(lines: &str) -> Profile {
    let main = format!(
        "vars.port-groups.TEREDO_PORTS: 3544\ndecoder.teredo.ports: $TEREDO_PORTS\n\
        {HTTP}.default-config: {{personality: IDS, request-body-limit: 100kb, response-body-limit: 1 MiB}}\n{lines}"
    );
    profile_of(&[("suricata.yaml", &main), ("more.yaml", "decoder: {vxlan: {enabled: yes}}")], "")
}

#[test]
fn what_people_commonly_change_is_harmless() {
    let stock = suricata("");
    assert_eq!(unknown(&stock), []);
    assert_eq!(
        stock.http.body_limits,
        [BodyLimit::Certain(100 << 10), BodyLimit::Certain(1 << 20)]
    );
    let changed = "af-packet: [{interface: eth1, threads: 8}]\nstream: {memcap: 4gb, checksum_validation: no}\n\
        detect.profile: high\nmpm-algo: hs\nrunmode: workers\napp-layer.protocols.tls.ja3-fingerprints: yes";
    assert_eq!(suricata(changed), stock);
}

#[test]
fn an_invented_or_unmodelled_setting_forwards_what_it_belongs_to() {
    for (name, value, forwards) in [
        ("novel", "1", Affected::Everything),
        ("stream.inline", "yes", Affected::Everything),
        ("af-packet.0.copy-mode", "ips", Affected::Everything),
        ("app-layer.protocols.novel.enabled", "yes", Affected::Everything),
        ("app-layer.protocols.tls.novel", "1", Affected::Service("tls")),
        (&format!("{HTTP}.default-config.meta-field-limit"), "1kb", Affected::Service("http")),
        ("decoder.vxlan.ports", "'[4789, 8472]'", Affected::UdpPorts(8472..=8472)),
    ] {
        assert_eq!(unknown(&suricata(&format!("{name}: {value}"))), [(name, forwards)]);
    }
}

#[test]
fn an_absent_key_has_the_default_of_the_source() {
    // The include takes the place of all of `decoder`.
    let teredo = [("decoder.teredo.ports", Affected::UdpPorts(0..=u16::MAX))];
    assert_eq!(unknown(&suricata("include: more.yaml")), teredo);
    let bare = profile_of(&[("suricata.yaml", "stats.enabled: no")], "");
    assert_eq!(
        (bare.flows.stream_depth, bare.http.body_limits[0]),
        (None, BodyLimit::Certain(4096))
    );
    assert!(bare.http.has_own_escapes && bare.logs.is_empty());
}

#[test]
fn some_servers_can_have_limits_of_their_own() {
    let server = "{personality: IDS, address: [10.0.0.1], response-body-limit: 0}";
    let profile = suricata(&format!("{HTTP}.server-config: [{{shop: {server}}}]"));
    assert_eq!(unknown(&profile), []);
    assert_eq!(
        profile.http.body_limits,
        [BodyLimit::Certain(100 << 10), BodyLimit::Possible(1 << 20)]
    );
    assert_eq!(profile.http.other_body_ends, [vec![4096], vec![]]);
}

#[test]
fn detection_ports_become_bindings() {
    let dns = |on_udp| Binding { service: "dns".into(), on_tcp: true, on_udp, ports: 5300..=5300 };
    let bindings =
        |key: &str| suricata(&format!("app-layer.protocols.{key}: 53, 5300")).services.bindings;
    assert_eq!(bindings("dns.tcp.detection-ports.dp"), [dns(false)]);
    assert_eq!(bindings("dns.detection-ports.dp"), [dns(true)]);
    let on_port_0 = suricata("app-layer.protocols.dns.tcp.detection-ports.dp: 0");
    assert_eq!(on_port_0.services.bindings[0].ports, 0..=u16::MAX);
}

#[test]
fn encryption_timeouts_and_logs_are_modelled() {
    for line in ["tls.encryption-handling: full", "tls.enabled: detection-only"] {
        assert_eq!(suricata(&format!("app-layer.protocols.{line}")).encryption.tls, TlsStop::Never);
    }
    assert_eq!(suricata("app-layer.protocols.ssh.enabled: no").encryption.ssh_packets, None);
    let flows = suricata("flow-timeouts: {tcp: {established: 60}}").flows;
    assert!(flows.shortest_timeouts.tcp_established < Duration::from_secs(60));
    assert!(flows.longest_timeouts.tcp_established > Duration::from_secs(60));
    let outputs = "outputs:\n- eve-log: {enabled: yes, types: [ssh, {dns: }, {quic: {enabled: no}}]}\n\
        - tls-log: {enabled: yes}\n- http-log: {enabled: no}";
    assert_eq!(suricata(outputs).logs, ["dns", "tls", "ssh"]);
}
