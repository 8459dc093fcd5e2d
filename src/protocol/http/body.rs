//! A message's body: de-chunked, inflated, and cut where the IDS may cut it.

use memchr::memmem;

use super::coding::Coding;
use super::events::CHUNK_EXTENSION;
use super::head::{Framing, Head};
use super::multipart::{Multipart, is_packed};
use super::{normalize, start};
use crate::exact;
use crate::ids::{BodyLimit, Http, Profile};
use crate::protocol::decoder::{Context, Input};
use crate::protocol::message::{Kind, Message};
use crate::protocol::oddity::Oddity;
use crate::protocol::segmented::SegmentedBuffer;
use crate::protocol::stretch::{LengthEncoding, LengthField, Stretch};
use crate::protocol::{BODY_LOOKBACK, LONGEST_PIECE};
use crate::rules::Buffer;

const CHUNK: Oddity = Oddity::framing("http_chunk");
const MISSING: Oddity = Oddity::framing("http_missing_body");
const WIDE_TEXT: Oddity = Oddity::undecoded("http_wide_text");
const SCRIPT: Oddity = Oddity::undecoded("http_script");
const PACKED: Oddity = Oddity::undecoded("packed_file");
const ESCAPES: Oddity = Oddity::undecoded("http_body_escapes");
const COMPRESSED: Oddity = Oddity::not_thinned("compressed_body");
const CHUNKED: Oddity = Oddity::not_thinned("chunked_body");
const WITHIN_LIMIT: Oddity = Oddity::not_thinned("within_body_limit");
const MULTIPART: Oddity = Oddity::not_thinned("multipart_body");

/// A longer body goes out as far as a body limit of at most this size.
const LONGEST_KEPT_LIMIT: u64 = 256 << 10;
const LOGGED: Oddity = Oddity::not_thinned("logged_body");

/// The log has a body's length, and that comes out short if the flow ends in a gap.
const LOGGED_WHOLE: u64 = 128 << 10;
const LONGEST_CHUNK_LINE: usize = 256;
/// Past this size, a body may inflate only so many times, which bounds the work that a bomb causes.
const FREELY_INFLATED: u64 = 64 << 10;
const MOST_INFLATION: u64 = 64;
/// Snort inflates about this many bytes into each piece.
const COMPRESSED_PIECE: usize = 2048;
/// It varies the size of its pieces by up to this much.
const JITTER: usize = 64;

pub struct Body {
    framing: Framing,
    coding: Coding,
    is_response: bool,
    limit: BodyLimit,
    /// The bytes so far, de-chunked but not inflated.
    received: u64,
    is_text: bool,
    multipart: Option<Box<Multipart>>,
    /// If the body begins like a message, it may be one: a body that was announced need not be sent.
    may_be_absent: bool,
    /// Where the chunk under way began, if whole chunks can be left out.
    chunk_start: Option<u64>,
}

impl Body {
    pub fn new(
        framing: Framing,
        head: &Head,
        message: &Message,
        context: &mut Context,
    ) -> Result<Self, Oddity> {
        let (http, is_response) = (&context.profile.http, message.kind == Kind::Response);
        let mut body = Self {
            framing,
            coding: Coding::Identity,
            limit: http.body_limits[usize::from(is_response)],
            is_response,
            received: 0,
            is_text: false,
            multipart: None,
            may_be_absent: is_response || head.values("expect").next().is_some(),
            chunk_start: None,
        };
        if body.is_complete() {
            return Ok(body);
        }
        body.coding = Coding::named(head.only("content-encoding")?.unwrap_or_default(), http)?;
        if context.is_watched && !matches!(body.coding, Coding::Identity) {
            // Suricata inflates past its limit, and reports damage there too.
            if let BodyLimit::Certain(limit) = body.limit {
                body.limit = BodyLimit::Possible(limit);
            }
        }
        for media_type in head.values("content-type") {
            let lowered = media_type.to_ascii_lowercase();
            let mentions = |words: &[&str]| {
                words.iter().any(|word| memmem::find(&lowered, word.as_bytes()).is_some())
            };
            body.is_text |= mentions(&["text", "utf-"]);
            WIDE_TEXT.when(http.narrows_wide_text && mentions(&["utf-16", "utf-32"]))?;
            SCRIPT.when(http.rewrites_scripts && mentions(&["html", "script"]))?;
            // The IDSs take only uploads apart, but Suricata may report a response in parts.
            if mentions(&["boundary"]) && (!is_response || context.is_watched) {
                head.only("content-type")?;
                body.multipart = Some(Box::new(Multipart::new(media_type)?));
            }
        }
        body.offer_stretch(head, message, context);
        Ok(body)
    }

    pub fn is_complete(&self) -> bool {
        self.framing == Framing::Length(0)
    }

