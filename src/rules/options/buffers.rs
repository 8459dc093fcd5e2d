//! The options that select, change or measure a buffer.

use super::payload::Target;
use super::{Read, Reader, first_word, numbers, parts};
use crate::rules::syntax::{Dialect, is_modifier_or_buffer};
use crate::rules::{Buffer, Check, Interval, Transform, services};

/// The buffer that one of Snort 2's or Suricata's modifiers moves the previous content to.
fn of_modifier(name: &str) -> Option<Buffer> {
    Some(match name {
        "http_client_body" => Buffer::HttpRequestBody,
        "http_cookie" => Buffer::HttpCookie,
        "http_header" => Buffer::HttpHeaders,
        "http_host" => Buffer::HttpHost,
        "http_method" => Buffer::HttpMethod,
        "http_raw_cookie" => Buffer::HttpRawCookie,
        "http_raw_header" => Buffer::HttpRawHeaders,
        "http_raw_host" => Buffer::HttpRawHost,
        "http_raw_uri" => Buffer::HttpRawUri,
        "http_server_body" => Buffer::FileData,
        "http_stat_code" => Buffer::HttpStatusCode,
        "http_stat_msg" => Buffer::HttpStatusMessage,
        "http_uri" => Buffer::HttpUri,
        "http_user_agent" => Buffer::HttpUserAgent,
        _ => return None,
    })
}

/// The buffer that a flag of a `pcre` selects.
pub fn of_pcre_flag(flag: u8) -> Option<Buffer> {
    Some(match flag {
        b'B' => Buffer::Payload,
        b'C' => Buffer::HttpCookie,
        b'D' => Buffer::HttpRawHeaders,
        b'H' => Buffer::HttpHeaders,
        b'I' => Buffer::HttpRawUri,
        b'K' => Buffer::HttpRawCookie,
        b'M' => Buffer::HttpMethod,
        b'P' => Buffer::HttpRequestBody,
        b'Q' => Buffer::FileData,
        b'S' => Buffer::HttpStatusCode,
        b'U' => Buffer::HttpUri,
        b'V' => Buffer::HttpUserAgent,
        b'W' => Buffer::HttpHost,
        b'Y' => Buffer::HttpStatusMessage,
        b'Z' => Buffer::HttpRawHost,
        _ => return None,
    })
}

/// The target of an option that selects the buffer for those after it.
fn of_sticky(name: &str) -> Option<Target> {
    // Suricata's older names have `_` for `.`.
    Some(Target::whole(match name.replace('.', "_").as_str() {
        "raw_data" => Buffer::Payload,
        "file_data" | "http_response_body" => Buffer::FileData,
        "dns_query" => Buffer::DnsQuery,
        "http_header_names" => Buffer::HttpHeaderNames,
        "http_header_raw" => Buffer::HttpRawHeaders,
        "http_host_raw" => Buffer::HttpRawHost,
        "http_protocol" | "http_version" => Buffer::HttpVersion,
        "http_request_body" => Buffer::HttpRequestBody,
        "http_request_line" | "http_raw_request" => Buffer::HttpRequestLine,
        "http_response_line" | "http_raw_status" => Buffer::HttpResponseLine,
        "http_start" => Buffer::HttpStart,
        "http_uri_normalized" => Buffer::HttpUri,
        "http_uri_raw" => Buffer::HttpRawUri,
        "ja3_hash" => Buffer::Ja3Hash,
        "ja3_string" => Buffer::Ja3String,
        "ja3s_hash" => Buffer::Ja3sHash,
        "ja3s_string" => Buffer::Ja3sString,
        "tls_cert_fingerprint" => Buffer::TlsFingerprint,
        "tls_cert_issuer" => Buffer::TlsIssuer,
        "tls_cert_serial" => Buffer::TlsSerial,
        "tls_cert_subject" => Buffer::TlsSubject,
        "tls_certs" => Buffer::TlsCertificate,
        "tls_sni" => Buffer::TlsServerName,
        "http_accept" => return Some(Target::field("accept")),
        "http_accept_enc" => return Some(Target::field("accept-encoding")),
        "http_accept_lang" => return Some(Target::field("accept-language")),
        "http_connection" => return Some(Target::field("connection")),
        "http_content_len" => return Some(Target::field("content-length")),
        "http_content_type" => return Some(Target::field("content-type")),
        "http_location" => return Some(Target::field("location")),
        "http_referer" => return Some(Target::field("referer")),
        "http_server" => return Some(Target::field("server")),
        "sip_body" | "sip_header" | "sip_method" | "sip_protocol" | "sip_request_line"
        | "sip_response_line" | "sip_stat_code" | "sip_stat_msg" | "sip_uri" | "ssh_proto"
        | "ssh_software" => return Some(Target::part_of(Buffer::Payload)),
        other => of_modifier(other)?,
    }))
}

