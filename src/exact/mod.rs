//! Exact matching: PCRE2, and the options of a rule. It shares no code with the NFA compiler.
//!
//! Every answer errs towards a match: what cannot be decided counts as yes.

mod fields;
mod find;
mod number;
mod regex;
mod section;
mod subject;
#[cfg(test)]
mod tests;
mod walk;

pub use fields::{
    allows_plain_data, allows_protocol, field_holds, forbids_acknowledgement, needs_reset,
};
pub use find::find;
pub use regex::Regex;
pub use section::{Checks, longest_piece, may_span_pieces};
pub use subject::{Loose, Subject};

/// Confirmation has three values. Unknown forwards, like yes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answer {
    No,
    /// The work budget or one of PCRE2's limits ran out.
    Unknown,
    Yes,
}

impl From<bool> for Answer {
    fn from(holds: bool) -> Self {
        if holds { Self::Yes } else { Self::No }
    }
}
