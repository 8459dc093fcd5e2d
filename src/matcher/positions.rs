//! Position automata, in which all edges into a state carry the same bytes.
//!
//! That is what makes a step `follow(active) & enabled_by[byte]`.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Rate, Tag};
use crate::automata::{ByteSet, Nfa, StateId};

const FEW_STEPS: f64 = 4.0;
/// Matches for each byte, from which most inputs hold one.
const COMMON: f64 = 1e-3;
const LONGEST_COMMON: usize = 4;

#[derive(Clone, Debug, Default)]
pub struct Position {
    pub bytes: ByteSet,
    pub follow: SmallVec<[u32; 4]>,
    /// A run may begin here on the input's first byte.
    pub first: bool,
    /// A run may begin here on any later byte.
    pub floating: bool,
    /// Reaching it is a match, whatever comes next.
    pub accepts: bool,
    /// Reaching it on the input's last byte is a match.
    pub accepts_at_end: bool,
}

impl Position {
    pub fn starts(&self) -> bool {
        self.first || self.floating
    }

    pub fn ends(&self) -> bool {
        self.accepts || self.accepts_at_end
    }
}

/// Connected positions, numbered so that most edges lead to the next one.
#[derive(Clone, Debug)]
pub struct Tentacle {
    pub tag: Tag,
    pub positions: Vec<Position>,
}

impl Tentacle {
    /// Whether it starts only on the first byte, and is then expected to be idle soon.
    pub fn dies_early(&self, rate: Rate) -> bool {
        if self.positions.iter().any(|position| position.floating) {
            return false;
        }
        let mut chance: Vec<f64> =
            self.positions.iter().map(|position| f64::from(u8::from(position.first))).collect();
        let mut steps_in_loops = 0.0;
        for (index, position) in self.positions.iter().enumerate() {
            let fits = rate(&[position.bytes]).min(0.998);
            let reached = chance[index].min(1.0) * fits;
            for &next in &position.follow {
                match next as usize {
                    later if later > index => chance[later] += reached,
                    _ => steps_in_loops += reached / (1.0 - fits),
                }
            }
        }
        steps_in_loops < FEW_STEPS
    }

    /// Whether it is a few bytes in a row that most inputs hold.
    pub fn is_common(&self, rate: Rate) -> bool {
        let (count, positions) = (self.positions.len(), &self.positions);
        let is_link = |(position, next): (&Position, u32)| match position.follow[..] {
            [] => position.accepts,
            [only] => only == next,
            _ => false,
        };
        count <= LONGEST_COMMON
            && positions[0].floating
            && positions.iter().zip(1..).all(is_link)
            && rate(&Vec::from_iter(positions.iter().map(|position| position.bytes))) > COMMON
    }

    pub fn has_loop(&self) -> bool {
        self.positions.iter().zip(0..).any(|(position, index)| position.follow.contains(&index))
    }

    pub fn first_bytes(&self) -> ByteSet {
        self.bytes_of(|position| position.first)
    }

    pub fn floating_bytes(&self) -> ByteSet {
        self.bytes_of(|position| position.floating)
    }

    fn bytes_of(&self, is_wanted: fn(&Position) -> bool) -> ByteSet {
        let wanted = self.positions.iter().filter(|position| is_wanted(position));
        wanted.fold(ByteSet::EMPTY, |bytes, position| bytes | position.bytes)
    }
}

pub struct Split {
    pub accepts_empty: bool,
    pub accepts_everything: bool,
    pub tentacles: Vec<Tentacle>,
}

/// Takes away the search loop and the accepting sink, which leaves the tentacles apart.
pub fn split(nfa: &Nfa, tag: Tag) -> Split {
    let settled = settled_states(nfa);
    let accepts_everything = nfa.initial().iter().any(|&state| settled[state as usize]);
    let positions = if accepts_everything { Vec::new() } else { positions_of(nfa, &settled) };
    Split {
        accepts_empty: nfa.initial().iter().any(|&state| nfa.is_final(state)),
        accepts_everything,
        tentacles: components(positions, tag),
    }
}

/// The states from which every word is accepted, as far as that shows without determinising.
fn settled_states(nfa: &Nfa) -> Vec<bool> {
    let mut settled: Vec<bool> = nfa.states().map(|state| nfa.is_final(state)).collect();
    loop {
        let mut changed = false;
        for state in nfa.states().rev() {
            let staying = nfa.edges(state).iter().filter(|edge| settled[edge.target as usize]);
            if settled[state as usize]
                && staying.fold(ByteSet::EMPTY, |bytes, edge| bytes | edge.bytes) != ByteSet::ALL
            {
                settled[state as usize] = false;
                changed = true;
            }
        }
        if !changed {
            return settled;
        }
    }
}

