//! A pre-filter for Snort and Suricata that removes the traffic that cannot raise an alert.
//!
//! The product is the `appreal-filter` command; [`run`] is that command as a function.
//! `docs/design.md` explains how the modules fit together.

#![allow(dead_code, unused_imports)]

mod automata;
mod cli;
mod daemon;
mod exact;
mod export;
mod filter;
mod flow;
mod matcher;
mod model;
mod net;
mod pattern;
mod reduce;
mod rules;
mod text;
mod yaml;

pub use cli::run;
