//! TLS records: the handshake's buffers, and the point at which the IDS stops matching.

mod certificate;
mod hello;

use super::context::Context;
use super::reader::Reader;
use super::{Reason, SNORT_PIECE, SegmentedBuffer};

const CHANGE_CIPHER: u8 = 20;
const HANDSHAKE: u8 = 22;
const APPLICATION: u8 = 23;
const HEADER: usize = 5;
const LONGEST_RECORD: usize = (1 << 14) + 2048;

const CLIENT_HELLO: u8 = 1;
const SERVER_HELLO: u8 = 2;
const CERTIFICATE: u8 = 11;
const SERVER_HELLO_DONE: u8 = 14;

/// Whether these bytes begin a hello; `None` if more must come to tell.
pub fn begins(bytes: &[u8]) -> Option<bool> {
    match *bytes {
        [HANDSHAKE, 3, _, _, _, ..] => Some(true),
        [] | [HANDSHAKE] | [HANDSHAKE, 3, ..] => None,
        _ => Some(false),
    }
}

/// One direction.
#[derive(Default)]
pub struct Tls {
    /// Handshake bytes that are not yet a whole message.
    handshake: Vec<u8>,
    is_encrypted: bool,
    is_server: bool,
    /// The index after the first record of application data.
    pub first_data_end: Option<usize>,
}

/// What both directions have shown.
#[derive(Default)]
pub struct Session {
    hellos: [bool; 2],
    /// Snort has seen the server finish its part. TLS 1.3 hides that, and so is never left alone.
    server_is_done: bool,
    /// Something came that keeps the IDS matching to the end.
    pub is_odd: bool,
    /// The IDS stops when this direction is acknowledged up to this index.
    pub stop: Option<(usize, usize)>,
}

impl Tls {
    /// Reads the records that have become whole. Returns false if the stream is TLS no longer.
    pub fn advance(
        &mut self,
        stream: &mut SegmentedBuffer,
        position: &mut usize,
        context: &mut Context,
    ) -> Result<bool, Reason> {
        // Snort takes the records that one segment completes as one piece.
        let piece_start = *position;
        let mut only_data = true;
        let mut after_change = false;
        let mut is_odd = false;
        while let Some(&[kind, major, minor, high, low]) = stream.bytes()[*position..].first_chunk()
        {
            let length = usize::from(u16::from_be_bytes([high, low]));
            if !(CHANGE_CIPHER..=24).contains(&kind) || major != 3 || length > LONGEST_RECORD {
                context.shared.tls.is_odd = true;
                return if self.is_encrypted { Ok(false) } else { Err(Reason::Framing) };
            }
            let Some(record) = stream.bytes().get(*position + HEADER..*position + HEADER + length)
            else {
                break;
            };
            let session = &mut context.shared.tls;
            is_odd |= minor > 3
                || context.dialect.snort
                    && !session.server_is_done
                    && passes_for_version_2(low, record);
            match kind {
                HANDSHAKE if self.is_encrypted => session.server_is_done |= after_change,
                HANDSHAKE => is_odd |= !self.read_handshake(record, minor, context)?,
                CHANGE_CIPHER => self.is_encrypted = true,
                APPLICATION => {
                    is_odd |= !self.handshake.is_empty();
                    self.first_data_end.get_or_insert(*position + HEADER + length);
                }
                _ => is_odd = true,
            }
            after_change = kind == CHANGE_CIPHER;
            only_data &= kind == APPLICATION;
            *position += HEADER + length;
            stream.cut(*position);
        }

        let session = &mut context.shared.tls;
        // What follows the stopping point in its own direction comes too late to matter.
        if session.stop.is_none_or(|(from, _)| from != context.from) {
            session.is_odd |=
                is_odd || context.dialect.snort && *position - piece_start >= SNORT_PIECE;
        }
        let handshake_is_over =
            session.hellos == [true; 2] && (session.server_is_done || !context.dialect.snort);
        if *position > piece_start && only_data && handshake_is_over && context.peer_has_sent_data {
            session.stop.get_or_insert((context.from, *position));
        }
        Ok(true)
    }

    pub fn footprint(&self) -> usize {
        self.handshake.capacity()
    }

    /// Returns whether the record is one that Snort counts as clean.
    fn read_handshake(
        &mut self,
        record: &[u8],
        record_version: u8,
        context: &mut Context,
    ) -> Result<bool, Reason> {
        let mut is_clean = self.handshake.is_empty();
        self.handshake.extend_from_slice(record);
        let mut rest = Reader(&self.handshake);
        while let Some((kind, body, after)) = next_message(rest) {
            rest = after;
            let wanted = context.dialect.wanted;
            let session = &mut context.shared.tls;
            let message = match kind {
                CLIENT_HELLO | SERVER_HELLO => {
                    self.is_server = kind == SERVER_HELLO;
                    is_clean &=
                        !std::mem::replace(&mut session.hellos[usize::from(self.is_server)], true);
                    is_clean &= context.is_client != Some(self.is_server)
                        && matches!(body.0, [3, 0..=3, ..]);
                    is_clean &= !self.is_server || body.0.get(1) == Some(&record_version);
                    if self.is_server {
                        hello::server(body, wanted)
                    } else {
                        hello::client(body, wanted)
                    }
                }
                CERTIFICATE => certificate::chain(body, wanted),
                _ => {
                    session.server_is_done |= kind == SERVER_HELLO_DONE;
                    is_clean &= matches!(
                        (kind, self.is_server),
                        (4 | 12..=14 | 22, true) | (15 | 16, false)
                    );
                    continue;
                }
            };
            context.messages.push(message.ok_or(Reason::Framing)?);
        }
        let read = self.handshake.len() - rest.0.len();
        self.handshake.drain(..read);
        Ok(is_clean && self.handshake.is_empty())
    }
}

fn next_message(mut bytes: Reader) -> Option<(u8, Reader, Reader)> {
    Some((bytes.number(1)? as u8, bytes.counted(3)?, bytes))
}

/// Snort guesses the version anew for each piece, and a 2 in the wrong place misleads it.
fn passes_for_version_2(length_low: u8, record: &[u8]) -> bool {
    let fills_record = next_message(Reader(record)).is_some_and(|(_, _, after)| after.is_empty());
    !fills_record && (length_low == 2 || record.get(2) == Some(&2))
}
