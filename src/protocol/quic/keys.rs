//! The keys of QUIC's Initial packets, which anyone can derive (RFC 9001, section 5).

use aes::Aes128;
use aes::cipher::BlockCipherEncrypt;
use aes_gcm::Aes128Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use hkdf::Hkdf;
use sha2::Sha256;

const SAMPLE: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Version {
    salt: &'static [u8; 20],
    /// The labels begin with it.
    prefix: &'static str,
    /// The types of its Initial and its Retry packets.
    pub initial: u8,
    pub retry: u8,
}

impl Version {
    pub fn numbered(number: u32) -> Option<Self> {
        let first = |salt| Some(Self { salt, prefix: "quic ", initial: 0, retry: 3 });
        match number {
            1 | 0xff00_0021 | 0xff00_0022 => first(
                b"\x38\x76\x2c\xf7\xf5\x59\x34\xb3\x4d\x17\x9a\xe6\xa4\xc8\x0c\xad\xcc\xbb\x7f\x0a",
            ),
            0xff00_001d..=0xff00_0020 => first(
                b"\xaf\xbf\xec\x28\x99\x93\xd2\x4c\x9e\x97\x86\xf1\x9c\x61\x11\xe0\x43\x90\xa8\x99",
            ),
            0x6b33_43cf => Some(Self {
                salt: b"\x0d\xed\xe3\xde\xf7\x00\xa6\xdb\x81\x93\x81\xbe\x6e\x26\x9d\xcb\xf9\xbd\x2e\xd9",
                prefix: "quicv2 ",
                initial: 1,
                retry: 0,
            }),
            _ => None,
        }
    }
}

/// Those of one direction.
pub struct Keys {
    packet: [u8; 16],
    nonce: [u8; 12],
    header: [u8; 16],
}

impl Keys {
    /// `connection_id` is the one to which the client sent its first packet.
    pub fn derive(version: Version, connection_id: &[u8], is_client: bool) -> Option<Self> {
        let initial = Hkdf::<Sha256>::new(Some(version.salt), connection_id);
        let secret: [u8; 32] =
            expand(&initial, if is_client { "client " } else { "server " }, "in")?;
        let secret = Hkdf::<Sha256>::from_prk(&secret).ok()?;
        Some(Self {
            packet: expand(&secret, version.prefix, "key")?,
            nonce: expand(&secret, version.prefix, "iv")?,
            header: expand(&secret, version.prefix, "hp")?,
        })
    }

    /// The frames of a packet whose number begins at this index.
    pub fn open(&self, packet: &[u8], number_at: usize) -> Option<Vec<u8>> {
        let sample: [u8; SAMPLE] = *packet.get(number_at + 4..)?.first_chunk()?;
        let mut mask = sample.into();
        Aes128::new(&self.header.into()).encrypt_block(&mut mask);

        let first = packet[0] ^ mask[0] & 0x0f;
        let number_length = usize::from(first & 3) + 1;
        let (header, sealed) = packet.split_at(number_at + number_length);
        let (mut header, mut nonce) = (header.to_vec(), self.nonce);
        header[0] = first;
        for index in 0..number_length {
            header[number_at + index] ^= mask[1 + index];
            nonce[nonce.len() - number_length + index] ^= header[number_at + index];
        }
        let cipher = Aes128Gcm::new(&self.packet.into());
        cipher.decrypt(&nonce.into(), Payload { msg: sealed, aad: &header }).ok()
    }

    /// Protects a packet whose number is the last byte of its header.
    #[cfg(test)]
    pub fn seal(&self, header: &[u8], frames: &[u8]) -> Vec<u8> {
        let (mut nonce, number_at) = (self.nonce, header.len() - 1);
        nonce[11] ^= header[number_at];
        let cipher = Aes128Gcm::new(&self.packet.into());
        let sealed = cipher.encrypt(&nonce.into(), Payload { msg: frames, aad: header }).unwrap();
        let mut packet = [header, &sealed].concat();
        let mut mask = (*packet[number_at + 4..].first_chunk::<SAMPLE>().unwrap()).into();
        Aes128::new(&self.header.into()).encrypt_block(&mut mask);
        packet[0] ^= mask[0] & 0x0f;
        packet[number_at] ^= mask[1];
        packet
    }
}

/// TLS 1.3's HKDF-Expand-Label, with no context.
fn expand<const N: usize>(secret: &Hkdf<Sha256>, prefix: &str, label: &str) -> Option<[u8; N]> {
    let lengths = [0, N as u8, ("tls13 ".len() + prefix.len() + label.len()) as u8];
    let info = [&lengths[..], b"tls13 ", prefix.as_bytes(), label.as_bytes(), &[0]];
    let mut output = [0; N];
    secret.expand_multi_info(&info, &mut output).ok().map(|()| output)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are those of RFC 9001, appendix A.1, and RFC 9369, appendix A.1.
    #[test]
    fn the_keys_are_the_standards() {
        let id = 0x8394_c8f0_3e51_5708_u64.to_be_bytes();
        let key = |number, is_client| {
            let keys = Keys::derive(Version::numbered(number).unwrap(), &id, is_client).unwrap();
            u128::from_be_bytes(keys.packet)
        };
        assert_eq!(key(1, true), 0x1f369613dd76d5467730efcbe3b1a22d);
        assert_eq!(key(1, false), 0xcf3a5331653c364c88f0f379b6067e37);
        assert_eq!(key(0x6b33_43cf, true), 0x8b1a0bc121284290a29e0971b5cd045d);
    }
}
