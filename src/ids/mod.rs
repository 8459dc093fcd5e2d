//! What this IDS looks at, and when it stops.
//!
//! The IDS's configuration is read into flat settings, by the IDS itself or from its files. Each
//! setting has a class in a table, and those that matter are modelled in the [`Profile`].

mod arguments;
mod configuration;
mod ports;
mod profile;
mod program;
mod settings;
mod snort;
mod stock;
mod suricata;
#[cfg(test)]
pub mod tests;
mod trial;

pub use arguments::Words;
pub use configuration::{Configuration, Format, Reading, RuleSource};
pub use profile::*;
#[cfg(test)]
pub use program::output_of;
pub use snort::model_snort2;
pub use trial::TrialArguments;

/// The IDS whose reading of the rules and the traffic applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Ids {
    Snort,
    Suricata,
}
