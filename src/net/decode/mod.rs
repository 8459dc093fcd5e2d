//! From a frame to the IP datagrams in it, through every wrapping that Snort or Suricata opens.

mod ip;
mod link;
#[cfg(test)]
pub mod samples;
#[cfg(test)]
mod tests;
mod tunnel;

use std::net::IpAddr;

use smallvec::SmallVec;

pub use ip::{Fragment, Ip, Transport};

use super::Link;

/// Both IDSs give up long before this many headers.
const MOST_HEADERS: usize = 64;

/// An IP datagram, or a fragment of one.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub ip: Ip<'a>,
    pub transport: Transport<'a>,
    /// What follows the transport header, or the IP headers if there is none.
    pub payload: &'a [u8],
    /// Its lengths disagree with each other or with the frame, so an IDS may read it differently.
    pub damaged: bool,
}

/// A frame's datagrams, from the outermost to the innermost. Empty if it carries no IP.
pub type Layers<'a> = SmallVec<[Datagram<'a>; 2]>;

/// The frame may carry IP in a way that is not understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Undecodable;

/// The header that comes next.
#[derive(Clone, Copy)]
enum Next {
    Ethernet,
    EtherType(u16),
    Ppp,
    Ip,
    /// A protocol that never carries IP, such as ARP.
    Nothing,
}

type Step<'a> = Result<(Next, &'a [u8]), Undecodable>;

#[inline]
pub fn decode<'a>(link: Link, frame: &'a [u8], layers: &mut Layers<'a>) -> Result<(), Undecodable> {
    descend(link::open(link, frame)?, layers)
}

/// Decodes on from the payload that was put together from a datagram's fragments.
pub fn decode_reassembled<'a>(
    ip: Ip<'a>,
    payload: &'a [u8],
    layers: &mut Layers<'a>,
) -> Result<(), Undecodable> {
    layers.push(ip::reassembled(ip, payload)?);
    descend(tunnel::open(&layers[layers.len() - 1])?, layers)
}

/// A hash of the outermost pair of addresses, the same in both directions.
///
/// Ports are left out, so that fragments stay with their flow and FTP data with its control connection.
#[inline]
pub fn shard(link: Link, frame: &[u8]) -> u64 {
    let addresses =
        link::open(link, frame).and_then(down_to_ip).ok().flatten().and_then(ip::addresses);
    let number = |address: IpAddr| match address {
        IpAddr::V4(address) => u64::from(address.to_bits()),
        IpAddr::V6(address) => (address.to_bits() >> 64) as u64 ^ address.to_bits() as u64,
    };
    let sum = addresses
        .map_or(0, |(source, destination)| number(source).wrapping_add(number(destination)));
    (sum ^ sum >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32
}

#[inline]
fn descend<'a>(mut step: (Next, &'a [u8]), layers: &mut Layers<'a>) -> Result<(), Undecodable> {
    while let Some(bytes) = down_to_ip(step)? {
        if layers.len() == MOST_HEADERS {
            return Err(Undecodable);
        }
        let datagram = ip::parse(bytes)?;
        layers.push(datagram);
        step = tunnel::open(&datagram)?;
    }
    Ok(())
}

#[inline]
fn down_to_ip((mut next, mut bytes): (Next, &[u8])) -> Result<Option<&[u8]>, Undecodable> {
    for _ in 0..MOST_HEADERS {
        (next, bytes) = match next {
            Next::Ip => return Ok(Some(bytes)),
            Next::Nothing => return Ok(None),
            Next::Ethernet => link::typed_at(bytes, 12, 14)?,
            Next::EtherType(ether_type) => link::ether_type(ether_type, bytes)?,
            Next::Ppp => link::ppp(bytes)?,
        };
    }
    Err(Undecodable)
}

fn after(bytes: &[u8], count: usize) -> Result<&[u8], Undecodable> {
    bytes.get(count..).ok_or(Undecodable)
}

fn u16_at(bytes: &[u8], at: usize) -> Result<u16, Undecodable> {
    after(bytes, at)?.first_chunk().map(|&pair| u16::from_be_bytes(pair)).ok_or(Undecodable)
}
