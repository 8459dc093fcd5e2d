//! Frames on their way in and out, and their decoding.

mod file;
mod format;
mod frame;
mod stdio;

pub use file::{CaptureFile, for_each_frame, open_input};
pub use format::{Format, Resolution};
pub use frame::{Frame, Link, Timestamp};