    /// Adds what it can of the input to the last message.
    pub fn read(&mut self, input: &mut Input, context: &mut Context) -> Result<(), Oddity> {
        if input.rest.is_empty() || self.is_complete() {
            return Ok(());
        }
        let is_first = std::mem::take(&mut self.may_be_absent);
        MISSING.when(is_first && start::begins(input.rest, false) == Some(true))?;
        let Some(message) = context.messages.last_mut() else { return Err(MISSING) };
        let (known, http) = (message.body.len(), &context.profile.http);
        while !input.rest.is_empty() && !self.is_complete() {
            let Some((length, next)) = step(self.framing, input.rest)? else { break };
            let bytes = input.take(length);
            match std::mem::replace(&mut self.framing, next) {
                Framing::ChunkSize => {
                    CHUNK_EXTENSION.when(context.is_watched && bytes.contains(&b';'))?
                }
                Framing::ChunkEnd(true) => {}
                Framing::ChunkEnd(false) => {
                    if let Some(start) = &mut self.chunk_start {
                        let range = std::mem::replace(start, input.position)..input.position;
                        let chunk = Stretch::unit(context.from, range, 0..0);
                        context
                            .findings
                            .stretches
                            .push_back(Stretch { lookback: BODY_LOOKBACK, ..chunk });
                    }
                }
                _ if matches!(self.limit, BodyLimit::Certain(limit) if message.body.end() >= limit) =>
                {
                    self.coding = Coding::Identity;
                }
                _ => {
                    self.add(bytes, &mut message.body, http, context.largest_body)?;
                    message.body_end = Some(input.position);
                }
            }
        }
        self.examine(message, known, http)
    }

    /// Bytes are missing. Returns whether the body's end can still be found.
    pub fn skip(&mut self, missing: usize) -> bool {
        self.coding = Coding::Identity;
        match &mut self.framing {
            Framing::Length(left) => {
                let is_within = missing as u64 <= *left;
                *left = left.saturating_sub(missing as u64);
                is_within
            }
            framing => *framing == Framing::UntilClose,
        }
    }

    pub fn footprint(&self) -> usize {
        self.coding.footprint()
    }

    /// Tells what the IDS could do without of this body, or why it needs all of it.
    fn offer_stretch(&mut self, head: &Head, message: &Message, context: &mut Context) {
        let (start, mut lengths) = (message.head.end, smallvec::SmallVec::new());
        context.findings.obstacle = None;
        let end = match self.framing {
            _ if !matches!(self.coding, Coding::Identity) => Err(COMPRESSED),
            _ if self.multipart.is_some() => Err(MULTIPART),
            Framing::Length(..=LOGGED_WHOLE) if context.is_logged => Err(LOGGED),
            Framing::UntilClose => Ok(u64::MAX),
            Framing::Length(value) => {
                let fields = head.values("content-length").map(|digits| LengthField {
                    position: message.head.start + head.index_of(digits) as u64,
                    width: digits.len() as u8,
                    encoding: LengthEncoding::Decimal,
                    value,
                });
                lengths.extend(fields);
                Ok(start.saturating_add(value))
            }
            _ => {
                self.chunk_start = context.is_spliced.then_some(start);
                Err(CHUNKED)
            }
        };
        match end {
            Ok(end) => {
                let first = start.saturating_add(self.needed_whole(end - start, message, context));
                context.findings.obstacle = (first > start).then_some(WITHIN_LIMIT);
                if first < end {
                    let bulk = Stretch::bulk(context.from, first..end, BODY_LOOKBACK);
                    context.findings.stretches.push_back(Stretch { lengths, ..bulk });
                }
            }
            Err(obstacle) => context.findings.obstacle = Some(obstacle),
        }
    }

    /// How much of the start of a body of this length must have no gap.
    fn needed_whole(&self, length: u64, message: &Message, context: &Context) -> u64 {
        let is_hidden_by_gaps = context.profile.http.gaps_hide_file_data
            && !context.is_spliced
            && message.wants(Buffer::FileData);
        match self.limit {
            BodyLimit::Certain(limit) if is_hidden_by_gaps => limit,
            _ if is_hidden_by_gaps => u64::MAX,
            // A gap may not count toward the limit, and the IDS would then match what lies beyond it.
            BodyLimit::Certain(limit @ ..=LONGEST_KEPT_LIMIT) if length > limit => limit,
            _ => 0,
        }
    }

