//! The options that test a field of the IP, TCP or ICMP header.

use super::{numbers, parts};
use crate::rules::syntax::RuleDialect;
use crate::rules::{BitMode, BitTest, Field, FieldTest, Interval};

fn numeric_field(name: &str) -> Option<Field> {
    Some(match name {
        "ttl" => Field::Ttl,
        "tos" => Field::Tos,
        "id" => Field::IpId,
        "ip_proto" => Field::IpProtocol,
        "fragoffset" => Field::FragmentOffset,
        "seq" | "tcp.seq" => Field::TcpSequence,
        "ack" | "tcp.ack" => Field::TcpAcknowledgement,
        "window" | "tcp.window" => Field::TcpWindow,
        "itype" => Field::IcmpType,
        "icode" => Field::IcmpCode,
        "icmp_id" => Field::IcmpId,
        "icmp_seq" => Field::IcmpSequence,
        _ => return None,
    })
}

pub fn test(name: &str, value: &str, dialect: RuleDialect) -> Option<FieldTest> {
    let value = value.trim_matches('"').to_ascii_lowercase();
    Some(match name {
        "sameip" => FieldTest::SameIp,
        "ipopts" => {
            FieldTest::IpOption(if value == "any" { None } else { Some(ip_option(&value)?) })
        }
        "flags" | "tcp.flags" => FieldTest::TcpFlags(bit_test(&value, dialect, tcp_flag)?),
        "fragbits" => {
            let mut test = bit_test(&value, dialect, fragment_bit)?;
            // Snort 3 treats `+` as `*` here.
            if test.mode == BitMode::All && dialect != RuleDialect::Suricata {
                test.mode = BitMode::Any;
            }
            FieldTest::FragmentBits(test)
        }
        _ => {
            let field = numeric_field(name)?;
            FieldTest::Number(field, interval(field, &value, dialect)?)
        }
    })
}

fn interval(field: Field, value: &str, dialect: RuleDialect) -> Option<Interval> {
    let (operator, operand) = value.split_at(value.find(|c| !"<>=! ".contains(c))?);
    let interval = match (field, protocol_number(operand), operand.strip_prefix('x')) {
        (Field::IpProtocol, Some(number), _) => {
            numbers::interval(&format!("{operator}{number}"), dialect)
        }
        (Field::Tos, _, Some(hex)) => numbers::interval(&format!("{operator}0x{hex}"), dialect),
        _ => numbers::interval(value, dialect),
    }?;
    if field != Field::FragmentOffset
        || dialect == RuleDialect::Snort3
        || interval.negated && interval.low == 0
    {
        return Some(interval);
    }
    // Suricata counts IPv4's offset in units of eight bytes, and IPv6's in bytes.
    let high = interval.high.saturating_mul(8);
    Some(if interval.negated { Interval::ALL } else { Interval { high, ..interval } })
}

fn protocol_number(name: &str) -> Option<u8> {
    Some(match name {
        "icmp" => 1,
        "igmp" => 2,
        "tcp" => 6,
        "udp" => 17,
        "ipv6" => 41,
        "gre" => 47,
        "esp" => 50,
        "ah" => 51,
        "ipv6-icmp" => 58,
        "ospf" => 89,
        "pim" => 103,
        "sctp" => 132,
        _ => return None,
    })
}

fn ip_option(name: &str) -> Option<u8> {
    Some(match name {
        "eol" => 0,
        "nop" => 1,
        "rr" => 7,
        "ts" => 68,
        "sec" => 130,
        "lsrr" => 131,
        "lsrre" => 132,
        "esec" => 133,
        "satid" => 136,
        "ssrr" => 137,
        _ => return None,
    })
}

fn tcp_flag(letter: char) -> Option<u8> {
    match letter {
        '0' => Some(0),
        '2' => Some(0x40),
        '1' => Some(0x80),
        _ => "fsrpauec".find(letter).map(|bit| 1 << bit),
    }
}

fn fragment_bit(letter: char) -> Option<u8> {
    "mdr".find(letter).map(|bit| 1 << bit)
}

fn bit_test(value: &str, dialect: RuleDialect, bit_of: fn(char) -> Option<u8>) -> Option<BitTest> {
    let mut parts = parts(value);
    let (tested, ignored) = (parts.next()?, parts.next().unwrap_or(""));
    let bits_of = |letters: &str| {
        let mut letters = letters.chars().filter(|letter| !"+*! ".contains(*letter));
        letters.try_fold(0, |bits, letter| Some(bits | bit_of(letter)?))
    };
    let (bits, ignored) = (bits_of(tested)?, bits_of(ignored)?);
    let mode = match &*tested.matches(['+', '*', '!']).collect::<String>() {
        // A `0` after other letters clears them.
        _ if tested.is_empty() || bits != 0 && tested.contains('0') => return None,
        "" => BitMode::Exactly,
        _ if bits == 0 || bits & ignored != 0 => return None,
        "+" => BitMode::All,
        "*" => BitMode::Any,
        // To Snort it means that none is set, which is the narrower reading.
        "!" if dialect == RuleDialect::Snort3 => {
            return Some(BitTest { bits: 0, ignored: !bits, mode: BitMode::Exactly });
        }
        "!" => BitMode::NotAll,
        _ => return None,
    };
    Some(BitTest { bits, ignored, mode })
}
