//! From a frame to the IP datagrams in it, through every wrapping that Snort or Suricata opens.

mod ip;
mod link;
mod rewrite;
#[cfg(test)]
pub mod samples;
#[cfg(test)]
mod tests;
mod tunnel;

use std::net::IpAddr;

use smallvec::SmallVec;

pub use ip::{Fragment, Ip, Transport};
pub use rewrite::{TcpFrame, tcp_checksum};
pub use tunnel::{GENEVE_PORT, GTP_PORTS, VXLAN_PORTS};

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
    /// A hash of the VLAN tags between it and the datagram around it, if any.
    pub vlans: u32,
}

impl<'a> Datagram<'a> {
    /// The header and the ports of the TCP or UDP packet that an ICMP error quotes.
    pub fn quoted(&self) -> Option<(Ip<'a>, [u16; 2])> {
        let Transport::Icmp { kind, .. } = self.transport else { return None };
        let is_error =
            if self.ip.source.is_ipv4() { matches!(kind, 3..=5 | 11 | 12) } else { kind < 128 };
        ip::quoted(self.payload.get(4..).filter(|_| is_error)?)
    }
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

/// A hash of the pair of addresses that names a frame's flow, the same in both directions.
///
/// Ports are left out, so that fragments stay with their flow and FTP data with its control connection.
#[inline]
pub fn shard(link: Link, frame: &[u8]) -> u64 {
    let mut layers = Layers::new();
    let _ = decode(link, frame, &mut layers);
    if let Some(&Datagram {
        ip,
        transport: Transport::Fragment(Fragment { offset: 0, .. }),
        payload,
        ..
    }) = layers.last()
    {
        let _ = decode_reassembled(ip, payload, &mut layers);
    }
    let ip = layers.last().map(|last| last.quoted().map_or(last.ip, |(quoted, _)| quoted));
    let addresses = ip.map(|ip| (ip.source, ip.destination));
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
    while let Some((bytes, vlans)) = down_to_ip(step)? {
        if layers.len() == MOST_HEADERS {
            return Err(Undecodable);
        }
        let datagram = Datagram { vlans, ..ip::parse(bytes)? };
        layers.push(datagram);
        step = tunnel::open(&datagram)?;
    }
    Ok(())
}

#[inline]
fn down_to_ip((mut next, mut bytes): (Next, &[u8])) -> Result<Option<(&[u8], u32)>, Undecodable> {
    let mut vlans = 0_u32;
    for _ in 0..MOST_HEADERS {
        (next, bytes) = match next {
            Next::Ip => return Ok(Some((bytes, vlans))),
            Next::Nothing => return Ok(None),
            Next::Ethernet => link::typed_at(bytes, 12, 14)?,
            Next::EtherType(ether_type) => {
                if link::VLAN_TYPES.contains(&ether_type) {
                    vlans = vlans.rotate_left(13) ^ u32::from(u16_at(bytes, 0)? & 0x0fff);
                }
                link::ether_type(ether_type, bytes)?
            }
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
