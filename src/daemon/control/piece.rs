//! Which flow a frame is a piece of.

use crate::alert::FlowId;
use crate::net::{self, Datagram, Frame, Layers, Link, Transport};

const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// A connection's first packet.
    Opening,
    Closing,
    Ordinary,
    FirstFragment,
    /// A later fragment, or an ICMP error. The IDS takes it for part of a flow that it does not name.
    Stray,
}

pub struct Piece {
    /// The innermost.
    pub flow: FlowId,
    pub kind: Kind,
}

impl Piece {
    /// Also calls `around` with the flow of each outer layer. `None` if the frame carries no IP.
    #[inline]
    pub fn of(link: Link, frame: &Frame, mut around: impl FnMut(FlowId)) -> Option<Self> {
        let mut layers = Layers::new();
        // The layers above one that cannot be decoded still name a flow.
        let _ = net::decode(link, frame.bytes, &mut layers);
        let last = layers.last()?;
        let kind = kind_of(last);
        if kind == Kind::FirstFragment {
            let _ = net::decode_reassembled(last.ip, last.payload, &mut layers);
        }
        let (innermost, outer) = layers.split_last()?;
        outer.iter().for_each(|layer| around(FlowId::of(layer)));
        Some(Self { flow: FlowId::of(innermost), kind })
    }

    /// Whether the sample takes the frame with its flow. It leaves the others to the filter.
    pub fn is_whole(&self) -> bool {
        !matches!(self.kind, Kind::FirstFragment | Kind::Stray)
    }
}

#[inline]
fn kind_of(datagram: &Datagram) -> Kind {
    match datagram.transport {
        Transport::Tcp { flags, .. } if flags & (FIN | RST) != 0 => Kind::Closing,
        Transport::Tcp { flags, .. } if flags & (SYN | ACK) == SYN => Kind::Opening,
        Transport::Fragment(fragment) if fragment.offset == 0 => Kind::FirstFragment,
        Transport::Fragment(_) => Kind::Stray,
        Transport::Icmp { kind: 1..=4, .. } if datagram.ip.source.is_ipv6() => Kind::Stray,
        Transport::Icmp { kind: 3..=5 | 11 | 12, .. } if datagram.ip.source.is_ipv4() => {
            Kind::Stray
        }
        _ => Kind::Ordinary,
    }
}
