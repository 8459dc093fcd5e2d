//! The product of an automaton with the model: a Markov chain that reads a random word.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::budget::{Meter, OverBudget};
use super::distribution::Distribution;
use super::linear::{Accumulator, Entry, Matrix};
use crate::automata::{ByteSet, Edge, Nfa, StateId};

/// An automaton in which no word has two accepting runs, so that the chain counts each word once.
pub trait Unambiguous {
    fn initial(&mut self) -> Vec<StateId>;
    fn edges(&mut self, state: StateId, meter: &mut Meter) -> Result<&[Edge], OverBudget>;
    /// Whether the rest of the word no longer matters, so that the chain can stop here.
    fn is_settled(&self, state: StateId) -> bool;
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Node {
    pub state: StateId,
    /// The model's state, or `None` where the chain has stopped.
    pub model: Option<StateId>,
}

pub struct Product {
    /// The chain starts in each of the first `starts` of these.
    pub nodes: Vec<Node>,
    pub starts: usize,
    pub matrix: Matrix,
}

impl Product {
    /// Builds the part that words of some probability reach.
    pub fn new(
        automaton: &mut impl Unambiguous,
        model: &Distribution,
        meter: &mut Meter,
    ) -> Result<Self, OverBudget> {
        let mut nodes = Vec::new();
        let mut numbers: FxHashMap<Node, u32> = FxHashMap::default();
        let mut number = |nodes: &mut Vec<Node>, node: Node| {
            *numbers.entry(node).or_insert_with(|| {
                nodes.push(node);
                nodes.len() as u32 - 1
            })
        };
        for state in automaton.initial() {
            let model = (!automaton.is_settled(state)).then_some(model.initial);
            number(&mut nodes, Node { state, model });
        }

        let starts = nodes.len();
        let mut matrix = Matrix::new();
        let mut after = Accumulator::new(model.state_count());
        let (mut edges, mut row) = (Vec::new(), Vec::new());
        while let Some(&node) = nodes.get(matrix.size()) {
            if let Some(before) = node.model {
                automaton.edges(node.state, meter)?.clone_into(&mut edges);
                for &Edge { bytes, target: state } in &edges {
                    meter.work(8 + 2 * model.advance(&[(before, 1.0)], &bytes, &mut after))?;
                    if automaton.is_settled(state) {
                        let chance: f64 = after.drain().map(|(_, chance)| chance).sum();
                        let stop = Node { state, model: None };
                        row.extend((chance > 0.0).then(|| (number(&mut nodes, stop), chance)));
                    }
                    row.extend(after.drain().map(|(next, chance)| {
                        (number(&mut nodes, Node { state, model: Some(next) }), chance)
                    }));
                }
            }
            meter.state()?;
            meter.work(8 * row.len())?;
            meter.memory(128 + row.len() * size_of::<Entry>())?;
            matrix.push_row(row.drain(..));
        }
        Ok(Self { nodes, starts, matrix })
    }
}

/// The subset construction, done as far as it is asked for.
pub struct Subsets<'a, F> {
    nfa: &'a Nfa,
    /// May drop states that no longer matter from a set, and tells whether the outcome is settled.
    settle: F,
    subsets: Vec<Subset>,
    numbers: FxHashMap<Rc<[StateId]>, StateId>,
}

struct Subset {
    members: Rc<[StateId]>,
    settled: bool,
    edges: Option<Vec<Edge>>,
}

impl<'a, F: Fn(&mut Vec<StateId>) -> bool> Subsets<'a, F> {
    pub fn new(nfa: &'a Nfa, settle: F) -> Self {
        Self { nfa, settle, subsets: Vec::new(), numbers: FxHashMap::default() }
    }

    /// The NFA's states in a subset, in ascending order.
    pub fn members(&self, subset: StateId) -> &[StateId] {
        &self.subsets[subset as usize].members
    }

    fn number(&mut self, members: &mut Vec<StateId>) -> StateId {
        members.sort_unstable();
        members.dedup();
        let settled = (self.settle)(members) || members.is_empty();
        if let Some(&number) = self.numbers.get(members.as_slice()) {
            return number;
        }
        let (number, members) = (self.subsets.len() as StateId, Rc::from(members.as_slice()));
        self.numbers.insert(Rc::clone(&members), number);
        self.subsets.push(Subset { members, settled, edges: None });
        number
    }

    fn expand(&mut self, subset: StateId, meter: &mut Meter) -> Result<Vec<Edge>, OverBudget> {
        let nfa = self.nfa;
        let moves: Vec<&Edge> = self.members(subset).iter().flat_map(|&s| nfa.edges(s)).collect();
        let mut edges: Vec<Edge> = Vec::new();
        let mut targets = Vec::new();
        for bytes in ByteSet::classes(moves.iter().map(|edge| edge.bytes)) {
            let taken = moves.iter().filter(|edge| bytes.is_subset(&edge.bytes));
            targets.clear();
            targets.extend(taken.map(|edge| edge.target));
            meter.work(32 + 2 * moves.len() + 8 * targets.len())?;
            let known = self.subsets.len();
            let target = self.number(&mut targets);
            meter.memory(
                size_of::<Edge>() + (self.subsets.len() - known) * (96 + 4 * targets.len()),
            )?;
            match edges.iter_mut().find(|edge| edge.target == target) {
                Some(edge) => edge.bytes |= bytes,
                None if targets.is_empty() => {}
                None => edges.push(Edge { bytes, target }),
            }
        }
        edges.shrink_to_fit();
        Ok(edges)
    }
}

impl<F: Fn(&mut Vec<StateId>) -> bool> Unambiguous for Subsets<'_, F> {
    fn initial(&mut self) -> Vec<StateId> {
        vec![self.number(&mut self.nfa.initial().to_vec())]
    }

    fn edges(&mut self, state: StateId, meter: &mut Meter) -> Result<&[Edge], OverBudget> {
        let edges = match self.subsets[state as usize].edges.take() {
            Some(edges) => edges,
            None => self.expand(state, meter)?,
        };
        Ok(self.subsets[state as usize].edges.insert(edges))
    }

    fn is_settled(&self, state: StateId) -> bool {
        self.subsets[state as usize].settled
    }
}
