//! Where forwarded frames go, and what a failure there means.

use std::sync::Arc;
use std::time::Instant;

use super::log::Throttle;
use super::shared::Shared;
use crate::net::{Format, Frame, Injector, PcapWriter};

/// A failed file or pipe is the end of the run. An interface may refuse one frame and take the
/// next, so on live input that is only counted.
pub struct Output {
    writer: Option<PcapWriter>,
    injector: Option<Injector>,
    live: bool,
    failure: Option<anyhow::Error>,
    warnings: Throttle,
    shared: Arc<Shared>,
}

impl Output {
    pub fn open(format: Format, shared: Arc<Shared>) -> anyhow::Result<Self> {
        let config = shared.config.load_full();
        let injector = config
            .options
            .out_iface
            .as_ref()
            .map(|name| Injector::open(name, format))
            .transpose()?;
        let writer = config
            .options
            .write
            .as_ref()
            .map(|path| PcapWriter::create(path, format))
            .transpose()?;
        let live = config.is_live();
        Ok(Self { writer, injector, live, failure: None, warnings: Throttle::default(), shared })
    }

    pub fn send(&mut self, frame: &Frame) {
        if let Some(Err(error)) = self.injector.as_mut().map(|injector| injector.send(frame)) {
            self.shared.stats().counts.output_errors += 1;
            if !self.live {
                self.failure.get_or_insert(error);
            } else if self.warnings.allows() {
                tracing::warn!("{error}");
            }
        }
        if let Some(writer) = &mut self.writer {
            writer.push(frame);
            if writer.is_full() {
                self.flush();
            }
        }
    }

    pub fn flush(&mut self) {
        let Some(writer) = self.writer.as_mut().filter(|writer| !writer.is_empty()) else { return };
        self.shared.stats().writing_since = Some(Instant::now());
        let result = writer.flush();
        self.shared.stats().writing_since = None;
        if let Err(error) = result {
            self.shared.stats().counts.output_errors += 1;
            self.failure.get_or_insert(error);
            self.writer = None;
        }
    }

    /// Fails, once, if a frame could not be sent and the run must end.
    pub fn status(&mut self) -> anyhow::Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Like [`Self::status`], and also asks the system whether the outputs are still there.
    pub fn probe(&mut self) -> anyhow::Result<()> {
        self.status()?;
        self.writer.iter().try_for_each(PcapWriter::check)?;
        self.injector.iter().try_for_each(Injector::check)
    }
}
