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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Changes nothing about what raises an alert. It takes no value, or one after `=`.
    Switch,
    /// The same, with a value.
    Harmless,
    /// Names the configuration.
    Configuration,
    /// Changes the configuration, and so is passed on when the IDS is asked for that.
    Setting,
    RulePath,
    /// A rule file that takes the place of the configuration's.
    OnlyRulePath,
    RuleText,
}

/// Flags, and their role.
pub type Flags = [(&'static str, Role)];

#[derive(Debug, PartialEq)]
pub struct Argument {
    pub flag: String,
    pub value: String,
    /// `None` if the flag is unknown.
    pub role: Option<Role>,
}

pub fn role_of(flag: &str, flags: &Flags) -> Option<Role> {
    flags.iter().find(|(names, _)| names.split_whitespace().any(|it| it == flag)).map(|row| row.1)
}

/// Takes `--flag value`, `--flag=value`, `-f value` and `-fvalue`.
pub fn parse(words: &[String], flags: &Flags) -> Vec<Argument> {
    let mut words = words.iter().peekable();
    let mut arguments = Vec::new();
    while let Some(word) = words.next() {
        let short = word.split_at_checked(2).filter(|(flag, value)| {
            !value.is_empty() && role_of(flag, flags).is_some_and(|role| role != Role::Switch)
        });
        let joined = if word.starts_with("--") { word.split_once('=') } else { short };
        let flag = joined.map_or(word.as_str(), |(flag, _)| flag);
        let role = role_of(flag, flags);
        let value = match (joined, role) {
            (Some((_, value)), _) => Some(value.to_owned()),
            (None, Some(Role::Switch)) => None,
            (None, Some(_)) => words.next().cloned(),
            (None, None) => words.next_if(|next| !next.starts_with('-')).cloned(),
        };
        arguments.push(Argument { flag: flag.to_owned(), value: value.unwrap_or_default(), role });
    }
    arguments
}
