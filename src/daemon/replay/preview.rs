//! A look at the start of a capture, for the first reduction.

use crate::filter::{Learner, Sample};
use crate::net::{Batch, Recording};

const PREVIEW_BYTES: usize = 2 << 20;

/// Teaches the learner the first payloads, unless they come from a pipe. Damage is left for the
/// real pass to report.
pub fn preview(recording: &Recording, learner: &mut Learner) {
    let Some(mut batches) = recording.preview() else { return };
    let mut start = Batch::default();
    let _ = batches.fill(&mut start, PREVIEW_BYTES, None);
    let samples = start.frames().filter_map(|frame| Sample::of(recording.format().link, &frame));
    samples.for_each(|sample| learner.observe(sample));
}
