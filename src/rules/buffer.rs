//! The buffers that a rule's payload options look at.

/// Snort's and Suricata's names for like data share a variant; `flow` knows how their bytes differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Buffer {
    /// The default: `pkt_data`, `raw_data`, `rawbytes`.
    Payload,
    /// `file_data`, `file.data`, `http.response_body`.
    FileData,
    HttpMethod,
    HttpUri,
    HttpRawUri,
    HttpVersion,
    HttpRequestLine,
    HttpResponseLine,
    HttpStatusCode,
    HttpStatusMessage,
    /// The first line and the headers.
    HttpStart,
    HttpHeaders,
    HttpRawHeaders,
    HttpHeaderNames,
    HttpCookie,
    HttpRawCookie,
    HttpHost,
    HttpRawHost,
    HttpUserAgent,
    /// The value of the one header that [`super::Section::field`] names: `http.referer`,
    /// `http.content_type`, `http_header:field NAME` and their like.
    HttpField,
    HttpRequestBody,
    DnsQuery,
    TlsServerName,
    TlsCertificate,
    TlsSubject,
    TlsIssuer,
    TlsSerial,
    TlsFingerprint,
    Ja3Hash,
    Ja3String,
    Ja3sHash,
    Ja3sString,
    /// Any other buffer. Nothing is known of its bytes.
    Unknown,
}

/// Suricata's changes to a buffer before it is matched. Any other makes the buffer unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transform {
    DotPrefix,
    Lowercase,
    Uppercase,
}
