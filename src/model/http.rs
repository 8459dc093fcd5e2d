//! The built-in skeleton: the structure of HTTP/1.x, with a branch for everything else.
//!
//! In free text a state also remembers the last byte, so that "User-A" is likely and "Uqzr-A" is not.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::skeleton::Skeleton;

const OPENINGS: &[&str] = &["GET ", "POST ", "HEAD ", "PUT ", "OPTIONS ", "HTTP/1."];
const VERSION: &[&str] = &["HTTP/1."];
const HEADER_NAMES: &[&str] = &[
    "accept-encoding:",
    "accept-language:",
    "accept:",
    "cache-control:",
    "connection:",
    "content-length:",
    "content-type:",
    "cookie:",
    "date:",
    "host:",
    "referer:",
    "server:",
    "user-agent:",
];
/// After this many printable bytes in a row, data is taken for text. Random bytes rarely get there.
const TEXT_AFTER: u8 = 5;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place {
    /// So much of one of [`OPENINGS`] has been read.
    Opening(&'static str),
    Version(&'static str),
    HeaderName(&'static str),
    /// In free text, with the kind of the last byte.
    Text(Region, u8),
    /// In binary data, after this many printable bytes.
    Binary(Region, u8),
    /// After the carriage return of the empty line.
    HeadersEnd,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Region {
    Target,
    FirstLine,
    OtherName,
    Value,
    Body,
    NotHttp,
}

pub fn skeleton() -> &'static Skeleton {
    static SKELETON: LazyLock<Skeleton> = LazyLock::new(explore);
    &SKELETON
}

pub fn is_printable(byte: u8) -> bool {
    matches!(byte, b' '..=b'~' | b'\t' | b'\r' | b'\n')
}

fn explore() -> Skeleton {
    // In the order of `Entry::ALL`.
    let mut places = vec![
        Place::Opening(""),
        text(Region::Target, b' '),
        Place::HeaderName(""),
        text(Region::Value, b' '),
        text(Region::Body, b'\n'),
    ];
    let mut numbers: FxHashMap<Place, u16> = places.iter().copied().zip(0..).collect();
    let mut next = Vec::new();
    while let Some(&place) = places.get(next.len()) {
        next.push(std::array::from_fn(|byte| {
            let target = step(place, byte as u8);
            *numbers.entry(target).or_insert_with(|| {
                places.push(target);
                places.len() as u16 - 1
            })
        }));
    }
    Skeleton { next, entries: [0, 1, 2, 3, 4] }
}

fn step(place: Place, byte: u8) -> Place {
    use {Place::*, Region::*};
    match (place, byte) {
        (Opening(read), _) => match extend(OPENINGS, read, byte) {
            Some("HTTP/1.") => text(FirstLine, byte),
            Some(method) if method.ends_with(' ') => text(Target, byte),
            Some(longer) => Opening(longer),
            None => step(Binary(NotHttp, (read.len() as u8).min(TEXT_AFTER - 1)), byte),
        },
        (Text(Target, _), b' ') => Version(""),
        (Version(_) | HeaderName(_) | Text(Target | FirstLine | OtherName | Value, _), b'\n')
            if place != HeaderName("") =>
        {
            HeaderName("")
        }
        (Version(read), _) => extend(VERSION, read, byte).map_or(text(FirstLine, byte), Version),
        (HeaderName(""), b'\r') => HeadersEnd,
        (HeaderName("") | HeadersEnd, b'\n') => text(Body, byte),
        (HeaderName(_) | Text(OtherName, _), b':') => text(Value, byte),
        (HeaderName(read), _) => extend(HEADER_NAMES, read, byte.to_ascii_lowercase())
            .map_or(text(OtherName, byte), HeaderName),
        (HeadersEnd, _) => text(OtherName, byte),
        (Text(region @ (Body | NotHttp), _) | Binary(region, _), _) if !is_printable(byte) => {
            // Zeros come in runs, so they get a state of their own.
            if byte == 0 { text(region, byte) } else { Binary(region, 0) }
        }
        (Text(region @ (Body | NotHttp), 0), _) => Binary(region, 1),
        (Binary(region, run), _) if run + 1 < TEXT_AFTER => Binary(region, run + 1),
        (Text(region, _) | Binary(region, _), _) => text(region, byte),
    }
}

/// `read` and the byte, if one of the words starts with that.
fn extend(words: &[&'static str], read: &str, byte: u8) -> Option<&'static str> {
    let continues =
        |word: &&&str| word.starts_with(read) && word.as_bytes().get(read.len()) == Some(&byte);
    words.iter().find(continues).map(|word| &word[..=read.len()])
}

fn text(region: Region, last: u8) -> Place {
    let kind = match last {
        // The first line is nearly always the same, so letters need not be told apart there.
        _ if last.is_ascii_alphabetic() && region == Region::FirstLine => b'a',
        _ if last.is_ascii_alphabetic() => last.to_ascii_lowercase(),
        b'0'..=b'9' => b'0',
        0 | b' ' | b'/' | b'.' | b':' | b'\r' | b'\n' => last,
        _ => b'-',
    };
    Place::Text(region, kind)
}
