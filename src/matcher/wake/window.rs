//! Windows: what the bytes around a position must be when an accepting run stands on it.

use smallvec::SmallVec;

use super::sketch::{AHEAD, BEHIND, Sketch};
use crate::automata::ByteSet;
use crate::matcher::positions::{Position, Tentacle};

/// The most bytes that windows are chosen by, and that grams are taken from.
const LONGEST: usize = 8;
/// Past this many alternative positions, a further byte says next to nothing.
const MOST_ALTERNATIVES: usize = 32;
/// Nor does a set of more bytes than this.
const WIDEST_TELLING: usize = 64;

/// In input order.
pub type Sets = SmallVec<[ByteSet; LONGEST]>;
type Layer = SmallVec<[u32; 4]>;

#[derive(Clone)]
pub struct Window {
    /// Never empty.
    sets: Sets,
    pub sketch: Sketch,
    /// The most bytes from the start of a run to the window's end; `usize::MAX` behind a loop.
    pub reach: usize,
}

impl Window {
    pub fn sets(&self) -> &[ByteSet] {
        &self.sets
    }

    pub fn telling_end(&self, most: usize) -> &[ByteSet] {
        telling_end(&self.sets, most)
    }
}

/// At most so many of the last sets, beginning with one that rules something out.
pub fn telling_end(sets: &[ByteSet], most: usize) -> &[ByteSet] {
    let last = &sets[sets.len().saturating_sub(most)..];
    &last[last.iter().position(|set| set.len() <= WIDEST_TELLING).unwrap_or(last.len() - 1)..]
}

/// A tentacle, made ready for looking backwards.
pub struct Windows<'a> {
    positions: &'a [Position],
    before: Vec<Layer>,
    reach: Vec<usize>,
}

impl<'a> Windows<'a> {
    pub fn of(tentacle: &'a Tentacle) -> Self {
        let positions = &tentacle.positions;
        let mut before = vec![Layer::new(); positions.len()];
        for (position, index) in positions.iter().zip(0..) {
            position.follow.iter().for_each(|&next| before[next as usize].push(index));
        }
        // A topological sweep never gets to the positions on or behind a loop.
        let mut waiting: Vec<usize> = before.iter().map(SmallVec::len).collect();
        let mut ready: Vec<usize> = (0..positions.len()).filter(|&i| waiting[i] == 0).collect();
        let mut reach = vec![usize::MAX; positions.len()];
        while let Some(index) = ready.pop() {
            reach[index] = 1 + before[index].iter().map(|&i| reach[i as usize]).max().unwrap_or(0);
            for &next in &positions[index].follow {
                waiting[next as usize] -= 1;
                if waiting[next as usize] == 0 {
                    ready.push(next as usize);
                }
            }
        }
        Self { positions, before, reach }
    }

    /// The bytes up to a position, and the one after it if every run must go on. Also their reach.
    pub fn sets_at(&self, index: usize) -> (Sets, usize) {
        let next = self.after(index, 1);
        let mut sets = self.up_to(index, LONGEST - next.len());
        sets.extend_from_slice(&next);
        (sets, self.reach[index].saturating_add(next.len()))
    }

    pub fn at(&self, index: usize) -> Window {
        let ((sets, reach), after) = (self.sets_at(index), self.after(index, 1 + AHEAD));
        let (next, ahead) = after.split_at(after.len().min(1));
        let behind = [&self.up_to(index, BEHIND - next.len())[..], next].concat();
        Window { sets, sketch: Sketch::new(&behind, ahead), reach }
    }

    fn up_to(&self, index: usize, most: usize) -> Sets {
        let before = |i: usize| (!self.positions[i].starts()).then(|| &self.before[i]);
        let mut sets = self.layers(index, most, before);
        sets.reverse();
        sets
    }

    fn after(&self, index: usize, most: usize) -> Sets {
        let follow = |i: usize| (!self.positions[i].ends()).then(|| &self.positions[i].follow);
        Sets::from_slice(&self.layers(index, 1 + most, follow)[1..])
    }

    /// The bytes of a position, of its neighbours, of theirs and so on, until a run may have none.
    fn layers<'b>(
        &self,
        index: usize,
        most: usize,
        neighbours: impl Fn(usize) -> Option<&'b Layer>,
    ) -> Sets {
        let (mut sets, mut layer) = (Sets::new(), Layer::from_slice(&[index as u32]));
        while !layer.is_empty() && layer.len() <= MOST_ALTERNATIVES {
            let bytes = layer.iter().map(|&i| self.positions[i as usize].bytes);
            sets.push(bytes.fold(ByteSet::EMPTY, |all, bytes| all | bytes));
            if sets.len() == most {
                break;
            }
            for member in std::mem::take(&mut layer) {
                let Some(further) = neighbours(member as usize) else { return sets };
                layer.extend_from_slice(further);
            }
            layer.sort_unstable();
            layer.dedup();
        }
        sets
    }
}
