//! A pre-filter for Snort and Suricata that removes the traffic that cannot raise an alert.
//!
//! The product is the `appreal-filter` command; [`run`] is that command as a function.
//! `docs/design.md` explains how the modules fit together.

mod alert;
mod automata;
mod cache;
mod cli;
mod daemon;
mod exact;
mod export;
mod filter;
mod flow;
mod ids;
mod matcher;
mod model;
mod net;
mod pattern;
mod protocol;
mod reduce;
mod rules;
mod text;
mod yaml;

pub use cli::run;

/// The crate's insides, for its own benchmarks and fuzz targets. They change without notice.
#[cfg(feature = "unstable")]
#[doc(hidden)]
pub mod unstable {
    macro_rules! open {
        ($($module:ident),*) => { $(pub mod $module { pub use crate::$module::*; })* };
    }
    open!(
        automata, daemon, exact, filter, flow, ids, model, net, pattern, protocol, reduce, rules,
        text
    );
}
