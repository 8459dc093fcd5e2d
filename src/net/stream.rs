//! Reading a capture from a pipe, whose writer may pause for any time at any byte.
//!
//! libpcap blocks until it has a whole frame, so it gets a thread of its own.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Read};
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Context, bail};
use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::{Batch, CaptureFile, Format};

const QUEUED_BATCHES: usize = 16;
/// A few bytes of gzip can hold very many frames.
const MAX_BATCH_BYTES: usize = 256 << 10;
const READER_DIED: &str = "the reader has panicked; please report this bug";

pub enum StreamEvent {
    Frames(Batch),
    /// Nothing came before the deadline.
    Quiet,
    Ended,
}

pub struct CaptureStream {
    format: Format,
    events: Receiver<anyhow::Result<StreamEvent>>,
}

impl CaptureStream {
    /// Waits for the capture's header.
    pub fn open(name: String, file: File, bpf: Option<String>) -> anyhow::Result<Self> {
        let (sender, events) = bounded(QUEUED_BATCHES);
        let (announce, opened) = bounded(1);
        let read = move || {
            let outbox = Outbox { pending: Rc::default(), sender };
            match CaptureFile::new(&name, FlushBeforeRead(file, outbox.clone()), bpf.as_deref()) {
                Ok(capture) => {
                    let _ = announce.send(Ok(capture.format()));
                    let ending = read_all(capture, &outbox);
                    let _ = outbox.flush().and_then(|()| outbox.send(ending));
                }
                Err(error) => drop(announce.send(Err(error))),
            }
        };
        std::thread::Builder::new()
            .name("reader".into())
            .spawn(read)
            .context("cannot start a thread")?;
        Ok(Self { format: opened.recv().context(READER_DIED)??, events })
    }

    pub fn format(&self) -> Format {
        self.format
    }

    pub fn next(&self, deadline: Instant) -> anyhow::Result<StreamEvent> {
        match self.events.recv_deadline(deadline) {
            Ok(event) => event,
            Err(RecvTimeoutError::Timeout) => Ok(StreamEvent::Quiet),
            Err(RecvTimeoutError::Disconnected) => bail!(READER_DIED),
        }
    }
}

fn read_all(mut capture: CaptureFile, outbox: &Outbox) -> anyhow::Result<StreamEvent> {
    while let Some(frame) = capture.next_frame()? {
        outbox.pending.borrow_mut().push(&frame);
        if outbox.pending.borrow().size() >= MAX_BATCH_BYTES {
            outbox.flush()?;
        }
    }
    Ok(StreamEvent::Ended)
}

#[derive(Clone)]
struct Outbox {
    pending: Rc<RefCell<Batch>>,
    sender: Sender<anyhow::Result<StreamEvent>>,
}

impl Outbox {
    fn flush(&self) -> io::Result<()> {
        let batch = self.pending.take();
        if batch.is_empty() { Ok(()) } else { self.send(Ok(StreamEvent::Frames(batch))) }
    }

    fn send(&self, event: anyhow::Result<StreamEvent>) -> io::Result<()> {
        self.sender.send(event).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

/// Hands over the frames that are complete before each read, since a read may block.
struct FlushBeforeRead(File, Outbox);

impl Read for FlushBeforeRead {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.flush()?;
        self.0.read(buffer)
    }
}
