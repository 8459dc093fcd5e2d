//! What each IDS, with its stock settings, makes of escapes and paths.

use crate::ids::Http;
use crate::protocol::message::Message;
use crate::protocol::oddity::Oddity;
use crate::rules::Buffer::{self, HttpUri};

const AUTHORITY: Oddity = Oddity::framing("http_authority");
const ESCAPES: Oddity = Oddity::undecoded("http_uri_escapes");

/// Adds the normalised forms of a request's target. Returns its authority, if it has one.
pub fn uri<'a>(
    target: &'a [u8],
    is_connect: bool,
    message: &mut Message,
    http: &Http,
) -> Result<Option<&'a [u8]>, Oddity> {
    let (authority, rest) =
        if is_connect { (Some(target), &b""[..]) } else { split_authority(target) };
    // The IDSs end and decode an authority each in its own way.
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._:[]".contains(byte);
    AUTHORITY.when(authority.is_some_and(|authority| !authority.iter().all(is_plain)))?;
    let (path, tail) = rest.split_at(memchr::memchr2(b'?', b'#', rest).unwrap_or(rest.len()));
    if !message.wants(HttpUri) {
        return Ok(authority);
    }
    let is_plain = memchr::memchr3(b'%', b'\\', b'+', rest).is_none()
        && path.is_ascii()
        && !path.windows(2).any(|pair| matches!(pair, b"//" | b"/." | b"./"));
    if http.has_own_escapes {
        ESCAPES.when(!is_plain || !rest.is_ascii())?;
        message.add(HttpUri, target);
        message.add(HttpUri, &[&path.to_ascii_lowercase(), tail].concat());
    }
    if !rest.starts_with(b"/") {
        message.add(HttpUri, target);
    }
    if is_plain {
        message.add(HttpUri, rest);
        return Ok(authority);
    }
    // A client sends no fragment, and the IDSs differ on its escapes.
    ESCAPES.when(tail.contains(&b'#'))?;
    if http.unescapes_uris_twice {
        message.write(HttpUri, |view| snort_uri(path, tail, view));
    }
    if http.normalizes_uris_as_libhtp {
        message.add(HttpUri, &suricata_uri(path, tail).ok_or(ESCAPES)?);
    }
    Ok(authority)
}

fn split_authority(target: &[u8]) -> (Option<&[u8]>, &[u8]) {
    let Some(colon) = memchr::memchr(b':', target).filter(|_| !target.starts_with(b"/")) else {
        return (None, target);
    };
    match target[colon + 1..].strip_prefix(b"//") {
        Some(rest) => {
            let (authority, rest) = rest.split_at(memchr::memchr(b'/', rest).unwrap_or(rest.len()));
            (Some(authority), rest)
        }
        None => (None, &target[colon + 1..]),
    }
}

/// The authority without its port.
pub fn host_name(authority: &[u8]) -> &[u8] {
    let end = match authority {
        [b'[', ..] => memchr::memchr(b']', authority).map(|bracket| bracket + 1),
        _ => memchr::memchr(b':', authority),
    };
    authority[..end.unwrap_or(authority.len())].trim_ascii()
}

/// Snort squeezes or removes the white space in a named header, and lowers and unquotes some.
pub fn snort_field<'a>(
    values: impl Iterator<Item = &'a [u8]>,
    buffer: Buffer,
    field: usize,
    message: &mut Message,
) {
    let mut joined = Vec::new();
    join(values, b",", &mut joined);
    let mut forms = vec![joined];
    if buffer == Buffer::HttpField {
        forms.push(forms[0].to_ascii_lowercase());
        if forms[0].iter().any(is_quote) {
            let unquoted =
                |form: &Vec<u8>| form.iter().copied().filter(|it| !is_quote(it)).collect();
            forms.extend([unquoted(&forms[0]), unquoted(&forms[1])]);
        }
    }
    for form in &forms {
        let words = || form.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        message.write_field(buffer, field, |view| join(words(), b" ", view));
        message.write_field(buffer, field, |view| {
            let start = view.len();
            join(words(), if buffer == Buffer::HttpField { b"" } else { b" " }, view);
            if buffer != Buffer::HttpField {
                snort_unescape(view, start);
            }
        });
    }
}

fn is_quote(byte: &u8) -> bool {
    matches!(byte, b'"' | b'\'')
}

