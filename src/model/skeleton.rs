//! The complete deterministic automaton that gives a model its structure.

use anyhow::{Result, ensure};

use crate::automata::{Nfa, StateId};

/// Keeps a model within a few tens of megabytes.
pub const MOST_STATES: usize = 8192;

/// Where the bytes of a buffer would stand in a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    Payload,
    Target,
    Headers,
    Value,
    Body,
}

impl Entry {
    pub const ALL: [Self; 5] =
        [Self::Payload, Self::Target, Self::Headers, Self::Value, Self::Body];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Skeleton {
    pub(super) next: Vec<[u16; 256]>,
    /// The state for each of [`Entry::ALL`].
    pub(super) entries: [u16; Entry::ALL.len()],
}

impl Skeleton {
    /// A user's DFA. Final states mean nothing here, since a payload may end anywhere.
    pub fn from_dfa(dfa: &Nfa) -> Result<Self> {
        ensure!(dfa.initial().len() == 1, "a skeleton needs exactly one initial state");
        let edges = dfa.states().flat_map(|source| {
            let edges = dfa.edges(source).iter();
            edges.flat_map(move |edge| {
                edge.bytes.iter().map(move |byte| (source, byte, edge.target))
            })
        });
        Self::from_edges(dfa.state_count(), dfa.initial()[0], edges)
    }

    /// Adds one state, which takes every payload that leaves the given edges.
    pub(super) fn from_edges(
        states: usize,
        initial: StateId,
        edges: impl Iterator<Item = (StateId, u8, StateId)>,
    ) -> Result<Self> {
        ensure!(
            states < MOST_STATES,
            "it has {states} states; a skeleton takes {}",
            MOST_STATES - 1
        );
        let elsewhere = states as u16;
        let mut next = vec![[elsewhere; 256]; states + 1];
        for (source, byte, target) in edges {
            let slot = &mut next[source as usize][usize::from(byte)];
            ensure!(
                *slot == elsewhere || *slot == target as u16,
                "a state has two edges for byte {byte:#04x}; a skeleton must be deterministic"
            );
            *slot = target as u16;
        }
        Ok(Self { next, entries: [initial as u16; Entry::ALL.len()] })
    }

    pub(super) fn entry(&self, entry: Entry) -> usize {
        usize::from(self.entries[entry as usize])
    }
}
