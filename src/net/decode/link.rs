//! Link layers, and the tags between them and IP.

use super::{Next, Step, Undecodable, after, u16_at};
use crate::net::Link;

const NULL: Link = Link(0);
const PPP: Link = Link(9);
const RAW: [Link; 5] = [Link(12), Link(14), Link(101), Link(228), Link(229)];
const PPP_SERIAL: Link = Link(50);
const CISCO_HDLC: Link = Link(104);
const LOOP: Link = Link(108);
const LINUX_COOKED: Link = Link(113);
const LINUX_COOKED_2: Link = Link(276);

/// VLAN, and the three numbers in use for QinQ.
pub const VLAN_TYPES: [u16; 4] = [0x8100, 0x88a8, 0x9100, 0x9200];

#[inline]
pub fn open(link: Link, frame: &[u8]) -> Step<'_> {
    match link {
        Link::ETHERNET => typed_at(frame, 12, 14),
        LINUX_COOKED => typed_at(frame, 14, 16),
        LINUX_COOKED_2 => typed_at(frame, 0, 20),
        CISCO_HDLC => typed_at(frame, 2, 4),
        // The family's number differs from system to system, and IP tells its own version.
        NULL | LOOP => Ok((Next::Ip, after(frame, 4)?)),
        PPP | PPP_SERIAL => Ok((Next::Ppp, frame)),
        _ if RAW.contains(&link) => Ok((Next::Ip, frame)),
        _ => Err(Undecodable),
    }
}

/// Steps over a header of this length that has an EtherType at that offset.
#[inline]
pub fn typed_at(bytes: &[u8], offset: usize, length: usize) -> Step<'_> {
    Ok((Next::EtherType(u16_at(bytes, offset)?), after(bytes, length)?))
}

#[inline]
pub fn ether_type(ether_type: u16, bytes: &[u8]) -> Step<'_> {
    match ether_type {
        0x0800 | 0x86dd => Ok((Next::Ip, bytes)),
        _ if VLAN_TYPES.contains(&ether_type) => typed_at(bytes, 2, 4),
        // VN-Tag.
        0x8926 => typed_at(bytes, 4, 6),
        // Provider backbone bridging.
        0x88e7 => Ok((Next::Ethernet, after(bytes, 4)?)),
        // Transparent bridging, and Cisco FabricPath.
        0x6558 => Ok((Next::Ethernet, bytes)),
        0x8903 => Ok((Next::Ethernet, after(bytes, 2)?)),
        0x8847 | 0x8848 => mpls(bytes),
        // A PPPoE session, and PPP as PPTP carries it.
        0x8864 => Ok((Next::Ppp, after(bytes, 6)?)),
        0x880b => Ok((Next::Ppp, bytes)),
        // An 802.3 length, then LLC. Only SNAP and the IP service access point carry IP.
        ..=1500 => match bytes {
            [0xaa, 0xaa, _, 0, 0, 0 | 0xf8, ..] => typed_at(bytes, 6, 8),
            [0x06, ..] => Err(Undecodable),
            _ if bytes.len() < 8 && bytes.first().is_none_or(|&point| point == 0xaa) => {
                Err(Undecodable)
            }
            _ => Ok((Next::Nothing, bytes)),
        },
        // ARP, wake-on-LAN, RARP, flow control, LACP, PPPoE discovery, EAPOL, LLDP, PTP, loop tests.
        0x0806 | 0x0842 | 0x8035 | 0x8808 | 0x8809 | 0x8863 | 0x888e | 0x88cc | 0x88f7 | 0x9000 => {
            Ok((Next::Nothing, bytes))
        }
        _ => Err(Undecodable),
    }
}

fn mpls(mut bytes: &[u8]) -> Step<'_> {
    loop {
        let is_last = u16_at(bytes, 2)? & 0x0100 != 0;
        bytes = after(bytes, 4)?;
        match bytes.first().map(|byte| byte >> 4) {
            _ if !is_last => {}
            Some(4 | 6) => return Ok((Next::Ip, bytes)),
            // A pseudowire's control word.
            Some(0) => return Ok((Next::Ethernet, after(bytes, 4)?)),
            _ => return Err(Undecodable),
        }
    }
}

pub fn ppp(bytes: &[u8]) -> Step<'_> {
    match bytes.strip_prefix(&[0xff, 0x03]).unwrap_or(bytes) {
        [0x21 | 0x57, rest @ ..] | [0x00, 0x21 | 0x57, rest @ ..] => Ok((Next::Ip, rest)),
        // The control protocols.
        [0x80 | 0xc0..=0xc4, rest @ ..] => Ok((Next::Nothing, rest)),
        _ => Err(Undecodable),
    }
}
