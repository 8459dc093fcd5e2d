//! `content` with its modifiers, and `pcre`.

use super::payload::Payload;
use super::{Read, Reader, buffers, first_word, parts};
use crate::pattern;
use crate::rules::syntax::{RuleDialect, split_quoted};
use crate::rules::{Buffer, Check, Content, Pcre, Value};

/// A content whose modifiers may still come.
#[derive(Default)]
pub struct Draft {
    /// Empty if the content is not understood.
    bytes: Vec<u8>,
    pub negated: bool,
    nocase: bool,
    pub at_end: bool,
    is_fast_pattern: bool,
    offset: Option<Value>,
    depth: Option<Value>,
    distance: Option<Value>,
    within: Option<Value>,
    /// Snort 3's `width`, in bytes.
    width: usize,
    little_endian: bool,
}

impl Draft {
    fn modify(
        &mut self,
        name: &str,
        text: &str,
        value: Option<Value>,
        dialect: RuleDialect,
    ) -> Read {
        self.is_fast_pattern |= name.starts_with("fast_pattern");
        match (name, text) {
            ("nocase", _) => self.nocase = true,
            ("offset", _) => self.offset = Some(value?),
            ("depth", _) => self.depth = Some(value?),
            ("distance", _) => self.distance = Some(value?),
            ("within", _) => self.within = Some(value?),
            ("startswith", _) => self.depth = Some(Value::Number(self.bytes.len() as i64)),
            ("endswith", _) => self.at_end = true,
            // Snort 2 leaves such a content to its prefilter, which ignores case.
            ("fast_pattern", "only") => self.nocase |= dialect != RuleDialect::Suricata,
            ("fast_pattern" | "fast_pattern_offset" | "fast_pattern_length", _) => {}
            ("hash" | "length", _) if self.bytes.is_empty() => {}
            ("width", "8") => self.width = 1,
            ("width", "16") => self.width = 2,
            ("width", "32") => self.width = 4,
            ("endian", "big" | "little") => self.little_endian = text == "little",
            _ => return None,
        }
        Some(())
    }

    pub fn is_relative(&self) -> bool {
        self.distance.or(self.within).is_some()
    }

    /// Whether a prefilter that ignores case and place tells all that there is to know of it.
    pub fn is_settled_by_prefilter(&self) -> bool {
        let is_zero = |value: Option<Value>| value.is_none_or(|it| it == Value::Number(0));
        (self.nocase || !self.bytes.iter().any(u8::is_ascii_alphabetic))
            && !(self.negated || self.is_relative())
            && is_zero(self.offset)
            && is_zero(self.depth)
    }

    /// The check, and why it is wider than the IDS's, if it is.
    pub fn finish(mut self, dialect: RuleDialect) -> (Check, Option<&'static str>) {
        if self.bytes.is_empty() {
            return (Check::Unknown, None);
        }
        if self.width > 1 {
            let at = if self.little_endian { 0 } else { self.width - 1 };
            let wide = |&byte| (0..self.width).map(move |index| if index == at { byte } else { 0 });
            self.bytes = self.bytes.iter().flat_map(wide).collect();
        }
        let length = self.bytes.len() as i64;
        let relative = self.is_relative();
        let (skip, span) =
            if relative { (self.distance, self.within) } else { (self.offset, self.depth) };
        let mut content = Content {
            bytes: self.bytes,
            nocase: self.nocase,
            negated: self.negated,
            relative,
            skip: skip.unwrap_or(Value::Number(0)),
            span,
            at_end: self.at_end,
            is_fast_pattern: self.is_fast_pattern,
        };
        let mixes_origins = relative && self.offset.or(self.depth).is_some();
        let cannot_fit = matches!(span, Some(Value::Number(span)) if span < length);
        if mixes_origins || cannot_fit {
            let reason = Some("content with contradictory limits");
            if content.negated {
                return (Check::Unknown, reason);
            }
            (content.relative, content.skip, content.span) = (false, Value::Number(0), None);
            return (Check::Content(content), reason);
        }
        if content.negated && content.at_end {
            return match negated_suffix(&content) {
                Some(pcre) => (Check::Pcre(pcre), None),
                None => (Check::Unknown, Some("negated endswith after an offset")),
            };
        }
        // Suricata adds a variable `distance` to the window twice.
        if dialect != RuleDialect::Snort3
            && relative
            && !content.negated
            && matches!(content.skip, Value::Variable(_))
            && content.span.take().is_some()
        {
            return (Check::Content(content), Some("within after a variable distance"));
        }
        (Check::Content(content), None)
    }
}

