//! The options that test one packet's IP, TCP or ICMP header.

use crate::net::{Datagram, Ip, Transport};
use crate::rules::{BitMode, BitTest, Field, FieldTest, Interval};

const TCP: u8 = 6;
const DO_NOT_FRAGMENT: u8 = 2;
const ACK: u8 = 0x10;
const RESET: u8 = 0x04;
const PUSH: u8 = 0x08;

pub fn field_holds(test: &FieldTest, datagram: &Datagram) -> bool {
    let ip = &datagram.ip;
    match (*test, datagram.transport) {
        (FieldTest::Number(Field::IpProtocol, interval), _)
            if ip.ambiguous && names_extension(interval) =>
        {
            true
        }
        (FieldTest::Number(field, interval), _) => match value(field, datagram) {
            Value::Known(value) => interval.contains(value),
            Value::Uncertain => true,
            Value::Absent => false,
        },
        (FieldTest::TcpFlags(test), Transport::Tcp { flags, .. }) => bits_hold(test, flags),
        (FieldTest::TcpFlags(_), _) => false,
        (FieldTest::FragmentBits(test), _) => ip.ambiguous || bits_hold(test, ip.fragment_bits),
        (FieldTest::IpOption(wanted), _) => has_option(ip, wanted),
        (FieldTest::SameIp, _) => ip.source == ip.destination,
    }
}

/// Whether the test may hold on the packets that an IDS makes up from a reassembled stream.
pub fn allows_plain_data(test: &FieldTest) -> bool {
    match *test {
        FieldTest::TcpFlags(test) => bits_hold(test, ACK) || bits_hold(test, ACK | PUSH),
        FieldTest::Number(Field::IpProtocol, _) => allows_protocol(test, TCP),
        FieldTest::Number(
            Field::IcmpType | Field::IcmpCode | Field::IcmpId | Field::IcmpSequence,
            _,
        ) => false,
        FieldTest::FragmentBits(test) => {
            [0, DO_NOT_FRAGMENT].into_iter().any(|bits| bits_hold(test, bits))
        }
        _ => true,
    }
}

/// Whether the test may hold on some packet of this protocol.
pub fn allows_protocol(test: &FieldTest, protocol: u8) -> bool {
    match *test {
        FieldTest::Number(Field::IpProtocol, interval) => {
            interval.contains(protocol.into()) || names_extension(interval)
        }
        _ => true,
    }
}

/// Whether the test holds only on segments that reset their connection.
pub fn needs_reset(test: &FieldTest) -> bool {
    matches!(*test, FieldTest::TcpFlags(test) if (0..=u8::MAX).all(|flags| flags & RESET != 0 || !bits_hold(test, flags)))
}

/// Whether the test holds only on segments that acknowledge nothing.
pub fn forbids_acknowledgement(test: &FieldTest) -> bool {
    matches!(*test, FieldTest::TcpFlags(test) if (0..=u8::MAX).all(|flags| flags & ACK == 0 || !bits_hold(test, flags)))
}

/// Snort tries `ip_proto` on each extension header too.
fn names_extension(interval: Interval) -> bool {
    [0, 43, 44, 51, 60, 139, 140].into_iter().any(|header| interval.contains(header))
}

enum Value {
    Known(u64),
    Uncertain,
    Absent,
}

fn value(field: Field, datagram: &Datagram) -> Value {
    use Value::*;
    let ip = &datagram.ip;
    match (field, datagram.transport) {
        // Each IDS skips a different part of the other ICMP messages, and of other protocols.
        (Field::PayloadSize, Transport::Icmp { echo: None, .. } | Transport::Other) => Uncertain,
        (Field::PayloadSize, _) => Known(datagram.payload.len() as u64),
        (Field::Ttl | Field::Tos | Field::IpId | Field::FragmentOffset, _) if ip.ambiguous => {
            Uncertain
        }
        (Field::Ttl, _) => Known(ip.ttl.into()),
        (Field::Tos, _) => Known(ip.tos.into()),
        (Field::IpId, _) => Known(ip.id.into()),
        (Field::IpProtocol, _) => Known(ip.protocol.into()),
        (Field::FragmentOffset, Transport::Fragment(fragment)) => Known(fragment.offset as u64),
        (Field::FragmentOffset, _) => Known(0),
        (Field::TcpSequence, Transport::Tcp { sequence, .. }) => Known(sequence.into()),
        (Field::TcpAcknowledgement, Transport::Tcp { acknowledgement, .. }) => {
            Known(acknowledgement.into())
        }
        (Field::TcpWindow, Transport::Tcp { window, .. }) => Known(window.into()),
        (Field::IcmpType, Transport::Icmp { kind, .. }) => Known(kind.into()),
        (Field::IcmpCode, Transport::Icmp { code, .. }) => Known(code.into()),
        (Field::IcmpId, Transport::Icmp { echo: Some([id, _]), .. }) => Known(id.into()),
        (Field::IcmpSequence, Transport::Icmp { echo: Some([_, sequence]), .. }) => {
            Known(sequence.into())
        }
        (Field::IcmpId | Field::IcmpSequence, Transport::Icmp { .. }) => Uncertain,
        _ => Absent,
    }
}

fn bits_hold(test: BitTest, bits: u8) -> bool {
    let present = bits & !test.ignored;
    match test.mode {
        BitMode::Exactly => present == test.bits,
        BitMode::All => present & test.bits == test.bits,
        BitMode::Any => present & test.bits != 0,
        BitMode::NotAll => present & test.bits != test.bits,
    }
}

fn has_option(ip: &Ip, wanted: Option<u8>) -> bool {
    let mut options = ip.options;
    while let [kind, rest @ ..] = options {
        let length = if *kind < 2 { 1 } else { rest.first().map_or(0, |&length| length.into()) };
        if wanted.is_none_or(|wanted| wanted == *kind) || length == 0 {
            return true;
        }
        options = options.get(length..).unwrap_or_default();
    }
    false
}