pub fn join<'a>(values: impl Iterator<Item = &'a [u8]>, separator: &[u8], view: &mut Vec<u8>) {
    for (index, value) in values.enumerate() {
        if index > 0 {
            view.extend_from_slice(separator);
        }
        view.extend_from_slice(value);
    }
}

fn snort_uri(path: &[u8], tail: &[u8], view: &mut Vec<u8>) {
    // Each part is decoded by itself, after the target has been split.
    for (index, part) in [path, tail].into_iter().enumerate() {
        let start = view.len();
        view.extend_from_slice(part);
        snort_unescape(view, start);
        for byte in &mut view[start..] {
            *byte = match *byte {
                b'\\' => b'/',
                b'+' => b' ',
                other => other,
            };
        }
        if index == 0 {
            let decoded = view.split_off(start);
            snort_path(&decoded, view);
        }
    }
}

/// Resolves repeated slashes and dot segments. A step above the root is dropped.
fn snort_path(path: &[u8], view: &mut Vec<u8>) {
    let mut kept: Vec<&[u8]> = Vec::new();
    let mut ends_in_slash = false;
    for segment in path.split(|&byte| byte == b'/') {
        ends_in_slash = matches!(segment, b"" | b"." | b"..");
        match segment {
            b".." => drop(kept.pop()),
            _ if ends_in_slash => {}
            _ => kept.push(segment),
        }
    }
    kept.extend(ends_in_slash.then_some(&b""[..]));
    view.extend(path.first().filter(|&&byte| byte == b'/'));
    join(kept.into_iter(), b"/", view);
}

/// Decodes the bytes from `start` on: `%XX`, then the UTF-8 that those spell, then `%XX` again.
pub fn snort_unescape(view: &mut Vec<u8>, start: usize) {
    let Some(first) = memchr::memchr(b'%', &view[start..]) else { return };
    let escaped = view.split_off(start + first);
    let mut once = Vec::with_capacity(escaped.len());
    let mut rest = &escaped[..];
    while let [byte, ..] = rest {
        let escape = |nth: usize| rest.get(3 * nth..).and_then(escape_value).map(u32::from);
        let low_bits = |nth| escape(nth).filter(|byte| byte & 0xc0 == 0x80).map(|byte| byte & 0x3f);
        let (value, length) = match escape(0) {
            None => (u32::from(*byte), if rest.starts_with(b"%%") { 2 } else { 1 }),
            Some(lead) => match (lead, low_bits(1), low_bits(2)) {
                (0xc0..0xe0, Some(low), _) => ((lead & 0x1f) << 6 | low, 6),
                (0xe0..0xf0, Some(middle), Some(low)) => {
                    ((lead & 0x0f) << 12 | middle << 6 | low, 9)
                }
                _ => (lead, 3),
            },
        };
        once.push(value.min(0xff) as u8);
        rest = &rest[length..];
    }
    unescape(&once, view);
}

/// `None` where libhtp maps characters through a table of look-alikes.
fn suricata_uri(path: &[u8], tail: &[u8]) -> Option<Vec<u8>> {
    let mut decoded = Vec::with_capacity(path.len());
    unescape(path, &mut decoded);
    // Suricata 8 decodes `%u` in the query too.
    let has_wide_escape = |part: &[u8]| part.windows(2).any(|it| it.eq_ignore_ascii_case(b"%u"));
    if !decoded.is_ascii() || has_wide_escape(path) || has_wide_escape(tail) {
        return None;
    }
    decoded.iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
    decoded.dedup_by(|a, b| *a == b'/' && *b == b'/');

    // libhtp differs from the standard only on a relative path, and on dots at the very end.
    let has_dots =
        decoded.split(|&byte| byte == b'/').any(|segment| matches!(segment, b"." | b".."));
    let ends_in_dots =
        [&b"/."[..], b"/..", b"/./", b"/../"].iter().any(|end| decoded.ends_with(end));
    if has_dots && (ends_in_dots || !decoded.starts_with(b"/")) {
        return None;
    }
    let mut view = Vec::with_capacity(path.len() + tail.len());
    snort_path(&decoded, &mut view);
    unescape(tail, &mut view);
    Some(view)
}

fn unescape(mut bytes: &[u8], view: &mut Vec<u8>) {
    while let [byte, ..] = bytes {
        let value = escape_value(bytes);
        view.push(value.unwrap_or(*byte));
        bytes = &bytes[if value.is_some() { 3 } else { 1 }..];
    }
}

fn escape_value(bytes: &[u8]) -> Option<u8> {
    let [b'%', high, low, ..] = *bytes else { return None };
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}
