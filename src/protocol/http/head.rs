//! A message's first line and headers, parsed.

use std::mem::MaybeUninit;

use httparse::{Header, ParserConfig, Status};

use crate::protocol::oddity::Oddity;
use crate::protocol::opening::starts_like;

const SYNTAX: Oddity = Oddity::framing("http_head_syntax");
const REPEATED: Oddity = Oddity::framing("http_repeated_header");
const LENGTH: Oddity = Oddity::framing("http_length");

const MOST_HEADERS: usize = 128;

pub type Room<'a> = [MaybeUninit<Header<'a>>; MOST_HEADERS];

pub fn room<'a>() -> Room<'a> {
    [const { MaybeUninit::uninit() }; MOST_HEADERS]
}

/// How the end of a body is found, or what comes next in it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    Length(u64),
    UntilClose,
    ChunkSize,
    Chunk(u64),
    /// The line end after a chunk, and whether that was the last one.
    ChunkEnd(bool),
}

#[derive(Clone, Copy)]
pub enum FirstLine<'a> {
    Request { method: &'a [u8], target: &'a [u8] },
    Response { code: u16 },
}

pub struct Head<'a> {
    pub first: FirstLine<'a>,
    bytes: &'a [u8],
    /// Without its line end.
    pub first_line: &'a [u8],
    /// The header lines, and the empty line after them.
    pub lines: &'a [u8],
    pub headers: &'a [Header<'a>],
    /// One bit for the length of each name, and whether any name comes twice. They spare most searches.
    name_lengths: u64,
    pub has_repeats: bool,
    pub is_version_1_1: bool,
    /// It came in several segments, so an IDS may have matched a part of it.
    pub is_split: bool,
}

fn length_bit(name: &str) -> u64 {
    1 << (name.len() % 64)
}

impl<'a> Head<'a> {
    /// Reads a whole head, up to and with its empty line.
    pub fn parse<'b: 'a>(bytes: &'b [u8], room: &'a mut Room<'b>) -> Result<Self, Oddity> {
        let parser = ParserConfig::default();
        let (status, first, headers, version) = if bytes.starts_with(b"HTTP/") {
            let mut parsed = httparse::Response::new(&mut []);
            let status = parser.parse_response_with_uninit_headers(&mut parsed, bytes, room);
            let first = FirstLine::Response { code: parsed.code.unwrap_or(0) };
            (status, first, &*parsed.headers, parsed.version)
        } else {
            let mut parsed = httparse::Request::new(&mut []);
            let status = parser.parse_request_with_uninit_headers(&mut parsed, bytes, room);
            let [method, target] =
                [parsed.method, parsed.path].map(|part| part.unwrap_or_default().as_bytes());
            (status, FirstLine::Request { method, target }, &*parsed.headers, parsed.version)
        };
        SYNTAX.when(status != Ok(Status::Complete(bytes.len())))?;
        // Suricata takes a line feed and a return for one line end.
        SYNTAX.when(bytes.ends_with(b"\n\r\n") && !bytes.ends_with(b"\r\n\r\n"))?;

        let (mut name_lengths, mut has_repeats) = (0, false);
        for (index, Header { name, .. }) in headers.iter().enumerate() {
            has_repeats |= name_lengths & length_bit(name) != 0
                && headers[..index].iter().any(|earlier| earlier.name.eq_ignore_ascii_case(name));
            name_lengths |= length_bit(name);
        }
        let is_version_1_1 = version == Some(1);
        let (first_line, lines) =
            bytes.split_at(memchr::memchr(b'\n', bytes).map_or(0, |end| end + 1));
        let first_line = without_line_end(first_line);
        Ok(Self {
            first,
            bytes,
            first_line,
            lines,
            headers,
            name_lengths,
            has_repeats,
            is_version_1_1,
            is_split: false,
        })
    }

    pub fn first_line_with_end(&self) -> &'a [u8] {
        &self.bytes[..self.bytes.len() - self.lines.len()]
    }

    /// Snort matches the first line, and then the header lines, as packets of their own.
    pub fn cuts(&self) -> impl Iterator<Item = usize> + use<> {
        let without_empty_line = without_line_end(self.bytes);
        let last_end = without_line_end(without_empty_line).len();
        [
            self.first_line.len(),
            self.first_line_with_end().len(),
            last_end,
            without_empty_line.len(),
        ]
        .into_iter()
    }

    /// The index in the head at which one of its values begins.
    pub fn index_of(&self, value: &[u8]) -> usize {
        value.as_ptr().addr() - self.bytes.as_ptr().addr()
    }

    pub fn upgrades_to_version_2(&self) -> bool {
        self.values("upgrade").any(|protocol| starts_like(protocol, "h2"))
    }

    pub fn values(&self, name: &'a str) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let headers = if self.name_lengths & length_bit(name) == 0 { &[] } else { self.headers };
        headers
            .iter()
            .filter(move |header| header.name.eq_ignore_ascii_case(name))
            .map(|header| header.value)
    }

    /// The value of a header whose repetition would make the message ambiguous.
    pub fn only(&self, name: &'a str) -> Result<Option<&'a [u8]>, Oddity> {
        let mut values = self.values(name);
        let first = values.next();
        if values.all(|value| Some(value) == first) { Ok(first) } else { Err(REPEATED) }
    }

    pub fn framing(&self) -> Result<Option<Framing>, Oddity> {
        match (self.only("content-length")?, self.only("transfer-encoding")?) {
            (None, None) => Ok(None),
            (None, Some(coding))
                if coding.eq_ignore_ascii_case(b"chunked") && self.is_version_1_1 =>
            {
                Ok(Some(Framing::ChunkSize))
            }
            (Some(digits), None) if digits.len() <= 20 && digits.iter().all(u8::is_ascii_digit) => {
                let length = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
                length.map(|length| Some(Framing::Length(length))).ok_or(LENGTH)
            }
            _ => Err(LENGTH),
        }
    }
}

pub fn without_line_end(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}
