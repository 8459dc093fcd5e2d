//! Undoing a body's `Content-Encoding`.

use flate2::{Decompress, FlushDecompress, Status};
use memchr::memmem;

use crate::ids::Http;
use crate::protocol::oddity::{Class, Oddity};
use crate::protocol::segmented::{SegmentedBuffer, make_room};

const ENCODING: Oddity = Oddity::undecoded("http_content_encoding");
const DAMAGED: Oddity = Oddity::framing("http_damaged_compression");
const BOMB: Oddity = Oddity::new(Class::TooLarge, "http_inflation");

const INFLATER_BYTES: usize = 48 << 10;

pub enum Coding {
    Identity,
    /// `deflate`, which may or may not be wrapped. This first byte is too little to tell.
    Undecided(Option<u8>),
    Inflating(Box<Decompress>),
    Ended,
}

impl Coding {
    pub fn named(name: &[u8], http: &Http) -> Result<Self, Oddity> {
        let name = name.to_ascii_lowercase();
        let mentions = |word: &&str| memmem::find(&name, word.as_bytes()).is_some();
        match &name[..] {
            b"" => Ok(Self::Identity),
            b"gzip" | b"x-gzip" if http.always_inflates => {
                Ok(Self::Inflating(Box::new(Decompress::new_gzip(15))))
            }
            b"deflate" if http.always_inflates => Ok(Self::Undecided(None)),
            _ if http.decodes_brotli && mentions(&"br") => Err(ENCODING),
            _ if ["gzip", "deflate", "lzma", "inflate"].iter().any(mentions) => Err(ENCODING),
            _ => Ok(Self::Identity),
        }
    }

    pub fn footprint(&self) -> usize {
        if matches!(self, Self::Inflating(_)) { INFLATER_BYTES } else { 0 }
    }

    /// Appends what the data stands for to the body, which may not outgrow `largest`.
    pub fn decode(
        &mut self,
        data: &[u8],
        body: &mut SegmentedBuffer,
        largest: usize,
    ) -> Result<(), Oddity> {
        match self {
            _ if data.is_empty() => {}
            Self::Identity => body.append(data),
            Self::Undecided(first) => {
                let start = [first.as_slice(), data].concat();
                *first = start.first().copied();
                if let [method, flags, ..] = start[..] {
                    let is_zlib =
                        method & 15 == 8 && u16::from_be_bytes([method, flags]).is_multiple_of(31);
                    *self = Self::Inflating(Box::new(Decompress::new(is_zlib)));
                    self.decode(&start, body, largest)?;
                }
            }
            Self::Inflating(inflater) => {
                if body.append_with(|bytes| inflate(inflater, data, bytes, largest))? {
                    *self = Self::Ended;
                }
            }
            Self::Ended => return Err(DAMAGED),
        }
        Ok(())
    }
}

/// Returns whether the compressed data has ended.
fn inflate(
    inflater: &mut Decompress,
    mut data: &[u8],
    output: &mut Vec<u8>,
    largest: usize,
) -> Result<bool, Oddity> {
    loop {
        if output.len() > largest {
            return Err(BOMB);
        }
        make_room(output, 4 * data.len().clamp(256, 4096));
        let read_before = inflater.total_in();
        let status = inflater.decompress_vec(data, output, FlushDecompress::None);
        data = &data[(inflater.total_in() - read_before) as usize..];
        match status {
            Ok(Status::StreamEnd) if data.is_empty() => return Ok(true),
            Ok(Status::Ok | Status::BufError) if output.len() == output.capacity() => {}
            Ok(Status::Ok | Status::BufError) if data.is_empty() => return Ok(false),
            _ => return Err(DAMAGED),
        }
    }
}
