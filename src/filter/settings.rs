//! What an operator can choose about the filtering itself.

use super::ProtocolEvents;
use crate::flow::Limits;
use crate::matcher::Kernel;
use crate::reduce::{Method, Precision, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Mode {
    /// Hold each flow until a rule is confirmed, then forward all of it
    Flow,
    /// Judge each packet's payload by itself, as the paper does
    Packet,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// `None` takes flow mode for rule files, and packet mode for `.pcre` and `.fa` files.
    pub mode: Option<Mode>,
    pub confirm: bool,
    /// `None` lets the learner find the budget that costs least.
    pub target: Option<Target>,
    pub method: Method,
    pub precision: Precision,
    pub simplify: bool,
    /// Pruning can lose alerts, so it is refused without this.
    pub allow_pruning: bool,
    /// `None` takes the widest that the processor has.
    pub kernel: Option<Kernel>,
    pub protocol_events: ProtocolEvents,
    pub limits: Limits,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mode: None,
            confirm: true,
            target: None,
            method: Method::SelfLoop,
            precision: Precision::Two,
            simplify: true,
            allow_pruning: false,
            kernel: None,
            protocol_events: ProtocolEvents::Keep,
            limits: Limits::default(),
        }
    }
}

impl Settings {
    pub(super) fn kernel(&self) -> Kernel {
        self.kernel.unwrap_or_else(Kernel::best)
    }
}
