//! Frames on their way in and out, and their decoding.

mod frame;

pub use frame::{Frame, Link, Timestamp};
