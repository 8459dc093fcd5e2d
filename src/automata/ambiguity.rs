//! Whether a word can have two accepting runs.

use rustc_hash::FxHashMap;

use super::graph::reachable;
use super::{Nfa, StateId};

/// Whether no word has two accepting runs: the trimmed product of the automaton with itself lies on
/// the diagonal. Each pair of edges compared is taken off `left`; `None` if that runs out.
pub fn is_unambiguous(nfa: &Nfa, left: &mut usize) -> Option<bool> {
    *left = left.checked_sub(nfa.initial().len().checked_pow(2)?)?;
    let mut square = Square::default();
    for &first in nfa.initial() {
        for &second in nfa.initial() {
            square.node(first, second);
        }
    }
    let mut node = 0;
    while let Some(&(first, second)) = square.pairs.get(node) {
        *left = left.checked_sub(nfa.edges(first).len().checked_mul(nfa.edges(second).len())?)?;
        for one in nfa.edges(first) {
            for other in nfa.edges(second).iter().filter(|o| !(o.bytes & one.bytes).is_empty()) {
                let next = square.node(one.target, other.target);
                square.incoming[next].push(node as u32);
            }
        }
        node += 1;
    }

    let Square { pairs, incoming, .. } = square;
    let accepting = (0..).zip(&pairs).filter(|(_, (p, q))| nfa.is_final(*p) && nfa.is_final(*q));
    let useful = reachable(pairs.len(), accepting.map(|(node, _)| node), |node| {
        incoming[node as usize].iter().copied()
    });
    Some(useful.iter_ones().all(|node| pairs[node].0 == pairs[node].1))
}

/// The pairs of states that one word reaches, regardless of their order.
#[derive(Default)]
struct Square {
    pairs: Vec<(StateId, StateId)>,
    nodes: FxHashMap<(StateId, StateId), usize>,
    incoming: Vec<Vec<u32>>,
}

impl Square {
    fn node(&mut self, first: StateId, second: StateId) -> usize {
        *self.nodes.entry((first.min(second), first.max(second))).or_insert_with_key(|&pair| {
            self.pairs.push(pair);
            self.incoming.push(Vec::new());
            self.pairs.len() - 1
        })
    }
}
