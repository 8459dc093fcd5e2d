//! Follows a log as `tail -F` does: through renaming, truncation and lines that come in parts.

use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::anyhow;

const CHUNK_BYTES: usize = 256 << 10;
/// Room for an alert with its payload. A longer line is skipped.
pub(super) const MAX_LINE_BYTES: usize = 4 << 20;
/// If these last bytes are no longer where they were read, the file has been started afresh.
const MARK_BYTES: usize = 256;

pub struct Follower {
    path: PathBuf,
    current: Option<Log>,
    /// The file that had the name before. The IDS writes to it until it is told to reopen its logs.
    renamed: Option<Log>,
    chunk: Vec<u8>,
}

impl Follower {
    /// What the log has already is about other traffic.
    pub fn from_end(path: &Path) -> Self {
        let current = Log::open(path).and_then(Log::skip_to_end).ok();
        Self { path: path.into(), current, renamed: None, chunk: vec![0; CHUNK_BYTES] }
    }

    /// Gives `visit` some of the new lines, and says whether there may be more.
    pub fn read(&mut self, mut visit: impl FnMut(&[u8])) -> anyhow::Result<bool> {
        let mut has_more = false;
        let read =
            [&mut self.renamed, &mut self.current].into_iter().flatten().try_for_each(|log| {
                has_more |= log.read(&mut self.chunk, &mut visit)?;
                Ok(())
            });
        // A file is read to its end before the next can push it out.
        let followed = if has_more { read } else { self.follow_name().and(read) };
        followed.map(|()| has_more).map_err(|cause| {
            anyhow!("cannot read the IDS's alerts in {}: {cause}", self.path.display())
        })
    }

    fn follow_name(&mut self) -> io::Result<()> {
        let named = identity(&self.path.metadata()?);
        if self.current.as_ref().is_none_or(|log| log.identity != named) {
            self.renamed = self.current.replace(Log::open(&self.path)?);
        }
        Ok(())
    }
}

struct Log {
    file: File,
    identity: (u64, u64),
    position: u64,
    mark: Vec<u8>,
    /// The start of a line whose end has not come. `None` while a line is being skipped.
    partial: Option<Vec<u8>>,
}

impl Log {
    fn open(path: &Path) -> io::Result<Self> {
        // Opening a named pipe would wait for its writer.
        let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let identity = identity(&metadata);
        Ok(Self { file, identity, position: 0, mark: Vec::new(), partial: Some(Vec::new()) })
    }

    fn skip_to_end(mut self) -> io::Result<Self> {
        self.position = self.file.metadata()?.len();
        self.mark = self.bytes_before_position()?;
        self.partial.take_if(|_| self.mark.last().is_some_and(|&last| last != b'\n'));
        Ok(self)
    }

    /// Returns false at the end of the file.
    fn read(&mut self, chunk: &mut [u8], visit: &mut impl FnMut(&[u8])) -> io::Result<bool> {
        if self.bytes_before_position()? != self.mark {
            (self.position, self.mark, self.partial) = (0, Vec::new(), Some(Vec::new()));
        }
        let count = self.file.read_at(chunk, self.position)?;
        self.position += count as u64;
        self.mark.extend_from_slice(&chunk[count.saturating_sub(MARK_BYTES)..count]);
        self.mark.drain(..self.mark.len().saturating_sub(MARK_BYTES));
        for part in chunk[..count].split_inclusive(|&byte| byte == b'\n') {
            // A writer that keeps its place in a truncated file leaves zeros before its next line.
            let part = &part[memchr::memrchr(0, part).map_or(0, |zero| zero + 1)..];
            self.partial.take_if(|line| line.len() + part.len() > MAX_LINE_BYTES);
            self.partial.iter_mut().for_each(|line| line.extend_from_slice(part));
            if part.ends_with(b"\n")
                && let Some(line) = self.partial.replace(Vec::new())
            {
                visit(&line);
            }
        }
        Ok(count > 0)
    }

    /// Empty if the file has become shorter than that.
    fn bytes_before_position(&self) -> io::Result<Vec<u8>> {
        let start = self.position.saturating_sub(MARK_BYTES as u64);
        let mut bytes = vec![0; (self.position - start) as usize];
        match self.file.read_exact_at(&mut bytes, start) {
            Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => Ok(Vec::new()),
            result => result.map(|()| bytes),
        }
    }
}

fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}
