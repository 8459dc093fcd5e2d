//! A message's body: de-chunked, inflated, and cut where the IDS may cut it.

use flate2::{Decompress, FlushDecompress, Status};
use memchr::memmem;

use super::head::Head;
use super::{begins, normalize};
use crate::flow::service::starts_like;
use crate::flow::{Dialect, Kind, Message, Reason, SNORT_PIECE, SegmentedBuffer, make_room};
use crate::rules::Buffer;

const LONGEST_CHUNK_LINE: usize = 256;
/// Past this size, a body may inflate only so many times, which bounds the work that a bomb causes.
const FREELY_INFLATED: usize = 64 << 10;
const MOST_INFLATION: usize = 64;
const INFLATER_BYTES: usize = 48 << 10;
/// Snort inflates about this many bytes into each piece.
const SNORT_COMPRESSED_PIECE: usize = 2048;
/// It varies the size of its pieces by up to this much.
const SNORT_JITTER: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    Length(u64),
    UntilClose,
    ChunkSize,
    Chunk(u64),
    /// The line end after a chunk, and whether that was the last one.
    ChunkEnd(bool),
}

enum Coding {
    Identity,
    /// `deflate`, which may or may not be wrapped. This first byte is too little to tell.
    Undecided(Option<u8>),
    Inflating(Box<Decompress>),
    Ended,
}

pub struct Body {
    framing: Framing,
    coding: Coding,
    /// The bytes so far, de-chunked but not inflated.
    received: usize,
    is_text: bool,
    is_multipart: bool,
    /// If the body begins like a message, it may be one: a body that was announced need not be sent.
    may_be_absent: bool,
}

impl Body {
    pub fn new(
        framing: Framing,
        head: &Head,
        message: &Message,
        dialect: &Dialect,
    ) -> Result<Self, Reason> {
        let mut body = Self {
            framing,
            coding: Coding::Identity,
            received: 0,
            is_text: false,
            is_multipart: false,
            may_be_absent: message.kind == Kind::Response || head.values("expect").next().is_some(),
        };
        if framing == Framing::Length(0) {
            return Ok(body);
        }
        let encoding = head.only("content-encoding")?.unwrap_or_default().to_ascii_lowercase();
        let mentions = |text: &[u8], words: &[&str]| {
            words.iter().any(|word| memmem::find(text, word.as_bytes()).is_some())
        };
        match &encoding[..] {
            b"" => {}
            b"gzip" | b"x-gzip" => {
                body.coding = Coding::Inflating(Box::new(Decompress::new_gzip(15)))
            }
            b"deflate" => body.coding = Coding::Undecided(None),
            b"br" if dialect.suricata => return Err(Reason::Undecoded),
            _ if mentions(&encoding, &["gzip", "deflate", "lzma", "inflate"]) => {
                return Err(Reason::Undecoded);
            }
            _ => {}
        }
        for media_type in head.values("content-type").map(<[u8]>::to_ascii_lowercase) {
            body.is_text |= mentions(&media_type, &["text", "utf-"]);
            body.is_multipart |= mentions(&media_type, &["multipart", "boundary"]);
            if dialect.snort && mentions(&media_type, &["utf-16", "utf-32"])
                || dialect.decodes_files && mentions(&media_type, &["html", "script"])
            {
                return Err(Reason::Undecoded);
            }
        }
        Ok(body)
    }

    pub fn is_complete(&self) -> bool {
        self.framing == Framing::Length(0)
    }

    /// Adds what it can of the input to the message. Returns how much it took.
    pub fn read(
        &mut self,
        input: &[u8],
        message: &mut Message,
        dialect: &Dialect,
    ) -> Result<usize, Reason> {
        if !input.is_empty()
            && !self.is_complete()
            && std::mem::take(&mut self.may_be_absent)
            && begins(input, false) == Some(true)
        {
            return Err(Reason::Framing);
        }
        let known = message.body.len();
        let mut rest = input;
        while !rest.is_empty() && !self.is_complete() {
            let Some(taken) = self.step(rest, &mut message.body, dialect)? else { break };
            rest = &rest[taken..];
        }
        self.examine(&mut message.body, known, dialect)?;
        Ok(input.len() - rest.len())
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
        if matches!(self.coding, Coding::Inflating(_)) { INFLATER_BYTES } else { 0 }
    }

    /// Takes one piece of data or of framing, or `None` if that has not come whole.
    fn step(
        &mut self,
        input: &[u8],
        body: &mut SegmentedBuffer,
        dialect: &Dialect,
    ) -> Result<Option<usize>, Reason> {
        let up_to = |left: u64| usize::try_from(left).unwrap_or(usize::MAX).min(input.len());
        let (taken, is_data, next) = match self.framing {
            Framing::UntilClose => (input.len(), true, Framing::UntilClose),
            Framing::Length(left) => {
                (up_to(left), true, Framing::Length(left - up_to(left) as u64))
            }
            Framing::Chunk(left) if left > input.len() as u64 => {
                (input.len(), true, Framing::Chunk(left - input.len() as u64))
            }
            Framing::Chunk(left) => (up_to(left), true, Framing::ChunkEnd(false)),
            Framing::ChunkSize if !input[0].is_ascii_hexdigit() => return Err(Reason::Framing),
            Framing::ChunkSize => {
                match httparse::parse_chunk_size(&input[..input.len().min(LONGEST_CHUNK_LINE)]) {
                    Ok(httparse::Status::Complete((length, _)))
                        if input[..length - 1].contains(&b'\n') =>
                    {
                        return Err(Reason::Framing);
                    }
                    Ok(httparse::Status::Complete((length, 0))) => {
                        (length, false, Framing::ChunkEnd(true))
                    }
                    Ok(httparse::Status::Complete((length, size @ ..0x8000_0000))) => {
                        (length, false, Framing::Chunk(size))
                    }
                    Ok(httparse::Status::Partial) if input.len() < LONGEST_CHUNK_LINE => {
                        return Ok(None);
                    }
                    _ => return Err(Reason::Framing),
                }
            }
            // Trailers would become headers, so they count as odd framing too.
            Framing::ChunkEnd(is_last) => match input {
                [b'\r', b'\n', ..] => {
                    (2, false, if is_last { Framing::Length(0) } else { Framing::ChunkSize })
                }
                [b'\r'] => return Ok(None),
                _ => return Err(Reason::Framing),
            },
        };
        self.framing = next;
        if is_data {
            self.add(&input[..taken], body, dialect)?;
        }
        Ok(Some(taken))
    }

