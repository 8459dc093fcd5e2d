//! Where to cut the fast patterns, so that all of them together meet the budget.
//!
//! Cutting at every state whose label is below one threshold is the paper's greedy order, and it
//! needs only one tentacle in hand at a time.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::fast_pattern::FastPattern;
use crate::automata::{Nfa, StateId};
use crate::filter::Settings;
use crate::filter::ruleset::{Ruleset, SHARED_STATES};
use crate::reduce::{self, Target};

/// With a free budget, a fast pattern keeps this many bytes, so that the wake-up filter has a long window.
const WINDOW: usize = 8;
/// In flow mode it keeps more: a false candidate there sends the exact stage over a whole stream.
const STREAM_WINDOW: usize = 20;
const MOST_MADE_ALIKE: usize = 2;

#[derive(Clone, Copy)]
pub enum Cut {
    /// The fast pattern is the whole NFA, and the paper's algorithm picks the states.
    Whole(Target),
    /// At the states that are labelled at most `threshold`, and lie at least `depth` bytes deep.
    Below { threshold: f64, depth: usize },
}

/// A fast pattern after the cut.
pub struct Reduced {
    pub nfa: Nfa,
    /// Its states once it is simplified, if that has been asked for.
    pub simplified_states: Option<usize>,
    pub error_bound: f64,
    pub is_cut: bool,
}

impl Reduced {
    fn uncut(nfa: Nfa) -> Self {
        Self { nfa, simplified_states: None, error_bound: 0.0, is_cut: false }
    }
}

pub fn cut(
    patterns: &[FastPattern],
    ruleset: &Ruleset,
    target: Option<Target>,
    free_threshold: f64,
) -> Cut {
    let depth = if ruleset.flow.is_some() { STREAM_WINDOW } else { WINDOW };
    let total = |threshold: f64| {
        let each = patterns.iter().map(|pattern| Frontier::of(pattern, threshold, 0));
        each.fold((SHARED_STATES, 0.0), |(states, bound), frontier| {
            (states + frontier.kept, bound + frontier.bound)
        })
    };
    let mut labels: Vec<f64> = match target {
        None => return Cut::Below { threshold: free_threshold, depth },
        Some(_) => {
            patterns.iter().flat_map(|pattern| &pattern.labels).copied().chain([-1.0]).collect()
        }
    };
    labels.sort_unstable_by(f64::total_cmp);
    labels.dedup();
    let index = match target {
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

pub fn apply(pattern: &FastPattern, cut: Cut, settings: &Settings) -> Reduced {
    match cut {
        Cut::Whole(target) => {
            let reduction = reduce::reduce(
                &pattern.nfa,
                &pattern.labels,
                settings.method,
                target,
                settings.simplify,
            );
            // Tentacles that share states would have to wake together, and so would seldom sleep.
            Reduced {
                nfa: reduction.unsimplified,
                simplified_states: Some(reduction.nfa.state_count()),
                error_bound: reduction.error_bound,
                is_cut: true,
            }
        }
        Cut::Below { threshold, depth } => {
            let frontier = Frontier::of(pattern, threshold, depth);
            let nfa = reduce::apply(&pattern.nfa, settings.method, |state| {
                frontier.chosen.contains(&state)
            });
            let is_cut = !frontier.chosen.is_empty();
            Reduced { error_bound: frontier.bound, is_cut, ..Reduced::uncut(nfa) }
        }
    }
}

/// Takes back the cut of fast patterns that it has made alike. What many rules begin with is some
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
        reduced[index] = Reduced::uncut(whole[index].clone());
    }
}

/// The first states on each way through a fast pattern that qualify for the cut.
struct Frontier {
    chosen: Vec<StateId>,
    /// The fast pattern's own states before them.
    kept: usize,
    bound: f64,
}

impl Frontier {
    fn of(pattern: &FastPattern, threshold: f64, least_depth: usize) -> Self {
        let nfa = &pattern.nfa;
        let mut frontier = Self { chosen: Vec::new(), kept: 0, bound: 0.0 };
        let mut seen = vec![false; nfa.state_count()];
        let mut queue: VecDeque<(StateId, usize)> =
            nfa.initial().iter().map(|&state| (state, 0)).collect();
        while let Some((state, depth)) = queue.pop_front() {
            if std::mem::replace(&mut seen[state as usize], true) || nfa.accepts_any_rest(state) {
                continue;
            }
            let label = pattern.labels[state as usize];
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
    fn a_cut_that_many_fast_patterns_share_is_taken_back() {
        let literal = |word: &str| crate::pattern::literal(word.as_bytes(), false, None);
        let words = ["<title>a", "<title>b", "<title>c", "/other-a", "/other-b"];
        let whole = words.map(literal);
        let mut reduced =
            words.map(|word| Reduced { error_bound: 1e-9, ..Reduced::uncut(literal(&word[..7])) });
        restore_shared(&whole.each_ref(), &mut reduced);
        assert!(reduced[..3].iter().map(|it| &it.nfa).eq(&whole[..3]));
        assert_eq!(reduced.map(|it| it.error_bound), [0.0, 0.0, 0.0, 1e-9, 1e-9]);
    }
}
