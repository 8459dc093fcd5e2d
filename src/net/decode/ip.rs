//! IPv4, IPv6 and the transport headers.

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice, UdpHeaderSlice};

use super::{Datagram, MOST_HEADERS, Undecodable, after, u16_at};

#[derive(Clone, Copy, Debug)]
pub struct Ip<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// After any extension headers.
    pub protocol: u8,
    pub ttl: u8,
    pub tos: u8,
    pub id: u32,
    /// 1 is more fragments, 2 is do not fragment, 4 is the reserved bit.
    pub fragment_bits: u8,
    /// IPv4's options.
    pub options: &'a [u8],
    /// It had extension headers or was reassembled, so IDSs may differ on the fields above.
    pub ambiguous: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Transport<'a> {
    Tcp {
        ports: [u16; 2],
        sequence: u32,
        acknowledgement: u32,
        flags: u8,
        window: u16,
        /// The header and the payload.
        segment: &'a [u8],
    },
    Udp {
        ports: [u16; 2],
    },
    /// ICMP or ICMPv6. The payload begins after these first four bytes, unless it is an echo.
    Icmp {
        kind: u8,
        code: u8,
        echo: Option<[u16; 2]>,
    },
    Fragment(Fragment),
    Other,
}

#[derive(Clone, Copy, Debug)]
pub struct Fragment {
    /// In bytes.
    pub offset: usize,
    pub is_last: bool,
}

impl Transport<'_> {
    /// Source and destination.
    pub fn ports(&self) -> Option<[u16; 2]> {
        match *self {
            Self::Tcp { ports, .. } | Self::Udp { ports } => Some(ports),
            _ => None,
        }
    }
}

/// The header and the ports of a TCP or UDP packet of which only the start is there.
pub fn quoted(bytes: &[u8]) -> Option<(Ip<'_>, [u16; 2])> {
    let (ip, length) = match bytes.first()? >> 4 {
        6 => Ipv6HeaderSlice::from_slice(bytes).map(|it| (fields_6(&it), it.slice().len())).ok()?,
        _ => Ipv4HeaderSlice::from_slice(bytes).map(|it| (fields_4(&it), it.slice().len())).ok()?,
    };
    let ports = [u16_at(bytes, length).ok()?, u16_at(bytes, length + 2).ok()?];
    matches!(IpNumber(ip.protocol), IpNumber::TCP | IpNumber::UDP).then_some((ip, ports))
}

#[inline]
pub fn parse(bytes: &[u8]) -> Result<Datagram<'_>, Undecodable> {
    if bytes.first().is_some_and(|byte| byte >> 4 == 6) {
        version_6(bytes)
    } else {
        version_4(bytes)
    }
}

pub fn reassembled<'a>(ip: Ip<'a>, payload: &'a [u8]) -> Result<Datagram<'a>, Undecodable> {
    extensions(Ip { ambiguous: true, ..ip }, payload, false)
}

#[inline]
fn version_4(bytes: &[u8]) -> Result<Datagram<'_>, Undecodable> {
    let header = Ipv4HeaderSlice::from_slice(bytes).map_err(|_| Undecodable)?;
    let ip = fields_4(&header);
    let (payload, damaged) = up_to(bytes, header.slice().len(), header.total_len().into())?;
    if header.is_fragmenting_payload() {
        let offset = usize::from(header.fragments_offset().value()) * 8;
        let transport = Transport::Fragment(Fragment { offset, is_last: !header.more_fragments() });
        return Ok(Datagram { ip, transport, payload, damaged, vlans: 0 });
    }
    extensions(ip, payload, damaged)
}

fn version_6(bytes: &[u8]) -> Result<Datagram<'_>, Undecodable> {
    let header = Ipv6HeaderSlice::from_slice(bytes).map_err(|_| Undecodable)?;
    let ip = fields_6(&header);
    let start = header.slice().len();
    let (payload, damaged) = match usize::from(header.payload_length()) {
        0 if header.next_header() != IpNumber::IPV6_NO_NEXT_HEADER => up_to(bytes, start, 0)?,
        length => up_to(bytes, start, start + length)?,
    };
    extensions(ip, payload, damaged)
}

#[inline]
fn fields_4<'a>(header: &Ipv4HeaderSlice<'a>) -> Ip<'a> {
    let reserved = header.slice()[6] >> 7;
    Ip {
        source: header.source_addr().into(),
        destination: header.destination_addr().into(),
        protocol: header.protocol().0,
        ttl: header.ttl(),
        tos: header.slice()[1],
        id: header.identification().into(),
        fragment_bits: reserved << 2
            | u8::from(header.dont_fragment()) << 1
            | u8::from(header.more_fragments()),
        options: header.options(),
        ambiguous: false,
    }
}

