//! Chooses one worker's sampled flows, and keeps the filter from sending their frames again.
//!
//! A sampled flow reaches the IDS as it was captured, from its first frame on. Were it taken up in
//! the middle, the IDS would get the start late, when the filter releases it, and could miss an
//! alert. So each flow that the hash picks is remembered, also if there are no bytes to spare for it.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use foldhash::fast::RandomState;
use foldhash::quality::FixedState;

use super::ledger::News;
use super::piece::{Kind, Piece};
use crate::alert::{FlowId, Protocol};
use crate::filter::{LongFlows, Reason, Why};
use crate::net::{Frame, Link, Timestamp};

/// The sample may take this many times its rate in bytes, as flows differ so much in size.
const BYTES_OVER_RATE: f64 = 1.5;
const FIRST_CREDIT: f64 = (64 << 10) as f64;
const MOST_CREDIT: f64 = (16 << 20) as f64;
/// Once the credit is spent, a flow leaves the sample when it has cost this much.
pub(super) const LONG_FLOW_BYTES: u64 = 2 << 20;
/// About 8 MB.
pub(super) const MAX_FLOWS: usize = 50_000;
/// As long as an IDS remembers an open connection, and any other flow.
const OPEN_TIMEOUT: Duration = Duration::from_secs(3700);
const OTHER_TIMEOUT: Duration = Duration::from_secs(320);
/// An IDS remembers every flow for this long.
const SHORTEST_TIMEOUT: Duration = Duration::from_secs(25);
const SWEEP_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct Plan {
    pub rate: f64,
    pub secret: u64,
    pub long_flows: Option<LongFlows>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    Unsampled,
    /// Let the filter see the frame, and then forward it for [`Sampler::reason`].
    Sampled,
    /// A sampled flow's fragment. Have the filter forward it with its fellows, or it comes too late.
    Fragment,
}

pub struct Sampler {
    plan: Plan,
    hasher: FixedState,
    /// The hash picks the flows that it maps to less than this.
    threshold: u128,
    link: Link,
    flows: HashMap<FlowId, Picked, RandomState>,
    /// In bytes. Flows join the sample only while it is positive.
    credit: f64,
    /// Until then, a flow that is not in the table may be one for which there was no room.
    forgetful_until: Timestamp,
    /// The sampled frame that the filter is looking at, and its reason to forward it now.
    current: Option<(u64, Option<Why>)>,
    news: HashMap<FlowId, News, RandomState>,
    now: Timestamp,
    swept: Timestamp,
}

/// A flow that the hash has picked.
struct Picked {
    is_sampled: bool,
    /// The numbers of the frames that went out as part of the sample.
    sent: Option<RangeInclusive<u64>>,
    last_sent: Timestamp,
    bytes: u64,
    last_number: u64,
    expiry: Timestamp,
    is_closing: bool,
    is_kept: bool,
}

impl Sampler {
    pub fn new(plan: Plan, link: Link) -> Self {
        Self {
            plan,
            hasher: FixedState::with_seed(plan.secret),
            threshold: (plan.rate * 2f64.powi(64)) as u128,
            link,
            flows: HashMap::default(),
            credit: FIRST_CREDIT,
            forgetful_until: Timestamp::ZERO,
            current: None,
            news: HashMap::default(),
            now: Timestamp::ZERO,
            swept: Timestamp::ZERO,
        }
    }

    /// A reload may change it.
    pub fn set_long_flows(&mut self, long_flows: Option<LongFlows>) {
        self.plan.long_flows = long_flows;
    }

    /// Comes before the filter sees the frame.
    #[inline]
    pub fn admit(&mut self, frame: &Frame) -> Admission {
        self.now = frame.timestamp;
        self.earn(frame.bytes.len() as u64);
        match Piece::of(self.link, frame, drop) {
            Some(piece) if piece.kind != Kind::Stray && self.picks(&piece.flow) => {
                self.admit_picked(&piece, frame)
            }
            _ => Admission::Unsampled,
        }
    }

    /// Takes the sample's share of so many bytes of traffic.
    #[inline]
    pub fn earn(&mut self, bytes: u64) {
        let earned = bytes as f64 * self.plan.rate * BYTES_OVER_RATE;
        self.credit = (self.credit + earned).min(MOST_CREDIT);
    }

    /// Whether this TCP connection is in the sample, or may yet join it.
    pub fn wants(&self, ends: [SocketAddr; 2]) -> bool {
        let flow = FlowId::new(Protocol::Tcp, ends);
        self.picks(&flow) && self.flows.get(&flow).is_none_or(|picked| picked.is_sampled)
    }

