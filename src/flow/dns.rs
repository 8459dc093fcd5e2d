//! The names that a DNS message asks for.

use super::reader::Reader;
use super::{Buffers, Kind, Message, Reason};
use crate::rules::Buffer;

const HEADER: usize = 12;
const MOST_QUESTIONS: usize = 64;
/// Labels and pointers in one name. A legal one has at most 127 of each.
const MOST_STEPS: usize = 512;

/// The message's names, if it is well formed.
pub fn message(bytes: &[u8], wanted: Buffers) -> Result<Message, Reason> {
    let mut message = Message::new(Kind::Dns, wanted, 64);
    let mut read = || {
        let questions =
            Reader(bytes.get(4..HEADER)?).number(2).filter(|&count| count <= MOST_QUESTIONS)?;
        let mut name = Vec::new();
        (0..questions).try_fold(HEADER, |at, _| {
            name.clear();
            let after = read_name(bytes, at, &mut name)? + 4;
            message.add(Buffer::DnsQuery, name.get(1..).unwrap_or_default());
            (after <= bytes.len()).then_some(after)
        })
    };
    read().ok_or(Reason::Framing)?;
    Ok(message)
}

/// Appends each label after a dot, and returns the index after the name.
fn read_name(bytes: &[u8], mut at: usize, name: &mut Vec<u8>) -> Option<usize> {
    let mut after = None;
    for _ in 0..MOST_STEPS {
        match *bytes.get(at)? {
            0 => return Some(after.unwrap_or(at + 1)),
            length @ 1..=63 => {
                name.push(b'.');
                name.extend(bytes.get(at + 1..at + 1 + usize::from(length))?);
                at += 1 + usize::from(length);
            }
            high @ 0xc0.. => {
                after.get_or_insert(at + 2);
                at = usize::from(high & 0x3f) << 8 | usize::from(*bytes.get(at + 1)?);
            }
            _ => return None,
        }
    }
    None
}
