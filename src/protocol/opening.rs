//! Tests of a flow's first bytes. Each is looser than the IDSs' own.

use memchr::memmem;

/// How far into a stream Snort's wizard looks.
pub const WIZARD_DEPTH: usize = 8192;

/// The first bytes of one direction of a stream.
pub struct Opening<'a> {
    pub bytes: &'a [u8],
    /// This many of them have been shown before.
    pub known: usize,
    /// Given where the IDS takes a request only from the client, and a response only from the server.
    pub is_client: Option<bool>,
}

impl Opening<'_> {
    pub fn starts_with_any(&self, words: &[&str]) -> bool {
        starts_with_any(self.bytes, words)
    }

    /// The wizard takes any stream with " HTTP/" or " SIP/" somewhere in it.
    pub fn names_version(&self, name: &str) -> bool {
        names_version(&self.bytes[self.known.saturating_sub(name.len() + 1)..], name)
    }

    /// After a short tag, as IMAP's commands are.
    pub fn has_near_start(&self, word: &str) -> bool {
        (0..self.bytes.len().min(8)).any(|at| starts_like(&self.bytes[at..], word))
    }

    /// FTP and SMTP greet alike.
    pub fn greets(&self) -> bool {
        self.bytes.starts_with(b"220")
    }

    pub fn greets_as_mail_only(&self) -> bool {
        let line = &self.bytes[..memchr::memchr(b'\n', self.bytes).unwrap_or(self.bytes.len())];
        let line = line.to_ascii_uppercase();
        let names = |word: &str| memmem::find(&line, word.as_bytes()).is_some();
        (names("SMTP") || names("MAIL")) && !names("FTP") && !names("FILEZILLA")
    }

    /// Some protocols put a length of four bytes before the message that they send over UDP.
    pub fn after_length(&self) -> &[u8] {
        self.bytes.get(4..).unwrap_or_default()
    }
}

pub fn starts_with_any(bytes: &[u8], words: &[&str]) -> bool {
    let bytes = bytes.trim_ascii_start();
    bytes.first().is_some_and(u8::is_ascii_graphic)
        && words.iter().any(|word| starts_like(bytes, word))
}

pub fn names_version(bytes: &[u8], name: &str) -> bool {
    memchr::memchr_iter(b'/', bytes).any(|slash| {
        let word = slash.checked_sub(name.len() + 1).map(|start| &bytes[start..slash]);
        matches!(word, Some([b' ' | b'\t', word @ ..]) if starts_like(word, name))
    })
}

#[inline]
pub fn starts_like(bytes: &[u8], word: &str) -> bool {
    bytes.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
}
