//! Rebuilding a TCP frame with other numbers and another payload.

use etherparse::checksum::Sum16BitWords;

use super::{Ip, Layers, Transport, decode};
use crate::net::Link;

const TCP: u8 = 6;

/// A frame that carries one whole TCP segment, in no tunnel and behind no extension header.
pub struct TcpFrame<'a> {
    ip: Ip<'a>,
    link_header: &'a [u8],
    ip_header: &'a [u8],
    tcp_header: &'a [u8],
    pub payload: &'a [u8],
}

impl<'a> TcpFrame<'a> {
    pub fn parse(link: Link, frame: &'a [u8]) -> Option<Self> {
        let mut layers = Layers::new();
        decode(link, frame, &mut layers).ok()?;
        let [datagram] = layers[..] else { return None };
        let (ip, payload) = (datagram.ip, datagram.payload);
        let Transport::Tcp { segment, .. } = datagram.transport else { return None };
        let headers = frame.get(..segment.as_ptr().addr() - frame.as_ptr().addr())?;
        let ip_length = if ip.source.is_ipv4() { 20 + ip.options.len() } else { 40 };
        let (link_header, ip_header) = headers.split_at(headers.len().checked_sub(ip_length)?);
        let tcp_header = &segment[..segment.len() - payload.len()];
        (!ip.ambiguous).then_some(Self { ip, link_header, ip_header, tcp_header, payload })
    }

    /// The sequence number and the acknowledgement.
    pub fn numbers(&self) -> [u32; 2] {
        [4, 8].map(|at| u32::from_be_bytes([0, 1, 2, 3].map(|byte| self.tcp_header[at + byte])))
    }

    /// The frame with these numbers and this payload, and with lengths and checksums to match.
    pub fn rebuilt(&self, [sequence, acknowledgement]: [u32; 2], payload: &[u8]) -> Vec<u8> {
        let mut segment = [self.tcp_header, payload].concat();
        segment[4..8].copy_from_slice(&sequence.to_be_bytes());
        segment[8..12].copy_from_slice(&acknowledgement.to_be_bytes());
        segment[16..18].fill(0);
        let checksum = tcp_checksum(&self.ip, &segment);
        segment[16..18].copy_from_slice(&checksum.to_ne_bytes());
        self.carrying(&segment)
    }

    /// A frame with these link and IP headers around another segment.
    pub fn carrying(&self, segment: &[u8]) -> Vec<u8> {
        let mut header = self.ip_header.to_vec();
        // Segmentation offload leaves the length 0 where it does not fit.
        let length = |bytes: usize| u16::try_from(bytes).unwrap_or(0).to_be_bytes();
        if self.ip.source.is_ipv4() {
            header[2..4].copy_from_slice(&length(self.ip_header.len() + segment.len()));
            header[10..12].fill(0);
            let checksum = Sum16BitWords::new().add_slice(&header).ones_complement();
            header[10..12].copy_from_slice(&checksum.to_ne_bytes());
        } else {
            header[4..6].copy_from_slice(&length(segment.len()));
        }
        [self.link_header, &header, segment].concat()
    }
}

/// 0 for a segment whose checksum is right. For one whose field is 0, the value that belongs there.
pub fn tcp_checksum(ip: &Ip, segment: &[u8]) -> u16 {
    let add = |sum: Sum16BitWords, address| match address {
        std::net::IpAddr::V4(address) => sum.add_slice(&address.octets()),
        std::net::IpAddr::V6(address) => sum.add_slice(&address.octets()),
    };
    let addresses = [ip.source, ip.destination].into_iter().fold(Sum16BitWords::new(), add);
    let header = addresses.add_2bytes([0, TCP]).add_2bytes((segment.len() as u16).to_be_bytes());
    header.add_slice(segment).ones_complement()
}
