//! What the worker and its program in the kernel share.

use std::io;
use std::net::{IpAddr, SocketAddr};

use super::sys::{Map, Plain};

/// For each worker. A flow takes about 150 bytes of the kernel's memory.
pub const MOST_FLOWS: u32 = 32 << 10;
/// A pair of hosts is one of 2 to the power of this many buckets.
pub const BUCKET_BITS: u32 = 12;
/// 2^32 over the golden ratio, which spreads neighbouring addresses.
pub const MIXER: u32 = 0x9e37_79b1;

pub struct Maps {
    pub flows: Map<FlowKey, Entry>,
    /// For each bucket of hosts, counts the packets that may hide a TCP header from the program.
    pub opaque_packets: Map<u32, u64>,
    /// Has one element.
    pub dropped: Map<u32, Dropped>,
}

impl Maps {
    pub fn create() -> io::Result<Self> {
        Ok(Self {
            flows: Map::hash(MOST_FLOWS)?,
            opaque_packets: Map::array(1 << BUCKET_BITS)?,
            dropped: Map::array(1)?,
        })
    }
}

/// A connection's two ends, the lower first. Each has four words of address, and one with the port
/// and then the IP version. Addresses and ports lie in memory as they do in a packet.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct FlowKey([[u32; 5]; 2]);

impl FlowKey {
    pub fn new(ends: [SocketAddr; 2]) -> Self {
        let mut ends = ends.map(|end| {
            let mut bytes = [0; 20];
            match end.ip() {
                IpAddr::V4(address) => bytes[..4].copy_from_slice(&address.octets()),
                IpAddr::V6(address) => bytes[..16].copy_from_slice(&address.octets()),
            }
            bytes[16..18].copy_from_slice(&end.port().to_be_bytes());
            bytes[18] = if end.is_ipv4() { 4 } else { 6 };
            std::array::from_fn(|word| u32::from_ne_bytes(bytes.as_chunks().0[word]))
        });
        ends.sort_unstable();
        Self(ends)
    }

    pub fn bucket(&self) -> u32 {
        let words = self.0.iter().flat_map(|end| &end[..4]);
        let sum = words.fold(0_u32, |sum, &word| sum.wrapping_add(word));
        sum.wrapping_mul(MIXER) >> (32 - BUCKET_BITS)
    }
}

/// Times are in nanoseconds of the monotonic clock.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Entry {
    pub vlan: u64,
    /// The count in its hosts' bucket when the entry was made.
    pub opaque_packets: u64,
    /// Zero while the program only watches the flow.
    pub longest_silence: u64,
    pub last_passed: u64,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Dropped {
    pub packets: u64,
    pub bytes: u64,
}

// SAFETY: integers of one size, in C's layout.
unsafe impl Plain for FlowKey {}
// SAFETY: the same.
unsafe impl Plain for Entry {}
// SAFETY: the same.
unsafe impl Plain for Dropped {}
