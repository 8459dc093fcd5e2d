//! `.pcre` files: one `/pattern/flags` a line.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};

use super::{FLAGS, Scope, parser};

/// Snort's and Suricata's flags for buffers and limits, which mean nothing in a plain list.
const IDS_FLAGS: &str = "BCDHIKMOPQRSUVWYZ";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    /// What stands between the slashes.
    pub source: Vec<u8>,
    /// Those of [`FLAGS`] that are set.
    pub flags: String,
    pub line: usize,
    /// Of the source's first byte, from 1.
    pub column: usize,
}

/// The file's patterns. There is at least one, and each compiles.
/// The path is only for messages.
pub fn parse_list(text: &[u8], path: &Path) -> Result<Vec<Listed>> {
    let path = path.display();
    let mut patterns = Vec::new();
    for (written, line) in text.split(|&byte| byte == b'\n').zip(1..) {
        if !matches!(written.trim_ascii(), [] | [b'#', ..]) {
            patterns.push(
                parse_line(written, line)
                    .map_err(|(column, problem)| anyhow!("{path}:{line}:{column}: {problem}"))?,
            );
        }
    }
    ensure!(!patterns.is_empty(), "{path} holds no patterns; write one /pattern/flags a line");
    Ok(patterns)
}

/// The pattern, or a column and what is wrong there.
fn parse_line(written: &[u8], line: usize) -> Result<Listed, (usize, String)> {
    let written = written.trim_ascii_end();
    let open = written.len() - written.trim_ascii_start().len();
    let Some(close) =
        memchr::memrchr(b'/', written).filter(|&at| at > open && written[open] == b'/')
    else {
        return Err((open + 1, "a pattern stands between slashes; write /pattern/flags".into()));
    };
    let mut flags = String::new();
    for (&byte, column) in written[close + 1..].iter().zip(close + 2..) {
        let flag = char::from(byte);
        if FLAGS.contains(flag) {
            flags.push(flag);
        } else if !IDS_FLAGS.contains(flag) {
            return Err((column, format!("{flag:?} is no flag; the flags are {FLAGS}")));
        }
    }
    let (source, column) = (&written[open + 1..close], open + 2);
    parser::parse(source, &flags, Scope::Whole)
        .map_err(|error| (column + error.column - 1, error.problem.into()))?;
    Ok(Listed { source: source.to_vec(), flags, line, column })
}
