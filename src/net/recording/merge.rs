//! Several captures as one, in time order.
//!
//! A file is opened only when the time of its first packet has come. So of a day's rotated files,
//! one or two are open at once.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::reader::{self, Packet, Reader};
use super::source::{self, Progress, Source};
use super::window::Fault;
use crate::net::Timestamp;

/// More files than this that overlap in time take turns with one descriptor.
const MAX_DESCRIPTORS: usize = 32;

/// A regular file, and the time of its first packet.
#[derive(Clone)]
pub struct Part {
    pub path: PathBuf,
    pub start: Timestamp,
}

pub enum Next<'a> {
    Packet(&'a Reader, &'a Packet),
    Paused,
    Ended,
}

pub struct Merge {
    /// Sorted by their start.
    unopened: VecDeque<Part>,
    progress: Progress,
    /// By rank, which is the order of opening and decides between packets of the same time.
    open: BTreeMap<usize, (Reader, Option<Packet>)>,
    next_rank: usize,
    /// The ranks of the open captures whose next packet is known, by its time, and of the others.
    ready: BinaryHeap<Reverse<(Timestamp, usize)>>,
    unready: Vec<usize>,
    /// One bad file does not keep the others from being read.
    failures: Vec<anyhow::Error>,
}

impl Merge {
    pub fn new(pipes: Vec<Reader>, files: Vec<Part>, progress: Progress) -> Self {
        let mut merge = Self {
            unopened: files.into(),
            progress,
            open: BTreeMap::new(),
            next_rank: 0,
            ready: BinaryHeap::new(),
            unready: Vec::new(),
            failures: Vec::new(),
        };
        pipes.into_iter().for_each(|pipe| merge.add(pipe));
        merge
    }

    /// Fails only at the end, with the first fault that there was.
    pub fn next(&mut self, deadline: Option<Instant>) -> anyhow::Result<Next<'_>> {
        loop {
            while let Some(&rank) = self.unready.last() {
                if !self.advance(rank, deadline) {
                    return Ok(Next::Paused);
                }
                self.unready.pop();
            }
            let earliest = self.ready.peek().map(|&Reverse((time, _))| time);
            let is_due = |part: &Part| earliest.is_none_or(|earliest| part.start < earliest);
            if !self.unopened.front().is_some_and(is_due) {
                break;
            }
            self.open_next();
        }
        let Some(Reverse((_, rank))) = self.ready.pop() else { return self.end() };
        self.unready.push(rank);
        let (reader, packet) = &self.open[&rank];
        Ok(Next::Packet(reader, packet.as_ref().expect("a ready capture has a packet")))
    }

    /// Reads a capture's next packet, unless the deadline passes first.
    fn advance(&mut self, rank: usize, deadline: Option<Instant>) -> bool {
        let (reader, next) = self.open.get_mut(&rank).expect("an unready capture is open");
        reader.window.deadline = deadline;
        *next = match reader.next() {
            Ok(packet) => packet,
            Err(Fault::Paused) => return false,
            Err(fault) => {
                self.failures.push(reader.explain(fault));
                None
            }
        };
        match next {
            Some(packet) => self.ready.push(Reverse((packet.timestamp, rank))),
            None => drop(self.open.remove(&rank)),
        }
        true
    }

    fn open_next(&mut self) {
        let Some(Part { path, .. }) = self.unopened.pop_front() else { return };
        match open_file(&path, self.open.len() >= MAX_DESCRIPTORS, self.progress.clone()) {
            Ok(reader) => self.add(reader),
            Err(error) => self.failures.push(error),
        }
    }

    fn add(&mut self, reader: Reader) {
        self.open.insert(self.next_rank, (reader, None));
        self.unready.push(self.next_rank);
        self.next_rank += 1;
    }

    fn end(&mut self) -> anyhow::Result<Next<'_>> {
        let mut failures = self.failures.drain(..);
        match (failures.next(), failures.len()) {
            (None, _) => Ok(Next::Ended),
            (Some(only), 0) => Err(only),
            (Some(first), more) => Err(first.context(format!("{} files are faulty", more + 1))),
        }
    }
}

pub fn open_file(path: &Path, save_descriptor: bool, progress: Progress) -> anyhow::Result<Reader> {
    let (name, file) = (source::name_of(path), source::open(path)?);
    let reopen = Some(path).filter(|path| save_descriptor && !source::is_stdin(path));
    let source = Source::file(file, reopen, progress).map_err(Fault::from);
    source
        .and_then(|source| Reader::open(name.clone(), source))
        .map_err(|fault| reader::explain(&name, 0, fault))
}
