//! Corrections: where real inputs get further into a fast pattern than the model expects, its labels
//! are raised, which undoes the cut. Where they match it often, another pattern takes its place.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::evidence::Evidence;
use super::fast_pattern::{Chooser, FastPattern};
use super::parallel;
use crate::automata::{self, Nfa};
use crate::filter::matchers::{Matchers, Member};
use crate::filter::ruleset::RuleIndex;
use crate::matcher::Scratch;

/// The inputs that are simulated, of those that a fast pattern fired on: for each of its rules, and
/// in all.
const SIMULATED_A_RULE: usize = 24;
const MOST_SIMULATED: usize = 1000;
/// What is left of a lesson after each relearning, and the share of inputs at which it is forgotten.
const FADING: f64 = 0.8;
const FORGOTTEN: f64 = 1e-12;

/// What real inputs did in one pattern's NFA, as shares of all inputs.
#[derive(Clone, Default)]
pub struct Lesson {
    /// For each state.
    pub reached: Vec<f64>,
    pub accepted: f64,
}

/// The lessons so far. Once a cut is undone, its counter-examples stop coming, so without these the
/// next relearning would make the same cut again.
#[derive(Default)]
pub struct Lessons(FxHashMap<Member, Lesson>);

impl Lessons {
    pub fn get(&self, member: Member) -> Option<&Lesson> {
        self.0.get(&member)
    }

    pub fn fade(&mut self) {
        self.0.retain(|_, Lesson { reached, accepted }| {
            *accepted *= FADING;
            reached.iter_mut().for_each(|share| *share *= FADING);
            reached.iter().any(|&share| share > FORGOTTEN)
        });
    }

    fn add(&mut self, member: Member, new: &Lesson) {
        let known = self.0.entry(member).or_default();
        known.accepted = known.accepted.max(new.accepted);
        known.reached.resize(new.reached.len(), 0.0);
        known.reached.iter_mut().zip(&new.reached).for_each(|(old, new)| *old = old.max(*new));
    }
}

/// Some of the inputs that a fast pattern fired on, each with its share, and the share of them all.
#[derive(Default)]
struct Firings<'a> {
    examples: Vec<(&'a [u8], f64)>,
    share: f64,
}

/// Runs the matchers on the training inputs, and corrects the fast patterns that fire. Returns
/// whether that is worth a new build.
pub fn correct(
    patterns: &mut [FastPattern],
    matchers: &Matchers,
    chooser: &Chooser,
    lessons: &mut Lessons,
    threads: usize,
) -> bool {
    let firings = firings(matchers, chooser.evidence);
    let mut fired: Vec<(&mut FastPattern, &Firings)> = patterns
        .iter_mut()
        .filter_map(|pattern| firings.get(&pattern.members[0].rule).map(|it| (pattern, it)))
        .collect();
    let learned = parallel::map(&fired, threads, |(pattern, firings)| {
        let count = firings.examples.len().min(SIMULATED_A_RULE * pattern.members.len());
        simulate(&pattern.nfa, &firings.examples[..count], firings.share)
    });

    let mut is_changed = false;
    for ((pattern, firings), lesson) in fired.iter_mut().zip(&learned) {
        lessons.add(pattern.members[0], lesson);
        chooser.apply(lesson, pattern);
        is_changed |= lesson.accepted < 0.999 * firings.share;
    }
    let rarer = parallel::map(&fired, threads, |(pattern, _)| chooser.rarer_than(pattern, lessons));
    for ((pattern, _), rarer) in fired.into_iter().zip(rarer) {
        if let Some(rarer) = rarer {
            (*pattern, is_changed) = (rarer, true);
        }
    }
    is_changed
}

fn firings<'a>(matchers: &Matchers, evidence: &'a Evidence) -> BTreeMap<RuleIndex, Firings<'a>> {
    let mut all = BTreeMap::<RuleIndex, Firings>::new();
    let (mut scratch, mut tags) = (Scratch::unlimited(), Vec::new());
    for (key, input, share) in evidence.training() {
        let Some(group) = matchers.groups.get(&key) else { continue };
        group.fire(input, &mut scratch, &mut tags);
        for member in tags.drain(..).flat_map(|tag| &group.members[tag as usize]) {
            let firings = all.entry(member.rule).or_default();
            firings.share += share;
            if firings.examples.len() < MOST_SIMULATED {
                firings.examples.push((input, share));
            }
        }
    }
    all
}

/// Together the examples stand for this share of all inputs.
fn simulate(nfa: &Nfa, examples: &[(&[u8], f64)], total: f64) -> Lesson {
    let scale = total / examples.iter().map(|&(_, share)| share).sum::<f64>();
    let mut lesson = Lesson { reached: vec![0.0; nfa.state_count()], accepted: 0.0 };
    let mut last_input = vec![usize::MAX; nfa.state_count()];
    for (number, &(input, share)) in examples.iter().enumerate() {
        let last = nfa.simulate(input, |active| {
            for &state in active {
                if std::mem::replace(&mut last_input[state as usize], number) != number {
                    lesson.reached[state as usize] += scale * share;
                }
            }
        });
        if last.iter().any(|&state| nfa.is_final(state)) {
            lesson.accepted += scale * share;
        }
    }
    lesson
}

/// Where the model underrated a state, it underrates the states behind it by as much.
pub fn raise_labels(nfa: &Nfa, labels: &mut [f64], reached: &[f64]) {
    let (mut factor, initial) = (vec![1.0_f64; labels.len()], nfa.initial().iter().copied());
    for state in automata::graph::reverse_postorder(labels.len(), initial, |s| nfa.successors(s)) {
        let index = state as usize;
        let modelled = labels[index].max(f64::MIN_POSITIVE);
        if reached[index] > 0.0 {
            factor[index] = (reached[index] / modelled).max(1.0);
        }
        labels[index] = labels[index].max((modelled * factor[index]).min(1.0));
        for next in nfa.successors(state) {
            factor[next as usize] = factor[next as usize].max(factor[index]);
        }
    }
}
