//! A message's first line and headers, as buffers.

use std::mem::MaybeUninit;

use httparse::{Header, ParserConfig, Status};

use super::body::{Body, Framing};
use super::{Asked, Exchange, MOST_UNANSWERED, normalize};
use crate::flow::service::starts_like;
use crate::flow::{Dialect, Kind, Message, Reason};
use crate::rules::Buffer::{self, *};

const MOST_HEADERS: usize = 128;

/// The parts of a head that both kinds of message have.
pub struct Head<'a> {
    first_line: &'a [u8],
    /// The header lines, and the empty line after them.
    lines: &'a [u8],
    headers: &'a [Header<'a>],
    /// One bit for the length of each name, and whether any name comes twice. They spare most searches.
    name_lengths: u64,
    has_repeats: bool,
    pub is_version_1_1: bool,
}

/// Reads a whole head, up to and with its empty line.
pub fn read(
    bytes: &[u8],
    exchange: &mut Exchange,
    dialect: &Dialect,
) -> Result<(Message, Body), Reason> {
    let mut room = [const { MaybeUninit::uninit() }; MOST_HEADERS];
    let (first_line, lines) = bytes.split_at(memchr::memchr(b'\n', bytes).map_or(0, |end| end + 1));
    let first_line = without_line_end(first_line);
    let head = |headers, version| Head::new(first_line, lines, headers, version);
    let is_whole = |status| status == Ok(Status::Complete(bytes.len()));
    let parser = ParserConfig::default();
    if bytes.starts_with(b"HTTP/") {
        let mut parsed = httparse::Response::new(&mut []);
        if is_whole(parser.parse_response_with_uninit_headers(&mut parsed, bytes, &mut room)) {
            return response(
                &head(parsed.headers, parsed.version),
                parsed.code.unwrap_or(0),
                exchange,
                dialect,
            );
        }
    } else {
        let mut parsed = httparse::Request::new(&mut []);
        if is_whole(parser.parse_request_with_uninit_headers(&mut parsed, bytes, &mut room)) {
            let [method, target] =
                [parsed.method, parsed.path].map(|part| part.unwrap_or_default().as_bytes());
            return request(
                &head(parsed.headers, parsed.version),
                method,
                target,
                exchange,
                dialect,
            );
        }
    }
    Err(Reason::Framing)
}

fn request(
    head: &Head,
    method: &[u8],
    target: &[u8],
    exchange: &mut Exchange,
    dialect: &Dialect,
) -> Result<(Message, Body), Reason> {
    if exchange.unanswered.len() < MOST_UNANSWERED {
        exchange.unanswered.push_back(match method {
            b"HEAD" => Asked::Head,
            b"CONNECT" => Asked::Connect,
            _ => Asked::Other,
        });
    }
    let mut message =
        Message::new(Kind::Request, dialect.wanted, 4 * (head.lines.len() + target.len()));
    message.add(HttpMethod, method);
    message.add(HttpRequestLine, head.first_line);
    message.add(HttpVersion, &head.first_line[head.first_line.len().saturating_sub(8)..]);
    message.add(HttpRawUri, target);
    let authority = normalize::uri(target, method == b"CONNECT", &mut message, dialect)?;
    for host in head.values("host").chain(authority) {
        message.add(HttpRawHost, host);
        message.add(HttpRawHost, normalize::host_name(host));
    }
    for host in head.values("host").chain(authority) {
        let name = normalize::host_name(host).to_ascii_lowercase();
        message.add(HttpHost, &name);
        // A name from the target loses the dots at its end.
        message.add(
            HttpHost,
            &name[..name.iter().rposition(|&byte| byte != b'.').map_or(0, |last| last + 1)],
        );
    }
    head.add_joined("user-agent", HttpUserAgent, 0, &mut message, dialect);
    head.add_views("cookie", &mut message, dialect)?;
    let body = Body::new(head.framing()?.unwrap_or(Framing::Length(0)), head, &message, dialect)?;
    Ok((message, body))
}

