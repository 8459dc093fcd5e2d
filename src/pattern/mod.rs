//! PCRE patterns and literals, compiled to NFAs.
//!
//! The meaning is PCRE2's on bytes: no UTF, LF as the newline, ASCII letters. What an NFA cannot
//! say is widened, so the automaton accepts at least every subject in which PCRE2 finds a match.

mod boundary;
mod class;
mod escape;
mod group;
mod list;
mod parser;
mod positions;
mod search;
#[cfg(test)]
mod tests;
mod tree;

use std::ops::RangeInclusive;

use crate::automata::{ByteSet, Nfa};
use boundary::Boundary;
pub use list::parse_list;
use positions::Positions;
use tree::Node;

/// The flags that change what a pattern means.
pub const FLAGS: &str = "ismxAEG";

/// What the automaton will be run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The very subject that PCRE2 would search.
    Whole,
    /// Bytes in which the subject's edges are unknown, so anchors and `\b` hold anywhere.
    Fragment,
}

#[derive(Clone, Debug)]
pub struct Compiled {
    /// A trimmed position automaton, numbered along the pattern.
    ///
    /// The initial states come first: one that loops on every byte unless the pattern is anchored,
    /// and one without incoming edges for what can match only at the start. The accepting sink,
    /// which edges of any label may enter, comes last.
    pub nfa: Nfa,
    /// The constructs for which the automaton accepts more than PCRE2. Empty if it is exact.
    pub widened: Vec<&'static str>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem} (column {column} of the pattern)")]
pub struct PatternError {
    /// In bytes, from 1.
    pub column: usize,
    pub problem: &'static str,
}

/// The automaton of a search for `/source/flags`. Letters outside [`FLAGS`] are ignored.
pub fn compile(source: &[u8], flags: &str, scope: Scope) -> Result<Compiled, PatternError> {
    let (tree, widened) = parser::parse(source, flags, scope)?;
    Ok(search_for(tree, widened))
}

/// Whether [`compile`] would succeed, found out at less cost.
pub fn is_valid(source: &[u8], flags: &str) -> bool {
    parser::parse(source, flags, Scope::Whole).is_ok()
}

/// Whether a match may take no bytes.
pub fn may_match_empty(source: &[u8], flags: &str) -> bool {
    parser::parse(source, flags, Scope::Whole).map_or(true, |(tree, _)| tree.outline().min == 0)
}

/// Where in its subject a literal lies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    /// The bytes before it. A range that is wide or far out is widened like a pattern's count.
    pub skipped: RangeInclusive<usize>,
    pub ends_subject: bool,
}

/// The automaton of a search for these bytes: in that place, or anywhere.
pub fn literal(bytes: &[u8], nocase: bool, place: Option<&Place>) -> Nfa {
    let mut items = Vec::with_capacity(bytes.len() + 3);
    if let Some(place) = place {
        let (min, max) = place.skipped.clone().into_inner();
        items.push(Node::Assert(Boundary::START));
        items.push(Node::Bytes(ByteSet::ALL).repeated(min, Some(max.max(min))));
    }
    items.extend(bytes.iter().map(|&byte| Node::bytes(ByteSet::of(byte), nocase)));
    items.extend(place.filter(|place| place.ends_subject).map(|_| Node::Assert(Boundary::END)));
    search_for(Node::Sequence(items), Vec::new()).nfa
}

fn search_for(mut tree: Node, mut widened: Vec<&'static str>) -> Compiled {
    tree.trim_for_search();
    let positions = Positions::of(&tree);
    widened.extend(positions.widened);
    Compiled { nfa: search::automaton(&positions), widened }
}