fn fields_6<'a>(header: &Ipv6HeaderSlice<'a>) -> Ip<'a> {
    Ip {
        source: header.source_addr().into(),
        destination: header.destination_addr().into(),
        protocol: header.next_header().0,
        ttl: header.hop_limit(),
        tos: header.traffic_class(),
        id: 0,
        fragment_bits: 0,
        options: &[],
        ambiguous: false,
    }
}

/// The bytes from `start` to the stated end, and whether they fall short of it.
/// Segmentation offload leaves the length 0, which means all that there is.
#[inline]
fn up_to(bytes: &[u8], start: usize, end: usize) -> Result<(&[u8], bool), Undecodable> {
    let end = if end == 0 { bytes.len() } else { end };
    Ok((bytes.get(start..end.min(bytes.len())).ok_or(Undecodable)?, end > bytes.len()))
}

#[inline]
fn extensions<'a>(
    mut ip: Ip<'a>,
    mut bytes: &'a [u8],
    damaged: bool,
) -> Result<Datagram<'a>, Undecodable> {
    for _ in 0..MOST_HEADERS {
        let length = match IpNumber(ip.protocol) {
            IpNumber::AUTHENTICATION_HEADER => (usize::from(u16_at(bytes, 0)? as u8) + 2) * 4,
            _ if ip.source.is_ipv4() => return transport(ip, bytes, damaged),
            IpNumber::IPV6_HEADER_HOP_BY_HOP
            | IpNumber::IPV6_ROUTE_HEADER
            | IpNumber::IPV6_DESTINATION_OPTIONS
            | IpNumber::HIP
            | IpNumber::SHIM6 => (usize::from(u16_at(bytes, 0)? as u8) + 1) * 8,
            IpNumber::IPV6_FRAGMENTATION_HEADER => {
                let (field, payload) = (u16_at(bytes, 2)?, after(bytes, 8)?);
                let fragment =
                    Fragment { offset: usize::from(field & !7), is_last: field & 1 == 0 };
                let id = u32::from(u16_at(bytes, 4)?) << 16 | u32::from(u16_at(bytes, 6)?);
                let ip = Ip { protocol: bytes[0], id, ambiguous: true, ..ip };
                return Ok(Datagram {
                    ip,
                    transport: Transport::Fragment(fragment),
                    payload,
                    damaged,
                    vlans: 0,
                });
            }
            _ => return transport(ip, bytes, damaged),
        };
        (ip.protocol, ip.ambiguous, bytes) = (bytes[0], true, after(bytes, length)?);
    }
    Err(Undecodable)
}

#[inline]
fn transport<'a>(
    ip: Ip<'a>,
    bytes: &'a [u8],
    mut damaged: bool,
) -> Result<Datagram<'a>, Undecodable> {
    let (transport, header_length) = match IpNumber(ip.protocol) {
        IpNumber::TCP => {
            let header = TcpHeaderSlice::from_slice(bytes).map_err(|_| Undecodable)?;
            let tcp = Transport::Tcp {
                ports: [header.source_port(), header.destination_port()],
                sequence: header.sequence_number(),
                acknowledgement: header.acknowledgment_number(),
                flags: bytes[13],
                window: header.window_size(),
                segment: bytes,
            };
            (tcp, header.slice().len())
        }
        IpNumber::UDP => {
            let header = UdpHeaderSlice::from_slice(bytes).map_err(|_| Undecodable)?;
            damaged |= header.length() != 0 && usize::from(header.length()) != bytes.len();
            (Transport::Udp { ports: [header.source_port(), header.destination_port()] }, 8)
        }
        protocol @ (IpNumber::ICMP | IpNumber::IPV6_ICMP) => {
            let [kind, code] = u16_at(bytes, 0)?.to_be_bytes();
            if matches!(
                (protocol, kind),
                (IpNumber::ICMP, 0 | 8) | (IpNumber::IPV6_ICMP, 128 | 129)
            ) {
                (
                    Transport::Icmp {
                        kind,
                        code,
                        echo: Some([u16_at(bytes, 4)?, u16_at(bytes, 6)?]),
                    },
                    8,
                )
            } else {
                (Transport::Icmp { kind, code, echo: None }, 4)
            }
        }
        _ => (Transport::Other, 0),
    };
    Ok(Datagram { ip, transport, payload: after(bytes, header_length)?, damaged, vlans: 0 })
}
