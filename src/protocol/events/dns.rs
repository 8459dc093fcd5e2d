//! DNS messages that are well formed throughout, in a dialogue of queries and responses.

use super::odd;
use crate::protocol::decoder::Context;
use crate::protocol::oddity::Oddity;
use crate::protocol::reader::Reader;

const MALFORMED: Oddity = odd("dns_malformed");
const FLAGS: Oddity = odd("dns_flags");
const ROLE: Oddity = odd("dns_direction");

const IS_RESPONSE: usize = 0x8000;
const RESERVED: usize = 0x0040;
const LAST_OPCODE: usize = 6;
const LONGEST_NAME: usize = 255;
/// Labels and pointers in one name.
const MOST_STEPS: usize = 200;

/// Fails on a message that may raise an event, if DNS is watched.
#[inline]
pub fn check(message: &[u8], context: &mut Context) -> Result<(), Oddity> {
    if !context.is_watched {
        return Ok(());
    }
    let flags = read(message).ok_or(MALFORMED)?;
    FLAGS.when(flags & RESERVED != 0 || flags >> 11 & 15 > LAST_OPCODE)?;
    let (is_query, from) = (flags & IS_RESPONSE == 0, context.from);
    let asker = *context.findings.first_sender.get_or_insert(from);
    ROLE.when(is_query != (asker == from) || context.is_client == Some(!is_query))
}

/// Returns its flags.
fn read(message: &[u8]) -> Option<usize> {
    let mut rest = Reader(message.get(2..)?);
    let (flags, questions) = (rest.number(2)?, rest.number(2).filter(|&count| count > 0)?);
    let records = rest.number(2)? + rest.number(2)? + rest.number(2)?;
    for _ in 0..questions {
        name(&mut rest, message)?;
        rest.take(4)?;
    }
    for _ in 0..records {
        name(&mut rest, message)?;
        let kind = rest.number(2)?;
        rest.take(6)?;
        data(kind, rest.counted(2)?, message)?;
    }
    Some(flags)
}

/// Reads the data of the types that Suricata looks into.
fn data<'a>(kind: usize, mut data: Reader<'a>, message: &'a [u8]) -> Option<()> {
    // The bytes before its names, the number of those, and the bytes after them.
    let (before, names, after) = match kind {
        // NS, CNAME and PTR; SOA; MX; SRV; SSHFP.
        2 | 5 | 12 => (0, 1, 0),
        6 => (0, 2, 20),
        15 => (2, 1, 0),
        33 => (6, 1, 0),
        44 => (2, 0, 0),
        // TXT has strings. Suricata 7 needs at least one.
        16 => loop {
            data.counted(1)?;
            if data.is_empty() {
                return Some(());
            }
        },
        // OPT has options.
        41 => {
            while !data.is_empty() {
                data.take(2)?;
                data.counted(2)?;
            }
            return Some(());
        }
        _ => return Some(()),
    };
    data.take(before)?;
    (0..names).try_for_each(|_| name(&mut data, message))?;
    data.take(after).map(drop)
}

fn name<'a>(rest: &mut Reader<'a>, message: &'a [u8]) -> Option<()> {
    let (mut at, mut after, mut length) = (*rest, None, 0);
    for _ in 0..MOST_STEPS {
        match at.number(1)? {
            0 => {
                *rest = after.unwrap_or(at);
                return (length <= LONGEST_NAME).then_some(());
            }
            label @ 1..=63 => length += 1 + at.take(label)?.len(),
            high @ 0xc0.. => {
                let target = (high & 0x3f) << 8 | at.number(1)?;
                after.get_or_insert(at);
                at = Reader(message.get(target..)?);
            }
            _ => return None,
        }
    }
    None
}