/// The states that are active after every byte of every input.
fn search_loops(nfa: &Nfa, settled: &[bool]) -> Vec<StateId> {
    let first_edges = nfa.initial().iter().flat_map(|&state| nfa.edges(state));
    first_edges
        .filter(|edge| edge.bytes == ByteSet::ALL && !settled[edge.target as usize])
        .map(|edge| edge.target)
        .filter(|&state| nfa.loops_on_every_byte(state))
        .collect()
}

fn positions_of(nfa: &Nfa, settled: &[bool]) -> Vec<Position> {
    let loops = search_loops(nfa, settled);
    let mut positions: Vec<Position> = Vec::with_capacity(nfa.state_count());
    let mut state_of: Vec<StateId> = Vec::with_capacity(nfa.state_count());
    let mut numbers = FxHashMap::default();
    let mut successors: Vec<SmallVec<[u32; 4]>> = Vec::with_capacity(nfa.state_count());
    for source in nfa.states() {
        let edges = if settled[source as usize] { &[] } else { nfa.edges(source) };
        let edges = edges.iter().filter(|edge| !loops.contains(&edge.target));
        let numbered = edges.map(|edge| {
            let accepts = settled[edge.target as usize];
            // A shared sink would join all tentacles, so each way into it is a position of its own.
            let key = (edge.target, edge.bytes, accepts.then_some(source));
            *numbers.entry(key).or_insert_with(|| {
                let accepts_at_end = !accepts && nfa.is_final(edge.target);
                let bytes = edge.bytes;
                positions.push(Position { bytes, accepts, accepts_at_end, ..Position::default() });
                state_of.push(edge.target);
                positions.len() as u32 - 1
            })
        });
        successors.push(numbered.collect());
    }
    for (position, &state) in positions.iter_mut().zip(&state_of) {
        position.follow = successors[state as usize].clone();
    }
    for &next in nfa.initial().iter().flat_map(|&state| &successors[state as usize]) {
        positions[next as usize].first = true;
    }
    for &next in loops.iter().flat_map(|&state| &successors[state as usize]) {
        positions[next as usize].floating = true;
    }
    positions
}

fn components(mut positions: Vec<Position>, tag: Tag) -> Vec<Tentacle> {
    let order = depth_first_order(&positions);
    let mut parents: Vec<u32> = (0..positions.len() as u32).collect();
    for &source in &order {
        for &target in &positions[source as usize].follow {
            let joined = root(&mut parents, target);
            parents[joined as usize] = root(&mut parents, source);
        }
    }

    let mut members: Vec<Vec<u32>> = Vec::new();
    let mut component_of_root = FxHashMap::default();
    let mut renumbered = vec![0; positions.len()];
    for &position in &order {
        let component =
            *component_of_root.entry(root(&mut parents, position)).or_insert_with(|| {
                members.push(Vec::new());
                members.len() - 1
            });
        renumbered[position as usize] = members[component].len() as u32;
        members[component].push(position);
    }

    let mut take = |old: u32| {
        let mut position = std::mem::take(&mut positions[old as usize]);
        position.follow.iter_mut().for_each(|next| *next = renumbered[*next as usize]);
        position
    };
    members
        .into_iter()
        .map(|old| Tentacle { tag, positions: old.into_iter().map(&mut take).collect() })
        .filter(|tentacle| tentacle.positions.iter().any(Position::ends))
        .collect()
}

/// The positions that a run can reach, each chain in one piece.
fn depth_first_order(positions: &[Position]) -> Vec<u32> {
    let all = (0..positions.len() as u32).rev();
    let mut stack: Vec<u32> = all.filter(|&index| positions[index as usize].starts()).collect();
    let mut seen = vec![false; positions.len()];
    let mut order = Vec::with_capacity(positions.len());
    while let Some(index) = stack.pop() {
        if !std::mem::replace(&mut seen[index as usize], true) {
            order.push(index);
            stack.extend(positions[index as usize].follow.iter().rev());
        }
    }
    order
}

fn root(parents: &mut [u32], mut member: u32) -> u32 {
    while parents[member as usize] != member {
        parents[member as usize] = parents[parents[member as usize] as usize];
        member = parents[member as usize];
    }
    member
}
