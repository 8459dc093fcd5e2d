//! HTTP/1: framing, and the buffers that each IDS makes of a message.
//!
//! Only messages that follow the standard are read. On any other the IDSs' lenient parsers
//! differ, so it forwards the flow.

mod body;
mod coding;
mod events;
mod head;
mod multipart;
mod normalize;
mod start;
mod views;

use std::collections::VecDeque;
use std::ops::Range;

use super::decoder::{Context, Decoder, Input, Progress};
use super::message::{Buffers, Kind, Message};
use super::oddity::Oddity;
use super::stretch::Stretch;
use crate::rules::Buffer;
use body::Body;
pub use body::finish_views;
pub(super) use events::is_usual_method;
use head::{FirstLine, Framing, Head};
pub use start::{may_hide_head, opens, probe};

const LONG_HEAD: Oddity = Oddity::framing("http_long_head");
const GAP_IN_HEAD: Oddity = Oddity::reassembly("http_gap_in_head");
const EARLY_DATA: Oddity = Oddity::framing("http_data_before_tunnel");
const BODY_AT_SWITCH: Oddity = Oddity::framing("http_body_at_switch");
const UNANSWERED: Oddity = Oddity::framing("http_long_pipeline");
const UNASKED: Oddity = Oddity::framing("http_unasked_response");
const BLANK_LINE: Oddity = Oddity::framing("http_blank_line");
const LATER_METHOD: Oddity = Oddity::framing("http_unknown_later_method");
const VERSION_2: Oddity = Oddity::undecoded("http2");

const BODIES: Buffers = Buffers::of(&[Buffer::FileData, Buffer::HttpRequestBody]);
/// Both IDSs give up on heads that are not much longer.
const LONGEST_HEAD: usize = 16 << 10;
/// Snort names the service only if it finds the version this early.
const LONGEST_FIRST_LINE: usize = 4096;
const MOST_UNANSWERED: usize = 4096;

pub fn decoder() -> Box<dyn Decoder> {
    Box::<Http>::default()
}

#[derive(Default)]
struct Http {
    ends: [End; 2],
    unanswered: VecDeque<Asked>,
    /// The request that the response under way answers, if that is whole and not the first.
    answered: Option<Range<u64>>,
    /// A tunnel or an upgrade was agreed, so both directions go on in another protocol.
    switch: Option<Progress>,
    /// The header lines of the interim responses to the request at hand.
    interim_lines: Vec<u8>,
}

#[derive(Default)]
struct End {
    /// `None` between messages.
    body: Option<Body>,
    /// How much of the next head has been searched for its end.
    searched: usize,
    /// Whether it has sent requests, and whether responses.
    has_sent: [bool; 2],
    /// Where its part of the exchange under way began.
    exchange_start: u64,
}

/// A request, as far as it matters to its response.
struct Asked {
    method: Method,
    /// Its end is set once it is whole.
    range: Range<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    Head,
    /// To this port.
    Connect(Option<u16>),
    Other,
}

impl Decoder for Http {
    fn begin(&mut self, from: usize) {
        (self.ends[from], self.switch) = (End::default(), None);
    }

    fn advance(&mut self, input: &mut Input, context: &mut Context) -> Result<Progress, Oddity> {
        let from = context.from;
        loop {
            let end = &mut self.ends[from];
            if let Some(body) = &mut end.body {
                body.read(input, context)?;
                if !body.is_complete() {
                    return Ok(Progress::GoesOn);
                }
                self.end_message(input.position, context);
            } else if let Some(switch) = self.switch.filter(|_| end.searched == 0) {
                context.findings.only_kind = [None; 2];
                return Ok(switch);
            } else if let [b'\r' | b'\n', ..] = input.rest {
                // Suricata adds it to the body of the message before.
                let wants_body =
                    context.wanted.meets(BODIES) && context.profile.http.rebuilds_headers;
                BLANK_LINE.when(wants_body && end.has_sent != [false; 2])?;
                events::LINE_END.when(context.is_watched)?;
                input.take(1);
                continue;
            } else {
                // Whether these bytes are HTTP hangs on a response that has not come.
                let awaits_tunnel = end.has_sent[0]
                    && self
                        .unanswered
                        .back()
                        .is_some_and(|it| matches!(it.method, Method::Connect(_)));
                EARLY_DATA.when(awaits_tunnel && !input.rest.is_empty())?;
                let is_split = end.searched > 0;
                let length = end.head_length(input.rest)?;
                context.findings.is_in_head[from] = end.searched > 0;
                let Some(length) = length else { return Ok(Progress::GoesOn) };
                self.begin_message(length, is_split, input, context)?;
            }
            input.cut();
        }
    }

