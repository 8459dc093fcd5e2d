//! What an operator can choose about holding.

use std::time::Duration;

use crate::protocol::Services;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum LongFlows {
    /// Forward a long flow's head, a window around each match, and a few acknowledgements
    Thin,
    /// Also rewrite sequence numbers and lengths where the IDS cannot read on after a gap
    Splice,
    /// Forward all of a flow that matches or outgrows hold_per_flow
    Whole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Bytes for all flows of one worker.
    pub memory: usize,
    /// Bytes of one flow's packets, and of each body once it is decoded.
    pub held_per_flow: usize,
    /// From a flow's first held packet to its latest.
    pub hold_time: Duration,
    /// Never stop matching inside TLS and SSH.
    pub inspect_encrypted: bool,
    pub long_flows: LongFlows,
    /// The protocols of which the IDS is to get enough to write its logs.
    pub logged: Services,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory: 512 << 20,
            held_per_flow: 8 << 20,
            hold_time: Duration::from_secs(1800),
            inspect_encrypted: false,
            long_flows: LongFlows::Thin,
            logged: Services::NONE,
        }
    }
}
