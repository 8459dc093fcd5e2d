//! The one table of rule keywords: those of Snort 2, Snort 3, Suricata 7 and Suricata 8.
//!
//! A keyword that is not here may do anything, so its rule forwards whatever it might match.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::Buffer::*;
use super::services::{DCERPC, FILE_CARRIERS, SCRIPT_CARRIERS};
use super::{Buffer, Transform};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    /// Says nothing about what the rule matches.
    Label,
    /// Has a reader of its own.
    Evaluated,
    /// Modifies the content before it.
    ContentModifier,
    /// Tests a field of the IP, TCP or ICMP header.
    PacketField,
    /// Selects this buffer for what follows.
    Sticky(Buffer),
    /// Sticky in Snort 3. In Snort 2 and Suricata it moves the content before it to this buffer.
    StickyOrModifier(Buffer),
    /// Selects the value of this HTTP header.
    HttpHeader(&'static str),
    /// Selects some stretch of the payload.
    PartOfPayload,
    Transform(Transform),
    /// Selects or makes a buffer that the filter does not produce.
    OpaqueBuffer,
    /// Is taken to hold. It leaves the buffer and the cursor alone.
    Test,
    /// Is taken to hold, and to leave the cursor anywhere.
    MovingTest,
    /// Holds when the IDS's decoder or reassembler finds a packet odd.
    BuiltInEvent,
    /// Can alert, or change state, in ways that the rule does not show.
    OwnCode,
}

/// What a keyword depends on besides the bytes that it looks at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Needs {
    Nothing,
    File,
    WholeFile,
    WholeFlow,
    SequenceNumbers,
}

#[derive(Clone, Copy, Debug)]
pub struct Keyword {
    pub class: Class,
    /// The services outside which it never holds. Empty if there are no such.
    pub services: &'static [&'static str],
    pub needs: Needs,
}

