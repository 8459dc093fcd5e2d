//! HTTP/1: framing, and the buffers that each IDS makes of a message.
//!
//! Only messages that follow the standard are read. On any other the IDSs' lenient parsers
//! differ, so it forwards the flow.

mod body;
mod head;
mod normalize;

use std::collections::VecDeque;

use memchr::memchr;

use super::context::Context;
use super::service::{HTTP_METHODS, WIZARD_DEPTH, starts_like};
use super::{Kind, Reason, SegmentedBuffer};
use body::Body;
pub use body::finish_views;

const LONGEST_HEAD: usize = 64 << 10;
const MOST_UNANSWERED: usize = 4096;

/// What a request means for the framing of its response.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asked {
    Head,
    Connect,
    Other,
}

/// What both directions have shown.
#[derive(Default)]
pub struct Exchange {
    unanswered: VecDeque<Asked>,
    /// A tunnel or an upgrade was agreed, so both directions go on in another protocol.
    has_switched: bool,
}

impl Exchange {
    /// HTTP was found, perhaps inside a tunnel that HTTP had opened.
    pub fn begin_anew(&mut self) {
        self.has_switched = false;
    }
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
    if opens_stream && HTTP_METHODS.iter().any(|method| starts_like(word, method)) {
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

/// One direction.
#[derive(Default)]
pub struct Http {
    /// `None` between messages.
    body: Option<Body>,
    /// How much of the next head has been searched for its end.
    searched: usize,
    /// Whether it has sent requests, and whether responses.
    has_sent: [bool; 2],
    pub first_head_end: Option<usize>,
}

impl Http {
    /// Reads on from `position`. Returns false if the stream is HTTP no longer.
    pub fn advance(
        &mut self,
        stream: &mut SegmentedBuffer,
        position: &mut usize,
        context: &mut Context,
    ) -> Result<bool, Reason> {
        loop {
            let rest = &stream.bytes()[*position..];
            if let (Some(body), Some(message)) = (&mut self.body, context.messages.last_mut()) {
                *position += body.read(rest, message, context.dialect)?;
                if !body.is_complete() {
                    return Ok(true);
                }
                message.is_complete = true;
                self.body = None;
            } else if context.shared.http.has_switched && self.searched == 0 {
                return Ok(false);
            } else if let [b'\r' | b'\n', ..] = rest {
                *position += 1;
                continue;
            } else {
                let Some(length) = self.head_length(rest)? else { return Ok(true) };
                let (message, body) =
                    head::read(&rest[..length], &mut context.shared.http, context.dialect)?;
                self.has_sent[usize::from(message.kind == Kind::Response)] = true;
                self.first_head_end.get_or_insert(*position + length);
                context.messages.push(message);
                self.body = Some(body);
                *position += length;
            }
            stream.cut(*position);
        }
    }

    /// Bytes are missing from the stream. Returns whether to go on reading it as HTTP.
    pub fn skip(&mut self, missing: usize) -> Result<bool, Reason> {
        if self.is_in_head() {
            return Err(Reason::Reassembly);
        }
        let is_in_body = self.body.as_mut().is_some_and(|body| body.skip(missing));
        // Past a body's end, Suricata takes whatever a client sends next for a head.
        let [has_asked, _] = self.has_sent;
        Ok(is_in_body || has_asked && self.body.as_ref().is_none_or(Body::is_complete))
    }

    pub fn only_kind(&self) -> Option<Kind> {
        match self.has_sent {
            [true, false] => Some(Kind::Request),
            [false, true] => Some(Kind::Response),
            _ => None,
        }
    }

    /// The IDS may already match what there is of it.
    pub fn is_in_head(&self) -> bool {
        self.searched > 0
    }

    pub fn footprint(&self) -> usize {
        self.body.as_ref().map_or(0, Body::footprint)
    }

    fn head_length(&mut self, bytes: &[u8]) -> Result<Option<usize>, Reason> {
        let from = self.searched.saturating_sub(2);
        let length = memchr::memchr_iter(b'\n', &bytes[from..]).find_map(|line_end| {
            match bytes[from + line_end + 1..] {
                [b'\n', ..] => Some(from + line_end + 2),
                [b'\r', b'\n', ..] => Some(from + line_end + 3),
                _ => None,
            }
        });
        self.searched = if length.is_some() { 0 } else { bytes.len() };
        if length.unwrap_or(bytes.len()) > LONGEST_HEAD { Err(Reason::Framing) } else { Ok(length) }
    }
}
