//! A multipart body. Each part is a file of its own, which the IDS decodes if its headers say so.

use memchr::memmem;

use crate::protocol::oddity::Oddity;
use crate::protocol::opening::starts_like;
use crate::protocol::segmented::SegmentedBuffer;

const BOUNDARY: Oddity = Oddity::framing("mime_boundary");
const PART_HEADER: Oddity = Oddity::framing("mime_part_header");
const ENCODED: Oddity = Oddity::undecoded("mime_encoding");
const PACKED: Oddity = Oddity::undecoded("packed_file");

const LONGEST_BOUNDARY: usize = 70;
const LONGEST_LINE: usize = 2048;
const PLAIN_HEADERS: [&str; 4] =
    ["content-disposition:", "content-type:", "content-length:", "content-id:"];
const PLAIN_ENCODING: &[u8] = b"content-transfer-encoding: binary";

pub struct Multipart {
    /// With its two dashes.
    delimiter: Vec<u8>,
    /// The body has been read up to here.
    position: u64,
    expects: Expects,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Expects {
    Delimiter,
    Header,
    FileStart,
}

impl Multipart {
    /// `media_type` is the value of `Content-Type`.
    pub fn new(media_type: &[u8]) -> Result<Self, Oddity> {
        let lowered = media_type.to_ascii_lowercase();
        let mut mentions = memmem::find_iter(&lowered, "boundary=");
        let start = mentions.next().filter(|_| mentions.next().is_none()).ok_or(BOUNDARY)?;
        let value = media_type[start + "boundary=".len()..].split(|&byte| byte == b';').next();
        let value = value.unwrap_or_default();
        let value =
            value.strip_prefix(b"\"").and_then(|it| it.strip_suffix(b"\"")).unwrap_or(value);
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"'+_-./=*".contains(byte);
        BOUNDARY
            .when(!(1..=LONGEST_BOUNDARY).contains(&value.len()) || !value.iter().all(is_plain))?;
        Ok(Self { delimiter: [b"--", value].concat(), position: 0, expects: Expects::Delimiter })
    }

    /// Reads what is new of the body, and cuts it around each part's content.
    pub fn advance(
        &mut self,
        body: &mut SegmentedBuffer,
        unpacks_files: bool,
    ) -> Result<(), Oddity> {
        loop {
            let at = self.position.saturating_sub(body.start()) as usize;
            let rest = &body.bytes()[at..];
            let (length, next) = match self.expects {
                Expects::Delimiter => {
                    let Some(found) = memmem::find(rest, &self.delimiter) else {
                        self.position += rest.len().saturating_sub(self.delimiter.len()) as u64;
                        return Ok(());
                    };
                    let end = found + self.delimiter.len();
                    let next = match rest[end..] {
                        [] | [_] => return Ok(()),
                        [b'\r', b'\n', ..] => Expects::Header,
                        [b'-', b'-', ..] => Expects::Delimiter,
                        _ => return Err(BOUNDARY),
                    };
                    (0..3).for_each(|line_end| body.cut((at + found).saturating_sub(line_end)));
                    (end + 2, next)
                }
                Expects::Header => {
                    let Some(end) = memchr::memchr(b'\n', rest) else {
                        return PART_HEADER.when(rest.len() > LONGEST_LINE);
                    };
                    let line = rest[..end].strip_suffix(b"\r").ok_or(PART_HEADER)?;
                    check_header(line)?;
                    (end + 1, if line.is_empty() { Expects::FileStart } else { Expects::Header })
                }
                Expects::FileStart if rest.len() < 4 => return Ok(()),
                Expects::FileStart => {
                    PACKED.when(unpacks_files && is_packed(rest))?;
                    body.cut(at);
                    (0, Expects::Delimiter)
                }
            };
            (self.position, self.expects) = (body.start() + (at + length) as u64, next);
        }
    }
}

fn check_header(line: &[u8]) -> Result<(), Oddity> {
    let lowered = line.to_ascii_lowercase();
    let mentions = |word: &str| memmem::find(&lowered, word.as_bytes()).is_some();
    if line.is_empty() || lowered == PLAIN_ENCODING {
        return Ok(());
    }
    ENCODED.when(mentions("encoding:"))?;
    PART_HEADER.when(
        !PLAIN_HEADERS.iter().any(|name| starts_like(line, name))
            || mentions("boundary")
            || line.len() > LONGEST_LINE,
    )
}

/// Whether these are the first bytes of a PDF, SWF or ZIP file.
pub fn is_packed(start: &[u8]) -> bool {
    matches!(start, [b'%', b'P', b'D', b'F', ..] | [b'C' | b'Z', b'W', b'S', ..] | [b'P', b'K', ..])
}