    fn add(
        &mut self,
        data: &[u8],
        body: &mut SegmentedBuffer,
        dialect: &Dialect,
    ) -> Result<(), Reason> {
        let piece = if matches!(self.coding, Coding::Identity) {
            SNORT_PIECE
        } else {
            SNORT_COMPRESSED_PIECE
        };
        let (before, after) =
            data.split_at((piece - SNORT_JITTER).saturating_sub(self.received).min(data.len()));
        self.received += data.len();
        let largest = dialect.largest_body.min(FREELY_INFLATED + MOST_INFLATION * self.received);
        self.decode(before, body, largest)?;
        if dialect.snort && !after.is_empty() {
            body.loose_from.get_or_insert(body.len());
            body.shortest_piece = piece / 2;
        }
        self.decode(after, body, largest)
    }

    fn decode(
        &mut self,
        data: &[u8],
        body: &mut SegmentedBuffer,
        largest: usize,
    ) -> Result<(), Reason> {
        match &mut self.coding {
            _ if data.is_empty() => {}
            Coding::Identity => body.append(data),
            Coding::Undecided(first) => {
                let start = [first.as_slice(), data].concat();
                *first = start.first().copied();
                if let [method, flags, ..] = start[..] {
                    let is_zlib =
                        method & 15 == 8 && u16::from_be_bytes([method, flags]).is_multiple_of(31);
                    self.coding = Coding::Inflating(Box::new(Decompress::new(is_zlib)));
                    self.decode(&start, body, largest)?;
                }
            }
            Coding::Inflating(inflater) => {
                if body.append_with(|bytes| inflate(inflater, data, bytes, largest))? {
                    self.coding = Coding::Ended;
                }
            }
            Coding::Ended => return Err(Reason::Framing),
        }
        Ok(())
    }

    /// Looks in the bytes after `known` for what the IDS would decode further.
    fn examine(
        &self,
        body: &mut SegmentedBuffer,
        known: usize,
        dialect: &Dialect,
    ) -> Result<(), Reason> {
        let is_decoded_further = match *body.bytes() {
            _ if known >= 4 => false,
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, _, 0 | 0xfe, _, ..] | [_, 0, _, 0, ..] => {
                dialect.snort && self.is_text
            }
            [b'%', b'P', b'D', b'F', ..] | [b'C' | b'Z', b'W', b'S', ..] | [b'P', b'K', ..] => {
                dialect.decodes_files
            }
            _ => false,
        };
        if is_decoded_further {
            Err(Reason::Undecoded)
        } else if self.is_multipart {
            cut_parts(body, known)
        } else {
            Ok(())
        }
    }
}

/// Returns whether the compressed data has ended.
fn inflate(
    inflater: &mut Decompress,
    mut data: &[u8],
    output: &mut Vec<u8>,
    largest: usize,
) -> Result<bool, Reason> {
    loop {
        if output.len() > largest {
            return Err(Reason::HoldSize);
        }
        make_room(output, 4 * data.len().clamp(256, 4096));
        let read_before = inflater.total_in();
        let status = inflater.decompress_vec(data, output, FlushDecompress::None);
        data = &data[(inflater.total_in() - read_before) as usize..];
        match status {
            Ok(Status::StreamEnd) if data.is_empty() => return Ok(true),
            Ok(Status::Ok | Status::BufError) if output.len() == output.capacity() => {}
            Ok(Status::Ok | Status::BufError) if data.is_empty() => return Ok(false),
            _ => return Err(Reason::Framing),
        }
    }
}

/// Each part of a multipart body is a file of its own, which the IDS decodes if it is encoded.
fn cut_parts(body: &mut SegmentedBuffer, known: usize) -> Result<(), Reason> {
    const ENCODING: &str = "content-transfer-encoding";
    let from = known.saturating_sub(ENCODING.len() + 16);
    let line_ends: Vec<usize> =
        memchr::memchr_iter(b'\n', &body.bytes()[from..]).map(|end| from + end).collect();
    for end in line_ends {
        let cuts = match body.bytes()[end + 1..] {
            [b'\r', b'\n', ..] => [end + 3; 2],
            [b'\n', ..] => [end + 2; 2],
            [b'-', b'-', ..] => [end.saturating_sub(1), end],
            ref line
                if starts_like(line, ENCODING)
                    && !starts_like(&line[ENCODING.len()..], ": binary") =>
            {
                return Err(Reason::Undecoded);
            }
            _ => continue,
        };
        cuts.into_iter().for_each(|cut| body.cut(cut));
    }
    Ok(())
}

/// Brings up to date what is derived from the body. Call it before inspecting the body.
pub fn finish_views(message: &mut Message, dialect: &Dialect) {
    let body = message.body.bytes();
    let is_needed =
        dialect.snort && message.kind == Kind::Request && message.wants(Buffer::HttpRequestBody);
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
