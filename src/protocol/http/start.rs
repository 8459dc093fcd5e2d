//! Recognising where a message begins.

use memchr::memchr;

use crate::exact;
use crate::protocol::decoder::Probe;
use crate::protocol::opening::{Opening, WIZARD_DEPTH, starts_like};

/// The first words that make a stream HTTP, whatever follows them.
#[rustfmt::skip]
const METHODS: &[&str] = &[
    "GET", "HEAD", "POST", "PUT", "DELETE", "TRACE", "CONNECT", "OPTIONS", "PATCH", "PROPFIND", "PROPPATCH",
    "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "CHECKOUT", "UNCHECKOUT", "CHECKIN", "UPDATE", "LABEL",
    "REPORT", "MKWORKSPACE", "MKACTIVITY", "BASELINE", "MERGE", "INVALID", "VERSION", "ORDERPATCH", "ACL",
    "BIND", "LINK", "MKCALENDAR", "MKREDIRECTREF", "REBIND", "UNBIND", "UNLINK", "SEARCH", "BCOPY",
    "BDELETE", "BMOVE", "BPROPFIND", "BPROPPATCH", "POLL", "UNSUBSCRIBE", "X_MS_ENUMATTS", "RPC_CONNECT",
];

/// Those of HTTP itself and of WebDAV, which lead the list.
pub fn is_common_method(word: &[u8]) -> bool {
    METHODS[..16].iter().any(|method| method.as_bytes() == word)
}

pub fn opens(opening: &Opening) -> bool {
    let asks = || opening.starts_with_any(METHODS) || opening.names_version("HTTP");
    opening.is_client != Some(false) && asks()
        || opening.is_client != Some(true) && opening.starts_with_any(&["HTTP/"])
}

pub fn probe(probe: &Probe) -> Option<bool> {
    let fits_role =
        || probe.is_client != Some(starts_like(probe.bytes.trim_ascii_start(), "HTTP/"));
    Some(begins(probe.bytes, probe.opens_stream)? && fits_role())
}

/// Whether these bytes begin a message; `None` if more must come to tell.
pub fn begins(bytes: &[u8], opens_stream: bool) -> Option<bool> {
    let bytes = if opens_stream { bytes.trim_ascii_start() } else { bytes };
    if starts_like(bytes, "HTTP/") {
        return Some(true);
    }
    let word_length = bytes.iter().take(64).take_while(|byte| byte.is_ascii_graphic()).count();
    let (word, rest) = bytes.split_at(word_length);
    if !matches!(rest.first()?, b' ' | b'\t' | b'\r' | b'\n') || word.is_empty() {
        return Some(false);
    }
    if opens_stream && METHODS.iter().any(|method| starts_like(word, method)) {
        return Some(true);
    }
    match memchr(b'\n', &rest[..rest.len().min(WIZARD_DEPTH)]) {
        Some(end) => {
            let last_word = rest[..end].trim_ascii_end().rsplit(u8::is_ascii_whitespace).next();
            Some(last_word.is_some_and(|version| starts_like(version, "HTTP/")))
        }
        None => (rest.len() >= WIZARD_DEPTH).then_some(false),
    }
}

/// Suricata finds its way back into HTTP at any line, and the filter only where a segment begins.
pub fn may_hide_head(bytes: &[u8]) -> bool {
    exact::find(bytes, b"HTTP/1.", true).is_some()
}
