//! An automaton as a Graphviz drawing.

use std::fmt;

use super::class_notation;
use crate::automata::{Nfa, StateId};

pub struct Dot<'a> {
    pub nfa: &'a Nfa,
    /// What to call each state.
    pub numbers: &'a [u64],
}

impl fmt::Display for Dot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = |state: StateId| self.numbers[state as usize];
        writeln!(
            f,
            "digraph nfa {{\n  rankdir=LR;\n  node [shape=circle];\n  start [shape=point];"
        )?;
        for state in self.nfa.finals() {
            writeln!(f, "  {} [shape=doublecircle];", number(state))?;
        }
        for &state in self.nfa.initial() {
            writeln!(f, "  start -> {};", number(state))?;
        }
        for state in self.nfa.states() {
            for edge in self.nfa.edges(state) {
                let label = class_notation(&edge.bytes).replace('\\', "\\\\").replace('"', "\\\"");
                writeln!(f, "  {} -> {} [label=\"{label}\"];", number(state), number(edge.target))?;
            }
        }
        writeln!(f, "}}")
    }
}
