//! A fixed-size memory of keys, which may remember too much but never too little.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use bitvec::prelude::*;
use rustc_hash::FxBuildHasher;

use crate::net::Timestamp;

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
        let index = self.index(key);
        self.generations[0].resize(self.bits, false);
        self.generations[0].set(index, true);
    }

    pub fn contains(&mut self, key: &impl Hash, now: Timestamp) -> bool {
        self.age(now);
        let index = self.index(key);
        self.generations.iter().any(|bits| bits.get(index).is_some_and(|bit| *bit))
    }

    fn index(&self, key: &impl Hash) -> usize {
        ((u128::from(FxBuildHasher.hash_one(key).wrapping_mul(0x9e37_79b9_7f4a_7c15))
            * self.bits as u128)
            >> 64) as usize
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
