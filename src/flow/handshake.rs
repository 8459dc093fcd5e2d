//! How a TCP connection opens and closes.

use crate::net::{Datagram, Transport, tcp_checksum};

const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;
const URG: u8 = 0x20;

/// Without the handshake a window's scale is not known. No host offers much less than this.
const LEAST_UNSCALED_WINDOW: u32 = 16 << 10;
const LARGEST_SCALE: u8 = 14;

/// What is kept of a held segment's header.
#[derive(Clone, Copy)]
pub struct Header {
    /// The sequence number of the payload's first byte.
    pub first: u32,
    pub length: u32,
    pub acknowledgement: u32,
    /// In bytes.
    pub window: u32,
    flags: u8,
}

impl Header {
    pub fn end(&self) -> u32 {
        self.first.wrapping_add(self.length)
    }

    pub fn is_syn(&self) -> bool {
        self.flags & SYN != 0
    }

    pub fn finishes(&self) -> bool {
        self.flags & FIN != 0
    }

    pub fn acknowledges(&self) -> bool {
        self.flags & ACK != 0
    }

    pub fn opens_or_closes(&self) -> bool {
        self.flags & (SYN | FIN | RST) != 0
    }
}

/// Compares sequence numbers, which wrap around.
#[inline]
pub fn is_after(one: u32, other: u32) -> bool {
    one.wrapping_sub(other) as i32 > 0
}

/// A TCP segment, and which of its flow's two ends sent it.
#[derive(Clone, Copy)]
pub struct Segment<'a> {
    pub from: usize,
    pub sequence: u32,
    pub acknowledgement: u32,
    flags: u8,
    window: u16,
    pub payload: &'a [u8],
}

impl<'a> Segment<'a> {
    pub fn of(datagram: &Datagram<'a>, from: usize) -> Option<Self> {
        let Transport::Tcp { sequence, acknowledgement, flags, window, .. } = datagram.transport
        else {
            return None;
        };
        Some(Self { from, sequence, acknowledgement, flags, window, payload: datagram.payload })
    }

    pub fn is_syn(&self) -> bool {
        self.flags & SYN != 0
    }

    /// The first segment of a connection.
    pub fn opens(&self) -> bool {
        self.flags & (SYN | ACK | RST) == SYN
    }

    pub fn acknowledges(&self) -> bool {
        self.flags & ACK != 0
    }

    pub fn resets(&self) -> bool {
        self.flags & RST != 0
    }

    pub fn is_urgent(&self) -> bool {
        self.flags & URG != 0
    }

    /// The sequence number of the payload's first byte.
    pub fn first(&self) -> u32 {
        self.sequence.wrapping_add(self.is_syn().into())
    }

    pub fn finishes(&self) -> bool {
        self.flags & FIN != 0
    }

    pub(super) fn end(&self) -> u32 {
        self.first().wrapping_add(self.payload.len() as u32).wrapping_add((self.flags & FIN).into())
    }
}

#[derive(Default)]
pub struct Handshake {
    /// For each end: the sequence number of its SYN, and the one after all that it has sent.
    initial: [Option<u32>; 2],
    next: [Option<u32>; 2],
    finished: [bool; 2],
    reset: bool,
    /// For each end: an earlier segment was its FIN, or any end's reset.
    was_closed: [bool; 2],
    has_lapsed: bool,
    client: Option<usize>,
    /// For each end, whether some SYN has made it the client.
    named_client: [bool; 2],
    /// The IDS may disagree about which end is the client.
    confused: bool,
    carried_data: bool,
    /// For each end, the scale of windows that its SYN offered.
    scales: [Option<u8>; 2],
}

/// What a segment means for the connection.
#[derive(PartialEq, Eq)]
pub enum Turn {
    Continues,
    /// A SYN that starts the ends' sequence numbers afresh.
    Restarts,
}

