//! The entries of packet mode: `.pcre` lists, `.fa` automata, and rules cut down to one option.

use std::path::Path;

use anyhow::{Context, Result};

use super::rule_pattern::accept_everything;
use super::{Entry, Precise, RuleName, RulePattern};
use crate::automata::Nfa;
use crate::exact::Regex;
use crate::pattern::{self, Scope};
use crate::rules::{Buffer, Rule};
use crate::text;

pub fn is_list(path: &Path) -> bool {
    has_extension(path, "pcre") || has_extension(path, "fa")
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

pub fn parse(path: &Path, bytes: &[u8]) -> Result<Vec<Entry>> {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    if has_extension(path, "fa") {
        let nfa =
            Nfa::read_fa(&text::to_string(bytes)).with_context(|| path.display().to_string())?;
        let name = RuleName { id: file.into_owned(), message: String::new() };
        return Ok(vec![entry(name, RulePattern::automaton(nfa), Vec::new())]);
    }
    let listed = pattern::parse_list(bytes, path)?.into_iter().map(|listed| {
        let place = || format!("{}:{}:{}", path.display(), listed.line, listed.column);
        Regex::new(&listed.source, &listed.flags).with_context(place)?;
        let (pattern, widened) =
            RulePattern::expression(Buffer::Payload, &listed.source, &listed.flags, Scope::Whole)
                .with_context(place)?;
        let message = format!("/{}/{}", text::to_string(&listed.source), listed.flags);
        let name = RuleName { id: format!("{file}:{}", listed.line), message };
        Ok(entry(name, pattern, widened.into_iter().map(String::from).collect()))
    });
    listed.collect()
}

/// A rule's longest option, looked for anywhere in a payload.
pub fn of_rule(rule: &Rule) -> Entry {
    let patterns = rule
        .sections
        .iter()
        .flat_map(|section| RulePattern::all_of(section, false))
        .map(|(_, pattern)| pattern);
    let longest = patterns
        .max_by_key(|pattern| pattern.states)
        .map(|pattern| RulePattern { buffer: Buffer::Payload, ..pattern });
    let precise = if longest.is_some() { Precise::Widened } else { Precise::HeaderOnly };
    let pattern = longest.unwrap_or_else(|| RulePattern::automaton(accept_everything()));
    Entry { precise, ..entry(super::compiler::name_of(rule), pattern, vec!["packet mode".into()]) }
}

fn entry(name: RuleName, pattern: RulePattern, notes: Vec<String>) -> Entry {
    let precise = if notes.is_empty() { Precise::Exact } else { Precise::Widened };
    Entry { name, patterns: vec![pattern], precise, notes }
}
