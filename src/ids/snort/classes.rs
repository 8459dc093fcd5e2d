//! The class of each of Snort 3's settings and flags.

use crate::ids::Affected::{Everything, Service};
use crate::ids::arguments::{Flags, Role};
use crate::ids::settings::Class::{Among, AtLeast, Harmless, Modelled, Stock};
use crate::ids::settings::Part;

#[rustfmt::skip]
pub const FLAGS: &Flags = &[
    ("-C -d -D -e -f -H -M -O -q -U -v -X -y --alert-before-pass --create-pidfile --dirty-pig \
      --create-instance-file --id-subdir --id-zero --nostamps --nolock-pidfile --no-warn-flowbits \
      --no-warn-rules --pause --pedantic --pcap-show --process-all-events --shell --warn-all \
      --warn-conf --warn-conf-strict --warn-daq --warn-flowbits --warn-hosts --warn-plugins \
      --warn-rules --warn-scripts --warn-symbols --warn-vars", Role::Switch),
    ("-A -B -g -G -i -j -k -l -L -m -n -r -s -t -u -z --bpf --control-socket --daq --daq-batch-size \
      --daq-dir --daq-var --id-offset --logid --max-packet-threads --max-procs --metadata-filter \
      --pcap-dir --pcap-file --pcap-filter --pcap-list --pcap-loop --retry-timeout --run-prefix \
      --skip --snaplen", Role::Harmless),
    ("-c", Role::Configuration),
    ("--tweaks --lua --include-path --plugin-path --script-path", Role::Setting),
    ("-R --rule-path", Role::RulePath),
    ("--rule", Role::RuleText),
];

const DECODE_DEPTHS: &str = "b64_decode_depth bitenc_decode_depth qp_decode_depth uu_decode_depth";
const UNPACKERS: &str = "decompress_pdf decompress_swf decompress_zip";

