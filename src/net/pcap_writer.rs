//! Writing a pcap file or pipe. libpcap's own writer does not report a failed write.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{anyhow, ensure};

use super::compression::{Compression, Encoder};
use super::{Format, Frame, Records, sys};

pub struct PcapWriter {
    file: File,
    /// Writes to the same file.
    encoder: Option<Box<dyn Encoder>>,
    name: String,
    is_pipe: bool,
    /// Where to cut a plain file that we created, so that it ends with a whole frame.
    whole_length: Option<u64>,
    pushed: Records,
}

impl PcapWriter {
    /// Creates a file, compressed if its name says so, or takes standard output for `-`. A named
    /// pipe blocks until it has a reader.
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
            // This lets the IDS pause without holding us up.
            sys::enlarge_pipe(&file);
        }

        let encoder =
            Compression::of_name(path).map(|form| form.encoder(file.try_clone()?)).transpose()?;
        let whole_length = (!to_stdout && encoder.is_none()).then_some(0);
        let pushed = Records::new(format.resolution);
        let mut writer = Self { file, encoder, name, is_pipe, whole_length, pushed };
        writer.write_bytes(&format.file_header())?;
        Ok(writer)
    }

    /// Keeps a frame for the next flush.
    pub fn push(&mut self, frame: &Frame) {
        self.pushed.push(frame);
    }

    pub fn is_full(&self) -> bool {
        self.pushed.is_full()
    }

    pub fn flush(&mut self) -> anyhow::Result<()> {
        let mut pushed = std::mem::take(&mut self.pushed);
        let result = self.write(&pushed);
        pushed.clear();
        self.pushed = pushed;
        result
    }

    /// Writes frames that a thread has gathered by itself.
    pub fn write(&mut self, records: &Records) -> anyhow::Result<()> {
        self.write_bytes(records.bytes())
    }

    /// A compressed file is whole only after this.
    pub fn finish(mut self) -> anyhow::Result<()> {
        self.flush()?;
        let ended = self.encoder.iter_mut().try_for_each(|encoder| encoder.end());
        ended.map_err(|cause| self.explain(cause))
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

    fn write_bytes(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        let result = match &mut self.encoder {
            Some(encoder) => encoder.write_all(bytes),
            None => write_patiently(&self.file, bytes),
        };
        if let Some(length) = &mut self.whole_length {
            match result {
                Ok(()) => *length += bytes.len() as u64,
                Err(_) => drop(self.file.set_len(*length)),
            }
        }
        result.map_err(|cause| self.explain(cause))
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

/// Whoever handed us standard output may have made it non-blocking.
fn write_patiently(mut file: &File, mut rest: &[u8]) -> io::Result<()> {
    use io::ErrorKind::{Interrupted, WouldBlock, WriteZero};
    while !rest.is_empty() {
        match file.write(rest) {
            Ok(0) => return Err(WriteZero.into()),
            Ok(count) => rest = &rest[count..],
            Err(cause) if matches!(cause.kind(), WouldBlock | Interrupted) => {
                sys::poll(&mut [sys::interest(file, libc::POLLOUT)], Duration::MAX);
            }
            Err(cause) => return Err(cause),
        }
    }
    Ok(())
}
