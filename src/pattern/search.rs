//! From a pattern's positions to the NFA of a search for it.
//!
//! Assertions vanish here. A position becomes one state for each kind of byte that a neighbouring
//! assertion tells apart, and an edge is made only between kinds for which the assertion holds.

use std::ops::Range;

use super::boundary::{Boundary, Side};
use super::positions::Positions;
use crate::automata::{ByteSet, Nfa, StateId};

/// Skips the bytes before a match.
const FLOATING: usize = 0;
/// Active only before the first byte.
const START: usize = 1;

/// A state: the bytes that enter it, and the kind that assertions take them for.
#[derive(Clone, Copy)]
struct State {
    bytes: ByteSet,
    kind: Side,
    is_final: bool,
    /// A match is complete whatever follows, so the sink stands in for the state.
    is_settled: bool,
}

#[derive(Default)]
struct Draft {
    states: Vec<State>,
    edges: Vec<(usize, ByteSet, usize)>,
    /// For each position, its states.
    copies: Vec<Range<usize>>,
    /// For each position, where a match may end after it.
    accepts: Vec<Boundary>,
    /// Entered by the newline that `$` allows at the subject's end.
    last_newline: usize,
    sink: usize,
}

pub fn automaton(positions: &Positions) -> Nfa {
    let mut draft = Draft::default();
    draft.add_state(ByteSet::ALL, Side::Other);
    draft.add_state(ByteSet::EMPTY, Side::Edge);
    let lookbacks = draft.add_lookbacks(positions);
    draft.add_positions(positions);
    draft.last_newline = draft.add_state(ByteSet::of(b'\n'), Side::Newline);
    draft.sink = draft.add_state(ByteSet::ALL, Side::Other);
    draft.states[draft.last_newline].is_final = true;
    draft.states[draft.sink].is_final = true;
    draft.edges.push((draft.sink, ByteSet::ALL, draft.sink));

    draft.connect_starts(positions, lookbacks);
    for link in &positions.links {
        draft.copies[link.from].clone().for_each(|from| draft.connect(from, link.to, link.when));
    }
    for &(position, when) in &positions.ends.last {
        draft.copies[position].clone().for_each(|state| draft.accept(state, when));
    }
    draft.trimmed()
}

/// Whether a condition at the start of a match depends on what came before.
fn looks_back(when: Boundary) -> bool {
    when != Boundary::ALWAYS
        && [Side::Word, Side::Newline, Side::Edge].iter().any(|&kind| when.tells_previous(kind))
}

/// The bytes, split so that each kind that is told apart stands alone.
fn split(bytes: ByteSet, is_told: impl Fn(Side) -> bool) -> impl Iterator<Item = (ByteSet, Side)> {
    let mut rest = bytes;
    Side::BYTES.into_iter().filter_map(move |kind| {
        let part = match kind {
            Side::Other => rest,
            _ if is_told(kind) => rest & kind.bytes(),
            _ => return None,
        };
        rest = rest & !part;
        (!part.is_empty()).then_some((part, kind))
    })
}

impl Draft {
    fn add_state(&mut self, bytes: ByteSet, kind: Side) -> usize {
        self.states.push(State { bytes, kind, is_final: false, is_settled: false });
        self.states.len() - 1
    }

    /// States for the byte before a match, which a leading `^` or `\b` asks about.
    fn add_lookbacks(&mut self, positions: &Positions) -> Range<usize> {
        let first = self.states.len();
        let ends = &positions.ends;
        let conditions = || ends.first.iter().map(|gate| gate.1).chain([ends.empty]);
        let is_told = |kind| conditions().any(|when| when.tells_previous(kind));
        for (bytes, kind) in split(ByteSet::ALL, is_told) {
            self.add_state(bytes, kind);
        }
        first..self.states.len()
    }

    fn add_positions(&mut self, positions: &Positions) {
        let mut told = vec![[false; 3]; positions.bytes.len()];
        let mut note = |position: usize, when, tells: fn(Boundary, Side) -> bool| {
            if when != Boundary::ALWAYS {
                for kind in [Side::Word, Side::Newline] {
                    told[position][kind as usize] |= tells(when, kind);
                }
            }
        };
        for link in &positions.links {
            note(link.from, link.when, Boundary::tells_previous);
            note(link.to, link.when, Boundary::tells_next);
        }
        for &(position, when) in &positions.ends.first {
            note(position, when, Boundary::tells_next);
        }
        self.accepts = vec![Boundary::NEVER; positions.bytes.len()];
        for &(position, when) in &positions.ends.last {
            note(position, when, Boundary::tells_previous);
            self.accepts[position] = when;
        }
        for (&bytes, told) in positions.bytes.iter().zip(told) {
            let first = self.states.len();
            for (bytes, kind) in split(bytes, |kind| told[kind as usize]) {
                self.add_state(bytes, kind);
            }
            self.copies.push(first..self.states.len());
        }
    }

