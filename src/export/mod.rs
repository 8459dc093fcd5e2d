//! Automata and their errors in other tools' formats.

mod dot;
mod plot;
#[cfg(test)]
mod tests;
mod verilog;

pub use dot::Dot;
pub use plot::{Plot, Series};
pub use verilog::Verilog;

use crate::automata::ByteSet;

/// The set as a pattern would write it, in printable ASCII.
fn class_notation(bytes: &ByteSet) -> String {
    let shown = |byte: u8| match byte {
        b'\t' | b'\n' | b'\r' => byte.escape_ascii().to_string(),
        b'\\' | b'[' | b']' | b'^' | b'-' => format!("\\{}", char::from(byte)),
        _ if byte.is_ascii_graphic() => char::from(byte).into(),
        _ => format!("\\x{byte:02x}"),
    };
    let listed = |bytes: ByteSet| {
        let members: Vec<u8> = bytes.iter().collect();
        let runs = members.chunk_by(|byte, next| next - byte == 1).map(|run| match *run {
            [first, _, .., last] => format!("{}-{}", shown(first), shown(last)),
            _ => run.iter().copied().map(shown).collect(),
        });
        runs.collect::<String>()
    };
    match bytes.len() {
        256 => "any".into(),
        1 => listed(*bytes),
        129.. => format!("[^{}]", listed(!*bytes)),
        _ => format!("[{}]", listed(*bytes)),
    }
}
