//! SSH up to the point where it is encrypted.

use super::SegmentedBuffer;
use super::reader::Reader;

const NEW_KEYS: u8 = 21;
const KEY_EXCHANGE_INIT: u8 = 20;
/// Snort stops after 25 encrypted packets. The margin covers those that it counts differently.
pub const ENCRYPTED_SEGMENTS: usize = 40;

#[derive(Default)]
pub struct Ssh {
    has_greeted: bool,
    has_offered_keys: bool,
    /// Something came that is not SSH 2, so the IDS may go on matching.
    pub is_odd: bool,
    pub is_encrypted: bool,
}

impl Ssh {
    /// Cuts the stream after the greeting and after each plain packet, as Snort does.
    pub fn advance(&mut self, stream: &mut SegmentedBuffer, position: &mut usize) {
        while !self.is_odd && !self.is_encrypted {
            let rest = &stream.bytes()[*position..];
            let length = if self.has_greeted {
                let Some(packet) = Reader(rest).counted(4) else { return };
                self.has_offered_keys |= packet.0.get(1) == Some(&KEY_EXCHANGE_INIT);
                self.is_encrypted = packet.0.get(1) == Some(&NEW_KEYS);
                self.is_odd =
                    !self.has_offered_keys || !matches!(packet.0.get(1), Some(20 | 21 | 30..=34));
                4 + packet.0.len()
            } else {
                let Some(end) = memchr::memchr(b'\n', &rest[..rest.len().min(256)]) else { return };
                self.is_odd = !rest.starts_with(b"SSH-2.0-");
                self.has_greeted = true;
                end + 1
            };
            *position += length;
            stream.cut(*position);
        }
    }
}
