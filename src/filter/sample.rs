//! Payloads taken from the traffic, to learn from and to audit.

use std::path::Path;

use super::sampler::Scan;
use crate::net::{self, Frame, Layers, Link, Transport};

/// The probability of each input to be taken.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sampling {
    pub learn: f64,
    pub audit: f64,
}

/// Bytes for the learner.
#[derive(Clone)]
pub struct Sample {
    pub payload: Vec<u8>,
    pub(super) origin: Origin,
}

#[derive(Clone)]
pub(super) enum Origin {
    /// The payload of one packet, which teaches the model.
    Tcp,
    Udp,
    /// An input of the matchers, which shows their errors.
    Scan(Scan),
}

impl Sample {
    pub fn of(link: Link, frame: &Frame) -> Option<Self> {
        let mut layers = Layers::new();
        net::decode(link, frame.bytes, &mut layers).ok()?;
        let datagram = layers.last().filter(|datagram| !datagram.payload.is_empty())?;
        datagram.transport.ports()?;
        let is_tcp = matches!(datagram.transport, Transport::Tcp { .. });
        Some(Self {
            payload: datagram.payload.to_vec(),
            origin: if is_tcp { Origin::Tcp } else { Origin::Udp },
        })
    }

    pub(super) fn is_tcp(&self) -> bool {
        matches!(self.origin, Origin::Tcp)
    }

    /// All of a capture's samples.
    pub fn read_all(path: &Path) -> anyhow::Result<Vec<Self>> {
        let mut samples = Vec::new();
        net::for_each_frame(path, |link, frame| samples.extend(Self::of(link, frame)))?;
        Ok(samples)
    }
}

/// The TCP and UDP payloads of a capture, without the empty ones.
pub fn read_payloads(path: &Path) -> anyhow::Result<Vec<Vec<u8>>> {
    Ok(Sample::read_all(path)?.into_iter().map(|sample| sample.payload).collect())
}

/// Seeded, so that the same input gives the same samples.
pub struct Dice {
    rng: fastrand::Rng,
    /// The probability, times 2^32.
    threshold: u64,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self { rng: fastrand::Rng::with_seed(seed), threshold: 0 }
    }

    pub fn set_probability(&mut self, probability: f64) {
        self.threshold = (probability * (1u64 << 32) as f64).ceil() as u64;
    }

    #[inline]
    pub fn roll(&mut self) -> bool {
        self.rng.u64(..) >> 32 < self.threshold
    }
}