    fn gap(&mut self, from: usize, missing: usize) -> Result<bool, Oddity> {
        let end = &mut self.ends[from];
        GAP_IN_HEAD.when(end.searched > 0)?;
        let is_in_body = end.body.as_mut().is_some_and(|body| body.skip(missing));
        // Past a body's end, Suricata takes whatever a client sends next for a head.
        let [has_asked, _] = end.has_sent;
        Ok(is_in_body || has_asked && end.body.as_ref().is_none_or(Body::is_complete))
    }

    fn footprint(&self) -> usize {
        let bodies = self.ends.iter().filter_map(|end| end.body.as_ref());
        size_of::<Self>()
            + self.interim_lines.capacity()
            + size_of::<Asked>() * self.unanswered.capacity()
            + bodies.map(Body::footprint).sum::<usize>()
    }
}

impl Http {
    fn begin_message(
        &mut self,
        length: usize,
        is_split: bool,
        input: &mut Input,
        context: &mut Context,
    ) -> Result<(), Oddity> {
        let (from, position) = (context.from, input.position);
        let bytes = input.take(length);
        let mut room = head::room();
        let mut head = Head::parse(bytes, &mut room)?;
        head.is_split = is_split;
        if context.is_watched {
            events::check(&head, bytes, &self.unanswered, context)?;
        }
        let (mut message, framing) = match head.first {
            FirstLine::Request { method, target } => {
                // After another request, Suricata takes one of unknown method for that one's body.
                let is_later = self.ends[from].has_sent[0] && context.profile.http.rebuilds_headers;
                LATER_METHOD.when(is_later && !start::is_common_method(method))?;
                self.ask(method, target, position)?;
                let message = views::request(&head, method, target, context)?;
                (message, head.framing()?.unwrap_or(Framing::Length(0)))
            }
            FirstLine::Response { code } => {
                UNASKED.when(context.profile.http.alerts_unasked && self.unanswered.is_empty())?;
                let mut message = views::response(&head, context)?;
                if context.profile.http.rebuilds_headers && message.wants(Buffer::HttpRawHeaders) {
                    self.add_interim_lines(&head, &mut message)?;
                }
                (message, self.answer(code, &head, context)?)
            }
        };
        if context.profile.matching.raw_rules_see_bodies {
            input.cuts.extend(head.cuts().map(|cut| position + cut as u64));
        }
        message.head = position..input.position;

        let end = &mut self.ends[from];
        if end.has_sent == [false; 2] {
            context.findings.head_end[from] = input.position;
            end.exchange_start = position;
            if position == 0
                && message.kind == Kind::Request
                && head.first_line.len() <= LONGEST_FIRST_LINE
            {
                context.findings.named_at = context.mark(input.position);
            }
        }
        end.has_sent[usize::from(message.kind == Kind::Response)] = true;
        context.findings.only_kind[from] = Some(message.kind).filter(|_| end.has_sent != [true; 2]);
        end.body = Some(Body::new(framing, &head, &message, context)?);
        context.messages.push(message);
        Ok(())
    }

