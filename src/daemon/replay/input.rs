//! What `--read` names: a regular file, which can be read twice, or a stream, which may pause.

use std::path::Path;

use crate::filter::{Learner, Sample};
use crate::net::{self, Batch, CaptureStream, Format, RegularFile};

/// How much of a file's start the first reduction learns from.
const PREVIEW_BYTES: usize = 2 << 20;

pub enum Recording {
    File(RegularFile),
    Stream(CaptureStream),
}

impl Recording {
    pub fn open(path: &Path, bpf: Option<String>) -> anyhow::Result<Self> {
        let (name, file) = net::open_input(path)?;
        if file.metadata()?.is_file() {
            RegularFile::open(name, file, bpf).map(Self::File)
        } else {
            CaptureStream::open(name, file, bpf).map(Self::Stream)
        }
    }

    pub fn format(&self) -> Format {
        match self {
            Self::File(file) => file.format(),
            Self::Stream(stream) => stream.format(),
        }
    }

    /// Teaches the learner a file's first payloads. Damage is left for the real pass to report.
    pub fn preview(&self, learner: &mut Learner) {
        let Self::File(file) = self else { return };
        let mut start = Batch::default();
        let _ = file.batches().and_then(|mut batches| batches.fill(&mut start, PREVIEW_BYTES));
        let samples = start.frames().filter_map(|frame| Sample::of(file.format().link, &frame));
        samples.for_each(|sample| learner.observe(sample));
    }
}