/// Suricata's negated `endswith` fails only if the content's first occurrence is at the end.
fn negated_suffix(content: &Content) -> Option<Pcre> {
    let lead = match (content.relative, content.skip, content.span) {
        (false, Value::Number(0), None) => "*".to_owned(),
        (false, Value::Number(0), Some(Value::Number(depth @ ..=65_535))) => {
            format!("{{0,{}}}", depth - content.bytes.len() as i64)
        }
        _ => return None,
    };
    let literal: String = content.bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    Some(Pcre {
        source: format!("\\A(?>.{lead}?{literal})\\z").into_bytes(),
        flags: if content.nocase { "is" } else { "s" }.into(),
        negated: true,
        relative: false,
        match_limit: None,
    })
}

/// Takes a leading `!` off.
fn negation(value: &[u8]) -> (bool, &[u8]) {
    value.strip_prefix(b"!").map_or((false, value), |rest| (true, rest.trim_ascii_start()))
}

/// A `msg` without its quotes and backslashes.
pub fn message(value: &[u8]) -> Vec<u8> {
    let value = value.strip_prefix(b"\"").unwrap_or(value);
    let mut rest = value.strip_suffix(b"\"").unwrap_or(value);
    let mut text = Vec::with_capacity(rest.len());
    while let [b'\\', byte @ (b'"' | b';' | b':' | b'\\'), tail @ ..] | [byte, tail @ ..] = rest {
        text.push(*byte);
        rest = tail;
    }
    text
}

fn hex_digit(byte: u8) -> Option<u8> {
    char::from(byte).to_digit(16).map(|digit| digit as u8)
}

fn unescaped(mut rest: &[u8], dialect: RuleDialect) -> Option<Vec<u8>> {
    let mut text = Vec::with_capacity(rest.len());
    loop {
        let (byte, tail) = match rest {
            [] => return Some(text),
            [b'\\', byte @ (b'"' | b';' | b':' | b'\\'), tail @ ..] => (*byte, tail),
            [b'\\', ..] if dialect != RuleDialect::Snort3 => return None,
            [b'\\', b'x', high, low, tail @ ..] => {
                (hex_digit(*high)? << 4 | hex_digit(*low)?, tail)
            }
            [b'\\', b'x', ..] => return None,
            [b'\\', letter, tail @ ..] => {
                let control = b"abtnvfr".iter().position(|known| known == letter);
                (control.map_or(*letter, |index| 7 + index as u8), tail)
            }
            [byte, tail @ ..] => (*byte, tail),
        };
        // The IDSs hold the text as a C string.
        text.push(Some(byte).filter(|&byte| byte != 0)?);
        rest = tail;
    }
}

/// The bytes that the inside of `"text|0d 0a|"` stands for.
fn decode(quoted: &[u8], dialect: RuleDialect) -> Option<Vec<u8>> {
    let text = unescaped(quoted, dialect)?;
    let mut bytes = Vec::with_capacity(text.len());
    let mut is_hex = true;
    for piece in text.split(|&byte| byte == b'|') {
        is_hex = !is_hex;
        if !is_hex {
            bytes.extend_from_slice(piece);
            continue;
        }
        // A lone digit is a byte to Snort 3, while the others pair it with the next.
        let mut high = None;
        for run in piece.split(|&byte| byte.is_ascii_whitespace() || byte == b',') {
            for &digit in run {
                match high.take() {
                    None => high = Some(hex_digit(digit)?),
                    Some(high) => bytes.push(high << 4 | hex_digit(digit)?),
                }
            }
            match dialect {
                RuleDialect::Snort3 => bytes.extend(high.take()),
                RuleDialect::Unsure if high.is_some() => return None,
                _ => {}
            }
        }
        high.is_none().then_some(())?;
    }
    (!is_hex && !bytes.is_empty()).then_some(bytes)
}

fn parse_content(value: &[u8], dialect: RuleDialect, payload: &Payload) -> Option<Draft> {
    let (negated, value) = negation(value);
    let (quoted, modifiers) = split_quoted(value)?;
    let mut draft = Draft { bytes: decode(quoted, dialect)?, negated, ..Draft::default() };
    if !modifiers.is_empty() {
        for part in parts(str::from_utf8(modifiers.strip_prefix(b",")?).ok()?) {
            let (name, text) = first_word(part);
            draft.modify(name, text, payload.value(text), dialect)?;
        }
    }
    Some(draft)
}

