//! Payloads taken from the traffic, to learn from and to audit.

use std::path::Path;

use crate::net::{self, Frame, Layers, Link, Transport};

/// The probability of each input to be taken.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sampling {
    pub learn: f64,
    pub audit: f64,
}

/// The payload of one TCP or UDP packet.
#[derive(Clone, Debug)]
pub struct Sample {
    pub payload: Vec<u8>,
    pub(super) is_tcp: bool,
}

impl Sample {
    pub fn of(link: Link, frame: &Frame) -> Option<Self> {
        let mut layers = Layers::new();
        net::decode(link, frame.bytes, &mut layers).ok()?;
        let datagram = layers.last().filter(|datagram| !datagram.payload.is_empty())?;
        datagram.transport.ports()?;
        Some(Self {
            payload: datagram.payload.to_vec(),
            is_tcp: matches!(datagram.transport, Transport::Tcp { .. }),
        })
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
