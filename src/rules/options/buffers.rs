//! The options that select, change or measure a buffer.

use super::payload::Target;
use super::{Read, Reader, first_word, numbers, parts};
use crate::rules::keywords::Class;
use crate::rules::syntax::{RuleDialect, is_modifier_or_buffer};
use crate::rules::{Buffer, Check, Interval};

/// The buffer that a flag of a `pcre` selects.
pub fn of_pcre_flag(flag: u8) -> Option<Buffer> {
    Some(match flag {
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

/// Applies Snort 3's parameters, as in `http_header:field host` and `http_uri:path`.
fn narrowed(mut target: Target, parameters: &str) -> Target {
    for part in parts(parameters) {
        target = match (target.buffer, first_word(part)) {
            (_, ("" | "with_header" | "with_body" | "with_trailer", _)) => target,
            // Suricata 8's, in a rule over both directions.
            (_, ("to_server" | "to_client", "")) => target,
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
    pub(super) fn buffer_option(&mut self, name: &str, class: Class, value: &str) -> Read {
        match class {
            Class::Transform(transform) if self.payload.transform(transform) => {}
            Class::StickyOrModifier(_)
                if self.dialect == RuleDialect::Unsure && is_modifier_or_buffer(name) =>
            {
                self.payload.distrust_last_content();
                self.open_unknown(&format!("{name} in an unclear dialect"));
            }
            Class::StickyOrModifier(buffer) if self.dialect != RuleDialect::Snort3 => {
                return self.payload.move_content(buffer).or_else(|| {
                    self.open_unknown(name);
                    None
                });
            }
            Class::Sticky(buffer) | Class::StickyOrModifier(buffer) => {
                self.open(name, Target::whole(buffer), value)
            }
            Class::HttpHeader(header) => self.open(name, Target::field(header), value),
            Class::PartOfPayload => self.open(name, Target::part_of(Buffer::Payload), value),
            _ => self.open_unknown(name),
        }
        Some(())
    }

    fn open(&mut self, name: &str, target: Target, parameters: &str) {
        let target = narrowed(target, parameters);
        if target.is_part || target.buffer == Buffer::Unknown {
            self.leave_out(name);
        }
        self.payload.open(target);
    }

    pub(super) fn open_unknown(&mut self, reason: &str) {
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
            None if self.dialect == RuleDialect::Suricata => {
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
