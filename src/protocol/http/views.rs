//! The buffers that each IDS makes of a head.

use httparse::Header;

use super::head::{FirstLine, Head, without_line_end};
use super::normalize;
use crate::protocol::decoder::Context;
use crate::protocol::message::{Kind, Message};
use crate::protocol::oddity::Oddity;
use crate::protocol::opening::starts_like;
use crate::rules::Buffer::{self, *};

const RANGE: Oddity = Oddity::undecoded("http_range");
const HOST: Oddity = Oddity::framing("http_host");
const ESCAPES: Oddity = Oddity::undecoded("http_header_escapes");

pub fn request(
    head: &Head,
    method: &[u8],
    target: &[u8],
    context: &Context,
) -> Result<Message, Oddity> {
    let mut message =
        Message::new(Kind::Request, context.wanted, 4 * (head.lines.len() + target.len()));
    message.add(HttpMethod, method);
    message.add(HttpRequestLine, head.first_line);
    message.add(HttpVersion, &head.first_line[head.first_line.len().saturating_sub(8)..]);
    message.add(HttpRawUri, target);
    let authority =
        normalize::uri(target, method == b"CONNECT", &mut message, &context.profile.http)?;
    for host in head.values("host").chain(authority) {
        message.add(HttpRawHost, host);
        message.add(HttpRawHost, normalize::host_name(host));
    }
    for host in head.values("host").chain(authority) {
        let is_usual = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._:[]".contains(byte);
        HOST.when(message.wants(HttpHost) && !host.iter().all(is_usual))?;
        // libhtp forgets to lower a name that has a port after it.
        if host.contains(&b':') {
            message.add(HttpHost, normalize::host_name(host));
        }
        let name = normalize::host_name(host).to_ascii_lowercase();
        message.add(HttpHost, &name);
        // A name from the target loses the dots at its end.
        message.add(
            HttpHost,
            &name[..name.iter().rposition(|&byte| byte != b'.').map_or(0, |last| last + 1)],
        );
    }
    head.add_joined("user-agent", HttpUserAgent, 0, &mut message, context);
    head.add_views("cookie", &mut message, context)?;
    Ok(message)
}

pub fn response(head: &Head, context: &Context) -> Result<Message, Oddity> {
    // Suricata joins the ranges of a file, even from several flows, and matches across the seams.
    RANGE.when(
        context.profile.http.joins_ranges
            && context.wanted.contains(FileData)
            && !head.values("content-range").all(is_whole_file),
    )?;
    let mut message = Message::new(Kind::Response, context.wanted, 4 * head.lines.len());
    let mut words = head.first_line.splitn(3, |&byte| byte == b' ');
    for buffer in [HttpVersion, HttpStatusCode, HttpStatusMessage] {
        let word = words.next().unwrap_or_default();
        message.add(buffer, word);
        message.add(buffer, word.trim_ascii_start());
    }
    message.add(HttpResponseLine, head.first_line);
    if context.profile.http.rebuilds_headers {
        // Suricata 8 keeps this line's end, and Suricata 7 does not.
        let ended = head.first_line_with_end();
        message.add(HttpResponseLine, ended);
        head.add_start(ended, &mut message);
    }
    head.add_views("set-cookie", &mut message, context)?;
    message.is_interim = matches!(head.first, FirstLine::Response { code: 100..200 });
    Ok(message)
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

impl<'a> Head<'a> {
    fn add_views(
        &self,
        cookie: &'a str,
        message: &mut Message,
        context: &Context,
    ) -> Result<(), Oddity> {
        self.only("host")?;
        let has_escapes = || self.lines.contains(&b'%') || !self.lines.is_ascii();
        ESCAPES.when(
            context.profile.http.has_own_escapes
                && context.profile.http.unescapes_headers
                && has_escapes(),
        )?;
        if context.profile.http.unescapes_headers {
            self.add_snort_views(cookie, message);
        }
        if context.profile.http.rebuilds_headers {
            message.add(HttpRawHeaders, self.lines);
            message.write(HttpHeaders, |view| self.write_merged(Some(cookie), view));
        }
        self.add_start(self.first_line, message);
        message.write(HttpHeaderNames, |view| {
            for header in self.first_of_each_name() {
                view.extend(b"\r\n");
                view.extend(header.name.as_bytes());
            }
            view.extend(b"\r\n\r\n");
        });
        self.add_joined(cookie, HttpRawCookie, 0, message, context);
        self.add_joined(cookie, HttpCookie, 0, message, context);
        for (field, name) in context.fields.iter().enumerate() {
            self.add_joined(name, HttpField, field, message, context);
        }
        Ok(())
    }

    fn add_start(&self, first_line: &[u8], message: &mut Message) {
        message.write(HttpStart, |view| {
            view.extend_from_slice(first_line);
            view.extend(b"\r\n");
            self.write_merged(None, view);
            view.extend(b"\r\n");
        });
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
                    normalize::join(self.values(header.name), b", ", view);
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
        context: &Context,
    ) {
        if !message.wants(buffer) || self.values(name).next().is_none() {
            return;
        }
        if context.profile.http.rebuilds_headers {
            let all = if self.has_repeats { self.values(name).count() } else { 1 };
            for count in if self.is_split { 1 } else { all }..=all {
                let values = self.values(name).take(count);
                message.write_field(buffer, field, |view| normalize::join(values, b", ", view));
            }
        }
        if context.profile.http.unescapes_headers {
            message
                .write_field(buffer, field, |view| normalize::join(self.values(name), b",", view));
            message.write_field(buffer, field, |view| {
                let start = view.len();
                normalize::join(self.values(name), b",", view);
                normalize::snort_unescape(view, start);
            });
            normalize::snort_field(self.values(name), buffer, field, message);
        }
    }
}
