//! What `--read` names: files, folders and pipes, as one capture in time order.
//!
//! ```text
//! source -> window -> reader (pcap, pcapng) -> merge -> batches
//! ```

mod batches;
mod ethernet;
mod listing;
mod merge;
mod pcap;
mod pcapng;
mod reader;
mod source;
#[cfg(test)]
mod tests;
mod window;

use std::path::{Path, PathBuf};

use anyhow::anyhow;

pub use batches::{Batches, Filled};
use listing::Entry;
use merge::{Merge, Part};
use reader::Reader;
pub use source::Progress;
use source::Source;
use window::Fault;

use super::bpf::CaptureFilter;
use super::{Batch, Format, Frame, Link};

const VISITED_BYTES: usize = 256 << 10;

/// Calls `visit` with each frame of a capture or a folder of them (`-` is standard input).
pub fn for_each_frame(path: &Path, mut visit: impl FnMut(Link, &Frame)) -> anyhow::Result<()> {
    let recording = Recording::open(&[path.into()], None)?;
    let link = recording.format().link;
    recording.try_for_each_frame(|frame| {
        visit(link, frame);
        Ok(())
    })
}

pub struct Recording {
    /// Sorted by their start.
    files: Vec<Part>,
    pipes: Vec<Reader>,
    format: Format,
    bpf: Option<String>,
    progress: Progress,
}

impl Recording {
    /// Looks at the start of each capture, and waits for that of a pipe. Frames that `bpf`, a
    /// pcap-filter(7) expression, rejects will be skipped.
    pub fn open(paths: &[PathBuf], bpf: Option<&str>) -> anyhow::Result<Self> {
        let entries = listing::list(paths)?;
        let mut survey = Survey::default();
        entries.iter().try_for_each(|entry| survey.add(entry, entries.len() == 1))?;
        let Survey { mut files, pipes, format, packetless_format, progress, skipped } = survey;

        let format = format.or(packetless_format).ok_or_else(|| {
            let place = paths.iter().map(|path| source::name_of(path)).collect::<Vec<_>>();
            anyhow!("there is no capture in {}; give a pcap or pcapng file", place.join(", "))
        })?;
        match &skipped[..] {
            [] => {}
            [only] => tracing::warn!("skipping {only}, which holds no capture"),
            [first, rest @ ..] => {
                tracing::warn!("skipping {first} and {} more, which hold no capture", rest.len())
            }
        }
        files.sort_by(|a, b| {
            let key = |part| listing::rotation_order(part);
            a.start.cmp(&b.start).then_with(|| key(&a.path).cmp(&key(&b.path)))
        });
        let recording = Self { files, pipes, format, bpf: bpf.map(Into::into), progress };
        recording.filter()?;
        Ok(recording)
    }

    /// Frames of different link types all become Ethernet.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Only regular files have a known end.
    pub fn progress(&self) -> Option<Progress> {
        self.pipes.is_empty().then(|| self.progress.clone())
    }

    /// A pass that leaves the recording as it is. A pipe allows none.
    pub fn preview(&self) -> Option<Batches> {
        self.progress()?;
        let (files, bpf) = (self.files.clone(), self.bpf.clone());
        let (pipes, progress) = (Vec::new(), Progress::default());
        Self { files, pipes, format: self.format, bpf, progress }.batches().ok()
    }

    pub fn batches(mut self) -> anyhow::Result<Batches> {
        let filter = self.filter()?;
        if let ([], [only]) = (&self.pipes[..], &self.files[..]) {
            self.pipes.push(merge::open_file(&only.path, false, self.progress.clone())?);
            self.files.clear();
        }
        let needs_no_change =
            |only: &Reader| only.is_pcap() && only.format().link == self.format.link;
        Ok(match (&self.pipes[..], &self.files[..], &filter) {
            ([only], [], None) if needs_no_change(only) => Batches::in_place(self.pipes.remove(0)),
            _ => {
                let merge = Merge::new(self.pipes, self.files, self.progress);
                Batches::copied(merge, self.format.link, filter)
            }
        })
    }

    pub fn try_for_each_frame(
        self,
        mut visit: impl FnMut(&Frame) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let (mut batches, mut batch) = (self.batches()?, Batch::default());
        loop {
            let filled = batches.fill(&mut batch, VISITED_BYTES, None);
            batch.frames().try_for_each(|frame| visit(&frame))?;
            if filled? == Filled::Ended {
                return Ok(());
            }
        }
    }

    fn filter(&self) -> anyhow::Result<Option<CaptureFilter>> {
        self.bpf.as_ref().map(|bpf| CaptureFilter::new(bpf, self.format)).transpose()
    }
}

/// What the starts of the captures have shown so far.
#[derive(Default)]
struct Survey {
    files: Vec<Part>,
    pipes: Vec<Reader>,
    format: Option<Format>,
    /// A file without packets has a say only if no other has any.
    packetless_format: Option<Format>,
    progress: Progress,
    skipped: Vec<String>,
}

impl Survey {
    fn add(&mut self, entry: &Entry, is_alone: bool) -> anyhow::Result<()> {
        let (name, file) = (source::name_of(&entry.path), source::open(&entry.path)?);
        let metadata = file.metadata()?;
        let source = match metadata.is_file() {
            true => Source::file(file, None, Progress::default()),
            false => Source::pipe(file),
        };
        let opened =
            source.map_err(Fault::from).and_then(|source| Reader::open(name.clone(), source));
        let mut reader = match opened {
            Ok(reader) => reader,
            // The newest file of a rotation is empty until its writer's buffer fills.
            Err(Fault::Empty) if !is_alone => return self.skip(name),
            Err(Fault::Empty | Fault::NoCapture) if entry.is_found => return self.skip(name),
            Err(fault) => return Err(reader::explain(&name, 0, fault)),
        };
        if !metadata.is_file() {
            self.admit(reader.format());
            self.pipes.push(reader);
            return Ok(());
        }

        // Damage is left for the real pass to report.
        let start = match reader.next() {
            Ok(Some(first)) => first.timestamp,
            Ok(None) => {
                self.packetless_format.get_or_insert(reader.format());
                return Ok(());
            }
            Err(_) => Default::default(),
        };
        // pcapng may describe an interface anywhere, and only Ethernet can take in any other.
        let may_change =
            |reader: &Reader| !reader.is_pcap() && reader.format().link != Link::ETHERNET;
        while may_change(&reader) && matches!(reader.next(), Ok(Some(_))) {}
        self.admit(reader.format());
        self.files.push(Part { path: entry.path.clone(), start });
        self.progress.length += metadata.len();
        Ok(())
    }

    fn admit(&mut self, format: Format) {
        self.format = Some(self.format.map_or(format, |others| others.union(format)));
    }

    fn skip(&mut self, name: String) -> anyhow::Result<()> {
        self.skipped.push(name);
        Ok(())
    }
}
