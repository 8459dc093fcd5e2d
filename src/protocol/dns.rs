//! The names that a DNS message asks for.

use super::decoder::{Context, Decoder, Input, Probe, Progress};
use super::events;
use super::message::{Buffers, Kind, Message};
use super::oddity::Oddity;
use super::reader::Reader;
use crate::rules::Buffer;

const QUESTION: Oddity = Oddity::framing("dns_question");
const OTHER_PROTOCOL: Oddity = Oddity::framing("dns_long_first_message");

const HEADER: usize = 12;
const MOST_QUESTIONS: usize = 64;
/// Labels and pointers in one name. A legal one has at most 127 of each.
const MOST_STEPS: usize = 512;

/// Nothing in its first bytes tells DNS, so the IDSs go by the ports.
pub fn probe(probe: &Probe) -> Option<bool> {
    Some(probe.opens_stream && probe.is_suggested)
}

pub fn decoder() -> Box<dyn Decoder> {
    Box::new(Dns)
}

struct Dns;

impl Decoder for Dns {
    fn advance(&mut self, input: &mut Input, context: &mut Context) -> Result<Progress, Oddity> {
        if !context.is_stream {
            events::dns::check(input.rest, context)?;
            context.messages.push(message(input.rest, context.wanted)?);
            context.findings.head_end[context.from] = u64::from(context.is_logged);
            return Ok(Progress::GoesOn);
        }
        // Another protocol's first bytes would pass for a length that takes long to arrive.
        OTHER_PROTOCOL.when(input.position == 0 && input.rest.first() >= Some(&b'\t'))?;
        while let Some(Reader(bytes)) = Reader(input.rest).counted(2) {
            events::dns::check(bytes, context)?;
            context.messages.push(message(bytes, context.wanted)?);
            input.take(2 + bytes.len());
            input.cut();
        }
        Ok(Progress::GoesOn)
    }
}

/// The message's names, if it is well formed.
fn message(bytes: &[u8], wanted: Buffers) -> Result<Message, Oddity> {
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
    read().ok_or(QUESTION)?;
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