impl Handshake {
    #[inline]
    pub fn follow(&mut self, segment: &Segment, datagram: &Datagram) -> Turn {
        let from = segment.from;
        self.was_closed[from] |= self.finished[from];
        if segment.is_syn() {
            let client = if segment.opens() { from } else { 1 - from };
            self.named_client[client] = true;
            self.scales[from] = window_scale(datagram);
            let known = self.initial[from].replace(segment.sequence);
            if known != Some(segment.sequence) && (known.is_some() || self.next[from].is_some()) {
                (self.confused, self.reset, self.finished) = (true, false, [false; 2]);
                self.next[from] = Some(segment.end());
                return Turn::Restarts;
            }
            self.confused |= self.client.is_some_and(|known| known != client);
            self.confused |=
                self.client.is_none() && (!segment.opens() || self.next[1 - from].is_some());
            self.client = Some(client);
        }
        if segment.resets() {
            self.was_closed = [true; 2];
            // Only a reset that the other end would obey ends the holding early.
            let is_expected =
                self.next[from].is_none_or(|next| next.wrapping_sub(segment.sequence) <= 1);
            self.reset |= is_expected && has_right_checksum(datagram);
        } else if self.next[from].is_none_or(|next| is_after(segment.end(), next)) {
            self.next[from] = Some(segment.end());
            self.finished[from] = segment.flags & FIN != 0;
            self.reset = false;
        }
        self.carried_data |= !segment.payload.is_empty();
        Turn::Continues
    }

    #[inline]
    pub fn header_of(&self, segment: &Segment) -> Header {
        let window = u32::from(segment.window);
        let window = match self.scales {
            _ if !self.is_complete() => window.max(LEAST_UNSCALED_WINDOW),
            [Some(first), Some(second)] if !segment.is_syn() => {
                window << [first, second][segment.from]
            }
            _ => window,
        };
        let Segment { acknowledgement, flags, payload, .. } = *segment;
        Header {
            first: segment.first(),
            length: payload.len() as u32,
            acknowledgement,
            window,
            flags,
        }
    }

    /// For each end whose SYN was seen, the sequence number of its first byte.
    pub fn first_sequences(&self) -> [Option<u32>; 2] {
        self.initial.map(|initial| initial.map(|initial| initial.wrapping_add(1)))
    }

    /// The end that every IDS takes for the client.
    pub fn client(&self) -> Option<usize> {
        self.client.filter(|_| !self.confused)
    }

    /// The end that Snort takes for the client. Without a SYN, that is the one with the higher port.
    pub fn client_by_ports(&self, ports: [u16; 2]) -> Option<usize> {
        let by_ports = (ports[0] != ports[1]).then_some(usize::from(ports[1] > ports[0]));
        self.client().or(by_ports.filter(|&client| !self.named_client[1 - client]))
    }

    /// The IDS may have timed the connection out, and will then guess anew.
    pub fn forget_client(&mut self) {
        (self.confused, self.has_lapsed) = (true, true);
    }

    /// Whether the IDS may know the client, whatever has put that in doubt since.
    pub fn has_seen_syn(&self) -> bool {
        self.named_client != [false; 2]
    }

    /// Both SYNs were seen, and nothing since has put them in doubt.
    pub fn is_complete(&self) -> bool {
        !self.confused && self.initial.iter().all(Option::is_some)
    }

    /// No SYN has been seen.
    pub fn is_missing(&self) -> bool {
        self.initial == [None; 2]
    }

    pub fn is_established(&self) -> bool {
        self.carried_data || self.initial.iter().all(Option::is_some)
    }

    /// Whether it has seen no segment at all, as in a flow that is not TCP.
    pub fn is_unused(&self) -> bool {
        self.next == [None; 2] && self.was_closed == [false; 2]
    }

    pub fn carried_data(&self) -> bool {
        self.carried_data
    }

    pub fn is_finished(&self) -> bool {
        self.finished == [true; 2]
    }

    /// Whether the segment is the SYN of another connection than this one.
    pub fn is_reopened_by(&self, segment: &Segment) -> bool {
        segment.opens() && self.initial[segment.from] != Some(segment.sequence)
    }

    /// Whether the IDS may have closed the stream, or started it afresh, before this segment.
    pub fn is_after_close(&self, segment: &Segment) -> bool {
        self.was_closed[segment.from] || self.has_lapsed
    }

    pub fn has_only_resets(&self) -> bool {
        self.was_closed == [true; 2] && self.next == [None; 2]
    }

    pub fn is_reset(&self) -> bool {
        self.reset
    }
}

fn has_right_checksum(datagram: &Datagram) -> bool {
    matches!(datagram.transport, Transport::Tcp { segment, .. } if tcp_checksum(&datagram.ip, segment) == 0)
}

fn window_scale(datagram: &Datagram) -> Option<u8> {
    let Transport::Tcp { segment, .. } = datagram.transport else { return None };
    let header = etherparse::TcpHeaderSlice::from_slice(segment).ok()?;
    header.options_iterator().map_while(Result::ok).find_map(|option| match option {
        // The IDSs take a scale beyond the largest for none.
        etherparse::TcpOptionElement::WindowScale(scale) => {
            Some(if scale > LARGEST_SCALE { 0 } else { scale })
        }
        _ => None,
    })
}
