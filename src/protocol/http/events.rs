//! The messages on which libhtp raises no event.

use std::collections::VecDeque;
use std::net::Ipv6Addr;

use memchr::{memchr_iter, memmem};

use super::head::{FirstLine, Framing, Head};
use super::{Asked, Method};
use crate::protocol::decoder::Context;
use crate::protocol::events::odd;
use crate::protocol::oddity::Oddity;
use crate::protocol::opening::{starts_like, starts_with_any};

pub const LINE_END: Oddity = odd("http_line_end");
pub const CHUNK_EXTENSION: Oddity = odd("http_chunk_extension");
const REPEATED: Oddity = odd("http_repeated_name");
const METHOD: Oddity = odd("http_method");
const TARGET: Oddity = odd("http_target");
const HOST: Oddity = odd("http_host");
const AUTHORIZATION: Oddity = odd("http_authorization");
const CONTENT: Oddity = odd("http_content_headers");
const STATUS: Oddity = odd("http_status");
const ORDER: Oddity = odd("http_order");

/// Suricata cuts a file's name here.
const LONGEST_FILE_NAME: usize = 4096;
const MOST_UNANSWERED: usize = 64;
/// So many bytes hold too few requests for their warnings to reach the 512 that raise an event.
const FEW_REQUESTS: u64 = 8 << 10;

/// Those that both Suricata's patterns and libhtp know, but for CONNECT.
#[rustfmt::skip]
const METHODS: [&str; 16] = [
    "GET", "POST", "HEAD", "PUT", "DELETE", "OPTIONS", "PATCH", "TRACE", "PROPFIND", "PROPPATCH",
    "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT",
];

pub fn is_usual_method(word: &[u8]) -> bool {
    METHODS.iter().any(|method| method.as_bytes() == word)
}

/// `bytes` are the head's, and `unanswered` are the requests before it.
pub(super) fn check(
    head: &Head,
    bytes: &[u8],
    unanswered: &VecDeque<Asked>,
    context: &Context,
) -> Result<(), Oddity> {
    LINE_END.when(memchr_iter(b'\n', bytes).any(|end| !bytes[..end].ends_with(b"\r")))?;
    REPEATED.when(head.has_repeats)?;
    let is_request = matches!(head.first, FirstLine::Request { .. });
    ORDER.when(context.is_client == Some(!is_request) || unanswered.len() > MOST_UNANSWERED)?;
    CONTENT.when(!has_plain_content(head, is_request))?;
    match head.first {
        FirstLine::Request { method, target } => {
            METHOD.when(!is_usual_method(method))?;
            check_request(head, target, context)
        }
        FirstLine::Response { code } => {
            // Suricata reads a request only once that has been acknowledged.
            let is_read =
                |it: &&Asked| !it.range.is_empty() && it.range.end <= context.peer_acknowledged;
            let asked = unanswered.front().filter(is_read).ok_or(ORDER)?;
            // It warns of the body that such a response announces, and reads it though none is sent.
            let is_harmless = |it| it == Framing::Length(0) && asked.range.end < FEW_REQUESTS;
            let has_false_body = matches!(code, 204 | 304)
                && asked.method != Method::Head
                && head.framing()?.is_some_and(|it| !is_harmless(it));
            STATUS.when(code < 200 || has_false_body)
        }
    }
}

fn check_request(head: &Head, target: &[u8], context: &Context) -> Result<(), Oddity> {
    let host = head.values("host").next();
    HOST.when(!host.map_or(!head.is_version_1_1, is_plain_host))?;
    let path =
        target.strip_prefix(b"http://").zip(host).and_then(|(it, host)| it.strip_prefix(host));
    TARGET.when(
        !path.unwrap_or(target).starts_with(b"/")
            || target.len() > LONGEST_FILE_NAME
            || context.profile.http.has_own_escapes && target.contains(&b'%'),
    )?;
    let is_known = |value| starts_with_any(value, &["Basic ", "Digest ", "Bearer "]);
    AUTHORIZATION.when(!head.values("authorization").all(is_known))
}

fn has_plain_content(head: &Head, is_request: bool) -> bool {
    let is_multipart =
        |value: &[u8]| memmem::find(&value.to_ascii_lowercase(), b"multipart").is_some();
    head.values("content-encoding").all(|coding| coding == b"gzip" && !is_request)
        && !head.values("content-type").any(is_multipart)
        && head.values("content-range").all(|range| is_plain_range(range) == Some(true))
        && head.values("content-disposition").all(|value| value.len() <= LONGEST_FILE_NAME)
}

/// A name or an address, and perhaps a port.
fn is_plain_host(value: &[u8]) -> bool {
    let Ok(value) = str::from_utf8(value) else { return false };
    let (host, port) =
        value.rsplit_once(':').filter(|it| !it.1.ends_with(']')).unwrap_or((value, "80"));
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let is_plain = match host.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => host.len() <= 255 && host.split('.').all(is_label),
    };
    is_plain && number(port).is_some_and(|port| (1..=0xffff).contains(&port))
}

fn is_plain_range(value: &[u8]) -> Option<bool> {
    let range = str::from_utf8(value.get(6..).filter(|_| starts_like(value, "bytes "))?).ok()?;
    let ((first, last), size) =
        range.split_once('/').and_then(|it| Some((it.0.split_once('-')?, it.1)))?;
    Some(number(first)? <= number(last)? && number(last)? < number(size)?)
}

fn number(digits: &str) -> Option<i64> {
    digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
}
