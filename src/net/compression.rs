//! The compressed forms of a capture. Input is known by its first bytes, output by its name.

use std::io::{self, BufRead, Read, Write};
use std::path::Path;

/// Enough to tell every form.
pub const MAGIC_BYTES: usize = 4;
/// The most history that a file may have its decoder keep: 128 MiB, or twice that of `xz -9`.
const MAX_WINDOW_LOG: u32 = 27;
/// Packets are written as they come, so the slower forms get their quickest setting.
const LEVEL: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Xz,
    Zstd,
    Bzip2,
    Lz4,
}

impl Compression {
    pub fn of_content(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0xfd, b'7', b'z', b'X', ..] => Some(Self::Xz),
            // pzstd begins with a frame that decoders skip.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', ..] => Some(Self::Bzip2),
            [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => Some(Self::Lz4),
            _ => None,
        }
    }

    pub fn of_name(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gz" => Some(Self::Gzip),
            "xz" => Some(Self::Xz),
            "zst" | "zstd" => Some(Self::Zstd),
            "bz2" => Some(Self::Bzip2),
            "lz4" => Some(Self::Lz4),
            _ => None,
        }
    }

    /// Reads on through streams that follow each other, as the command-line tools do.
    pub fn decoder(self, input: impl BufRead + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
            Self::Xz => {
                use liblzma::stream::{CONCATENATED, Stream};
                let stream = Stream::new_stream_decoder(1 << MAX_WINDOW_LOG, CONCATENATED)?;
                Box::new(liblzma::bufread::XzDecoder::new_stream(input, stream))
            }
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                Box::new(decoder)
            }
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
            Self::Lz4 => Box::new(MultiLz4Decoder(lz4_flex::frame::FrameDecoder::new(input))),
        })
    }

    pub fn encoder(self, output: impl Write + Send + 'static) -> io::Result<Box<dyn Encoder>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::write::GzEncoder::new(output, Default::default())),
            Self::Xz => Box::new(liblzma::write::XzEncoder::new(output, LEVEL)),
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(output, LEVEL as i32)?;
                encoder.include_checksum(true)?;
                Box::new(encoder)
            }
            Self::Bzip2 => {
                Box::new(bzip2::write::BzEncoder::new(output, bzip2::Compression::new(LEVEL)))
            }
            Self::Lz4 => Box::new(lz4_flex::frame::FrameEncoder::new(output)),
        })
    }
}

pub trait Encoder: Write + Send {
    /// Writes what is still buffered, and the stream's trailer.
    fn end(&mut self) -> io::Result<()>;
}

impl<W: Write + Send> Encoder for flate2::write::GzEncoder<W> {
    fn end(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl<W: Write + Send> Encoder for liblzma::write::XzEncoder<W> {
    fn end(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl<W: Write + Send> Encoder for zstd::Encoder<'_, W> {
    fn end(&mut self) -> io::Result<()> {
        self.do_finish()
    }
}

impl<W: Write + Send> Encoder for bzip2::write::BzEncoder<W> {
    fn end(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl<W: Write + Send> Encoder for lz4_flex::frame::FrameEncoder<W> {
    fn end(&mut self) -> io::Result<()> {
        Ok(self.try_finish()?)
    }
}

/// The crate's decoder reports an end after each frame.
struct MultiLz4Decoder<R: BufRead>(lz4_flex::frame::FrameDecoder<R>);

impl<R: BufRead> Read for MultiLz4Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.0.read(buffer)?;
            if count > 0 || buffer.is_empty() || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(count);
            }
        }
    }
}
