//! The server name and the JA3 fingerprints of the two hellos.

use std::io::Write;

use md5::{Digest, Md5};

use crate::protocol::message::{Buffers, Kind, Message};
use crate::protocol::reader::Reader;
use crate::rules::Buffer;

const SERVER_NAME: usize = 0;
const CURVES: usize = 10;
const POINT_FORMATS: usize = 11;
const SIGNATURES: usize = 13;
const PROTOCOLS: usize = 16;
const VERSIONS: usize = 43;

/// In the JA3 of QUIC, Suricata keeps the reserved values, and gives all such extensions this one.
const ANY_GREASE: usize = 0xfafa;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Carrier {
    Records,
    Quic,
}

impl Carrier {
    /// For each way in which an IDS may spell the fingerprint, whether it keeps the reserved values.
    fn spellings(self) -> &'static [bool] {
        if self == Self::Quic { &[false, true] } else { &[false] }
    }
}

pub fn client(mut hello: Reader, wanted: Buffers, carrier: Carrier) -> Option<Message> {
    let mut message = Message::new(Kind::ClientHello, wanted, 0);
    if !wanted.meets(Kind::ClientHello.buffers()) {
        return Some(message);
    }
    let version = opening(&mut hello)?;
    let ciphers = hello.counted(2)?;
    hello.counted(1)?;
    let extensions = extensions(hello)?;
    // At a fault in one of these, or at its repetition, an IDS may end the fingerprint early.
    let (mut name, mut curves, mut formats) = (None, None, None);
    for &(kind, data) in &extensions {
        match kind {
            SERVER_NAME if data.is_empty() => {}
            SERVER_NAME if name.is_none() => name = Some(host_name(data)?),
            CURVES if curves.is_none() => curves = Some(list(data, 2, 2)?),
            POINT_FORMATS if formats.is_none() => formats = Some(list(data, 1, 1)?),
            SERVER_NAME | CURVES | POINT_FORMATS => return None,
            SIGNATURES => _ = list(data, 2, 2)?,
            VERSIONS => _ = list(data, 1, 2)?,
            PROTOCOLS => {
                let mut names = list(data, 2, 1)?;
                while !names.is_empty() {
                    names.counted(1)?;
                }
            }
            _ => {}
        }
    }
    name.into_iter().for_each(|name| message.add(Buffer::TlsServerName, name));
    for &keeps_grease in carrier.spellings() {
        let mut text = Fingerprint::new(version, keeps_grease);
        text.list(ciphers.numbers(2));
        text.extensions(&extensions);
        text.list(curves.into_iter().flat_map(|curves| curves.numbers(2)));
        text.list(formats.into_iter().flat_map(|formats| formats.numbers(1)));
        text.add_to(&mut message, Buffer::Ja3String, Buffer::Ja3Hash);
    }
    Some(message)
}

pub fn server(mut hello: Reader, wanted: Buffers, carrier: Carrier) -> Option<Message> {
    let mut message = Message::new(Kind::ServerHello, wanted, 0);
    if wanted.meets(Kind::ServerHello.buffers()) {
        let (version, cipher) = (opening(&mut hello)?, hello.number(2));
        hello.take(1)?;
        let extensions = extensions(hello)?;
        for &keeps_grease in carrier.spellings() {
            let mut text = Fingerprint::new(version, keeps_grease);
            text.list(cipher.into_iter());
            text.extensions(&extensions);
            text.add_to(&mut message, Buffer::Ja3sString, Buffer::Ja3sHash);
        }
    }
    Some(message)
}

/// A list that fills its extension, by the size of its length and of each item.
fn list(mut data: Reader, length_size: usize, item_size: usize) -> Option<Reader> {
    data.counted(length_size).filter(|items| data.is_empty() && items.0.len() % item_size == 0)
}

/// The one name of the one kind that the standard knows.
fn host_name(data: Reader<'_>) -> Option<&[u8]> {
    let mut names = list(data, 2, 1)?;
    names.number(1).filter(|&kind| kind == 0)?;
    Some(list(names, 2, 1)?.0).filter(|name| (1..=255).contains(&name.len()))
}

/// Reads the version, and steps over the random bytes and the session's id.
fn opening(hello: &mut Reader) -> Option<usize> {
    let version = hello.number(2)?;
    hello.take(32)?;
    hello.counted(1)?;
    Some(version)
}

fn extensions(mut rest: Reader) -> Option<Vec<(usize, Reader)>> {
    let mut list = if rest.is_empty() { rest } else { rest.counted(2)? };
    let mut extensions = Vec::with_capacity(24);
    while !list.is_empty() {
        extensions.push((list.number(2)?, list.counted(2)?));
    }
    Some(extensions)
}

/// Lists of decimal numbers: dashes inside a list, and commas between lists.
struct Fingerprint {
    text: Vec<u8>,
    keeps_grease: bool,
}

impl Fingerprint {
    fn new(version: usize, keeps_grease: bool) -> Self {
        let mut text = Vec::with_capacity(512);
        let _ = write!(text, "{version}");
        Self { text, keeps_grease }
    }

    fn list(&mut self, numbers: impl Iterator<Item = usize>) {
        let is_grease = |number: &usize| number & 0x0f0f == 0x0a0a && number >> 8 == number & 0xff;
        let keeps_grease = self.keeps_grease;
        self.text.push(b',');
        for (index, number) in numbers.filter(|it| keeps_grease || !is_grease(it)).enumerate() {
            let _ = write!(self.text, "{}{number}", if index == 0 { "" } else { "-" });
        }
    }

    fn extensions(&mut self, extensions: &[(usize, Reader)]) {
        let keeps_grease = self.keeps_grease;
        let spelled =
            |kind| if keeps_grease && kind & 0x0f0f == 0x0a0a { ANY_GREASE } else { kind };
        self.list(extensions.iter().map(|&(kind, _)| spelled(kind)));
    }

    fn add_to(&self, message: &mut Message, string: Buffer, hash: Buffer) {
        message.add(string, &self.text);
        message.write(hash, |view| super::certificate::hex(&Md5::digest(&self.text), b"", view));
    }
}
