//! Where the subcommands' results go.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, Result};

/// Writes a file, or standard output for `-`.
pub fn write(path: &Path, content: impl Display) -> Result<()> {
    if path == Path::new("-") {
        return print(content);
    }
    File::create(path).and_then(|file| write_all(file, content)).map_err(|error| {
        let path = path.display();
        anyhow::anyhow!("cannot write {path}: {error}; check its folder and permissions")
    })
}

/// A reader that has seen enough, such as `head`, is no error.
pub fn print(content: impl Display) -> Result<()> {
    match write_all(io::stdout().lock(), content) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

fn write_all(output: impl Write, content: impl Display) -> io::Result<()> {
    let mut output = BufWriter::new(output);
    write!(output, "{content}")?;
    output.flush()
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(serde_json::to_string_pretty(value)? + "\n")
}
