//! TLS records: the handshake's buffers, and the point at which the IDS stops matching.

mod certificate;
pub mod events;
pub mod hello;

use super::LONGEST_PIECE;
use super::decoder::{Context, Decoder, Input, Mark, Probe, Progress};
use super::oddity::Oddity;
use super::opening::Opening;
use super::reader::Reader;
use crate::ids::TlsStop;
use hello::Carrier;

const RECORD: Oddity = Oddity::framing("tls_record_header");
const HELLO: Oddity = Oddity::framing("tls_hello");
const CERTIFICATES: Oddity = Oddity::framing("tls_certificate");
const LONG_MESSAGE: Oddity = Oddity::framing("tls_long_handshake");

const CHANGE_CIPHER: u8 = 20;
const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;
const APPLICATION: u8 = 23;
const HEARTBEAT: u8 = 24;
const HEADER: usize = 5;
const LONGEST_RECORD: usize = (1 << 14) + 2048;
/// On a longer record, or an empty one, Suricata gives up parsing and goes on matching.
const LONGEST_PLAIN_RECORD: usize = (1 << 14) + 1024;
const LONGEST_MESSAGE: usize = 256 << 10;
const SCRAP: u64 = 32;

const CLIENT_HELLO: u8 = 1;
const SERVER_HELLO: u8 = 2;
const CERTIFICATE: u8 = 11;
const SERVER_HELLO_DONE: u8 = 14;

pub fn opens(opening: &Opening) -> bool {
    match *opening.bytes {
        [HANDSHAKE, 3, ..] | [0x80..=0xff, _, 1 | 4, ..] => true,
        // Suricata also goes by these.
        [ALERT | APPLICATION, 3, ..] | [0x06..=0x7f, _, 1, 0 | 3, 0..=3, ..] => {
            opening.is_client.is_none()
        }
        _ => false,
    }
}

pub fn probe(probe: &Probe) -> Option<bool> {
    match *probe.bytes {
        [HANDSHAKE, 3, _, _, _, ..] if probe.opens_stream => Some(true),
        // Further on, random bytes would pass for less.
        [HANDSHAKE, 3, minor, high, _, kind, ..] => Some(minor <= 4 && high <= 0x48 && kind <= 16),
        [] | [HANDSHAKE] | [HANDSHAKE, 3, ..] => None,
        // A server may warn of an unknown name before its hello. Suricata reads on after any record.
        [CHANGE_CIPHER..=HEARTBEAT, 3, _, high, low, ref rest @ ..] if probe.opens_stream => {
            let next = rest.get(usize::from(u16::from_be_bytes([high, low]))..);
            Some(probe.opens_connection || matches!(next, Some([HANDSHAKE, ..])))
        }
        [CHANGE_CIPHER..=HEARTBEAT] | [CHANGE_CIPHER..=HEARTBEAT, 3, ..] if probe.opens_stream => {
            None
        }
        _ => Some(false),
    }
}

pub fn decoder() -> Box<dyn Decoder> {
    Box::<Tls>::default()
}

#[derive(Default)]
struct Tls {
    ends: [End; 2],
    /// The client's and the server's.
    hellos: [bool; 2],
    /// Snort has seen the server finish its part. TLS 1.3 hides that.
    server_is_done: bool,
    /// Something came that keeps the IDS matching to the end.
    is_odd: bool,
    stop: Option<Mark>,
}

#[derive(Default)]
struct End {
    /// Handshake bytes that are not yet a whole message.
    handshake: Vec<u8>,
    is_encrypted: bool,
    is_server: bool,
    /// The positions after its first record, and after its first of application data.
    first_end: Option<u64>,
    first_data_end: Option<u64>,
    /// The position after the last byte that has been offered.
    offered: u64,
}

/// What the records that one segment completes have in common. Snort takes them as one piece.
struct Piece {
    is_all_data: bool,
    is_odd: bool,
    ends_with_change: bool,
}

impl Decoder for Tls {
    fn begin(&mut self, from: usize) {
        self.ends[from] = End::default();
    }

    fn advance(&mut self, input: &mut Input, context: &mut Context) -> Result<Progress, Oddity> {
        let (from, start) = (context.from, input.position);
        let mut piece = Piece { is_all_data: true, is_odd: false, ends_with_change: false };
        let end = start + input.rest.len() as u64;
        let offered = std::mem::replace(&mut self.ends[from].offered, end);
        while let Some(header @ &[kind, major, _, high, low]) = input.rest.first_chunk() {
            let length = usize::from(u16::from_be_bytes([high, low]));
            if context.is_watched {
                events::check_record(header)?;
                // Suricata reports a few bytes that touch several records.
                let is_scrap = start < offered && end - offered < SCRAP;
                events::TINY_SEGMENT.when(is_scrap && length < HEADER)?;
            }
            if !(CHANGE_CIPHER..=HEARTBEAT).contains(&kind) || major != 3 || length > LONGEST_RECORD
            {
                (self.is_odd, context.findings.stop) = (true, None);
                return RECORD.when(!self.ends[from].is_encrypted).map(|()| Progress::Lost);
            }
            if input.rest.len() < HEADER + length {
                break;
            }
            let position = input.position;
            self.read_record(input.take(HEADER + length), position, &mut piece, context)?;
            input.cut();
        }
        if input.position > start {
            self.end_piece(&piece, start, input.position, context);
        }
        Ok(Progress::GoesOn)
    }

    fn footprint(&self) -> usize {
        size_of::<Self>() + self.ends.iter().map(|end| end.handshake.capacity()).sum::<usize>()
    }
}

