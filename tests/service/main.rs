//! The main command, run as an operator would run it.

mod errors;
mod faults;
mod files;
mod ids;
mod live;
mod model;
mod monitoring;
mod package;
mod reload;
mod support;
mod systemd;
