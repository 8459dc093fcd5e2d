//! A capture filter kept in a file, as tcpdump, Snort and Suricata take it after `-F`.

use std::path::Path;

use anyhow::ensure;

use crate::text;

/// The expression on one line, without its comments. An empty one accepts every packet.
pub fn read(path: &Path) -> anyhow::Result<String> {
    let text = text::read_settings(path)?;
    let mut words = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let code = line.split_once('#').map_or(line, |(code, _comment)| code);
        ensure!(
            !code.contains(text::UNREADABLE),
            "{}: line {number}: {}",
            path.display(),
            text::NOT_UNICODE
        );
        words.extend(code.split_whitespace());
    }
    Ok(words.join(" "))
}