    /// Suricata's raw headers of a response begin with those of the interim ones before it.
    fn add_interim_lines(&mut self, head: &Head, message: &mut Message) -> Result<(), Oddity> {
        if message.is_interim || !self.interim_lines.is_empty() {
            self.interim_lines.extend_from_slice(head.lines);
            message.add(Buffer::HttpRawHeaders, &self.interim_lines);
        }
        if !message.is_interim {
            self.interim_lines = Vec::new();
        }
        LONG_HEAD.when(self.interim_lines.len() > LONGEST_HEAD)
    }

    fn ask(&mut self, method: &[u8], target: &[u8], position: u64) -> Result<(), Oddity> {
        UNANSWERED.when(self.unanswered.len() == MOST_UNANSWERED)?;
        let port = || str::from_utf8(target).ok()?.rsplit_once(':')?.1.parse().ok();
        let method = match method {
            b"HEAD" => Method::Head,
            b"CONNECT" => Method::Connect(port()),
            _ => Method::Other,
        };
        self.unanswered.push_back(Asked { method, range: position..position });
        Ok(())
    }

    /// Pairs a response with its request, and returns how its body is framed.
    fn answer(&mut self, code: u16, head: &Head, context: &Context) -> Result<Framing, Oddity> {
        let is_interim = (100..200).contains(&code);
        let asked = if is_interim { None } else { self.unanswered.pop_front() };
        let method = asked.as_ref().map(|asked| asked.method);
        self.switch = match method {
            Some(Method::Connect(port)) if (200..300).contains(&code) => {
                Some(Progress::Switched { port })
            }
            _ => (code == 101).then_some(Progress::Switched { port: None }),
        };
        let is_later =
            |range: &Range<u64>| range.start >= context.findings.head_end[1 - context.from];
        self.answered = asked.map(|asked| asked.range).filter(|it| !it.is_empty() && is_later(it));
        VERSION_2.when(code == 101 && head.upgrades_to_version_2())?;
        let framing = head.framing()?;
        // Suricata reads and decodes such a body, and does not switch.
        BODY_AT_SWITCH
            .when(self.switch.is_some() && framing.is_some_and(|it| it != Framing::Length(0)))?;
        // Suricata waits for the body that such a response announces, and takes the next one for it.
        let is_awaited = framing.is_some() && context.profile.http.rebuilds_headers;
        let has_none = is_interim
            || matches!(code, 204 | 304) && !is_awaited
            || method == Some(Method::Head)
            || self.switch.is_some();
        Ok(if has_none { Framing::Length(0) } else { framing.unwrap_or(Framing::UntilClose) })
    }

    fn end_message(&mut self, position: u64, context: &mut Context) {
        let end = &mut self.ends[context.from];
        end.body = None;
        let Some(Message { kind, is_complete, is_interim, .. }) = context.messages.last_mut()
        else {
            return;
        };
        *is_complete = true;
        if *is_interim {
            return;
        }
        let start = std::mem::replace(&mut end.exchange_start, position);
        if *kind == Kind::Request {
            if let Some(asked) =
                self.unanswered.back_mut().filter(|asked| asked.range.start >= start)
            {
                asked.range = start..position;
            }
        } else if let Some(request) = self.answered.take()
            && self.switch.is_none()
            && !context.findings.is_irregular
        {
            let exchange = Stretch::unit(context.from, start..position, request);
            context.findings.stretches.push_back(exchange);
        }
    }
}

impl End {
    fn head_length(&mut self, bytes: &[u8]) -> Result<Option<usize>, Oddity> {
        let from = self.searched.saturating_sub(2);
        let length = memchr::memchr_iter(b'\n', &bytes[from..]).find_map(|line_end| {
            match bytes[from + line_end + 1..] {
                [b'\n', ..] => Some(from + line_end + 2),
                [b'\r', b'\n', ..] => Some(from + line_end + 3),
                _ => None,
            }
        });
        self.searched = if length.is_some() { 0 } else { bytes.len() };
        LONG_HEAD.when(length.unwrap_or(bytes.len()) > LONGEST_HEAD).map(|()| length)
    }
}
