//! What an alert and a packet have in common.

use std::fmt;
use std::net::SocketAddr;

use crate::net::{Datagram, Transport};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Protocol {
    Tcp,
    Udp,
    /// The IDSs name the rest in different ways, so two hosts have one such flow between them.
    Other,
}

/// Names a flow as far as an alert does, whichever way a packet goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId {
    pub protocol: Protocol,
    /// The lower first.
    ends: [SocketAddr; 2],
}

impl FlowId {
    #[inline]
    pub fn new(protocol: Protocol, mut ends: [SocketAddr; 2]) -> Self {
        if protocol == Protocol::Other {
            ends.iter_mut().for_each(|end| end.set_port(0));
        }
        if ends[0] > ends[1] {
            ends.swap(0, 1);
        }
        Self { protocol, ends }
    }

    /// A fragment shows no ports, and so counts as [`Protocol::Other`].
    #[inline]
    pub fn of(datagram: &Datagram) -> Self {
        let (protocol, ports) = match datagram.transport {
            Transport::Tcp { ports, .. } => (Protocol::Tcp, ports),
            Transport::Udp { ports } => (Protocol::Udp, ports),
            _ => (Protocol::Other, [0, 0]),
        };
        let ip = &datagram.ip;
        Self::new(protocol, [(ip.source, ports[0]).into(), (ip.destination, ports[1]).into()])
    }

    /// The flow of the same hosts' packets that show no ports.
    pub fn without_ports(&self) -> Self {
        Self::new(Protocol::Other, self.ends)
    }
}

/// Fit for a file's name.
impl fmt::Display for FlowId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [one, other] = self.ends.map(|end| end.ip().to_string().replace(':', "."));
        let [one_port, other_port] = self.ends.map(|end| end.port());
        match self.protocol {
            Protocol::Tcp => write!(f, "tcp_{one}_{one_port}_{other}_{other_port}"),
            Protocol::Udp => write!(f, "udp_{one}_{one_port}_{other}_{other_port}"),
            Protocol::Other => write!(f, "ip_{one}_{other}"),
        }
    }
}
