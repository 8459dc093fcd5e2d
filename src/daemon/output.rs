//! Where forwarded frames go, and what a failure there means.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::log::Throttle;
use super::shared::{Shared, lock};
use crate::net::{Format, Frame, Injector, PcapWriter, Records, Resolution};

/// One thread's way out. It gathers frames, and sends many at once.
///
/// A failed file or pipe is the end of the run. An interface may refuse one frame and take the
/// next, so on live input that is only counted.
pub struct Output {
    records: Records,
    resolution: Resolution,
    /// A file is one stream of bytes, so the threads take turns. It is gone after a failure.
    writer: Option<Arc<Mutex<Option<PcapWriter>>>>,
    /// Each thread has its own.
    injector: Option<Injector>,
    failure: Option<anyhow::Error>,
    warnings: Throttle,
    shared: Arc<Shared>,
}

impl Output {
    pub fn open(format: Format, shared: Arc<Shared>) -> anyhow::Result<Self> {
        let options = &shared.config.load_full().options;
        let injector = options.out_iface.as_ref().map(|name| Injector::open(name, format));
        let injector = injector.transpose()?;
        let writer = options.write.as_ref().map(|path| PcapWriter::create(path, format));
        Ok(Self {
            records: Records::new(format.resolution),
            resolution: format.resolution,
            writer: writer.transpose()?.map(|writer| Arc::new(Mutex::new(Some(writer)))),
            injector,
            failure: None,
            warnings: Throttle::default(),
            shared,
        })
    }

    /// The same outputs, for another thread.
    pub fn try_clone(&self) -> anyhow::Result<Self> {
        Ok(Self {
            records: Records::new(self.resolution),
            resolution: self.resolution,
            writer: self.writer.clone(),
            injector: self.hold_interface()?,
            failure: None,
            warnings: Throttle::default(),
            shared: self.shared.clone(),
        })
    }

    /// A TAP device loses its carrier when its last holder lets go.
    pub fn hold_interface(&self) -> anyhow::Result<Option<Injector>> {
        self.injector.as_ref().map(Injector::try_clone).transpose()
    }

    /// Keeps the frame for the next flush, and says whether that is due.
    pub fn push(&mut self, frame: &Frame) -> bool {
        if self.writer.is_some() || self.injector.is_some() {
            self.records.push(frame);
        }
        self.records.is_full()
    }

    pub fn send(&mut self, frame: &Frame) {
        if self.push(frame) {
            self.flush();
        }
    }

    pub fn is_flushed(&self) -> bool {
        self.records.is_empty()
    }

    pub fn flush(&mut self) {
        if !self.is_flushed() {
            self.inject();
            self.write();
            self.records.clear();
        }
    }

    /// Flushes for the last time. The last thread to do so completes the file.
    pub fn close(&mut self) {
        self.flush();
        if let Some(writer) = self.writer.take().and_then(Arc::into_inner)
            && let Some(Err(error)) = lock(&writer).take().map(PcapWriter::finish)
        {
            self.shared.stats().counts.output_errors += 1;
            self.failure.get_or_insert(error);
        }
    }

    /// Fails, once, if a frame could not be sent and the run must end.
    pub fn status(&mut self) -> anyhow::Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Like [`Self::status`], and also asks the system whether the outputs are still there.
    pub fn probe(&mut self) -> anyhow::Result<()> {
        self.status()?;
        if let Some(writer) = &self.writer {
            lock(writer).iter().try_for_each(PcapWriter::check)?;
        }
        self.injector.iter().try_for_each(Injector::check)
    }

    fn inject(&mut self) {
        let Some(Err(refused)) =
            self.injector.as_ref().map(|injector| injector.send(&self.records))
        else {
            return;
        };
        self.shared.stats().counts.output_errors += refused.frames;
        if !self.shared.config.load().is_live() {
            self.failure.get_or_insert(refused.first);
        } else if self.warnings.allows() {
            tracing::warn!("{}", refused.first);
        }
    }

    fn write(&mut self) {
        let Some(mut slot) = self.writer.as_deref().map(lock) else { return };
        let Some(writer) = slot.as_mut() else { return };
        self.shared.stats().writing_since = Some(Instant::now());
        let result = writer.write(&self.records);
        self.shared.stats().writing_since = None;
        if let Err(error) = result {
            self.shared.stats().counts.output_errors += 1;
            self.failure.get_or_insert(error);
            *slot = None;
        }
    }
}
