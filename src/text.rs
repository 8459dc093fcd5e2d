//! Text files as editors save them: the one place that evens out encodings and line ends.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};

/// Several times the largest rule sets.
const MAX_FILE_BYTES: u64 = 256 << 20;
const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
/// Stands for what [`read_settings`] could not decode.
pub const UNREADABLE: char = char::REPLACEMENT_CHARACTER;
pub const NOT_UNICODE: &str = "this is not UTF-8 text, but perhaps Shift-JIS, GBK, Latin-1 or another \
                               legacy encoding, or terminal codes; save the file as UTF-8";

/// The file's text with LF line ends and no byte-order mark.
///
/// UTF-16 becomes UTF-8. Other bytes above 127 stay as they are, because an IDS matches them so.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| {
            bytes.reserve(file.metadata()?.len().min(MAX_FILE_BYTES) as usize + 1);
            file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)
        })
        .map_err(|error| {
            anyhow!("cannot read {}: {error}; check the path and its permissions", path.display())
        })?;
    ensure!(
        bytes.len() as u64 <= MAX_FILE_BYTES,
        "{} is larger than {} MiB; check that it is the right file, or split it",
        path.display(),
        MAX_FILE_BYTES >> 20
    );
    Ok(normalize(bytes))
}

/// Like [`read`]. What is not UTF-8 is taken for Latin-1.
pub fn read_string(path: &Path) -> Result<String> {
    read(path).map(|bytes| to_string(&bytes))
}

/// Like [`read`], for a file whose comments may be in any encoding, but whose other text must not be
/// guessed at. What is not UTF-8, and the escapes of ISO 2022, become [`UNREADABLE`].
pub fn read_settings(path: &Path) -> Result<String> {
    let bytes = read(path)?;
    let readable =
        |c: char| if c.is_control() && !matches!(c, '\t' | '\n' | '\r') { UNREADABLE } else { c };
    Ok(String::from_utf8_lossy(&bytes).chars().map(readable).collect())
}

/// The bytes as UTF-8, or else as Latin-1.
pub fn to_string(bytes: &[u8]) -> String {
    match str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    }
}

/// What [`read`] makes of a file's bytes.
pub fn normalize(bytes: Vec<u8>) -> Vec<u8> {
    let bytes = from_utf16(&bytes).unwrap_or(bytes);
    if memchr::memchr2(b'\r', UTF8_MARK[0], &bytes).is_none() {
        return bytes;
    }
    let line_end = if bytes.contains(&b'\n') { b'\n' } else { b'\r' };
    let mut text = Vec::with_capacity(bytes.len());
    for line in bytes.split(|&byte| byte == line_end) {
        // Files that were joined have a mark in the middle too.
        let line = line.strip_prefix(UTF8_MARK).unwrap_or(line);
        let length = line.iter().rposition(|&byte| byte != b'\r').map_or(0, |last| last + 1);
        text.extend_from_slice(&line[..length]);
        text.push(b'\n');
    }
    text.pop();
    text
}

fn from_utf16(bytes: &[u8]) -> Option<Vec<u8>> {
    let (units, _) = bytes.as_chunks::<2>();
    // Without a mark, the zero halves of ASCII characters give the byte order away.
    let sample = &units[..units.len().min(4096)];
    let often_zero = |half: usize| {
        sample.iter().filter(|unit| unit[half] == 0 && unit[1 - half] != 0).count() * 3
            > sample.len()
    };
    let decode = match units.first()? {
        [0xff, 0xfe] => u16::from_le_bytes,
        [0xfe, 0xff] => u16::from_be_bytes,
        _ if often_zero(1) => u16::from_le_bytes,
        _ if often_zero(0) => u16::from_be_bytes,
        _ => return None,
    };
    let characters = char::decode_utf16(units.iter().copied().map(decode));
    let text: String = characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    Some(text.into_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let clean = "caf\u{e9}: 1\n\nlast\n";
        for line_end in ["\n", "\r\n", "\r", "\r\r\n"] {
            for mark in ["", "\u{feff}"] {
                let text = mark.to_owned() + &clean.replace('\n', line_end);
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for saved in [little, big, text.into_bytes()] {
                    assert_eq!(normalize(saved), clean.as_bytes());
                }
            }
        }
    }

    #[test]
    fn eight_bit_bytes_stay_until_a_string_is_wanted() {
        let text = normalize(b"na\xefve\r\n".to_vec());
        assert_eq!(text, b"na\xefve\n");
        assert_eq!(to_string(&text), "na\u{ef}ve\n");
    }

    #[test]
    fn a_missing_file_is_named() {
        let error = read(Path::new("no/such.rules")).unwrap_err().to_string();
        assert!(error.starts_with("cannot read no/such.rules: No such file"), "{error}");
    }
}
