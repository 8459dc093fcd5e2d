//! QUIC's Initial packets, for the two hellos inside them. All later packets are encrypted.

mod keys;

use super::decoder::{Context, Decoder, Input, Progress};
use super::events::odd;
use super::oddity::Oddity;
use super::reader::Reader;
use super::tls::events::check_hello;
use super::tls::hello::{self, Carrier};
use keys::{Keys, Version};

const VERSION: Oddity = Oddity::undecoded("quic_version");
const HEADER: Oddity = Oddity::framing("quic_header");
const SEAL: Oddity = Oddity::framing("quic_not_decrypted");
const FRAME: Oddity = Oddity::framing("quic_frame");
const HELLO: Oddity = Oddity::framing("quic_hello");
const OLD_HEADER: Oddity = odd("quic_google_header");
const OTHER_KEYS: Oddity = odd("quic_other_keys");

const IS_LONG: u8 = 0x80;
const LONGEST_HELLO: usize = 16 << 10;

pub fn decoder() -> Box<dyn Decoder> {
    Box::<Quic>::default()
}

#[derive(Default)]
struct Quic {
    /// The end that sent the first Initial packet, and the connection id that it sent it to.
    client: Option<(usize, Vec<u8>)>,
    has_retried: bool,
    version: Option<Version>,
    hellos: [Hello; 2],
}

/// The handshake's bytes from one end, which may come in any order.
#[derive(Default)]
struct Hello {
    bytes: Vec<Option<u8>>,
    is_done: bool,
    /// It came in one packet, each byte once. Otherwise Suricata may miss it, and read on.
    is_unmistakable: bool,
}

impl Decoder for Quic {
    fn advance(&mut self, input: &mut Input, context: &mut Context) -> Result<Progress, Oddity> {
        let end = input.position + input.rest.len() as u64;
        context.findings.first_sender.get_or_insert(context.from);
        while let Some(&first) = input.rest.first() {
            let hello = &self.hellos[context.from];
            if hello.is_done && (hello.is_unmistakable || !context.is_watched && !context.is_logged)
            {
                break;
            }
            if first & IS_LONG == 0 {
                // Suricata takes this for the first packet of Google's early QUIC.
                let is_old_hello = first & 0x41 == 1;
                OLD_HEADER.when(context.is_watched && is_old_hello)?;
                if context.is_logged && is_old_hello {
                    context.findings.head_end[context.from] = end;
                }
                break;
            }
            context.findings.head_end[context.from] = end;
            let length = self.read_packet(input.rest, context)?;
            input.take(length);
        }
        Ok(Progress::GoesOn)
    }

    fn footprint(&self) -> usize {
        size_of::<Self>()
            + self.hellos.iter().map(|hello| 2 * hello.bytes.capacity()).sum::<usize>()
    }
}

impl Quic {
    /// Reads the packet with a long header that these bytes begin with, and returns its length.
    fn read_packet(&mut self, bytes: &[u8], context: &mut Context) -> Result<usize, Oddity> {
        let mut rest = Reader(&bytes[1..]);
        let number = rest.number(4).ok_or(HEADER)? as u32;
        if number == 0 {
            // It only lists the server's versions.
            return Ok(bytes.len());
        }
        let version = Version::numbered(number).ok_or(VERSION)?;
        let Reader(destination) = rest.counted(1).ok_or(HEADER)?;
        rest.counted(1).ok_or(HEADER)?;
        let kind = bytes[0] >> 4 & 3;
        if kind == version.retry {
            let is_server = self.client.as_ref().is_some_and(|client| client.0 != context.from);
            HEADER.when(!is_server || self.has_retried)?;
            *self = Self { has_retried: true, ..Self::default() };
            return Ok(bytes.len());
        }
        if kind == version.initial {
            counted(&mut rest).ok_or(HEADER)?;
        }
        let sealed = counted(&mut rest).ok_or(HEADER)?;
        let packet = &bytes[..bytes.len() - rest.0.len()];
        if kind == version.initial {
            let (client, id) =
                self.client.get_or_insert_with(|| (context.from, destination.into()));
            let is_client = *client == context.from;
            // Suricata keeps the keys of the first version, and has the flow's first sender for the client.
            let has_same_keys = *self.version.get_or_insert(version) == version
                && context.findings.first_sender == Some(*client);
            OTHER_KEYS.when(context.is_watched && !has_same_keys)?;
            let keys = Keys::derive(version, id, is_client).ok_or(SEAL)?;
            let frames = keys.open(packet, packet.len() - sealed.len()).ok_or(SEAL)?;
            let hello = &mut self.hellos[context.from];
            hello.is_unmistakable = hello.bytes.is_empty();
            hello.read_frames(Reader(&frames)).ok_or(FRAME)?;
            hello.finish(is_client, context)?;
        }
        Ok(packet.len())
    }
}

