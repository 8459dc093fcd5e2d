//! Reading capture files through libpcap: pcap or pcapng, gzipped or not.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::ptr::NonNull;

use anyhow::{Context, anyhow, ensure};
use flate2::read::MultiGzDecoder;
use pcap::{Capture, Offline};

use super::format::{NANOSECOND_MAGIC, pcap_message, set_bpf};
use super::stdio::{self, ReadError};
use super::{Format, Frame, Link, Resolution};

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const PCAPNG_MAGIC: u32 = 0x0a0d_0d0a;
const PCAP_ERRBUF_SIZE: usize = 256;

// The `pcap` crate opens files by path or descriptor only.
unsafe extern "C" {
    fn pcap_fopen_offline_with_tstamp_precision(
        file: *mut libc::FILE,
        precision: c_uint,
        error: *mut c_char,
    ) -> *mut c_void;
    fn pcap_snapshot(capture: *mut c_void) -> c_int;
}

/// Calls `visit` with each frame of a capture file (`-` is standard input).
pub fn for_each_frame(path: &Path, mut visit: impl FnMut(Link, &Frame)) -> anyhow::Result<()> {
    let (name, file) = open_input(path)?;
    let mut capture = CaptureFile::new(&name, file, None)?;
    let link = capture.format().link;
    while let Some(frame) = capture.next_frame()? {
        visit(link, &frame);
    }
    Ok(())
}

/// Opens a path, or standard input for `-`, and gives its name for messages.
pub fn open_input(path: &Path) -> anyhow::Result<(String, File)> {
    if path == Path::new("-") {
        let stdin = io::stdin();
        ensure!(
            !stdin.is_terminal(),
            "standard input is a terminal; pipe a capture in, or name a file"
        );
        return Ok(("standard input".into(), stdin.as_fd().try_clone_to_owned()?.into()));
    }
    let name = path.display().to_string();
    let file = File::open(path).map_err(|cause| {
        anyhow!("cannot open {name}: {cause}; check the path and its permissions")
    })?;
    Ok((name, file))
}

pub struct CaptureFile {
    capture: Capture<Offline>,
    name: String,
    format: Format,
    frames_read: u64,
    read_error: ReadError,
}

impl CaptureFile {
    /// Frames that `bpf`, a pcap-filter(7) expression, rejects are skipped.
    pub fn new(name: &str, reader: impl Read + 'static, bpf: Option<&str>) -> anyhow::Result<Self> {
        let unreadable =
            |cause: io::Error| anyhow!("cannot read {name}: {cause}; give a pcap or pcapng file");
        let (mut magic, mut reader) = peek(Box::new(reader)).map_err(unreadable)?;
        if magic.starts_with(&GZIP_MAGIC) {
            (magic, reader) = peek(Box::new(MultiGzDecoder::new(reader))).map_err(unreadable)?;
        }
        ensure!(!magic.is_empty(), "{name} is empty; give a pcap or pcapng file");
        let resolution = resolution_of(&magic);

        let read_error = ReadError::default();
        let stream = stdio::open(reader, read_error.clone()).context("cannot open a stream")?;
        let precision = c_uint::from(resolution == Resolution::Nanoseconds);
        let mut message = [0; PCAP_ERRBUF_SIZE];
        // SAFETY: the stream is open, and `message` has the size that libpcap expects and ends in
        // a zero. On success libpcap owns the stream; on failure it is still ours to close.
        let (mut capture, snap_length) = unsafe {
            let handle = pcap_fopen_offline_with_tstamp_precision(
                stream.as_ptr(),
                precision,
                message.as_mut_ptr(),
            );
            let Some(handle) = NonNull::new(handle) else {
                libc::fclose(stream.as_ptr());
                let cause = CStr::from_ptr(message.as_ptr()).to_string_lossy();
                return Err(unreadable(read_error.take().unwrap_or(io::Error::other(cause))));
            };
            (Capture::<Offline>::from(handle.cast()), pcap_snapshot(handle.as_ptr()) as u32)
        };
        set_bpf(&mut capture, bpf)?;
        let format = Format { link: Link(capture.get_datalink().0), snap_length, resolution };
        Ok(Self { capture, name: name.into(), format, frames_read: 0, read_error })
    }

    /// For the rest of a file of which some frames have been read already.
    pub(super) fn after(self, frames_read: u64) -> Self {
        Self { frames_read, ..self }
    }

    pub fn format(&self) -> Format {
        self.format
    }

    pub fn next_frame(&mut self) -> anyhow::Result<Option<Frame<'_>>> {
        match self.capture.next_packet() {
            Ok(packet) => {
                self.frames_read += 1;
                Ok(Some(self.format.frame(self.frames_read, &packet)))
            }
            Err(pcap::Error::NoMorePackets) => Ok(None),
            Err(error) => Err(explain(
                &self.name,
                self.frames_read,
                self.read_error.take(),
                pcap_message(error),
            )),
        }
    }
}

/// Reads the first four bytes, and returns a reader that still starts with them.
fn peek(mut reader: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut magic = Vec::new();
    reader.by_ref().take(4).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(reader))))
}

/// libpcap rescales timestamps without telling, so ask it for what the file has. Each interface of
/// a pcapng file has a resolution of its own, and nanoseconds keep them all.
fn resolution_of(magic: &[u8]) -> Resolution {
    let fine = [PCAPNG_MAGIC, NANOSECOND_MAGIC, NANOSECOND_MAGIC.swap_bytes()];
    if fine.iter().any(|fine| fine.to_le_bytes() == magic) {
        Resolution::Nanoseconds
    } else {
        Resolution::Microseconds
    }
}

fn explain(
    name: &str,
    frames: u64,
    read_error: Option<io::Error>,
    message: String,
) -> anyhow::Error {
    let truncated = match &read_error {
        Some(cause) => cause.kind() == io::ErrorKind::UnexpectedEof,
        None => message.starts_with("truncated"),
    };
    if truncated {
        anyhow!(
            "{name} is truncated after {frames} packets; copy it again, or let its writer finish"
        )
    } else if let Some(cause) = read_error {
        anyhow!("cannot read {name} past packet {frames}: {cause}; copy it again")
    } else if message.contains("of the first interface") {
        anyhow!(
            "{name} mixes interfaces, which libpcap cannot read ({message}); take one at a time with \
             `tshark -r FILE -Y frame.interface_id==N -F nsecpcap -w PART`"
        )
    } else {
        anyhow!(
            "{name} is damaged after {frames} packets ({message}); copy it again, or try pcapfix"
        )
    }
}
