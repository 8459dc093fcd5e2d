//! The profiles to assume when the IDS's configuration is not at hand: stock, but with no limits.

use std::time::Duration;

use super::*;

/// Suricata's stock limit on each body.
const STOCK_BODY_LIMIT: u64 = 100 << 10;
/// The stock size of the pieces in which Suricata matches a raw stream.
const STOCK_CHUNK: u64 = 2560;
/// Snort stops after 25 encrypted packets. The margin covers those that it counts differently.
const SSH_PACKETS: usize = 40;

impl Profile {
    /// `None` if the rules could be for either IDS.
    pub fn assumed(ids: Option<Ids>) -> Self {
        let (snort, suricata) = (ids != Some(Ids::Suricata), ids != Some(Ids::Snort));
        let only =
            |wanted: bool, names: &[&'static str]| if wanted { names.to_vec() } else { vec![] };
        let seconds = |[tcp_half_open, tcp_established, tcp_reset, other]: [u64; 4]| Timeouts {
            tcp_half_open: Duration::from_secs(tcp_half_open),
            tcp_established: Duration::from_secs(tcp_established),
            tcp_reset: Duration::from_secs(tcp_reset),
            other: Duration::from_secs(other),
        };
        let body_limit =
            if suricata { BodyLimit::Possible(STOCK_BODY_LIMIT) } else { BodyLimit::None };
        Self {
            matching: Matching {
                raw_rules_see_bodies: snort,
                raw_rules_skip_http: !suricata,
                payload_beside_http_is_body: !suricata,
                responses_show_request: snort,
                lone_resets_have_any_direction: !suricata,
                services_exclude: !suricata,
                tunnels_take_inner_addresses: snort,
                negated_pcre_limit: snort.then_some(1500),
                negated_pcre_loses_cursor: snort,
                offsets_count_from_file: snort,
                zero_equals_any_address: snort,
            },
            flows: Flows {
                tracks_tcp: true,
                client_has_higher_port: !suricata,
                picks_up_midstream: true,
                icmp_errors_join_flows: true,
                stops_outlast_timeouts: !suricata,
                idle_timeout: Duration::from_secs(3600),
                stream_depth: None,
                depth_when_storing: None,
                flush: match suricata {
                    true => Flush { segments: 1, bytes: STOCK_CHUNK },
                    false => Flush { segments: 2, bytes: 192 },
                },
                lookback: if suricata { STOCK_CHUNK * 6 / 5 } else { 0 },
                shortest_timeouts: seconds([25, 170, 0, 25]),
                longest_timeouts: seconds([320, 3700, 200, 320]),
            },
            services: Services {
                bindings: Vec::new(),
                are_arbitrary: false,
                rewritten: only(snort, &["smb", "dcerpc", "sunrpc", "telnet", "socks", "modbus"]),
                cut_anywhere: only(snort, &["sip", "smtp", "pop3", "imap"]),
                squeezes_smtp: snort,
                survive_gaps: only(!snort, &["http", "smb"]),
                without_depth: only(suricata, &["smb", "modbus", "pgsql", "pop3"]),
                handed_on: only(snort, &["sip", "tftp"]),
            },
            http: Http {
                unescapes_headers: snort,
                rebuilds_headers: suricata,
                unescapes_uris_twice: snort,
                normalizes_uris_as_libhtp: suricata,
                alerts_unasked: false,
                has_own_escapes: false,
                unescapes_request_bodies: snort,
                always_inflates: true,
                decodes_brotli: suricata,
                narrows_wide_text: snort,
                unpacks_files: false,
                rewrites_scripts: false,
                joins_ranges: suricata,
                cuts_bodies_anywhere: snort,
                gaps_hide_file_data: suricata,
                body_limits: [body_limit; 2],
                other_body_ends: Default::default(),
            },
            encryption: Encryption {
                tls: if snort { TlsStop::AfterVisibleHandshake } else { TlsStop::AfterHellos },
                ssh_packets: Some(SSH_PACKETS),
                contentless_rules_outlast_ssh: suricata,
            },
            logs: Vec::new(),
            unknown: Vec::new(),
        }
    }
}