impl Hello {
    fn read_frames(&mut self, mut frames: Reader) -> Option<()> {
        while let Some(kind) = frames.number(1) {
            match kind {
                // Padding and pings.
                0 | 1 => {}
                // Acknowledgements, with or without counts of congestion.
                2 | 3 => {
                    let [_, _, ranges] =
                        [(); 3].map(|()| integer(&mut frames).unwrap_or(usize::MAX));
                    let more = ranges.checked_mul(2)?.checked_add(1 + 3 * (kind - 2))?;
                    (0..more).try_for_each(|_| integer(&mut frames).map(drop))?;
                }
                6 => self.add(integer(&mut frames)?, counted(&mut frames)?)?,
                // The connection closes, and the IDS reads no further.
                0x1c => break,
                _ => return None,
            }
        }
        Some(())
    }

    /// Fails on bytes that contradict earlier ones.
    fn add(&mut self, offset: usize, data: &[u8]) -> Option<()> {
        let end = offset.checked_add(data.len()).filter(|&end| end <= LONGEST_HELLO)?;
        self.bytes.resize(self.bytes.len().max(end), None);
        self.is_unmistakable &= self.bytes[offset..end].iter().all(Option::is_none);
        let mut pairs = self.bytes[offset..].iter_mut().zip(data);
        pairs.all(|(place, &byte)| *place.get_or_insert(byte) == byte).then_some(())
    }

    fn finish(&mut self, is_client: bool, context: &mut Context) -> Result<(), Oddity> {
        let known: Vec<u8> = self.bytes.iter().map_while(|&byte| byte).collect();
        let mut rest = Reader(&known);
        let (Some(kind), Some(body)) = (rest.number(1), rest.counted(3)) else { return Ok(()) };
        if context.is_watched {
            check_hello(body, is_client)?;
        }
        self.is_unmistakable &= known.len() == self.bytes.len();
        let message = match (kind, is_client) {
            (1, true) => hello::client(body, context.wanted, Carrier::Quic),
            (2, false) => hello::server(body, context.wanted, Carrier::Quic),
            _ => None,
        };
        context.messages.push(message.ok_or(HELLO)?);
        (self.bytes, self.is_done) = (Vec::new(), true);
        Ok(())
    }
}

/// A client's Initial packet with this number, which carries these bytes of its hello.
#[cfg(test)]
pub fn initial(number: u8, offset: u8, part: &[u8]) -> Vec<u8> {
    let frames = [&[6, 0x40, offset, 0x40, part.len() as u8], part, &[0; 20]].concat();
    let header = [0xc0, 0, 0, 0, 1, 2, 7, 7, 0, 0, 0x40, frames.len() as u8 + 17, number];
    Keys::derive(Version::numbered(1).unwrap(), &[7, 7], true).unwrap().seal(&header, &frames)
}

/// A number whose first two bits give its length.
fn integer(bytes: &mut Reader) -> Option<usize> {
    let size = 1 << (bytes.0.first()? >> 6);
    Some(bytes.number(size)? & (usize::MAX >> (usize::BITS as usize - 8 * size + 2)))
}

fn counted<'a>(bytes: &mut Reader<'a>) -> Option<&'a [u8]> {
    let count = integer(bytes)?;
    bytes.take(count)
}
