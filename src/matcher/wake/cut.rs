//! A cheap set of positions that every accepting run of a tentacle passes.

use std::collections::BinaryHeap;

use crate::matcher::positions::Tentacle;

/// Starts with the positions where runs begin, and keeps replacing the dearest one by its
/// successors. Every such frontier is a cut; the cheapest one met is returned.
pub fn cheapest(tentacle: &Tentacle, cost: impl Fn(usize) -> f32) -> Vec<usize> {
    let positions = &tentacle.positions;
    let mut frontier = Frontier {
        movable: BinaryHeap::new(),
        entered: vec![usize::MAX; positions.len()],
        total: 0,
    };
    // Whole numbers, because sums that gain and lose terms of all magnitudes must stay exact.
    let weight = |index: usize| (f64::from(cost(index)).min(1e6) * 1e18) as u128;
    let enter = |frontier: &mut Frontier, index: usize, step: usize| {
        if frontier.entered[index] == usize::MAX {
            frontier.entered[index] = step;
            frontier.total += weight(index);
            if !positions[index].ends() {
                frontier.movable.push((weight(index), index));
            }
        }
    };
    for index in (0..positions.len()).filter(|&index| positions[index].starts()) {
        enter(&mut frontier, index, 0);
    }

    let mut left = vec![usize::MAX; positions.len()];
    let (mut step, mut best) = (0, (frontier.total, 0));
    while let Some((dearest, index)) = frontier.movable.pop() {
        step += 1;
        left[index] = step;
        frontier.total -= dearest;
        for &next in &positions[index].follow {
            enter(&mut frontier, next as usize, step);
        }
        best = best.min((frontier.total, step));
    }
    (0..positions.len()).filter(|&i| (frontier.entered[i]..left[i]).contains(&best.1)).collect()
}

struct Frontier {
    /// Its members that no run ends on.
    movable: BinaryHeap<(u128, usize)>,
    /// For each position, the step at which it joined.
    entered: Vec<usize>,
    total: u128,
}
