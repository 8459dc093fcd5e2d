//! A skeleton learned from payloads by state merging, after ALERGIA (Carrasco and Oncina, 1994).
//!
//! Each edge that has no target yet is a *candidate*: the root of the tree of all that followed it.
//! It is merged with a state whose own tree passes Hoeffding's test against it, or else becomes a
//! state. The most frequent candidates go first.
//!
//! ALERGIA stops a word at its first candidate. Payloads are long and few, so nearly all of their
//! bytes would lie in branches too thin to test. Here a payload goes on as if only its last byte
//! were known, and gives evidence at every candidate on its way.
//!
//! The cost is one walk over the payloads for each pass, and one test for each candidate and state.

use super::counts::END;
use super::skeleton::{Entry, Skeleton};

/// Labelling takes longer with each state.
const MOST_STATES: usize = 400;
/// The occurrences that a candidate needs to be decided, in the first passes and in later ones.
const EVIDENCE: [usize; 4] = [4096, 1024, 256, 64];
const PASSES_FOR_EACH: usize = 6;
/// The chance that the test tells two samples of one distribution apart by a given byte.
const ALPHA: f64 = 0.05;
/// Trees are compared this many bytes deep, along the branches that are at least this frequent.
const DEPTH: usize = 3;
const THINNEST_BRANCH: usize = 32;

const START: usize = 0;
/// The state in which nothing is known of the bytes before. Its edges stand in for missing ones.
const ANYWHERE: usize = 1;
/// What leads to each of [`Entry::ALL`].
const BEFORE_ENTRY: [&str; Entry::ALL.len()] =
    ["", "GET ", "GET / HTTP/1.1\r\n", "GET / HTTP/1.1\r\nHost: ", "HTTP/1.1 200 OK\r\n\r\n"];

impl Skeleton {
    pub fn learned(payloads: &[Vec<u8>]) -> Self {
        let mut merger = Merger::new(payloads);
        for evidence in EVIDENCE {
            for _ in 0..PASSES_FOR_EACH {
                if !merger.pass(payloads, evidence) {
                    break;
                }
            }
        }
        let row = |state| std::array::from_fn(|byte| merger.step(state, byte as u8) as u16);
        let after = |text: &str| text.bytes().fold(START, |state, byte| merger.step(state, byte));
        Self {
            next: (0..merger.trees.len()).map(row).collect(),
            entries: BEFORE_ENTRY.map(|text| after(text) as u16),
        }
    }
}

struct Merger {
    /// For each state, what followed it when it was a candidate.
    trees: Vec<Tree>,
    edges: Vec<[Option<u16>; 256]>,
}

impl Merger {
    fn new(payloads: &[Vec<u8>]) -> Self {
        let bytes: usize = payloads.iter().map(Vec::len).sum();
        let suffixes = payloads.iter().flat_map(|it| (1..=it.len()).map(|at| &it[at..]));
        let starts = payloads.iter().map(|payload| Future::of(payload)).collect();
        let anywhere = suffixes.step_by(bytes / EVIDENCE[0] + 1).map(Future::of).collect();
        let trees = [starts, anywhere].map(|mut futures: Vec<Future>| Tree::of(&mut futures));
        Self { trees: trees.into(), edges: vec![[None; 256]; 2] }
    }

    fn step(&self, state: usize, byte: u8) -> usize {
        let edge = |state: usize| self.edges[state][usize::from(byte)];
        edge(state).or(edge(ANYWHERE)).map_or(ANYWHERE, usize::from)
    }

    /// Decides the candidates that occur often enough. Returns whether there were any.
    fn pass(&mut self, payloads: &[Vec<u8>], evidence: usize) -> bool {
        let mut futures = vec![Vec::new(); 256 * self.edges.len()];
        for payload in payloads {
            let mut state = START;
            for (at, &byte) in payload.iter().enumerate() {
                let sources = [Some(state), (state != ANYWHERE).then_some(ANYWHERE)];
                let is_open = |&source: &usize| self.edges[source][usize::from(byte)].is_none();
                for source in sources.into_iter().flatten().take_while(is_open) {
                    futures[256 * source + usize::from(byte)].push(Future::of(&payload[at + 1..]));
                }
                state = self.step(state, byte);
            }
        }
        let mut ripe: Vec<_> = futures
            .iter_mut()
            .enumerate()
            .filter(|(_, futures)| futures.len() >= evidence)
            .collect();
        ripe.sort_by_key(|(_, futures)| std::cmp::Reverse(futures.len()));
        for (edge, futures) in &mut ripe {
            let target = self.merge_or_promote(Tree::of(futures));
            self.edges[*edge / 256][*edge % 256] = Some(target as u16);
        }
        !ripe.is_empty()
    }

    /// Of the states that pass the test the closest is taken, where ALERGIA takes the first.
    fn merge_or_promote(&mut self, tree: Tree) -> usize {
        let is_full = self.trees.len() >= MOST_STATES;
        let others = self.trees.iter().enumerate().skip(ANYWHERE);
        let compatible = others.filter(|(_, other)| is_full || tree.is_compatible_with(other));
        let distances = compatible.map(|(state, other)| (tree.gaps(other).sum::<f64>(), state));
        distances.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, state)| state).unwrap_or_else(|| {
            self.trees.push(tree);
            self.edges.push([None; 256]);
            self.trees.len() - 1
        })
    }
}

/// The next few bytes, with [`END`] for those past the payload's end.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Future([u16; DEPTH]);

impl Future {
    fn of(rest: &[u8]) -> Self {
        Self(std::array::from_fn(|at| rest.get(at).map_or(END as u16, |&byte| byte.into())))
    }
}

/// The top of a prefix tree, with frequencies.
struct Tree {
    count: f64,
    /// Of each next byte, and of the end.
    shares: [f32; END + 1],
    branches: Vec<(usize, Tree)>,
}

impl Tree {
    fn of(futures: &mut [Future]) -> Self {
        futures.sort_unstable();
        Self::below(futures, 0)
    }

    fn below(sorted: &[Future], depth: usize) -> Self {
        let mut tree =
            Self { count: sorted.len() as f64, shares: [0.0; END + 1], branches: vec![] };
        for alike in sorted.chunk_by(|a, b| a.0[depth] == b.0[depth]) {
            let next = usize::from(alike[0].0[depth]);
            tree.shares[next] = alike.len() as f32 / sorted.len() as f32;
            if next != END && depth + 1 < DEPTH && alike.len() >= THINNEST_BRANCH {
                tree.branches.push((next, Self::below(alike, depth + 1)));
            }
        }
        tree
    }

    fn gaps(&self, other: &Self) -> impl Iterator<Item = f64> {
        self.shares.iter().zip(&other.shares).map(|(a, b)| f64::from((a - b).abs()))
    }

    fn is_compatible_with(&self, other: &Self) -> bool {
        let bound =
            ((2.0 / ALPHA).ln() / 2.0).sqrt() * (self.count.powf(-0.5) + other.count.powf(-0.5));
        let agrees = |(byte, branch): &(usize, Self)| {
            let twin = other.branches.binary_search_by_key(byte, |&(byte, _)| byte);
            twin.ok().is_none_or(|twin| branch.is_compatible_with(&other.branches[twin].1))
        };
        self.gaps(other).all(|gap| gap <= bound) && self.branches.iter().all(agrees)
    }
}