    fn connect_starts(&mut self, positions: &Positions, lookbacks: Range<usize>) {
        for state in lookbacks.clone().chain([FLOATING]) {
            self.edges.push((FLOATING, self.states[state].bytes, state));
        }
        let sources = |when| match looks_back(when) {
            true => START..lookbacks.end,
            false => FLOATING..START,
        };
        for &(position, when) in &positions.ends.first {
            sources(when).for_each(|from| self.connect(from, position, when));
        }
        let when = positions.ends.empty;
        sources(when).for_each(|state| self.accept(state, when));
    }

    fn connect(&mut self, from: usize, position: usize, when: Boundary) {
        let previous = self.states[from].kind;
        for to in self.copies[position].clone() {
            let State { bytes, kind, .. } = self.states[to];
            if when.holds(previous, kind) {
                self.edges.push((from, bytes, to));
            } else if bytes.contains(b'\n')
                && when.holds(previous, Side::LastNewline)
                && self.accepts[position].holds(Side::Newline, Side::Edge)
            {
                self.edges.push((from, ByteSet::of(b'\n'), self.last_newline));
            }
        }
    }

    /// Lets a match end in this state where the condition holds.
    fn accept(&mut self, state: usize, when: Boundary) {
        let previous = self.states[state].kind;
        let holds = |next: &Side| when.holds(previous, *next);
        let next_bytes = Side::BYTES.into_iter().filter(holds).map(Side::bytes);
        let next_bytes = next_bytes.fold(ByteSet::EMPTY, |all, bytes| all | bytes);
        self.states[state].is_final = holds(&Side::Edge);
        self.states[state].is_settled = holds(&Side::Edge) && next_bytes == ByteSet::ALL;
        if !next_bytes.is_empty() {
            self.edges.push((state, next_bytes, self.sink));
        }
        if holds(&Side::LastNewline) && !holds(&Side::Newline) {
            self.edges.push((state, ByteSet::of(b'\n'), self.last_newline));
        }
    }

    /// The states that lie between an initial and a final one, in their order.
    fn trimmed(self) -> Nfa {
        let Self { states, mut edges, sink, .. } = self;
        let stand_in = |state: usize| if states[state].is_settled { sink } else { state };
        edges.retain_mut(|(from, _, to)| {
            *to = stand_in(*to);
            !states[*from].is_settled
        });
        edges.sort_by_key(|&(from, _, to)| (from, to));
        let mut initial = vec![stand_in(FLOATING), stand_in(START)];
        if initial.contains(&sink) {
            initial = vec![sink];
        }

        let mut reached: Vec<bool> = (0..states.len()).map(|id| initial.contains(&id)).collect();
        spread(&mut reached, edges.iter().map(|&(from, _, to)| (from, to)));
        let mut useful: Vec<bool> = states.iter().map(|state| state.is_final).collect();
        spread(&mut useful, edges.iter().rev().map(|&(from, _, to)| (to, from)));

        let mut count = 0;
        let ids: Vec<Option<StateId>> = std::iter::zip(reached, useful)
            .map(|(reached, useful)| (reached && useful).then_some(count).inspect(|_| count += 1))
            .collect();
        let mut nfa = Nfa::with_states(count.max(1) as usize);
        // An automaton that accepts nothing keeps one state.
        nfa.set_initial(0);
        initial.iter().filter_map(|&state| ids[state]).for_each(|id| nfa.set_initial(id));
        let finals = ids.iter().zip(&states).filter(|(_, state)| state.is_final);
        finals.filter_map(|(id, _)| *id).for_each(|id| nfa.set_final(id));
        for (from, bytes, to) in edges {
            if let (Some(from), Some(to)) = (ids[from], ids[to]) {
                nfa.add_edge(from, bytes, to);
            }
        }
        nfa
    }
}

/// Marks all that the arrows lead to. They run along the pattern, so few sweeps are needed.
fn spread(marked: &mut [bool], arrows: impl Iterator<Item = (usize, usize)> + Clone) {
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (from, to) in arrows.clone() {
            if marked[from] && !marked[to] {
                marked[to] = true;
                changed = true;
            }
        }
    }
}