#[rustfmt::skip]
pub const TABLE: &[Part] = &[
    // Outputs, resources, and the inspectors that only raise built-in events.
    Part {
        keys: "active alerts alert_csv alert_ex alert_fast alert_full alert_json alert_syslog \
            alert_talos alert_unixsock appid_listener arp_spoof back_orifice classifications \
            data_log domain_filter event_filter event_queue extractor file_connector file_log \
            file_trace high_availability host_cache host_tracker latency log_codecs log_hext \
            log_pcap memory mp_data_bus output packet_capture packet_tracer payload_injector \
            perf_monitor port_scan process profiler react references reject reputation rewrite rna \
            side_channel snort_ml snort_ml_engine so_proxy std_connector suppress syslog_trace \
            tcp_connector trace unified2 unix_transport unixdomain_connector",
        affects: Everything,
        rows: &[(".", Harmless)],
    },
    // The normalizer acts only inline. The rest feed buffers or protocols that are forwarded whole.
    Part {
        keys: "normalizer js_norm file_id file_inspect file_policy ftp_client ftp_data ftp_server \
            telnet http2_inspect netflow rpc_decode socks cip dnp3 gtp_inspect iec104 mms modbus \
            opcua s7commplus dce_tcp dce_udp dce_http_proxy dce_http_server stream_file stream_user",
        affects: Everything,
        rows: &[(".", Harmless)],
    },
    Part { keys: "snort rate_filter", affects: Everything, rows: &[(".", Modelled)] },
    Part { keys: "daq", affects: Everything, rows: &[
        ("modules.*.mode", Stock("passive|read-file")),
        ("batch_size inputs module_dirs modules snaplen", Harmless),
    ] },
    Part { keys: "ips", affects: Everything, rows: &[
        ("variables", Harmless),
        ("include rules states action_map action_override", Modelled),
        ("mode", Stock("tap")),
        ("default_rule_state enable_builtin_rules id obfuscate_pii uuid", Harmless),
    ] },
    Part { keys: "inspection", affects: Everything, rows: &[
        ("mode", Stock("inline-test")), ("id max_aux_ip uuid", Harmless),
    ] },
    Part { keys: "detection", affects: Everything, rows: &[
        ("pcre_match_limit", Modelled),
        ("pcre_to_regex", Stock("false")),
        // Only the interpreter has this limit, and Snort compiles its patterns.
        ("pcre_match_limit_recursion pcre_enable pcre_override allow_missing_so_rules \
          global_default_rule_state global_rule_state hyperscan_literals offload_limit \
          offload_threads enable_address_anomaly_checks enable_strict_reduction \
          max_continuations_per_flow", Harmless),
    ] },
    Part { keys: "search_engine", affects: Everything, rows: &[
        ("detect_raw_tcp", Modelled),
        ("bleedover_port_limit bleedover_warnings_enabled enable_single_rule_group debug \
          debug_print_nocontent_rule_tests debug_print_rule_group_build_details \
          debug_print_rule_groups_uncompiled debug_print_rule_groups_compiled max_pattern_len \
          max_queue_events search_method offload_search_method rule_db_dir show_fast_patterns \
          split_any_any queue_limit", Harmless),
    ] },
    Part { keys: "binder", affects: Everything, rows: &[
        ("*.when *.use.action *.use.service *.use.type *.use.name", Modelled),
    ] },
    Part { keys: "wizard", affects: Everything, rows: &[
        ("spells hexes", Modelled),
        ("curses", Among("dce_smb dce_tcp dce_udp mms opcua s7commplus socks sslv2")),
        ("max_search_depth", Stock("8192")),
    ] },
    Part { keys: "hosts", affects: Everything, rows: &[
        ("*.services", Modelled), ("*.ip *.frag_policy *.tcp_policy", Harmless),
    ] },
    Part { keys: "attribute_table", affects: Everything, rows: &[
        ("hosts_file", Modelled),
        ("max_hosts max_metadata_services max_services_per_host segments", Harmless),
    ] },
    Part { keys: "appid", affects: Everything, rows: &[
        ("app_detector_dir tp_appid_path", Modelled),
        ("memcap log_stats app_stats_period app_stats_rollover_size list_odp_detectors \
          tp_appid_config tp_appid_stats_enable tp_appid_config_dump log_all_sessions \
          enable_rna_filter rna_conf_path", Harmless),
    ] },
    Part { keys: "network", affects: Everything, rows: &[
        ("min_ttl", Stock("1")),
        ("checksum_drop checksum_eval id layers max_ip6_extensions max_ip_layers new_ttl", Harmless),
    ] },
    Part { keys: "packets", affects: Everything, rows: &[
        ("address_space_agnostic bpf_file limit mpls_agnostic skip vlan_agnostic", Harmless),
    ] },
    Part { keys: "decode", affects: Everything, rows: &[] },
    Part { keys: "esp", affects: Everything, rows: &[("decode_esp", Stock("false"))] },
    Part { keys: "mpls", affects: Everything, rows: &[
        ("payload_type", Stock("auto")), ("max_stack_depth", Harmless),
    ] },
    Part { keys: "vlan", affects: Everything, rows: &[
        ("extra_tpid_ether_types", Among("0x9100 0x9200")),
    ] },
    Part { keys: "udp", affects: Everything, rows: &[
        ("deep_teredo_inspection geneve_ports gtp_ports vxlan_ports", Modelled),
    ] },
    Part { keys: "stream", affects: Everything, rows: &[
        ("ip_frags_only require_3whs *.idle_timeout", Modelled),
        ("allowlist_cache drop_stale_packets held_packet_timeout max_flows prune_flows \
          pruning_timeout", Harmless),
    ] },
    // Overlaps that disagree are forwarded, so it does not matter which one wins.
    Part { keys: "stream_ip stream_icmp stream_udp", affects: Everything, rows: &[
        ("session_timeout", Modelled),
        ("min_ttl", Stock("1")),
        ("max_frags max_overlaps min_frag_length policy", Harmless),
    ] },
    Part { keys: "stream_tcp", affects: Everything, rows: &[
        ("session_timeout embryonic_timeout idle_timeout require_3whs reassemble_async track_only",
            Modelled),
        ("flush_factor max_window", Stock("0")),
        ("max_pdu", Stock("16384")),
        ("no_ack", Stock("false")),
        ("overlap_limit policy queue_limit show_rebuilt_packets small_segments", Harmless),
    ] },
    Part { keys: "http_inspect", affects: Service("http"), rows: &[
        ("request_depth response_depth unzip normalize_javascript", Modelled),
        (UNPACKERS, Modelled),
        ("backslash_to_slash ignore_unreserved iis_double_decode iis_unicode percent_u \
          plus_to_space simplify_path utf8 utf8_bare_byte", Modelled),
        ("normalize_utf", Stock("true")),
        ("script_detection", Stock("false")),
        ("partial_depth_body partial_depth_header", Stock("0")),
        ("maximum_pipelined_requests", AtLeast(99)),
        ("allowed_methods bad_characters decompress_vba disallowed_methods iis_unicode_code_page \
          iis_unicode_map_file max_javascript_whitespaces max_mime_attach maximum_chunk_length \
          maximum_header_length maximum_headers maximum_host_length oversize_dir_length \
          request_body_app_detection xff_headers", Harmless),
    ] },
    Part { keys: "ssl", affects: Service("tls"), rows: &[
        ("trust_servers max_heartbeat_length", Modelled),
    ] },
    Part { keys: "ssh", affects: Service("ssh"), rows: &[
        ("max_encrypted_packets", Modelled), ("max_client_bytes max_server_version_len", Harmless),
    ] },
    Part { keys: "dns", affects: Service("dns"), rows: &[("publish_response", Harmless)] },
    Part { keys: "sip", affects: Service("sip"), rows: &[
        ("ignore_call_channel max_call_id_len max_contact_len max_content_len max_dialogs \
          max_from_len max_request_name_len max_requestName_len max_to_len max_uri_len max_via_len \
          methods sip_timeout sip_media_timeout sip_invite_timeout sip_disconnect_timeout", Harmless),
    ] },
    Part { keys: "smtp", affects: Service("smtp"), rows: &[
        (UNPACKERS, Modelled),
        (DECODE_DEPTHS, Stock("-1")),
        ("auth_cmds", Among("AUTH XAUTH X-EXPS")),
        ("binary_data_cmds", Among("BDAT XEXCH50")),
        ("data_cmds", Among("DATA")),
        ("alt_max_command_line_len decompress_vba email_hdrs_log_depth ignore_data ignore_tls_data \
          invalid_cmds log_email_hdrs log_filename log_mailfrom log_rcptto max_auth_command_line_len \
          max_command_line_len max_header_line_len max_response_line_len normalize normalize_cmds \
          valid_cmds xlink2state", Harmless),
    ] },
    Part { keys: "imap", affects: Service("imap"), rows: &[
        (UNPACKERS, Modelled), (DECODE_DEPTHS, Stock("-1")), ("decompress_vba", Harmless),
    ] },
    Part { keys: "pop", affects: Service("pop3"), rows: &[
        (UNPACKERS, Modelled), (DECODE_DEPTHS, Stock("-1")), ("decompress_vba", Harmless),
    ] },
    Part { keys: "dce_smb", affects: Service("smb"), rows: &[
        ("disable_defrag smb_legacy_mode", Stock("false")),
        ("reassemble_threshold", Stock("0")),
        ("smb_file_depth", Stock("16384")),
        ("valid_smb_versions", Stock("all")),
        ("limit_alerts max_frag_len memcap policy smb_fingerprint_policy smb_invalid_shares \
          smb_max_chain smb_max_compound smb_max_credit", Harmless),
    ] },
];
