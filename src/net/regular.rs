//! A capture in a regular file, which can be read twice and in bulk.
//!
//! libpcap copies each frame twice, which takes about as long as matching it. So the ordinary
//! records of an ordinary pcap file are left where the kernel put them, and only indexed. From the
//! first thing that is not ordinary, be it only the end, libpcap takes over and has the last word.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::batch::Record;
use super::format::{FILE_HEADER_BYTES, MAX_SNAP_LENGTH, RECORD_HEADER_BYTES};
use super::{Batch, CaptureFile, Format};

pub struct RegularFile {
    name: String,
    file: Arc<File>,
    /// Standard input need not be at the start of its file.
    start: u64,
    bpf: Option<String>,
    format: Format,
    progress: Progress,
}

impl RegularFile {
    pub fn open(name: String, mut file: File, bpf: Option<String>) -> anyhow::Result<Self> {
        let start = file.stream_position()?;
        let progress =
            Progress { position: Arc::new(start.into()), length: file.metadata()?.len() };
        let file = Arc::new(file);
        let format =
            CaptureFile::new(&name, Reader(file.clone(), progress.clone()), bpf.as_deref())?
                .format();
        Ok(Self { name, file, start, bpf, format, progress })
    }

    pub fn format(&self) -> Format {
        self.format
    }

    pub fn progress(&self) -> Progress {
        self.progress.clone()
    }

    /// Starts a pass over the file, and ends any other.
    pub fn batches(&self) -> anyhow::Result<Batches<'_>> {
        let mut batches =
            Batches { file: self, header: [0; FILE_HEADER_BYTES], frames_read: 0, libpcap: None };
        self.progress.position.store(self.start, Relaxed);
        let is_whole = self.reader().read_exact(&mut batches.header).is_ok();
        // The magic number and the version tell the byte order and the layout of the records.
        if !is_whole || self.bpf.is_some() || batches.header[..8] != self.format.file_header()[..8]
        {
            batches.hand_over_to_libpcap(self.start + FILE_HEADER_BYTES as u64)?;
        }
        Ok(batches)
    }

    fn reader(&self) -> Reader {
        Reader(self.file.clone(), self.progress.clone())
    }
}

pub struct Batches<'a> {
    file: &'a RegularFile,
    header: [u8; FILE_HEADER_BYTES],
    frames_read: u64,
    libpcap: Option<CaptureFile>,
}

impl Batches<'_> {
    /// Replaces the batch's frames by the next that take up at least `size` bytes of a pcap file,
    /// and says whether there were enough. After an error, it has the frames that came before.
    pub fn fill(&mut self, batch: &mut Batch, size: usize) -> anyhow::Result<bool> {
        let mut taken = 0;
        if self.libpcap.is_some() {
            batch.clear();
        } else {
            let start = self.file.progress.position();
            taken = self.index_ordinary(batch, size);
            if taken < size {
                self.hand_over_to_libpcap(start + taken as u64)?;
            }
        }
        while taken < size
            && let Some(libpcap) = &mut self.libpcap
        {
            let Some(frame) = libpcap.next_frame()? else { return Ok(false) };
            taken += frame.size_in_file();
            batch.push(&frame);
        }
        Ok(true)
    }

    /// Returns the bytes that the ordinary records take up. If that is enough, no more were read.
    fn index_ordinary(&mut self, batch: &mut Batch, size: usize) -> usize {
        let (format, mut reader) = (self.file.format, self.file.reader());
        // The old bytes stay, to be overwritten, which saves clearing them.
        batch.records.clear();
        batch.bytes.resize(size, 0);
        let mut read = reader.read(&mut batch.bytes).unwrap_or(0);
        let mut reach = |bytes: &mut Vec<u8>, end: usize| {
            end <= read || {
                bytes.resize(end, 0);
                reader.read_exact(&mut bytes[std::mem::replace(&mut read, end)..]).is_ok()
            }
        };

        let mut taken = 0;
        while taken < size && reach(&mut batch.bytes, taken + RECORD_HEADER_BYTES) {
            let start = taken + RECORD_HEADER_BYTES;
            let (words, _) = batch.bytes[taken..start].as_chunks();
            let [seconds, fraction, length, wire_length] =
                std::array::from_fn(|i| u32::from_le_bytes(words[i]));
            let bytes = start..start + length as usize;
            if length > format.snap_length.min(MAX_SNAP_LENGTH)
                || !reach(&mut batch.bytes, bytes.end)
            {
                break;
            }
            (taken, self.frames_read) = (bytes.end, self.frames_read + 1);
            let timestamp = format.timestamp(seconds, fraction);
            batch.records.push(Record { number: self.frames_read, timestamp, wire_length, bytes });
        }
        taken
    }

    fn hand_over_to_libpcap(&mut self, position: u64) -> anyhow::Result<()> {
        let RegularFile { name, bpf, progress, .. } = self.file;
        progress.position.store(position, Relaxed);
        let rest = Cursor::new(self.header).chain(self.file.reader());
        self.libpcap = Some(CaptureFile::new(name, rest, bpf.as_deref())?.after(self.frames_read));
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

struct Reader(Arc<File>, Progress);

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read_at(buffer, self.1.position())?;
        self.1.position.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}