/// Buffers and transforms that are not implemented, other than those of one protocol.
fn hides_bytes(name: &str) -> bool {
    name.ends_with(".hdr")
        || matches!(
            name,
            "base64_data"
                | "base64_decode"
                | "compress_whitespace"
                | "file.magic"
                | "file.name"
                | "frame"
                | "header_lowercase"
                | "http_decoded_uri"
                | "http_param"
                | "http_raw_body"
                | "http_raw_trailer"
                | "http_trailer"
                | "http_true_ip"
                | "ip.dst"
                | "ip.src"
                | "js_data"
                | "pcrexform"
                | "strip_pseudo_headers"
                | "strip_whitespace"
                | "to_md5"
                | "to_sha1"
                | "to_sha256"
                | "url_decode"
                | "vba_data"
                | "xor"
        )
}

/// Applies Snort 3's parameters, as in `http_header:field host` and `http_uri:path`.
fn narrowed(mut target: Target, parameters: &str) -> Target {
    for part in parts(parameters) {
        target = match (target.buffer, first_word(part)) {
            (_, ("" | "with_header" | "with_body" | "with_trailer", _)) => target,
            (Buffer::HttpHeaders, ("field", name)) => Target::field(name.trim_matches('"')),
            (Buffer::HttpUri | Buffer::HttpRawUri, ("path" | "query" | "fragment", _)) => {
                Target::part_of(target.buffer)
            }
            _ => return Target::whole(Buffer::Unknown),
        };
    }
    target
}

impl Reader<'_> {
    /// Returns false if the option has nothing to do with buffers.
    pub(super) fn buffer_option(&mut self, name: &str, value: &str) -> bool {
        let transform = match name {
            "dotprefix" => Some(Transform::DotPrefix),
            "to_lowercase" => Some(Transform::Lowercase),
            "to_uppercase" => Some(Transform::Uppercase),
            _ => None,
        };
        if matches!(name, "file_data" | "js_data" | "vba_data") {
            self.implied_services.extend(services::FILE_CARRIERS);
        }
        if let Some(transform) = transform {
            if !self.payload.transform(transform) {
                self.open_unknown(name);
            }
        } else if name == "pkt_data" {
            self.rule.payload_is_body = self.dialect == Dialect::Snort3;
            self.payload.open_default();
        } else if self.dialect == Dialect::Unsure && is_modifier_or_buffer(name) {
            self.payload.distrust_last_content();
            self.open_unknown(&format!("{name} in an unclear dialect"));
        } else if let Some(buffer) = of_modifier(name).filter(|_| self.dialect != Dialect::Snort3) {
            return self.payload.move_content(buffer).is_some();
        } else if let Some(target) = of_sticky(name).filter(|_| name != "sip_stat_code") {
            let target = narrowed(target, value);
            if target.is_part || target.buffer == Buffer::Unknown {
                self.leave_out(name);
            }
            self.payload.open(target);
        } else if hides_bytes(name) {
            self.open_unknown(name);
        } else if !services::of_option(name).is_empty() {
            // Any other option of one protocol is a buffer, unless it has a value to test.
            // But Snort 3's HTTP buffers take parameters, and Snort 2's modify a content.
            match (name.starts_with("http_"), value.is_empty()) {
                (true, _) => {
                    self.payload.distrust_last_content();
                    self.open_unknown(name);
                }
                (false, true) => self.open_unknown(name),
                (false, false) => self.leave_out(name),
            }
        } else {
            return false;
        }
        true
    }

    fn open_unknown(&mut self, reason: &str) {
        self.leave_out(reason);
        self.payload.open_unknown();
    }

    pub(super) fn buffer_length(&mut self, value: &str) -> Read {
        let (interval, relative) = match *parts(value).collect::<Vec<_>>() {
            [interval] => (interval, false),
            [interval, "relative"] => (interval, true),
            _ => return None,
        };
        let interval = numbers::interval(interval, self.dialect)?;
        self.payload.push(Check::Length { interval, relative }, relative);
        Some(())
    }

    pub(super) fn uri_length(&mut self, value: &str) -> Read {
        let mut parts = parts(value);
        let interval = numbers::interval(parts.next()?, self.dialect)?;
        match parts.next() {
            Some("raw") => self.payload.require_length(Buffer::HttpRawUri, interval),
            Some("norm") => self.payload.require_length(Buffer::HttpUri, interval),
            Some(_) => return None,
            None if self.dialect == Dialect::Suricata => {
                self.payload.require_length(Buffer::HttpUri, interval);
            }
            // Snort measures the raw URI and Suricata the normalised one, which is no longer.
            None if interval.negated => self.leave_out("urilen"),
            None => {
                let (at_least, at_most) =
                    (Interval { high: u64::MAX, ..interval }, Interval { low: 0, ..interval });
                self.payload.require_length(Buffer::HttpRawUri, at_least);
                self.payload.require_length(Buffer::HttpUri, at_most);
            }
        }
        Some(())
    }
}