impl Tls {
    fn read_record(
        &mut self,
        bytes: &[u8],
        position: u64,
        piece: &mut Piece,
        context: &mut Context,
    ) -> Result<(), Oddity> {
        let (kind, minor, record) = (bytes[0], bytes[2], &bytes[HEADER..]);
        let (end, after) = (&mut self.ends[context.from], position + bytes.len() as u64);
        piece.is_odd |= minor > 3
            || !(1..=LONGEST_PLAIN_RECORD).contains(&record.len())
            || follows_handshake(context) && !self.server_is_done && passes_for_version_2(record);
        match kind {
            HANDSHAKE if end.is_encrypted => {
                events::ORDER.when(context.is_watched && self.hellos != [true; 2])?;
                self.server_is_done |= piece.ends_with_change;
            }
            HANDSHAKE => {
                // Snort's test for Modbus comes before that for SSL 3.
                if position == 0 && minor > 0 && context.is_client == Some(true) {
                    context.findings.named_at = context.mark(after);
                }
                piece.is_odd |= !self.read_handshake(record, minor, context)?;
                let head_end = &mut context.findings.head_end[context.from];
                if context.is_logged || self.ends[context.from].first_end.is_none() {
                    *head_end = after;
                }
            }
            CHANGE_CIPHER => end.is_encrypted = true,
            APPLICATION => {
                piece.is_odd |= !end.handshake.is_empty();
                end.first_data_end.get_or_insert(after);
            }
            _ => piece.is_odd = true,
        }
        self.ends[context.from].first_end.get_or_insert(after);
        piece.ends_with_change = kind == CHANGE_CIPHER;
        piece.is_all_data &= kind == APPLICATION;
        Ok(())
    }

    fn end_piece(&mut self, piece: &Piece, start: u64, end: u64, context: &mut Context) {
        let from = context.from;
        // What follows the stopping point in its own direction comes too late to matter.
        if self.stop.is_none_or(|stop| stop.from != from) {
            self.is_odd |=
                piece.is_odd || follows_handshake(context) && end - start >= LONGEST_PIECE as u64;
        }
        let handshake_is_over = self.hellos == [true; 2]
            && match context.profile.encryption.tls {
                TlsStop::AfterHellos | TlsStop::AfterTrustedHandshake => true,
                TlsStop::AfterVisibleHandshake => self.server_is_done,
                TlsStop::Never => false,
            };
        let peer_data = self.ends[1 - from].first_data_end;
        let peer_has_sent_data = peer_data.is_some_and(|end| context.peer_acknowledged >= end);
        if piece.is_all_data && handshake_is_over && peer_has_sent_data {
            self.stop = self.stop.or(context.mark(end));
        }
        context.findings.stop = self.stop.filter(|_| !self.is_odd);
        // Once data flows, a clean handshake is of no more use than the data.
        if let End { first_end: Some(first), first_data_end: Some(_), .. } = self.ends[from] {
            context.grow_bulk(first, end, (HEADER + LONGEST_RECORD) as u64);
        }
    }

    /// Returns whether the record is one that both IDSs count as clean.
    fn read_handshake(
        &mut self,
        record: &[u8],
        record_version: u8,
        context: &mut Context,
    ) -> Result<bool, Oddity> {
        let end = &mut self.ends[context.from];
        let mut is_clean = end.handshake.is_empty();
        end.handshake.extend_from_slice(record);
        let mut rest = Reader(&end.handshake);
        while let Some((kind, body, after)) = next_message(rest) {
            rest = after;
            if context.is_watched {
                events::check_message(kind, body)?;
            }
            let message = match kind {
                CLIENT_HELLO | SERVER_HELLO => {
                    end.is_server = kind == SERVER_HELLO;
                    let is_in_turn = self.hellos == [end.is_server, false]
                        && context.is_client != Some(end.is_server);
                    events::ORDER.when(context.is_watched && !is_in_turn)?;
                    is_clean &= is_in_turn
                        && matches!(body.0, [3, 0..=3, ..])
                        && (!end.is_server || body.0.get(1) == Some(&record_version));
                    self.hellos[usize::from(end.is_server)] = true;
                    let read = if end.is_server { hello::server } else { hello::client };
                    read(body, context.wanted, Carrier::Records).ok_or(HELLO)?
                }
                CERTIFICATE => certificate::chain(body, context.wanted).ok_or(CERTIFICATES)?,
                _ => {
                    self.server_is_done |= kind == SERVER_HELLO_DONE;
                    is_clean &= matches!(
                        (kind, end.is_server),
                        (4 | 12..=14 | 22, true) | (15 | 16, false)
                    );
                    continue;
                }
            };
            context.messages.push(message);
        }
        end.handshake = rest.0.to_vec();
        if context.is_watched {
            events::check_unfinished(&end.handshake)?;
        }
        LONG_MESSAGE.when(end.handshake.len() > LONGEST_MESSAGE)?;
        Ok(is_clean && end.handshake.is_empty())
    }
}

/// Whether the IDS stops only after a handshake that it has followed piece by piece.
fn follows_handshake(context: &Context) -> bool {
    context.profile.encryption.tls > TlsStop::AfterHellos
}

fn next_message(mut bytes: Reader) -> Option<(u8, Reader, Reader)> {
    Some((bytes.number(1)? as u8, bytes.counted(3)?, bytes))
}

/// Snort guesses the version anew for each piece, and a 2 in the wrong place misleads it.
fn passes_for_version_2(record: &[u8]) -> bool {
    let fills_record = next_message(Reader(record)).is_some_and(|(_, _, after)| after.is_empty());
    !fills_record && (record.len() % 256 == 2 || record.get(2) == Some(&2))
}
