//! The certificates of a handshake, spelled as Suricata spells them.

use std::io::Write;

use sha1::{Digest, Sha1};
use x509_parser::certificate::X509CertificateParser;
use x509_parser::nom::Parser;

use crate::protocol::message::{Buffers, Kind, Message};
use crate::protocol::reader::Reader;
use crate::rules::Buffer::*;

pub fn chain(mut body: Reader, wanted: Buffers) -> Option<Message> {
    let mut message = Message::new(Kind::Certificates, wanted, 0);
    if !wanted.meets(Kind::Certificates.buffers()) {
        return Some(message);
    }
    let mut chain = body.counted(3)?;
    let mut is_first = true;
    while !chain.is_empty() {
        let certificate = chain.counted(3)?.0;
        message.add(TlsCertificate, certificate);
        if std::mem::take(&mut is_first) {
            describe(certificate, &mut message)?;
        }
    }
    Some(message)
}

fn describe(certificate: &[u8], message: &mut Message) -> Option<()> {
    message.write(TlsFingerprint, |view| hex(&Sha1::digest(certificate), b":", view));
    if [TlsSubject, TlsIssuer, TlsSerial].into_iter().any(|buffer| message.wants(buffer)) {
        let mut parser = X509CertificateParser::new().with_deep_parse_extensions(false);
        let (_, parsed) = parser.parse(certificate).ok()?;
        for (buffer, name) in [(TlsSubject, parsed.subject()), (TlsIssuer, parsed.issuer())] {
            message.write(buffer, |view| drop(write!(view, "{name}")));
        }
        message.write(TlsSerial, |view| {
            let start = view.len();
            hex(parsed.raw_serial(), b":", view);
            view[start..].make_ascii_uppercase();
        });
    }
    Some(())
}

pub fn hex(bytes: &[u8], separator: &[u8], text: &mut Vec<u8>) {
    for (index, byte) in bytes.iter().enumerate() {
        text.extend(separator.iter().filter(|_| index > 0));
        text.extend([byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]));
    }
}
