//! What this IDS looks at, and when it stops.

mod arguments;
mod profile;
mod stock;

pub use arguments::Words;
pub use profile::*;

/// The IDS whose reading of the rules and the traffic applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Ids {
    Snort,
    Suricata,
}