/// Keywords, and their class.
type Row = (&'static str, Class);

use Class::*;

#[rustfmt::skip]
const GENERAL: &[Row] = &[
    ("msg sid gid rev classtype priority reference rem target enable requires logto session replace \
      resp react prefilter bypass config nfq_set_mark activates activated_by count file_meta \
      engine_shared", Label),
    ("content pcre rawbytes pkt_data byte_test byte_jump byte_extract byte_math isdataat bufferlen \
      bsize dsize flow flowbits flowint noalert alert threshold detection_filter xbits hostbits \
      dataset service metadata tag app-layer-protocol app-layer-event protected_content absent \
      stream_reassemble", Evaluated),
    ("nocase offset depth distance within startswith endswith fast_pattern hash length",
        ContentModifier),
    ("ttl tos id ip_proto ipopts fragbits fragoffset sameip flags tcp.flags window tcp.window itype \
      icode icmp_id icmp_seq", PacketField),
    ("raw_data", Sticky(Payload)),
    ("dotprefix", Transform(Transform::DotPrefix)),
    ("to_lowercase", Transform(Transform::Lowercase)),
    ("to_uppercase", Transform(Transform::Uppercase)),
    ("base64_data base64_decode from_base64 compress_whitespace strip_whitespace header_lowercase \
      strip_pseudo_headers pcrexform luaxform to_md5 to_sha1 to_sha256 url_decode xor domain tld \
      gunzip zlib_deflate frame ip.src ip.dst ipv4.hdr ipv6.hdr icmpv4.hdr icmpv6.hdr tcp.hdr \
      udp.hdr template.buffer", OpaqueBuffer),
    ("asn1 cvs datarep entropy ftpbounce geoip iprep l3_proto pktvar rpc icmpv6.mtu mss tcp.mss \
      wscale tcp.wscale urg vlan.id vlan.layers app-layer-state template template2 ipv4-csum \
      tcpv4-csum tcpv6-csum udpv4-csum udpv6-csum icmpv4-csum icmpv6-csum", Test),
    ("ber_data ber_skip regex sd_pattern md5 sha256 sha512", MovingTest),
    ("decode-event engine-event stream-event", BuiltInEvent),
];

#[rustfmt::skip]
const OF_WHOLE_FLOWS: &[Row] = &[
    ("flow.age flow.pkts flow.pkts_toserver flow.pkts_toclient flow.bytes flow.bytes_toserver \
      flow.bytes_toclient flowvar pkt_num appid appids", Test),
    ("lua luajit so soid", OwnCode),
];

const OF_SEQUENCE_NUMBERS: &[Row] =
    &[("seq tcp.seq ack tcp.ack", PacketField), ("stream_size", Test)];

#[rustfmt::skip]
const HTTP: &[Row] = &[
    ("uricontent urilen", Evaluated),
    ("http.method", Sticky(HttpMethod)),
    ("http.uri http.uri.normalized", Sticky(HttpUri)),
    ("http.uri.raw", Sticky(HttpRawUri)),
    ("http.protocol http_protocol http_version", Sticky(HttpVersion)),
    ("http.request_line http_request_line http_raw_request", Sticky(HttpRequestLine)),
    ("http.response_line http_response_line http_raw_status", Sticky(HttpResponseLine)),
    ("http.stat_code", Sticky(HttpStatusCode)),
    ("http.stat_msg", Sticky(HttpStatusMessage)),
    ("http.start http_start", Sticky(HttpStart)),
    ("http.header", Sticky(HttpHeaders)),
    ("http.header.raw", Sticky(HttpRawHeaders)),
    ("http.header_names http_header_names", Sticky(HttpHeaderNames)),
    ("http.cookie", Sticky(HttpCookie)),
    ("http.host", Sticky(HttpHost)),
    ("http.host.raw", Sticky(HttpRawHost)),
    ("http.user_agent", Sticky(HttpUserAgent)),
    ("http.request_body", Sticky(HttpRequestBody)),
    ("http.response_body", Sticky(FileData)),
    ("http_method", StickyOrModifier(HttpMethod)),
    ("http_uri", StickyOrModifier(HttpUri)),
    ("http_raw_uri", StickyOrModifier(HttpRawUri)),
    ("http_stat_code", StickyOrModifier(HttpStatusCode)),
    ("http_stat_msg", StickyOrModifier(HttpStatusMessage)),
    ("http_header", StickyOrModifier(HttpHeaders)),
    ("http_raw_header", StickyOrModifier(HttpRawHeaders)),
    ("http_cookie", StickyOrModifier(HttpCookie)),
    ("http_raw_cookie", StickyOrModifier(HttpRawCookie)),
    ("http_host", StickyOrModifier(HttpHost)),
    ("http_raw_host", StickyOrModifier(HttpRawHost)),
    ("http_user_agent", StickyOrModifier(HttpUserAgent)),
    ("http_client_body", StickyOrModifier(HttpRequestBody)),
    ("http_server_body", StickyOrModifier(FileData)),
    ("http.accept http_accept", HttpHeader("accept")),
    ("http.accept_enc http_accept_enc", HttpHeader("accept-encoding")),
    ("http.accept_lang http_accept_lang", HttpHeader("accept-language")),
    ("http.connection http_connection", HttpHeader("connection")),
    ("http.content_len http_content_len", HttpHeader("content-length")),
    ("http.content_type http_content_type", HttpHeader("content-type")),
    ("http.location", HttpHeader("location")),
    ("http.referer http_referer", HttpHeader("referer")),
    ("http.server", HttpHeader("server")),
    ("http.request_header http.response_header http_decoded_uri http_param http_raw_body \
      http_raw_trailer http_trailer http_true_ip", OpaqueBuffer),
    ("http_encode http_header_test http_trailer_test http_max_header_line http_max_trailer_line \
      http_num_cookies http_num_headers http_num_trailers http_version_match", Test),
];

#[rustfmt::skip]
const TLS: &[Row] = &[
    ("tls.subject tls.issuerdn", Evaluated),
    ("tls.sni tls_sni", Sticky(TlsServerName)),
    ("tls.certs", Sticky(TlsCertificate)),
    ("tls.cert_subject tls_cert_subject", Sticky(TlsSubject)),
    ("tls.cert_issuer tls_cert_issuer", Sticky(TlsIssuer)),
    ("tls.cert_serial tls_cert_serial", Sticky(TlsSerial)),
    ("tls.cert_fingerprint tls_cert_fingerprint", Sticky(TlsFingerprint)),
    ("tls.random tls.random_time tls.random_bytes tls.alpn tls.subjectaltname", OpaqueBuffer),
    ("tls.version tls.fingerprint tls.cert_chain_len tls_cert_notbefore tls_cert_notafter \
      tls_cert_expired tls_cert_valid tls.store tls_store ssl_state ssl_version", Test),
];

const HELLOS: &[Row] = &[
    ("ja3.hash ja3_hash", Sticky(Ja3Hash)),
    ("ja3.string ja3_string", Sticky(Ja3String)),
    ("ja3s.hash", Sticky(Ja3sHash)),
    ("ja3s.string", Sticky(Ja3sString)),
    ("ja4.hash ja4_hash", OpaqueBuffer),
];

/// Services, what their keywords need, and those keywords.
#[rustfmt::skip]
const TABLE: &[(&[&str], Needs, &[Row])] = &[
    (&[], Needs::Nothing, GENERAL),
    (&[], Needs::WholeFlow, OF_WHOLE_FLOWS),
    (&[], Needs::SequenceNumbers, OF_SEQUENCE_NUMBERS),
    // The table of protocols knows which of them fill this buffer.
    (&[], Needs::File, &[("file_data file.data", Sticky(FileData))]),
    (SCRIPT_CARRIERS, Needs::File, &[("js_data vba_data", OpaqueBuffer)]),
    (FILE_CARRIERS, Needs::File, &[
        ("file.name file.magic", OpaqueBuffer),
        ("filename fileext filemagic file_type file_group", Test),
    ]),
    (FILE_CARRIERS, Needs::WholeFile, &[
        ("filesize filemd5 filesha1 filesha256", Test), ("filestore", Evaluated),
    ]),
    (&["http"], Needs::Nothing, HTTP),
    (&["http2"], Needs::Nothing, &[
        ("http2.header_name http2.header http2_frame_data http2_frame_header", OpaqueBuffer),
        ("http2.frametype http2.errorcode http2.priority http2.window http2.size_update \
          http2.settings", Test),
    ]),
    (&["tls"], Needs::Nothing, TLS),
    (&["tls", "quic"], Needs::Nothing, HELLOS),
    (&["quic"], Needs::Nothing, &[
        ("quic.sni", Sticky(TlsServerName)),
        ("quic.version quic.ua quic.cyu.hash quic.cyu.string", OpaqueBuffer),
    ]),
    (&["dns"], Needs::Nothing, &[
        ("dns.query dns_query", Sticky(DnsQuery)),
        ("dns.query.name dns.answer.name dns.queries.rrname dns.answers.rrname \
          dns.additionals.rrname dns.authorities.rrname dns.response.rrname", OpaqueBuffer),
        ("dns.opcode dns.rcode dns.rrtype", Test),
    ]),
    (&["mdns"], Needs::Nothing, &[
        ("mdns.queries.rrname mdns.answers.rrname mdns.additionals.rrname mdns.authorities.rrname \
          mdns.response.rrname", OpaqueBuffer),
    ]),
    (&["ssh"], Needs::Nothing, &[
        ("ssh.proto ssh_proto ssh.software ssh_software", PartOfPayload),
        ("ssh.hassh ssh.hassh.server ssh.hassh.string ssh.hassh.server.string ssh-hassh \
          ssh-hassh-server ssh-hassh-string ssh-hassh-server-string", OpaqueBuffer),
        ("ssh.protoversion ssh.softwareversion", Test),
    ]),
    (&["sip"], Needs::Nothing, &[
        ("sip_method", Evaluated),
        ("sip_body sip_header sip.method sip.protocol sip.request_line sip.response_line \
          sip.stat_code sip.stat_msg sip.uri", PartOfPayload),
        ("sip.from sip.to sip.via sip.user_agent sip.content_type sip.content_length sdp.attribute \
          sdp.bandwidth sdp.connection_data sdp.email sdp.encryption_key sdp.media.connection_data \
          sdp.media.encryption_key sdp.media.media sdp.media.media_info sdp.origin sdp.phone_number \
          sdp.repeat_time sdp.session_info sdp.session_name sdp.time sdp.timezone sdp.uri",
            OpaqueBuffer),
        ("sip_stat_code", Test),
    ]),
    (&["smtp"], Needs::Nothing, &[
        ("smtp.helo smtp.mail_from smtp.rcpt_to email.cc email.date email.from email.message_id \
          email.received email.subject email.to email.url email.x_mailer", OpaqueBuffer),
    ]),
    (&["ftp"], Needs::Nothing, &[
        ("ftp.command ftp.command_data ftp.completion_code ftp.reply", OpaqueBuffer),
        ("ftp.dynamic_port ftp.mode ftp.reply_received", Test),
    ]),
    (&["ftp-data"], Needs::Nothing, &[("ftpdata_command", Test)]),
    (&["smb"], Needs::Nothing, &[
        ("smb.named_pipe smb_named_pipe smb.share smb_share smb.ntlmssp_user smb.ntlmssp_domain",
            OpaqueBuffer),
        ("smb.version", Test),
    ]),
    (DCERPC, Needs::Nothing, &[
        ("dcerpc.stub_data dce_stub_data", OpaqueBuffer),
        ("dcerpc.iface dce_iface dcerpc.opnum dce_opnum", Test),
    ]),
    (&["nfs"], Needs::Nothing, &[("nfs_procedure nfs.version nfs_version", Test)]),
    (&["krb5"], Needs::Nothing, &[
        ("krb5.cname krb5_cname krb5.sname krb5_sname", OpaqueBuffer),
        ("krb5_err_code krb5_msg_type krb5.ticket_encryption", Test),
    ]),
    (&["ldap"], Needs::Nothing, &[
        ("ldap.request.dn ldap.request.attribute_type ldap.responses.dn ldap.responses.message \
          ldap.responses.attribute_type", OpaqueBuffer),
        ("ldap.request.operation ldap.responses.operation ldap.responses.count \
          ldap.responses.result_code", Test),
    ]),
    (&["snmp"], Needs::Nothing, &[
        ("snmp.community snmp.usm", OpaqueBuffer),
        ("snmp.version snmp.pdu_type snmp.trap_type", Test),
    ]),
    (&["dhcp"], Needs::Nothing, &[("dhcp.leasetime dhcp.rebinding_time dhcp.renewal_time", Test)]),
    (&["ntp"], Needs::Nothing, &[
        ("ntp.reference_id", OpaqueBuffer), ("ntp.mode ntp.stratum ntp.version", Test),
    ]),
    (&["ike"], Needs::Nothing, &[
        ("ike.init_spi ike.resp_spi ike.vendor ike.nonce_payload ike.key_exchange_payload",
            OpaqueBuffer),
        ("ike.exchtype ike.chosen_sa_attribute ike.key_exchange_payload_length \
          ike.nonce_payload_length", Test),
    ]),
    (&["mqtt"], Needs::Nothing, &[
        ("mqtt.connect.clientid mqtt.connect.username mqtt.connect.password mqtt.connect.willtopic \
          mqtt.connect.willmessage mqtt.connect.protocol_string mqtt.publish.topic \
          mqtt.publish.message mqtt.subscribe.topic mqtt.unsubscribe.topic", OpaqueBuffer),
        ("mqtt.type mqtt.flags mqtt.qos mqtt.protocol_version mqtt.reason_code mqtt.connect.flags \
          mqtt.connack.session_present", Test),
    ]),
    (&["rfb"], Needs::Nothing, &[("rfb.name", OpaqueBuffer), ("rfb.secresult rfb.sectype", Test)]),
    (&["pgsql"], Needs::Nothing, &[("pgsql.query", OpaqueBuffer)]),
    (&["websocket"], Needs::Nothing, &[
        ("websocket.payload", OpaqueBuffer), ("websocket.flags websocket.mask websocket.opcode", Test),
    ]),
    (&["socks"], Needs::Nothing, &[
        ("socks_remote_address", OpaqueBuffer),
        ("socks_address_type socks_command socks_remote_port socks_state socks_version", Test),
    ]),
    (&["gtp"], Needs::Nothing, &[("gtp_info", OpaqueBuffer), ("gtp_type gtp_version", Test)]),
    (&["modbus"], Needs::Nothing, &[
        ("modbus_data", OpaqueBuffer), ("modbus modbus_func modbus_unit", Test),
    ]),
    (&["dnp3"], Needs::Nothing, &[
        ("dnp3.data dnp3_data", OpaqueBuffer),
        ("dnp3.func dnp3_func dnp3.ind dnp3_ind dnp3.obj dnp3_obj", Test),
    ]),
    (&["cip", "enip"], Needs::Nothing, &[
        ("enip.product_name enip.service_name", OpaqueBuffer),
        ("cip_attribute cip_class cip_conn_path_class cip_instance cip_req cip_rsp cip_service \
          cip_status enip_command enip.command enip_req enip_rsp enip.capabilities \
          enip.cip_attribute enip.cip_class enip.cip_extendedstatus enip.cip_instance \
          enip.cip_status enip.device_type enip.identity_status enip.product_code \
          enip.protocol_version enip.revision enip.serial enip.state enip.status enip.vendor_id",
            Test),
    ]),
    (&["iec104"], Needs::Nothing, &[("iec104_apci_type iec104_asdu_func", Test)]),
    (&["mms"], Needs::Nothing, &[("mms_data", OpaqueBuffer), ("mms_func", Test)]),
    (&["opcua"], Needs::Nothing, &[
        ("opcua_msg_service opcua_msg_type opcua_node_id opcua_node_namespace_index", Test),
    ]),
    (&["s7commplus"], Needs::Nothing, &[
        ("s7commplus_content", OpaqueBuffer), ("s7commplus_func s7commplus_opcode", Test),
    ]),
];

/// Every keyword of the table, with its name.
pub fn all() -> impl Iterator<Item = (&'static str, Keyword)> {
    TABLE.iter().flat_map(|&(services, needs, rows)| {
        rows.iter().flat_map(move |&(names, class)| {
            names.split_whitespace().map(move |name| (name, Keyword { class, services, needs }))
        })
    })
}

pub fn find(name: &str) -> Option<Keyword> {
    static BY_NAME: LazyLock<FxHashMap<&str, Keyword>> = LazyLock::new(|| all().collect());
    BY_NAME.get(name).copied()
}
