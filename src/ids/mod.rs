//! What this IDS looks at, and when it stops.

mod profile;
mod stock;

pub use profile::*;