/// `raw_is_unclear` says that the IDSs would disagree on the buffer under flag `B`.
fn parse_pcre(value: &[u8], raw_is_unclear: bool) -> Option<(Pcre, Option<Buffer>)> {
    let (negated, value) = negation(value);
    let value = value.strip_prefix(b"\"").unwrap_or(value).trim_ascii_start();
    let (delimiter, rest) = match value {
        [b'm', delimiter, rest @ ..] | [delimiter @ b'/', rest @ ..] => (*delimiter, rest),
        _ => return None,
    };
    // Suricata lets names for the captures follow, as in `"/(a)/i, flow:name"`.
    let value_end = [&b"flow:"[..], b"pkt:"].into_iter().filter_map(|mark| {
        let before = rest[..memchr::memmem::find(rest, mark)?].trim_ascii_end();
        let flags = &before[memchr::memrchr(delimiter, before)? + 1..];
        let letters = flags.strip_suffix(b",")?;
        letters
            .iter()
            .all(|byte| byte.is_ascii_alphabetic() || *byte == b'"')
            .then(|| before.len() - 1)
    });
    let rest = &rest[..value_end.min().unwrap_or(rest.len())];
    let rest = rest.strip_suffix(b"\"").unwrap_or(rest);
    let close = memchr::memrchr(delimiter, rest)?;
    let source = rest[..close].to_vec();
    let mut pcre =
        Pcre { source, flags: String::new(), negated, relative: false, match_limit: None };
    let mut buffer = None;
    for &flag in &rest[close + 1..] {
        match flag {
            b'R' => pcre.relative = true,
            b'O' => {}
            b'B' if !raw_is_unclear => {}
            _ if pattern::FLAGS.contains(char::from(flag)) => pcre.flags.push(char::from(flag)),
            _ => {
                let named = buffers::of_pcre_flag(flag)?;
                (*buffer.get_or_insert(named) == named).then_some(())?;
            }
        }
    }
    pattern::is_valid(&pcre.source, &pcre.flags).then_some((pcre, buffer))
}

impl Reader<'_> {
    pub(super) fn content(&mut self, value: &[u8]) -> Read {
        let draft = parse_content(value, self.dialect, &self.payload);
        let read = draft.as_ref().map(|_| ());
        self.payload.push_content(draft.unwrap_or_default());
        read
    }

    pub(super) fn modify_content(&mut self, name: &str, text: &str) -> Read {
        let text = text.trim_matches('"').trim();
        let value = self.payload.value(text);
        let draft = self.payload.last_content()?;
        draft.modify(name, text, value, self.dialect).or_else(|| {
            *draft = Draft::default();
            None
        })
    }

    pub(super) fn pcre(&mut self, value: &[u8]) -> Read {
        // Flag `B` means the raw payload to Snort 2, and nothing to Suricata.
        let raw_is_unclear =
            self.dialect != RuleDialect::Suricata && self.payload.has_sticky_buffer();
        let Some((pcre, buffer)) = parse_pcre(value, raw_is_unclear) else {
            self.payload.lose_track();
            return None;
        };
        if buffer.is_some() {
            self.require(&["http"]);
            self.implied_services.push("http");
            self.has_one_protocol = true;
        }
        // After an empty match at the buffer's start, Snort leaves the cursor where it was.
        let may_leave_cursor = self.dialect != RuleDialect::Suricata
            && !(pcre.relative || pcre.negated)
            && pattern::may_match_empty(&pcre.source, &pcre.flags);
        self.payload.push_pcre(Check::Pcre(pcre), buffer);
        if may_leave_cursor {
            self.payload.lose_cursor();
        }
        Some(())
    }

    /// An option that holds only if its value occurs in some buffer.
    pub(super) fn implied_content(&mut self, name: &str, value: &str) {
        self.leave_out(name);
        let buffer = match name {
            "tls.subject" => Buffer::TlsSubject,
            "tls.issuerdn" => Buffer::TlsIssuer,
            _ => Buffer::Payload,
        };
        let text = value.trim_matches('"');
        let is_list = buffer == Buffer::Payload && text.contains([',', ' ']);
        if !is_list && !text.contains(['!', '"', '\\']) {
            let draft = Draft { bytes: text.into(), nocase: true, ..Draft::default() };
            self.payload.push_apart(draft, buffer);
        }
    }
}
