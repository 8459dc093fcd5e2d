//! What `--read` names: a regular file, which can be read twice, or a stream, which may pause.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::filter::{Learner, Sample};
use crate::net::{self, CaptureFile, CaptureStream, Format};

/// How much of a file's start the first reduction learns from.
const PREVIEW_BYTES: usize = 2 << 20;

pub enum Recording {
    File(RegularFile),
    Stream(CaptureStream),
}

impl Recording {
    pub fn open(path: &Path, bpf: Option<String>) -> anyhow::Result<Self> {
        let (name, mut file) = net::open_input(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return CaptureStream::open(name, file, bpf).map(Self::Stream);
        }
        let start = file.stream_position()?;
        let progress = Progress { position: Arc::default(), length: metadata.len() };
        let file = Arc::new(file);
        let reader = Reader { file: file.clone(), position: Arc::new(start.into()) };
        let format = CaptureFile::new(&name, reader, bpf.as_deref())?.format();
        Ok(Self::File(RegularFile { name, file, start, bpf, format, progress }))
    }

    pub fn format(&self) -> Format {
        match self {
            Self::File(file) => file.format,
            Self::Stream(stream) => stream.format(),
        }
    }
}

pub struct RegularFile {
    name: String,
    file: Arc<File>,
    start: u64,
    bpf: Option<String>,
    format: Format,
    pub progress: Progress,
}

impl RegularFile {
    pub fn read_from_start(&self) -> anyhow::Result<CaptureFile> {
        self.progress.position.store(self.start, Relaxed);
        let reader = Reader { file: self.file.clone(), position: self.progress.position.clone() };
        CaptureFile::new(&self.name, reader, self.bpf.as_deref())
    }

    /// Teaches the learner the file's first payloads. Damage is left for the real pass to report.
    pub fn preview(&self, learner: &mut Learner) -> anyhow::Result<()> {
        let (mut capture, mut bytes) = (self.read_from_start()?, 0);
        while bytes < PREVIEW_BYTES
            && let Ok(Some(frame)) = capture.next_frame()
        {
            bytes += frame.bytes.len().max(1);
            Sample::of(self.format.link, &frame)
                .into_iter()
                .for_each(|sample| learner.observe(sample));
        }
        Ok(())
    }
}

/// How far a file has been read, before any decompression.
#[derive(Clone)]
pub struct Progress {
    position: Arc<AtomicU64>,
    pub length: u64,
}

impl Progress {
    pub fn position(&self) -> u64 {
        self.position.load(Relaxed)
    }
}

struct Reader {
    file: Arc<File>,
    position: Arc<AtomicU64>,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.position.load(Relaxed))?;
        self.position.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}
