//! The main command, run as an operator would run it.

mod captures;
mod closed_loop;
mod control;
mod errors;
mod events;
mod faults;
mod files;
mod ids;
mod kernel;
mod live;
mod long_flows;
mod memory;
mod model;
mod monitoring;
mod package;
mod ports;
mod real_traffic;
mod reload;
mod subcommands;
mod support;
mod systemd;
mod verify;
