//! The records and handshake messages on which Suricata raises no event.

use x509_parser::certificate::X509CertificateParser;
use x509_parser::nom::Parser;

use super::{APPLICATION, CERTIFICATE, CHANGE_CIPHER, CLIENT_HELLO, HANDSHAKE, SERVER_HELLO};
use crate::protocol::events::odd;
use crate::protocol::oddity::Oddity;
use crate::protocol::reader::Reader;

pub const ORDER: Oddity = odd("tls_order");
pub const TINY_SEGMENT: Oddity = odd("tls_tiny_segment");
const RECORD: Oddity = odd("tls_unusual_record");
const MESSAGE: Oddity = odd("tls_handshake_type");
const HELLO: Oddity = odd("tls_unusual_hello");
const CERTIFICATES: Oddity = odd("tls_unusual_certificate");

const ALERT: u8 = 21;

/// Heartbeats are among what it refuses.
pub fn check_record(&[kind, major, minor, high, low]: &[u8; 5]) -> Result<(), Oddity> {
    let shortest = match kind {
        CHANGE_CIPHER | APPLICATION => 1,
        ALERT => 2,
        HANDSHAKE => 4,
        _ => return Err(RECORD),
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    RECORD.when(
        major != 3 || minor > 3 || !(shortest..=super::LONGEST_PLAIN_RECORD).contains(&length),
    )
}

/// The start of a message that goes on in the next record. Its header must be whole.
pub fn check_unfinished(start: &[u8]) -> Result<(), Oddity> {
    match *start {
        [] => Ok(()),
        [kind, _, _, _, ..] => check_kind(kind),
        _ => Err(MESSAGE),
    }
}

pub fn check_message(kind: u8, body: Reader) -> Result<(), Oddity> {
    match kind {
        CLIENT_HELLO | SERVER_HELLO => check_hello(body, kind == CLIENT_HELLO),
        CERTIFICATE => certificates(body).ok_or(CERTIFICATES),
        _ => check_kind(kind),
    }
}

pub fn check_hello(body: Reader, is_client: bool) -> Result<(), Oddity> {
    hello(body, is_client).ok_or(HELLO)
}

fn check_kind(kind: u8) -> Result<(), Oddity> {
    MESSAGE.when(!matches!(kind, 0..=2 | 4 | 11..=16 | 20..=22))
}

fn hello(mut body: Reader, is_client: bool) -> Option<()> {
    require(matches!(body.take(34)?, [3, 0..=3, ..]) && body.counted(1)?.0.len() <= 32)?;
    if is_client {
        require(body.counted(2)?.0.len().is_multiple_of(2))?;
        body.counted(1)?;
    } else {
        body.take(3)?;
    }
    let mut extensions = if body.is_empty() { body } else { filling(body, 2)? };
    let mut has_name = false;
    while !extensions.is_empty() {
        let (kind, data) = (extensions.number(2)?, extensions.counted(2)?);
        if !data.is_empty() {
            require(kind != 0 || !std::mem::replace(&mut has_name, true))?;
            extension(kind, data, is_client)?;
        }
    }
    Some(())
}

/// Reads those that Suricata looks into.
fn extension(kind: usize, data: Reader, is_client: bool) -> Option<()> {
    match kind {
        // The server's name.
        0 => {
            let mut names = filling(data, 2)?;
            require(names.number(1)? == 0 && (1..=255).contains(&filling(names, 2)?.0.len()))
        }
        // Curves and signature algorithms; point formats.
        10 | 13 => require(filling(data, 2)?.0.len().is_multiple_of(2)),
        11 => filling(data, 1).map(drop),
        // Application protocols.
        16 => {
            let mut names = filling(data, 2)?;
            while !names.is_empty() {
                names.counted(1)?;
            }
            Some(())
        }
        // Versions.
        43 if is_client => require(filling(data, 1)?.0.len() >= 2),
        43 => require(matches!(data.0, [3, 0..=4])),
        _ => Some(()),
    }
}

/// Only the first is parsed.
fn certificates(body: Reader) -> Option<()> {
    let mut chain = filling(body, 3)?;
    if !chain.is_empty() {
        let (_, first) = X509CertificateParser::new().parse(chain.counted(3)?.0).ok()?;
        let names = format!("{}{}", first.subject(), first.issuer());
        require(!names.contains('\0'))?;
    }
    while !chain.is_empty() {
        chain.counted(3)?;
    }
    Some(())
}

/// Bytes that follow their own length, with nothing after them.
fn filling(mut bytes: Reader, size: usize) -> Option<Reader> {
    bytes.counted(size).filter(|_| bytes.is_empty())
}

fn require(holds: bool) -> Option<()> {
    holds.then_some(())
}
