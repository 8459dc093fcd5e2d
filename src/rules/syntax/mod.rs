//! The text of rule files: statements, options, and the dialect that they are written in.

mod dialect;
mod lexer;

pub use dialect::{Clues, RuleDialect, is_modifier_or_buffer};
pub use lexer::{Lexer, RuleOption, RuleText, Statement, join_continued_lines, split_quoted};

/// Text from a file, made short and printable for a message.
pub fn excerpt(text: &[u8]) -> String {
    const MAX_BYTES: usize = 40;
    let shown = crate::text::to_string(&text[..text.len().min(MAX_BYTES)]);
    let ellipsis = if text.len() > MAX_BYTES { "..." } else { "" };
    shown.replace(char::is_control, " ") + ellipsis
}