    fn add(
        &mut self,
        data: &[u8],
        body: &mut SegmentedBuffer,
        http: &Http,
        largest: usize,
    ) -> Result<(), Oddity> {
        let piece =
            if matches!(self.coding, Coding::Identity) { LONGEST_PIECE } else { COMPRESSED_PIECE };
        let in_first_piece = ((piece - JITTER) as u64).saturating_sub(self.received) as usize;
        let (before, after) = data.split_at(in_first_piece.min(data.len()));
        self.received += data.len() as u64;
        let earned =
            (FREELY_INFLATED + MOST_INFLATION * self.received).saturating_sub(body.start());
        let largest = largest.min(usize::try_from(earned).unwrap_or(usize::MAX));
        self.coding.decode(before, body, largest)?;
        if http.cuts_bodies_anywhere && !after.is_empty() {
            body.loose_from.get_or_insert(body.len());
            body.shortest_piece = piece / 2;
        }
        self.coding.decode(after, body, largest)?;
        let limit = match self.limit {
            BodyLimit::Certain(limit) | BodyLimit::Possible(limit) => Some(limit),
            BodyLimit::None => None,
        };
        for end in limit.iter().chain(&http.other_body_ends[usize::from(self.is_response)]) {
            body.cut(end.saturating_sub(body.start()).try_into().unwrap_or(usize::MAX));
        }
        Ok(())
    }

    /// Looks in the bytes after `known` for what the IDS would decode further.
    fn examine(&mut self, message: &mut Message, known: usize, http: &Http) -> Result<(), Oddity> {
        const SCRIPT_TAG: &[u8] = b"<script";
        let body = &mut message.body;
        if body.start() == 0 && known < 4 {
            let is_wide = matches!(
                body.bytes(),
                [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, _, 0 | 0xfe, _, ..] | [_, 0, _, 0, ..]
            );
            WIDE_TEXT.when(is_wide && self.is_text && http.narrows_wide_text)?;
            PACKED.when(http.unpacks_files && is_packed(body.bytes()))?;
        }
        let recent = &body.bytes()[known.saturating_sub(SCRIPT_TAG.len())..];
        SCRIPT.when(http.rewrites_scripts && exact::find(recent, SCRIPT_TAG, true).is_some())?;
        let is_unescaped = http.unescapes_request_bodies && message.kind == Kind::Request;
        ESCAPES.when(
            http.has_own_escapes && is_unescaped && (recent.contains(&b'%') || !recent.is_ascii()),
        )?;
        self.multipart.as_mut().map_or(Ok(()), |parts| parts.advance(body, http.unpacks_files))
    }
}

/// The length of the next piece of data or of framing, and what follows it. `None` if it is not whole.
fn step(framing: Framing, input: &[u8]) -> Result<Option<(usize, Framing)>, Oddity> {
    let up_to = |left: u64| usize::try_from(left).unwrap_or(usize::MAX).min(input.len());
    Ok(Some(match framing {
        Framing::UntilClose => (input.len(), Framing::UntilClose),
        Framing::Length(left) => (up_to(left), Framing::Length(left - up_to(left) as u64)),
        Framing::Chunk(left) if left > input.len() as u64 => {
            (input.len(), Framing::Chunk(left - input.len() as u64))
        }
        Framing::Chunk(left) => (up_to(left), Framing::ChunkEnd(false)),
        Framing::ChunkSize if !input[0].is_ascii_hexdigit() => return Err(CHUNK),
        Framing::ChunkSize => {
            match httparse::parse_chunk_size(&input[..input.len().min(LONGEST_CHUNK_LINE)]) {
                Ok(httparse::Status::Complete((length, _)))
                    if input[..length - 1].contains(&b'\n') =>
                {
                    return Err(CHUNK);
                }
                Ok(httparse::Status::Complete((length, 0))) => (length, Framing::ChunkEnd(true)),
                Ok(httparse::Status::Complete((length, size @ ..0x8000_0000))) => {
                    (length, Framing::Chunk(size))
                }
                Ok(httparse::Status::Partial) if input.len() < LONGEST_CHUNK_LINE => {
                    return Ok(None);
                }
                _ => return Err(CHUNK),
            }
        }
        // Trailers would become headers, so they count as odd framing too.
        Framing::ChunkEnd(is_last) => match input {
            [b'\r', b'\n', ..] => {
                (2, if is_last { Framing::Length(0) } else { Framing::ChunkSize })
            }
            [b'\r'] => return Ok(None),
            _ => return Err(CHUNK),
        },
    }))
}

/// Brings up to date what is derived from the body. Call it before inspecting the body.
pub fn finish_views(message: &mut Message, profile: &Profile) {
    let body = message.body.bytes();
    let is_needed = profile.http.unescapes_request_bodies
        && message.kind == Kind::Request
        && message.wants(Buffer::HttpRequestBody);
    if is_needed && body.contains(&b'%') {
        let mut unescaped = SegmentedBuffer::default();
        unescaped.append_with(|bytes| {
            bytes.extend_from_slice(body);
            normalize::snort_unescape(bytes, 0);
        });
        // Two rounds of escapes shrink text to a fifteenth at most.
        unescaped.loose_from = message.body.loose_from.map(|from| from / 15);
        message.unescaped_body = Some(unescaped);
    }
}
