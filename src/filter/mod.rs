//! The filtering engine: frames in, frames out. It has no clock and does no I/O of its own.
//!
//! A [`Ruleset`] is loaded once. A [`Learner`] reduces it again and again to [`Matchers`], and each
//! worker runs those in a [`Filter`].

mod audit;
mod flow_mode;
mod learn;
mod matchers;
mod packet_mode;
mod ruleset;
mod sample;
mod sampler;
mod settings;

use std::net::SocketAddr;
use std::sync::Arc;

pub use audit::{AuditCase, AuditVerdict};
pub use learn::{Learner, Relearned};
pub use matchers::{Facts, Matchers};
pub use packet_mode::PayloadMatcher;
pub use ruleset::{Log, Precise, ProtocolEvents, RuleIndex, RuleName, Ruleset, load_nfa};
pub use sample::{Sample, Sampling, read_payloads};
pub use settings::{Mode, Settings};

pub use crate::flow::{LongFlows, Reason};
pub use crate::matcher::Kernel;
use crate::net::{Datagram, Frame, Link, Retry, Shunt, Timestamp, Undecodable};
pub use crate::protocol::Oddity;
use flow_mode::FlowFilter;
use packet_mode::PacketFilter;
use sample::Dice;

/// Why a frame is forwarded, and the rule behind that, if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Why {
    pub reason: Reason,
    pub rule: Option<RuleIndex>,
    /// The way in which the traffic left what the filter understands.
    pub detail: Option<Oddity>,
}

impl From<Reason> for Why {
    fn from(reason: Reason) -> Self {
        Self { reason, rule: None, detail: None }
    }
}

impl From<Oddity> for Why {
    fn from(oddity: Oddity) -> Self {
        Self { reason: oddity.class().into(), rule: None, detail: Some(oddity) }
    }
}

/// Where a filter's results go.
pub trait Sink {
    fn forward(&mut self, frame: &Frame, why: Why);
    fn sample(&mut self, sample: Sample);
    fn audit(&mut self, case: AuditCase);

    /// The filter can do without this flow's plain packets, until it calls [`Self::unshunt`].
    fn shunt(&mut self, _: &Shunt) -> Retry {
        Retry::Later
    }

    fn unshunt(&mut self, _ends: [SocketAddr; 2]) {}
}

/// What a filter may assume of the code around it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Placement {
    /// Forwarded frames are put back in capture order before the IDS sees them.
    pub in_order: bool,
    /// Other workers get the other address pairs.
    pub sharded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// No more traffic exists, so flows that are clean so far are clean.
    InputEnded,
    /// Traffic goes on unseen, so what is held is forwarded.
    Interrupted,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Gauges {
    pub flows: usize,
    pub held_bytes: usize,
}

/// One worker's filter.
pub struct Filter {
    engine: Engine,
    link: Link,
    placement: Placement,
    sampling: Sampling,
    learning: Dice,
}

enum Engine {
    Packets(Box<PacketFilter>),
    Flows(Box<FlowFilter>),
}

impl Filter {
    pub fn new(matchers: Arc<Matchers>, link: Link, placement: Placement) -> Self {
        let engine = match matchers.ruleset.mode() {
            Mode::Packet => Engine::Packets(Box::new(PacketFilter::new(matchers, link))),
            Mode::Flow => Engine::Flows(Box::new(FlowFilter::new(matchers, link, placement))),
        };
        Self { engine, link, placement, sampling: Sampling::default(), learning: Dice::new(1) }
    }

    #[inline]
    pub fn process(&mut self, frame: &Frame, sink: &mut impl Sink) {
        if self.learning.roll()
            && let Some(sample) = Sample::of(self.link, frame)
        {
            sink.sample(sample);
        }
        match &mut self.engine {
            Engine::Packets(filter) => filter.process(frame, sink),
            Engine::Flows(filter) => filter.process(frame, None, sink),
        }
    }

    /// Forwards the frame, and its flow, without matching.
    pub fn bypass(&mut self, frame: &Frame, sink: &mut impl Sink) {
        match &mut self.engine {
            Engine::Packets(_) => sink.forward(frame, Reason::Overload.into()),
            Engine::Flows(filter) => filter.process(frame, Some(Reason::Overload), sink),
        }
    }

    /// Lets time pass without a frame.
    pub fn tick(&mut self, now: Timestamp, sink: &mut impl Sink) {
        if let Engine::Flows(filter) = &mut self.engine {
            filter.tick(now, sink);
        }
    }

    /// Goes on with other matchers. If they are for other rules, what is held is forwarded.
    pub fn swap(&mut self, matchers: Arc<Matchers>, sink: &mut impl Sink) {
        match (&mut self.engine, matchers.ruleset.mode()) {
            (Engine::Flows(filter), Mode::Flow) => filter.swap(matchers, sink),
            (Engine::Packets(filter), Mode::Packet) => filter.swap(matchers),
            (engine, _) => {
                if let Engine::Flows(filter) = engine {
                    filter.release_all(Reason::Reload, sink);
                }
                self.engine = Self::new(matchers, self.link, self.placement).engine;
                self.set_sampling(self.sampling);
            }
        }
    }

    pub fn finish(&mut self, ending: Ending, sink: &mut impl Sink) {
        match (&mut self.engine, ending) {
            (Engine::Packets(_), _) => {}
            (Engine::Flows(filter), Ending::InputEnded) => filter.end_all(sink),
            (Engine::Flows(filter), Ending::Interrupted) => {
                filter.release_all(Reason::Shutdown, sink)
            }
        }
    }

    /// The lowest number of a frame that may still be forwarded.
    #[inline]
    pub fn oldest_held(&mut self) -> Option<u64> {
        if let Engine::Flows(filter) = &mut self.engine { filter.oldest_held() } else { None }
    }

    /// Makes the flow that holds that frame give it up.
    pub fn release_oldest(&mut self, sink: &mut impl Sink) {
        if let Engine::Flows(filter) = &mut self.engine {
            filter.release_oldest(sink);
        }
    }

    pub fn gauges(&self) -> Gauges {
        if let Engine::Flows(filter) = &self.engine { filter.gauges() } else { Gauges::default() }
    }

    pub fn set_sampling(&mut self, sampling: Sampling) {
        self.sampling = sampling;
        self.learning.set_probability(sampling.learn);
        match &mut self.engine {
            Engine::Packets(filter) => filter.set_sampling(sampling),
            Engine::Flows(filter) => filter.set_sampling(sampling),
        }
    }
}

/// Why a frame cannot be judged, if it cannot.
#[inline]
fn doubt_about(
    frame: &Frame,
    decoded: Result<(), Undecodable>,
    layers: &[Datagram],
) -> Option<Reason> {
    if frame.wire_length as usize > frame.bytes.len()
        || layers.iter().any(|datagram| datagram.damaged)
    {
        Some(Reason::Truncated)
    } else {
        decoded.err().map(|Undecodable| Reason::Undecodable)
    }
}
