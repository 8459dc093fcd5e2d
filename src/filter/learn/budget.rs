//! Where to cut the guards, so that all of them together meet the budget.
//!
//! Cutting at every state whose label is below one threshold is the paper's greedy order, and it
//! needs only one tentacle in hand at a time.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::guard::Guard;
use crate::automata::{Nfa, StateId};
use crate::filter::Settings;
use crate::filter::ruleset::{Ruleset, SHARED_STATES};
use crate::reduce::{self, Target};

/// With a free budget, a guard keeps this many bytes, so that the wake-up filter has a long window.
const WINDOW: usize = 8;
/// In flow mode it keeps more: a false candidate there sends the exact stage over a whole stream.
const STREAM_WINDOW: usize = 20;
const MOST_MADE_ALIKE: usize = 2;

#[derive(Clone, Copy)]
pub enum Cut {
    /// The guard is the whole NFA, and the paper's algorithm picks the states.
    Whole,
    /// At the states that are labelled at most `threshold`, and lie at least `depth` bytes deep.
    Below { threshold: f64, depth: usize },
}

/// A guard after the cut.
pub struct Reduced {
    pub nfa: Nfa,
    pub error_bound: f64,
}

pub fn cut(guards: &[Guard], ruleset: &Ruleset, free_threshold: f64) -> Cut {
    let settings = &ruleset.settings;
    let depth = if ruleset.flow.is_some() { STREAM_WINDOW } else { WINDOW };
    let total = |threshold: f64| {
        let each = guards.iter().map(|guard| Frontier::of(guard, threshold, 0));
        each.fold((SHARED_STATES, 0.0), |(states, bound), frontier| {
            (states + frontier.kept, bound + frontier.bound)
        })
    };
    let mut labels: Vec<f64> = match settings.target {
        None => return Cut::Below { threshold: free_threshold, depth },
        Some(_) => guards.iter().flat_map(|guard| &guard.labels).copied().chain([-1.0]).collect(),
    };
    labels.sort_unstable_by(f64::total_cmp);
    labels.dedup();
    let index = match settings.target {
        Some(Target::States(most)) => {
            labels.partition_point(|&threshold| total(threshold).0 > most)
        }
        Some(Target::Error(most)) => {
            labels.partition_point(|&threshold| total(threshold).1 <= most).saturating_sub(1)
        }
        None => 0,
    };
    Cut::Below { threshold: labels[index.min(labels.len() - 1)], depth: 0 }
}

pub fn apply(guard: &Guard, cut: Cut, settings: &Settings) -> Reduced {
    match cut {
        Cut::Whole => {
            let target = settings.target.unwrap_or(Target::Error(0.0));
            let reduction = reduce::reduce(
                &guard.nfa,
                &guard.labels,
                settings.method,
                target,
                settings.simplify,
            );
            Reduced { nfa: reduction.nfa, error_bound: reduction.error_bound }
        }
        Cut::Below { threshold, depth } => {
            let frontier = Frontier::of(guard, threshold, depth);
            let nfa = reduce::apply(&guard.nfa, settings.method, |state| {
                frontier.chosen.contains(&state)
            });
            Reduced { nfa, error_bound: frontier.bound }
        }
    }
}

/// Takes back the cut of guards that it has made alike. What many rules begin with is some
/// format's boilerplate, however rare the model finds it, and would wake them all at once.
pub fn restore_shared(whole: &[&Nfa], reduced: &mut [Reduced]) {
    let mut originals = FxHashMap::<&Nfa, FxHashSet<&Nfa>>::default();
    for (whole, reduced) in whole.iter().zip(&*reduced).filter(|(_, it)| it.error_bound > 0.0) {
        originals.entry(&reduced.nfa).or_default().insert(whole);
    }
    let is_shared = |reduced: &Reduced| {
        originals.get(&reduced.nfa).is_some_and(|originals| originals.len() > MOST_MADE_ALIKE)
    };
    for index in Vec::from_iter((0..whole.len()).filter(|&index| is_shared(&reduced[index]))) {
        reduced[index] = Reduced { nfa: whole[index].clone(), error_bound: 0.0 };
    }
}

/// The first states on each way through a guard that qualify for the cut.
struct Frontier {
    chosen: Vec<StateId>,
    /// The guard's own states before them.
    kept: usize,
    bound: f64,
}

impl Frontier {
    fn of(guard: &Guard, threshold: f64, least_depth: usize) -> Self {
        let nfa = &guard.nfa;
        let mut frontier = Self { chosen: Vec::new(), kept: 0, bound: 0.0 };
        let mut seen = vec![false; nfa.state_count()];
        let mut queue: VecDeque<(StateId, usize)> =
            nfa.initial().iter().map(|&state| (state, 0)).collect();
        while let Some((state, depth)) = queue.pop_front() {
            if std::mem::replace(&mut seen[state as usize], true) || nfa.accepts_any_rest(state) {
                continue;
            }
            let label = guard.labels[state as usize];
            if label <= threshold && depth >= least_depth {
                frontier.chosen.push(state);
                frontier.bound += label;
            } else {
                frontier.kept += usize::from(depth > 0);
                queue.extend(nfa.edges(state).iter().map(|edge| (edge.target, depth + 1)));
            }
        }
        frontier
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cut_that_many_guards_share_is_taken_back() {
        let literal = |word: &str| crate::pattern::literal(word.as_bytes(), false, None);
        let words = ["<title>a", "<title>b", "<title>c", "/other-a", "/other-b"];
        let whole = words.map(literal);
        let mut reduced = words.map(|word| Reduced { nfa: literal(&word[..7]), error_bound: 1e-9 });
        restore_shared(&whole.each_ref(), &mut reduced);
        assert!(reduced[..3].iter().map(|it| &it.nfa).eq(&whole[..3]));
        assert_eq!(reduced.map(|it| it.error_bound), [0.0, 0.0, 0.0, 1e-9, 1e-9]);
    }
}
