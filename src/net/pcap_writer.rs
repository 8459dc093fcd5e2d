//! Writing a pcap file or pipe. libpcap's own writer does not report a failed write.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{anyhow, ensure};

use super::{Format, Frame, Resolution, sys};

const BUFFER_BYTES: usize = 128 << 10;
/// The most that Linux gives a user by default. It lets the IDS pause without holding us up.
const PIPE_BYTES: libc::c_int = 1 << 20;

pub struct PcapWriter {
    file: File,
    name: String,
    is_pipe: bool,
    resolution: Resolution,
    buffer: Vec<u8>,
    /// Where to cut a file that we created, so that it ends with a whole frame.
    whole_length: Option<u64>,
}

impl PcapWriter {
    /// Creates a file, or takes standard output for `-`. A named pipe blocks until it has a reader.
    pub fn create(path: &Path, format: Format) -> anyhow::Result<Self> {
        let to_stdout = path == Path::new("-");
        let name = if to_stdout { "standard output".into() } else { path.display().to_string() };
        let is_pipe = |metadata: std::fs::Metadata| metadata.file_type().is_fifo();
        let file = if to_stdout {
            io::stdout().as_fd().try_clone_to_owned().map(File::from)
        } else {
            if path.metadata().is_ok_and(is_pipe) {
                tracing::info!("waiting for a reader of {name}");
            }
            File::create(path)
        };
        let file = file.map_err(|cause| {
            anyhow!("cannot create {name}: {cause}; check that its folder exists and is writable")
        })?;
        ensure!(
            !file.is_terminal(),
            "{name} is a terminal; pipe the capture to a program, or name a file"
        );
        let is_pipe = file.metadata().is_ok_and(is_pipe);
        if is_pipe {
            // SAFETY: the call takes no pointer. If it fails, the pipe keeps its size.
            unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETPIPE_SZ, PIPE_BYTES) };
        }

        let (resolution, buffer) = (format.resolution, format.file_header());
        let whole_length = (!to_stdout).then_some(0);
        let mut writer = Self { file, name, is_pipe, resolution, buffer, whole_length };
        writer.flush()?;
        Ok(writer)
    }

    /// Adds a frame to the buffer, for the next flush.
    pub fn push(&mut self, frame: &Frame) {
        let seconds = frame.timestamp.as_secs() as u32;
        let fraction = frame.timestamp.subsec_nanos() / self.resolution.nanoseconds();
        for word in [seconds, fraction, frame.bytes.len() as u32, frame.wire_length] {
            self.buffer.extend_from_slice(&word.to_le_bytes());
        }
        self.buffer.extend_from_slice(frame.bytes);
    }

    pub fn is_empty(&self) -> bool {
        self.buffer.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.buffer.len() >= BUFFER_BYTES
    }

    pub fn flush(&mut self) -> anyhow::Result<()> {
        let result = self.write_buffer();
        if let Some(length) = &mut self.whole_length {
            match result {
                Ok(()) => *length += self.buffer.len() as u64,
                Err(_) => drop(self.file.set_len(*length)),
            }
        }
        self.buffer.clear();
        result.map_err(|cause| self.explain(cause))
    }

    /// Fails if nobody reads the pipe any more, which a quiet link would hide until the next alert.
    pub fn check(&self) -> anyhow::Result<()> {
        let mut state = [sys::interest(&self.file, 0)];
        sys::poll(&mut state, Duration::ZERO);
        if self.is_pipe && state[0].revents & libc::POLLERR != 0 {
            return Err(self.explain(io::ErrorKind::BrokenPipe.into()));
        }
        Ok(())
    }

    /// Whoever handed us standard output may have made it non-blocking.
    fn write_buffer(&self) -> io::Result<()> {
        let mut rest = &self.buffer[..];
        while !rest.is_empty() {
            match (&self.file).write(rest) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => rest = &rest[count..],
                Err(cause)
                    if matches!(
                        cause.kind(),
                        io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
                    ) =>
                {
                    sys::poll(&mut [sys::interest(&self.file, libc::POLLOUT)], Duration::MAX);
                }
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    fn explain(&self, cause: io::Error) -> anyhow::Error {
        let name = &self.name;
        if cause.kind() == io::ErrorKind::BrokenPipe {
            anyhow!(
                "the reader of {name} has left (broken pipe); see why it stopped, then start both again"
            )
        } else {
            anyhow!("cannot write {name}: {cause}; make room, or write somewhere else")
        }
    }
}
