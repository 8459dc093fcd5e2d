//! The IDS's command line.

use std::str::FromStr;

/// A command line, split as a shell would split it. Nothing is expanded.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Words(pub Vec<String>);

impl FromStr for Words {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        shlex::split(text).map(Self).ok_or_else(|| "a quote is not closed".into())
    }
}
