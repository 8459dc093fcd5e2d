//! Tunnels over IP and UDP, on the ports where the stock IDSs look for them.

use etherparse::IpNumber;

use super::{Datagram, Next, Step, Transport, Undecodable, after, u16_at};

pub const VXLAN_PORTS: [u16; 2] = [4789, 8472];
pub const GENEVE_PORT: u16 = 6081;
pub const GTP_PORTS: [u16; 2] = [2152, 3386];
const TEREDO: u16 = 3544;

#[inline]
pub fn open<'a>(datagram: &Datagram<'a>) -> Step<'a> {
    let bytes = datagram.payload;
    match (datagram.transport, IpNumber(datagram.ip.protocol)) {
        (Transport::Udp { ports }, _) => over_udp(ports, bytes),
        (Transport::Other, IpNumber::IPV4 | IpNumber::IPV6) => Ok((Next::Ip, bytes)),
        (Transport::Other, IpNumber::GRE) => gre(bytes),
        (Transport::Other, IpNumber::MPLS_IN_IP) => Ok((Next::EtherType(0x8847), bytes)),
        _ => Ok((Next::Nothing, bytes)),
    }
}

/// Other protocols use these ports too, so a payload without the tunnel's header is plain UDP.
#[inline]
fn over_udp(ports: [u16; 2], bytes: &[u8]) -> Step<'_> {
    let on = |tunnel_ports: &[u16]| ports.iter().any(|port| tunnel_ports.contains(port));
    match *bytes {
        [flags, ..] if on(&VXLAN_PORTS) && flags & 0x08 != 0 && bytes.len() >= 22 => {
            Ok((Next::Ethernet, &bytes[8..]))
        }
        [options @ ..0x40, ..] if on(&[GENEVE_PORT]) && bytes.len() >= 22 => {
            super::link::typed_at(bytes, 2, 8 + 4 * usize::from(options))
        }
        [flags, 0xff, ..] if on(&GTP_PORTS) => gtp(flags, bytes),
        _ if on(&[TEREDO]) => teredo(bytes),
        _ => Ok((Next::Nothing, bytes)),
    }
}

fn gre(bytes: &[u8]) -> Step<'_> {
    let (flags, protocol) = (u16_at(bytes, 0)?, u16_at(bytes, 2)?);
    let [checksum, routing, key, sequence, acknowledgement] =
        [0x8000, 0x4000, 0x2000, 0x1000, 0x0080].map(|bit| flags & bit != 0);
    if routing {
        return Err(Undecodable);
    }
    let words = [true, checksum, key, sequence, acknowledgement && flags & 7 == 1];
    let inner = after(bytes, 4 * words.iter().filter(|&&present| present).count())?;
    match protocol {
        _ if inner.is_empty() => Ok((Next::Nothing, inner)),
        // ERSPAN I has no header of its own and no sequence number; II and III have both.
        0x88be => Ok((Next::Ethernet, after(inner, if sequence { 8 } else { 0 })?)),
        0x22eb => Ok((Next::Ethernet, after(inner, 12 + 8 * usize::from(u16_at(inner, 10)? & 1))?)),
        ..=1500 => Err(Undecodable),
        _ => Ok((Next::EtherType(protocol), inner)),
    }
}

fn gtp(flags: u8, bytes: &[u8]) -> Step<'_> {
    let mut length = match flags >> 5 {
        0 => 20,
        _ if flags & 7 == 0 => 8,
        _ => 12,
    };
    // Each extension header begins with its length in words, and ends with the next one's type.
    while flags >> 5 == 1 && flags & 4 != 0 && *bytes.get(length - 1).ok_or(Undecodable)? != 0 {
        length +=
            4 * usize::from(*bytes.get(length).filter(|&&words| words > 0).ok_or(Undecodable)?);
    }
    Ok((Next::Ip, after(bytes, length)?))
}

fn teredo(mut bytes: &[u8]) -> Step<'_> {
    // An authentication header and an origin indication may come first.
    if let [0, 1, id_length, value_length, ..] = *bytes {
        bytes = after(bytes, 13 + usize::from(id_length) + usize::from(value_length))?;
    }
    if let [0, 0, ..] = *bytes {
        bytes = after(bytes, 8)?;
    }
    let is_ip = bytes.len() >= 40 && bytes[0] >> 4 == 6;
    Ok((if is_ip { Next::Ip } else { Next::Nothing }, bytes))
}
