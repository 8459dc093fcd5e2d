//! A pcap-filter(7) expression, applied to recorded frames as Linux applies it to live ones.
//!
//! The kernel takes the outer VLAN tag off a frame before a filter sees it. So live, `port 873`
//! matches with a tag or without, and the first `vlan` of an expression asks for the tag that was
//! taken off. On a file libpcap does neither, so both are done here.

use std::ffi::c_uint;
use std::io::Write;
use std::os::fd::IntoRawFd;

use pcap::{BpfInstruction, BpfProgram, Capture};

use super::format::pcap_message;
use super::{Format, Link};

const TAG_BYTES: usize = 4;
const VLAN_ID_MASK: u16 = 0x0fff;
/// pcap-filter(7) has no words for these.
const TRUE: &str = "(len >= 0)";
const FALSE: &str = "(len < 0)";

// The `pcap` crate's own call takes a frame's captured length for its length on the wire.
unsafe extern "C" {
    fn bpf_filter(
        program: *const BpfInstruction,
        frame: *const u8,
        wire_length: c_uint,
        length: c_uint,
    ) -> c_uint;
}

pub struct CaptureFilter {
    as_written: BpfProgram,
    first_vlan: Option<VlanTest>,
    /// Where a frame of this link type has its tag.
    tag_offset: Option<usize>,
    untagged: Vec<u8>,
}

/// The expression with each answer in the place of its first `vlan`.
struct VlanTest {
    id: Option<u16>,
    if_true: BpfProgram,
    if_false: BpfProgram,
}

impl CaptureFilter {
    pub fn new(expression: &str, format: Format) -> anyhow::Result<Self> {
        // Only a handle on a file refuses what no file can answer, such as `inbound`.
        let (reader, mut writer) = std::io::pipe()?;
        writer.write_all(&format.file_header())?;
        drop(writer);
        // SAFETY: the descriptor is open, and we give it up.
        let compiler = unsafe { Capture::from_raw_fd(reader.into_raw_fd()) }?;
        let compile = |text: &str, optimize| {
            compiler.compile(text, optimize).map_err(|error| explain(expression, error))
        };

        // The optimizer refuses an expression that can never hold, as one about tags may not for
        // some frames.
        let parts = split_at_vlan(expression);
        let as_written = compile(expression, parts.is_none())?;
        let first_vlan = parts.map(|(before, id, after)| {
            let with = |answer| compile(&format!("{before} {answer} {after}"), false);
            anyhow::Ok(VlanTest { id, if_true: with(TRUE)?, if_false: with(FALSE)? })
        });
        let tag_offset = match format.link {
            Link::ETHERNET => Some(12),
            Link::LINUX_COOKED => Some(14),
            _ => None,
        };
        let first_vlan = first_vlan.transpose()?;
        Ok(Self { as_written, first_vlan, tag_offset, untagged: Vec::new() })
    }

    pub fn accepts(&mut self, frame: &[u8], wire_length: u32) -> bool {
        let Some((head, [0x81, 0x00, high, low, rest @ ..] | [0x88, 0xa8, high, low, rest @ ..])) =
            self.tag_offset.and_then(|offset| frame.split_at_checked(offset))
        else {
            return run(&self.as_written, frame, wire_length);
        };
        let id = u16::from_be_bytes([*high, *low]) & VLAN_ID_MASK;
        let program = match &self.first_vlan {
            None => &self.as_written,
            Some(test) if test.id.is_none_or(|wanted| wanted == id) => &test.if_true,
            Some(test) => &test.if_false,
        };
        self.untagged.clear();
        self.untagged.extend_from_slice(head);
        self.untagged.extend_from_slice(rest);
        run(program, &self.untagged, wire_length.saturating_sub(TAG_BYTES as u32))
    }
}

fn run(program: &BpfProgram, frame: &[u8], wire_length: u32) -> bool {
    let program = program.get_instructions().as_ptr();
    // SAFETY: libpcap compiled the program, and checks each of its loads against the length.
    unsafe { bpf_filter(program, frame.as_ptr(), wire_length, frame.len() as c_uint) != 0 }
}

/// The text before the first `vlan`, the number after it if there is one, and the rest.
fn split_at_vlan(expression: &str) -> Option<(&str, Option<u16>, &str)> {
    let in_word = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let (before, after) = expression
        .match_indices("vlan")
        .map(|(start, word)| (&expression[..start], &expression[start + word.len()..]))
        .find(|(before, after)| !before.ends_with(in_word) && !after.starts_with(in_word))?;

    // The number may stand in brackets, and is written as in C.
    let inner = after.trim_start_matches([' ', '\t', '\n', '(']);
    let (word, mut rest) = inner.split_at(inner.find(|c| !in_word(c)).unwrap_or(inner.len()));
    let id = match word.as_bytes() {
        [b'0', b'x' | b'X', ..] => u16::from_str_radix(&word[2..], 16),
        [b'0', ..] => u16::from_str_radix(word, 8),
        _ => word.parse(),
    };
    let Ok(id) = id else { return Some((before, None, after)) };
    for _ in after[..after.len() - inner.len()].matches('(') {
        rest = rest.trim_start().strip_prefix(')')?;
    }
    Some((before, Some(id), rest))
}

pub fn explain(expression: &str, error: pcap::Error) -> anyhow::Error {
    let cause = pcap_message(error);
    anyhow::anyhow!("cannot use the capture filter {expression:?}: {cause}; see `man pcap-filter`")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_vlan_is_found_with_its_number() {
        for (expression, expected) in [
            ("host vlan-7.example", None),
            ("vlan", Some(("", None, ""))),
            ("not(vlan)or vlan 3", Some(("not(", None, ")or vlan 3"))),
            ("tcp and vlan 10 and vlan 20", Some(("tcp and ", Some(10), " and vlan 20"))),
            ("(vlan ( 0x10 ))", Some(("(", Some(16), ")"))),
            ("vlan 010&&ip", Some(("", Some(8), "&&ip"))),
        ] {
            assert_eq!(split_at_vlan(expression), expected);
        }
    }
}
