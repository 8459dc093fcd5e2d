//! Suricata's `app-layer-event` rules, which report what its parsers stumble over.
//!
//! Such a rule is not matched. Its protocol is *watched* instead: the decoder narrows its grammar
//! to messages that raise none of the listed events, in Suricata 7 or 8, and all else forwards
//! the flow.

mod detection;
pub(super) mod dns;

pub use detection::{Detection, OpenedStream, check_datagram};

use super::oddity::{Class, Oddity};
use super::table::Services;

/// Those of telling a flow's protocol. They have no prefix.
const OF_DETECTION: &str = "applayer_mismatch_protocol_both_directions \
    applayer_wrong_direction_first_data applayer_detect_protocol_only_one_direction \
    applayer_proto_detection_skipped applayer_no_tls_after_starttls applayer_unexpected_protocol";

/// Each prefix, its row in the table, and the events that the row's decoder rules out.
const RULED_OUT: [(&str, &str, &str); 5] = [
    (
        "dns",
        "dns",
        "malformed_data not_request not_response z_flag_set invalid_opcode name_too_long \
         infinite_loop too_many_labels invalid_additionals invalid_authorities",
    ),
    ("quic", "quic", "failed_decrypt error_on_data crypto_frag_too_long"),
    ("ssh", "ssh", "invalid_banner long_banner invalid_record"),
    (
        "tls",
        "tls",
        "invalid_sslv2_header invalid_tls_header invalid_record_version invalid_record_type \
         invalid_record_length invalid_handshake_message invalid_ssl_record invalid_alert_message \
         error_message_encountered too_many_records_in_packet handshake_invalid_length \
         heartbeat_message overflow_heartbeat_message invalid_heartbeat_message \
         dataleak_heartbeat_mismatch multiple_sni_extensions invalid_sni_type invalid_sni_length \
         invalid_certificate certificate_invalid_length certificate_invalid_version \
         certificate_invalid_serial certificate_invalid_algorithmidentifier \
         certificate_invalid_x509name certificate_invalid_date certificate_invalid_extensions \
         certificate_invalid_der certificate_invalid_subject certificate_invalid_issuer \
         certificate_invalid_validity",
    ),
    (
        "http",
        "http1",
        "unknown_error too_many_warnings failed_protocol_change 100_continue_already_seen \
         unable_to_match_response_to_request request_body_unexpected range_invalid \
         request_line_leading_whitespace request_line_incomplete request_line_invalid \
         request_line_missing_protocol method_delim_non_compliant uri_delim_non_compliant \
         double_encoded_uri file_name_too_long response_invalid_protocol response_invalid_status \
         request_field_missing_colon response_field_missing_colon request_header_invalid \
         response_header_invalid invalid_request_field_folding invalid_response_field_folding \
         request_field_too_long response_field_too_long request_header_repetition \
         response_header_repetition request_too_many_headers response_too_many_headers \
         missing_host_header host_header_ambiguous request_uri_host_invalid \
         request_header_host_invalid invalid_server_port_in_request invalid_authority_port \
         request_server_port_tcp_port_mismatch request_auth_unrecognized \
         invalid_content_length_field_in_request invalid_content_length_field_in_response \
         duplicate_content_length_field_in_request duplicate_content_length_field_in_response \
         invalid_transfer_encoding_value_in_request invalid_transfer_encoding_value_in_response \
         response_abnormal_transfer_encoding response_chunked_old_proto invalid_request_chunk_len \
         invalid_response_chunk_len gzip_decompression_failed too_many_encoding_layers \
         abnormal_ce_header lzma_memlimit_reached compression_bomb compression_bomb_limit_reached \
         multipart_generic_error multipart_no_filedata multipart_invalid_header",
    ),
];

/// What the rules for events need looked after.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Watch {
    pub services: Services,
    /// How the IDS tells each flow's protocol.
    pub detection: bool,
    /// A rule fires once a connection has had this many needless retransmissions.
    pub retransmissions: Option<u32>,
}

impl Watch {
    /// Takes on an event as a rule names it. Returns false if no decoder rules it out.
    pub fn add(&mut self, event: &str) -> bool {
        let lists = |list: &str, name| list.split(' ').any(|it| it.eq_ignore_ascii_case(name));
        let Some((prefix, name)) = event.split_once('.') else {
            let is_listed = lists(OF_DETECTION, event);
            self.detection |= is_listed;
            return is_listed;
        };
        let row = RULED_OUT.iter().find(|it| it.0 == prefix && lists(it.2, name));
        row.inspect(|it| self.services |= Services::rows_named(it.1)).is_some()
    }

    /// Whether the first bytes of flows are looked at.
    #[inline]
    pub fn minds_openings(&self) -> bool {
        self.detection || !self.services.is_empty()
    }
}

/// What may raise an event.
pub(super) const fn odd(name: &'static str) -> Oddity {
    Oddity::new(Class::Event, name)
}