fn response(
    head: &Head,
    code: u16,
    exchange: &mut Exchange,
    dialect: &Dialect,
) -> Result<(Message, Body), Reason> {
    let is_interim = (100..200).contains(&code);
    let asked = if is_interim { None } else { exchange.unanswered.pop_front() };
    exchange.has_switched =
        code == 101 || asked == Some(Asked::Connect) && (200..300).contains(&code);
    if code == 101 && head.values("upgrade").any(|protocol| starts_like(protocol, "h2")) {
        return Err(Reason::Undecoded);
    }
    // Suricata joins the ranges of a file, even from several flows, and matches across the seams.
    if dialect.suricata
        && dialect.wanted.contains(FileData)
        && !head.values("content-range").all(is_whole_file)
    {
        return Err(Reason::Undecoded);
    }
    let mut message = Message::new(Kind::Response, dialect.wanted, 4 * head.lines.len());
    let mut words = head.first_line.splitn(3, |&byte| byte == b' ');
    for buffer in [HttpVersion, HttpStatusCode, HttpStatusMessage] {
        let word = words.next().unwrap_or_default();
        message.add(buffer, word);
        message.add(buffer, word.trim_ascii_start());
    }
    message.add(HttpResponseLine, head.first_line);
    head.add_views("set-cookie", &mut message, dialect)?;
    let framing = match head.framing()? {
        // Suricata reads and decodes such a body, and does not switch.
        Some(framing) if exchange.has_switched && framing != Framing::Length(0) => {
            return Err(Reason::Framing);
        }
        _ if is_interim
            || matches!(code, 204 | 304)
            || asked == Some(Asked::Head)
            || exchange.has_switched =>
        {
            Framing::Length(0)
        }
        framing => framing.unwrap_or(Framing::UntilClose),
    };
    let body = Body::new(framing, head, &message, dialect)?;
    Ok((message, body))
}

fn is_whole_file(range: &[u8]) -> bool {
    let numbers = str::from_utf8(range)
        .ok()
        .and_then(|range| range.strip_prefix("bytes 0-")?.split_once('/'));
    numbers.is_some_and(|(last, size)| {
        last.parse::<u64>()
            .is_ok_and(|last| size.parse().ok() == last.checked_add(1) && size != "*")
    })
}

fn length_bit(name: &str) -> u64 {
    1 << (name.len() % 64)
}

impl<'a> Head<'a> {
    fn new(
        first_line: &'a [u8],
        lines: &'a [u8],
        headers: &'a [Header],
        version: Option<u8>,
    ) -> Self {
        let (mut name_lengths, mut has_repeats) = (0, false);
        for (index, Header { name, .. }) in headers.iter().enumerate() {
            has_repeats |= name_lengths & length_bit(name) != 0
                && headers[..index].iter().any(|earlier| earlier.name.eq_ignore_ascii_case(name));
            name_lengths |= length_bit(name);
        }
        let is_version_1_1 = version == Some(1);
        Self { first_line, lines, headers, name_lengths, has_repeats, is_version_1_1 }
    }

    pub fn values(&self, name: &'a str) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let headers = if self.name_lengths & length_bit(name) == 0 { &[] } else { self.headers };
        headers
            .iter()
            .filter(move |header| header.name.eq_ignore_ascii_case(name))
            .map(|header| header.value)
    }

