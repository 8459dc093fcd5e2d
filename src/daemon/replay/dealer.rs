//! Decides which worker takes which pairs of addresses in a capture.
//!
//! A capture's bytes often belong to a few pairs, which a plain hash may well give to one worker.
//! So each new pair goes to the worker that has had least to do lately, and stays there.

use crate::net::{self, Batch, Link};

/// Pairs that share a bucket share a worker.
const BUCKETS: usize = 1 << 16;
/// "Lately" is about this many rounds.
const MEMORY_ROUNDS: usize = 32;

pub struct Dealer {
    link: Link,
    owners: Vec<Option<u8>>,
    loads: Vec<usize>,
}

impl Dealer {
    pub fn new(link: Link, workers: usize) -> Self {
        Self { link, owners: vec![None; BUCKETS], loads: vec![0; workers] }
    }

    /// The worker for each frame of a round.
    pub fn deal(&mut self, frames: &Batch) -> Vec<u8> {
        let Self { link, owners, loads } = self;
        loads.iter_mut().for_each(|load| *load -= *load / MEMORY_ROUNDS);
        let deal_one = |frame: net::Frame| {
            let idlest = || (0..loads.len()).min_by_key(|&worker| loads[worker]).unwrap_or(0) as u8;
            let owner = *owners[net::shard(*link, frame.bytes) as usize % BUCKETS]
                .get_or_insert_with(idlest);
            loads[usize::from(owner)] += frame.size_in_file();
            owner
        };
        frames.frames().map(deal_one).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::{Frame, Timestamp};

    fn round(pairs: &[(u8, u8)]) -> Batch {
        let mut batch = Batch::default();
        for &(from, to) in pairs {
            let mut bytes = Vec::new();
            let packet = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]);
            packet
                .ipv4([10, 0, 0, from], [10, 0, 0, to], 64)
                .udp(1, 2)
                .write(&mut bytes, &[])
                .unwrap();
            batch.push(&Frame {
                number: 0,
                timestamp: Timestamp::ZERO,
                wire_length: 0,
                bytes: &bytes,
            });
        }
        batch
    }

    #[test]
    fn busy_pairs_get_workers_of_their_own_and_keep_them() {
        let mut dealer = Dealer::new(Link::ETHERNET, 3);
        for (worker, host) in [(0, 10), (1, 20), (2, 30)] {
            assert_eq!(dealer.deal(&round(&[(1, host); 50])), [worker; 50]);
        }
        assert_eq!(dealer.deal(&round(&[(30, 1), (20, 1), (10, 1), (1, 30)])), [2, 1, 0, 2]);
    }
}
