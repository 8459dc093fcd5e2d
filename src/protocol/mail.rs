//! SMTP's commands, as far as the IDS rewrites them.

use super::oddity::Oddity;
use crate::ids::Profile;

const SPACING: Oddity = Oddity::undecoded("smtp_spacing");

/// Snort trims SMTP's lines, and squeezes the white space in them.
pub fn screen(bytes: &[u8], opens_stream: bool, profile: &Profile) -> Result<(), Oddity> {
    let is_odd_pair = |pair: &[u8]| matches!(pair, [b' ', b' ' | b'\r' | b'\n'] | [b'\n', b' '] | [b'\r', ..=9 | 11..=255]);
    SPACING.when(
        profile.services.squeezes_smtp
            && (opens_stream && bytes.starts_with(b" ")
                || bytes.iter().any(|byte| matches!(byte, 9 | 11 | 12))
                || bytes.windows(2).any(is_odd_pair)),
    )
}
