//! Where a capture's bytes come from, decompressed: a regular file, or a pipe that may pause.

use std::fs::File;
use std::io::{self, BufReader, Cursor, IsTerminal, Read, Seek};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{anyhow, ensure};

use crate::net::compression::{Compression, MAGIC_BYTES};
use crate::net::sys;

const COMPRESSED_READ_BYTES: usize = 32 << 10;
/// A writer of small pieces would wake us for each, which costs both sides more than the copy. So
/// after reading less than this from a pipe, we let it fill for a moment.
const SMALL_READ_BYTES: usize = 64 << 10;
/// An enlarged pipe holds this long of 16 Gbit/s.
const FILL_TIME: Duration = Duration::from_micros(500);

pub enum Source {
    File(Box<dyn Read + Send>),
    Pipe(Pipe),
}

impl Source {
    /// A regular file is read from where `file` stands. With a path in `reopen`, it is opened anew
    /// for each read, and takes up no descriptor in between.
    pub fn file(mut file: File, reopen: Option<&Path>, progress: Progress) -> io::Result<Self> {
        let position = file.stream_position()?;
        let mut magic = [0; MAGIC_BYTES];
        let count = file.read_at(&mut magic, position)?;
        let handle = reopen.map_or(Handle::Open(file), |path| Handle::Closed(path.into()));
        let reader = FileReader { handle, position, progress };
        Ok(Self::File(match Compression::of_content(&magic[..count]) {
            Some(form) => form.decoder(BufReader::with_capacity(COMPRESSED_READ_BYTES, reader))?,
            None => Box::new(reader),
        }))
    }

    /// Waits for the first bytes.
    pub fn pipe(file: File) -> io::Result<Self> {
        let mut pipe = Pipe::new(file, None);
        let mut magic = Vec::new();
        pipe.by_ref().take(MAGIC_BYTES as u64).read_to_end(&mut magic)?;
        let compression = Compression::of_content(&magic);
        pipe.peeked = Cursor::new(magic);
        let Some(form) = compression else { return Ok(Self::Pipe(pipe)) };

        // A decoder cannot be left in the middle of a read, so it gets a thread of its own.
        let mut decoder = form.decoder(BufReader::with_capacity(COMPRESSED_READ_BYTES, pipe))?;
        let (reader, mut writer) = io::pipe()?;
        let thread = std::thread::Builder::new()
            .name("decompress".into())
            .spawn(move || io::copy(&mut decoder, &mut writer))?;
        Ok(Self::Pipe(Pipe::new(OwnedFd::from(reader).into(), Some(thread))))
    }

    /// Gives `None` if a pipe has been waited for until the deadline.
    pub fn read(
        &mut self,
        buffer: &mut [u8],
        deadline: Option<Instant>,
    ) -> io::Result<Option<usize>> {
        match self {
            Self::File(file) => file.read(buffer).map(Some),
            Self::Pipe(pipe) => pipe.read_until(buffer, deadline),
        }
    }
}

pub fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// An input's name in messages.
pub fn name_of(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn open(path: &Path) -> anyhow::Result<File> {
    if is_stdin(path) {
        let stdin = io::stdin();
        ensure!(
            !stdin.is_terminal(),
            "standard input is a terminal; pipe a capture in, or name a file"
        );
        return Ok(stdin.as_fd().try_clone_to_owned()?.into());
    }
    File::open(path).map_err(|cause| cannot_open(path, cause))
}

pub fn cannot_open(path: &Path, cause: io::Error) -> anyhow::Error {
    anyhow!("cannot open {}: {cause}; check the path and its permissions", path.display())
}

/// How far the files have been read, before any decompression.
#[derive(Clone, Default)]
pub struct Progress {
    position: Arc<AtomicU64>,
    pub length: u64,
}

impl Progress {
    pub fn position(&self) -> u64 {
        self.position.load(Relaxed)
    }
}

struct FileReader {
    handle: Handle,
    position: u64,
    progress: Progress,
}

enum Handle {
    Open(File),
    Closed(PathBuf),
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &self.handle {
            Handle::Open(file) => file.read_at(buffer, self.position)?,
            Handle::Closed(path) => File::open(path)?.read_at(buffer, self.position)?,
        };
        self.position += count as u64;
        self.progress.position.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

pub struct Pipe {
    file: File,
    peeked: Cursor<Vec<u8>>,
    /// The thread that writes to it, if that is ours.
    decoder: Option<JoinHandle<io::Result<u64>>>,
    is_enlarged: bool,
    is_trickling: bool,
}

impl Pipe {
    fn new(file: File, decoder: Option<JoinHandle<io::Result<u64>>>) -> Self {
        let is_enlarged = sys::enlarge_pipe(&file);
        Self { file, peeked: Cursor::default(), decoder, is_enlarged, is_trickling: false }
    }

    fn read_until(
        &mut self,
        buffer: &mut [u8],
        deadline: Option<Instant>,
    ) -> io::Result<Option<usize>> {
        use io::ErrorKind::{Interrupted, WouldBlock};
        if let count @ 1.. = self.peeked.read(buffer)? {
            return Ok(Some(count));
        }
        if std::mem::take(&mut self.is_trickling) && self.is_enlarged {
            std::thread::sleep(FILL_TIME);
        }
        loop {
            let left = deadline.map_or(Duration::MAX, |end| end.duration_since(Instant::now()));
            if left.is_zero() {
                return Ok(None);
            }
            let mut state = [sys::interest(&self.file, libc::POLLIN)];
            sys::poll(&mut state, left);
            if state[0].revents == 0 {
                continue;
            }
            match self.file.read(buffer) {
                Ok(0) => return self.decoders_result().map(|()| Some(0)),
                Ok(count) => {
                    self.is_trickling = count < buffer.len().min(SMALL_READ_BYTES);
                    return Ok(Some(count));
                }
                Err(cause) if matches!(cause.kind(), WouldBlock | Interrupted) => {}
                Err(cause) => return Err(cause),
            }
        }
    }

    fn decoders_result(&mut self) -> io::Result<()> {
        let Some(thread) = self.decoder.take() else { return Ok(()) };
        thread.join().map_err(|_| io::Error::other("the decoder has panicked"))?.map(drop)
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_until(buffer, None).map(Option::unwrap_or_default)
    }
}