    #[inline]
    fn picks(&self, flow: &FlowId) -> bool {
        u128::from(self.hasher.hash_one(flow)) < self.threshold
    }

    #[inline(never)]
    fn admit_picked(&mut self, piece: &Piece, frame: &Frame) -> Admission {
        let is_tcp = piece.flow.protocol == Protocol::Tcp;
        if self.flows.len() >= MAX_FLOWS && !self.flows.contains_key(&piece.flow) {
            self.forgetful_until = self.now + OPEN_TIMEOUT;
            return Admission::Unsampled;
        }
        let is_new = piece.kind == Kind::Opening || self.now >= self.forgetful_until;
        let picked = self.flows.entry(piece.flow).or_insert(Picked {
            is_sampled: is_new && self.credit > 0.0,
            sent: None,
            last_sent: self.now,
            bytes: 0,
            last_number: 0,
            expiry: self.now,
            is_closing: false,
            is_kept: false,
        });
        picked.is_closing =
            piece.kind == Kind::Closing || picked.is_closing && piece.kind != Kind::Opening;
        let timeout = if is_tcp && !picked.is_closing { OPEN_TIMEOUT } else { OTHER_TIMEOUT };
        (picked.last_number, picked.expiry) = (frame.number, self.now + timeout);
        // Spliced sequence numbers cannot follow on from the real ones.
        let may_leave = !is_tcp || self.plan.long_flows != Some(LongFlows::Splice);
        if may_leave && picked.bytes > LONG_FLOW_BYTES && self.credit < 0.0 {
            picked.is_sampled = false;
        }
        if !picked.is_sampled {
            return Admission::Unsampled;
        }
        if !piece.is_whole() {
            return Admission::Fragment;
        }
        let first = picked.sent.as_ref().map_or(frame.number, |sent| *sent.start());
        (picked.sent, picked.last_sent) = (Some(first..=frame.number), self.now);
        picked.bytes += frame.bytes.len() as u64;
        let news = self.news.entry(piece.flow).or_default();
        (news.is_sampled, news.is_kept) = (true, picked.is_kept);
        self.current = Some((frame.number, None));
        Admission::Sampled
    }

    /// Why the sampled frame goes out. It costs the sample nothing if the filter sends it too.
    pub fn reason(&mut self, frame: &Frame) -> Why {
        self.current.take().and_then(|(_, why)| why).unwrap_or_else(|| {
            self.credit -= frame.bytes.len() as f64;
            Reason::Control.into()
        })
    }

    /// Notes that the filter forwards a frame, or a rewritten copy. False if the IDS has it already.
    pub fn passes(&mut self, frame: &Frame, why: Why) -> bool {
        // A skeleton lets the IDS follow a flow, and says nothing of what is in it.
        let is_verdict = why.reason != Reason::Skeleton;
        let Some(piece) = Piece::of(self.link, frame, |outer| self.keep(outer, is_verdict)) else {
            return true;
        };
        self.keep(piece.flow, is_verdict);
        if why.rule.is_some() {
            let news = self.news.entry(piece.flow).or_default();
            news.rule = news.rule.or(why.rule);
        }
        if let Some((_, reason)) = self.current.as_mut().filter(|it| it.0 == frame.number) {
            *reason = Some(why).filter(|_| is_verdict);
            return false;
        }
        let Some(picked) = self.flows.get(&piece.flow).filter(|_| piece.is_whole()) else {
            return true;
        };
        // The IDS may have forgotten a flow that left the sample long ago, and then needs it again.
        let is_remembered = picked.is_sampled || self.now < picked.last_sent + SHORTEST_TIMEOUT;
        !(is_remembered && picked.sent.as_ref().is_some_and(|sent| sent.contains(&frame.number)))
    }

    fn keep(&mut self, flow: FlowId, is_verdict: bool) {
        if let Some(picked) = self.flows.get_mut(&flow).filter(|_| is_verdict) {
            picked.is_kept = true;
            self.news.entry(flow).or_default().is_kept = true;
        }
    }

    /// Forgets the flows that are over, unless the filter may yet forward a frame of theirs.
    pub fn tick(&mut self, now: Timestamp, oldest_held: Option<u64>) {
        self.now = now;
        if now.abs_diff(self.swept) >= SWEEP_PAUSE {
            self.swept = now;
            let may_be_held = |number| oldest_held.is_some_and(|oldest| oldest <= number);
            self.flows.retain(|_, picked| picked.expiry > now || may_be_held(picked.last_number));
        }
    }

    pub(super) fn take_news(&mut self) -> impl Iterator<Item = (FlowId, News)> {
        self.news.drain()
    }
}
