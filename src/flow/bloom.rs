//! A fixed-size memory of keys, which may remember too much but never too little.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use bitvec::prelude::*;
use rustc_hash::FxBuildHasher;

use crate::net::Timestamp;

/// The bits that stand for each key.
const PROBES: usize = 5;

pub struct AgingBloomFilter {
    /// The bits set in this period and in the one before. Empty until a key is inserted.
    generations: [BitVec; 2],
    bits: usize,
    period: Duration,
    period_began: Timestamp,
}

impl AgingBloomFilter {
    /// Keeps each key for at least one period.
    pub fn new(bytes: usize, period: Duration) -> Self {
        Self {
            generations: Default::default(),
            bits: 4 * bytes.max(64),
            period,
            period_began: Timestamp::ZERO,
        }
    }

    pub fn insert(&mut self, key: &impl Hash, now: Timestamp) {
        self.age(now);
        self.generations[0].resize(self.bits, false);
        self.indices(key).for_each(|index| self.generations[0].set(index, true));
    }

    pub fn contains(&mut self, key: &impl Hash, now: Timestamp) -> bool {
        self.age(now);
        self.generations
            .iter()
            .any(|bits| !bits.is_empty() && self.indices(key).all(|index| bits[index]))
    }

    fn indices<K: Hash>(&self, key: &K) -> impl Iterator<Item = usize> + use<K> {
        let (mut hash, bits) = (FxBuildHasher.hash_one(key), self.bits as u128);
        (0..PROBES).map(move |_| {
            hash = (hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            ((u128::from(hash) * bits) >> 64) as usize
        })
    }

    fn age(&mut self, now: Timestamp) {
        let elapsed = now.saturating_sub(self.period_began);
        if elapsed >= self.period {
            let last = std::mem::take(&mut self.generations[0]);
            self.generations[1] = if elapsed < 2 * self.period { last } else { BitVec::new() };
            self.period_began = now;
        }
    }
}