    /// The value of a header whose repetition would make the message ambiguous.
    pub fn only(&self, name: &'a str) -> Result<Option<&'a [u8]>, Reason> {
        let mut values = self.values(name);
        let first = values.next();
        if values.all(|value| Some(value) == first) { Ok(first) } else { Err(Reason::Framing) }
    }

    fn framing(&self) -> Result<Option<Framing>, Reason> {
        match (self.only("content-length")?, self.only("transfer-encoding")?) {
            (None, None) => Ok(None),
            (None, Some(coding))
                if coding.eq_ignore_ascii_case(b"chunked") && self.is_version_1_1 =>
            {
                Ok(Some(Framing::ChunkSize))
            }
            (Some(digits), None) if digits.iter().all(u8::is_ascii_digit) => {
                let length = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
                length.map(|length| Some(Framing::Length(length))).ok_or(Reason::Framing)
            }
            _ => Err(Reason::Framing),
        }
    }

    fn add_views(
        &self,
        cookie: &'a str,
        message: &mut Message,
        dialect: &Dialect,
    ) -> Result<(), Reason> {
        self.only("host")?;
        if dialect.snort {
            self.add_snort_views(cookie, message);
        }
        if dialect.suricata {
            message.add(HttpRawHeaders, self.lines);
            message.write(HttpHeaders, |view| self.write_merged(Some(cookie), view));
        }
        message.write(HttpStart, |view| {
            view.extend_from_slice(self.first_line);
            view.extend(b"\r\n");
            self.write_merged(None, view);
            view.extend(b"\r\n");
        });
        message.write(HttpHeaderNames, |view| {
            for header in self.first_of_each_name() {
                view.extend(b"\r\n");
                view.extend(header.name.as_bytes());
            }
            view.extend(b"\r\n\r\n");
        });
        self.add_joined(cookie, HttpRawCookie, 0, message, dialect);
        self.add_joined(cookie, HttpCookie, 0, message, dialect);
        for (field, name) in dialect.fields.iter().enumerate() {
            self.add_joined(name, HttpField, field, message, dialect);
        }
        Ok(())
    }

    /// Snort keeps the lines as they are but for the last line end, and decodes escapes in them.
    fn add_snort_views(&self, cookie: &str, message: &mut Message) {
        let lines = without_line_end(without_line_end(self.lines));
        message.add(HttpRawHeaders, lines);
        message.write(HttpHeaders, |view| {
            let start = view.len();
            let mut line_start = 0;
            for line_end in
                memchr::memchr_iter(b'\n', lines).map(|end| end + 1).chain([lines.len()])
            {
                let line = &lines[std::mem::replace(&mut line_start, line_end)..line_end];
                if !(line.get(cookie.len()) == Some(&b':') && starts_like(line, cookie)) {
                    view.extend_from_slice(line);
                }
            }
            normalize::snort_unescape(view, start);
        });
    }

    /// Suricata rewrites the lines, and joins the values of a repeated name at its first place.
    fn write_merged(&self, left_out: Option<&str>, view: &mut Vec<u8>) {
        for header in self.first_of_each_name() {
            if !left_out.is_some_and(|name| header.name.eq_ignore_ascii_case(name)) {
                view.extend(header.name.as_bytes());
                view.extend(b": ");
                // It keeps only the first length.
                if !self.has_repeats || header.name.eq_ignore_ascii_case("content-length") {
                    view.extend_from_slice(header.value);
                } else {
                    join(self.values(header.name), b", ", view);
                }
                view.extend(b"\r\n");
            }
        }
    }

    fn first_of_each_name(&self) -> impl Iterator<Item = &'a Header<'a>> + use<'a> {
        let Self { headers, has_repeats, .. } = *self;
        let is_first = move |&(index, header): &(usize, &Header)| {
            !has_repeats
                || !headers[..index]
                    .iter()
                    .any(|earlier| earlier.name.eq_ignore_ascii_case(header.name))
        };
        headers.iter().enumerate().filter(is_first).map(|(_, header)| header)
    }

    /// The values of one name, as each IDS joins and normalises them.
    fn add_joined(
        &self,
        name: &'a str,
        buffer: Buffer,
        field: usize,
        message: &mut Message,
        dialect: &Dialect,
    ) {
        if !message.wants(buffer) || self.values(name).next().is_none() {
            return;
        }
        if dialect.suricata {
            message.write_field(buffer, field, |view| join(self.values(name), b", ", view));
        }
        if dialect.snort {
            message.write_field(buffer, field, |view| join(self.values(name), b",", view));
            message.write_field(buffer, field, |view| {
                let start = view.len();
                join(self.values(name), b",", view);
                normalize::snort_unescape(view, start);
            });
            if buffer == HttpField {
                normalize::snort_field(self.values(name), field, message);
            }
        }
    }
}

pub fn join<'a>(values: impl Iterator<Item = &'a [u8]>, separator: &[u8], view: &mut Vec<u8>) {
    for (index, value) in values.enumerate() {
        if index > 0 {
            view.extend_from_slice(separator);
        }
        view.extend_from_slice(value);
    }
}

fn without_line_end(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}
