//! Guards: for each rule the needle that the traffic makes rarest, with its states labelled.
//!
//! A rule needs all of its needles, so dropping all but one only widens it. That is the first step
//! of the reduction.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use smallvec::SmallVec;

use super::evidence::Evidence;
use super::{FEW_STATES, parallel};
use crate::automata::{self, ByteSet, Nfa};
use crate::filter::flow_mode::LONGEST_GUARD;
use crate::filter::matchers::{Matchers, Member};
use crate::filter::ruleset::{
    GroupKey, Needle, RuleIndex, Ruleset, Scope, Shape, accept_everything,
};
use crate::matcher::Scratch;
use crate::model::{Entry, Model};
use crate::reduce::{self, Budget, Labeller, Method, Precision};

/// The bytes in an input, for turning a rate into a chance.
const USUAL_LENGTH: f64 = 500.0;
/// A needle that is in more inputs than this is weak, and a pattern is considered in its place.
const WEAK: f64 = 1e-3;
const USELESS: f64 = 0.5;
/// A pattern's windows are poorer than a literal's, so it must be this much rarer.
const PATTERN_HANDICAP: f64 = 8.0;
/// The inputs that a guard is simulated on, of those that it fired on.
const MOST_SIMULATED: usize = 24;

pub struct Guard {
    /// One rule, or all of them if they were joined into one automaton.
    pub members: SmallVec<[Member; 1]>,
    pub homes: SmallVec<[GroupKey; 4]>,
    pub nfa: Nfa,
    pub labels: Vec<f64>,
    /// The rule's needles that were seen to match, with the share of the inputs.
    seen: Vec<(u32, f64)>,
}

pub struct Judge<'a> {
    ruleset: &'a Ruleset,
    model: &'a Model,
    evidence: &'a Evidence<'a>,
    labellers: [OnceLock<Labeller>; Entry::ALL.len()],
}

impl<'a> Judge<'a> {
    pub fn new(ruleset: &'a Ruleset, model: &'a Model, evidence: &'a Evidence<'a>) -> Self {
        Self { ruleset, model, evidence, labellers: Default::default() }
    }

    /// All patterns as one automaton, where a budget is given and the paper's algorithm can take them whole.
    pub fn single_guard(&self) -> Option<Guard> {
        let ruleset = self.ruleset;
        ruleset.settings.target.filter(|_| {
            ruleset.flow.is_none() && (ruleset.states <= FEW_STATES || ruleset.len() == 1)
        })?;
        let members: SmallVec<[Member; 1]> =
            (0..ruleset.len() as RuleIndex).map(|rule| Member { rule, needle: 0 }).collect();
        let parts: Vec<Nfa> = members.iter().map(|&member| ruleset.needle(member).nfa()).collect();
        let (nfa, needle) = (automata::union(&parts), ruleset.needle(*members.first()?));
        let labels = self.labels(&nfa, needle.entry(), Budget::default());
        let mut guard = Guard {
            members,
            homes: ruleset.homes(0, needle.buffer, false),
            nfa,
            labels,
            seen: Vec::new(),
        };
        if let Some(inputs) = self.evidence.inputs(&guard.homes[0]) {
            let inputs: Vec<&[u8]> = inputs.training.iter().map(|input| &input[..]).collect();
            self.raise(&mut guard, &inputs, 1.0);
        }
        Some(guard)
    }

    /// `None` for a rule without needles.
    pub fn guard(&self, rule: RuleIndex, seen: &[(u32, f64)]) -> Option<Guard> {
        let (index, chance) = self.rarest(rule, seen)?;
        let member = Member { rule, needle: index };
        let needle = self.ruleset.needle(member);
        // Scanning for what nearly every input holds costs more than always confirming.
        let is_useless = chance > USELESS && !needle.is_anchored_literal() && needle.is_streamed();
        let nfa = if is_useless { accept_everything() } else { self.bounded_nfa(needle) };
        let share = (needle.states + 1) as f64 / self.ruleset.states as f64;
        let budget =
            Budget { work: (Budget::default().work as f64 * share) as u64, ..Budget::default() };
        let is_short = matches!(&needle.shape, Shape::Literal { bytes, .. } if bytes.len() < 5);
        let is_weak = chance > WEAK || is_short || needle.is_anchored_literal();
        Some(Guard {
            members: smallvec::smallvec![member],
            homes: self.ruleset.homes(rule, needle.buffer, is_weak),
            labels: self.labels(&nfa, needle.entry(), budget),
            nfa,
            seen: seen.to_vec(),
        })
    }

    /// Runs the matchers on the training inputs. The guards that fire get their labels raised to
    /// what was seen, or make way for a rarer needle. Returns whether that is worth a new build.
    pub fn correct(&self, guards: &mut [Guard], matchers: &Matchers, threads: usize) -> bool {
        let fired = self.fired(matchers);
        let suspects: Vec<usize> = (0..guards.len())
            .filter(|&index| fired.contains_key(&guards[index].members[0].rule))
            .collect();
        let corrected = parallel::map(&suspects, threads, |&index| {
            let old = &guards[index];
            let Member { rule, needle } = old.members[0];
            let (inputs, share) = &fired[&rule];
            let mut guard = Guard {
                members: old.members.clone(),
                homes: old.homes.clone(),
                nfa: old.nfa.clone(),
                labels: old.labels.clone(),
                seen: old.seen.clone(),
            };
            let matched = self.raise(&mut guard, inputs, *share);
            if matched > 0.0 && !guard.seen.iter().any(|&(known, _)| known == needle) {
                guard.seen.push((needle, matched));
                if let Some(other) = self
                    .guard(rule, &guard.seen)
                    .filter(|other| other.members != guard.members || other.homes != guard.homes)
                {
                    return (other, true);
                }
            }
            (guard, matched < 0.999 * share)
        });
        let mut is_changed = false;
        for (index, (guard, changed)) in suspects.into_iter().zip(corrected) {
            guards[index] = guard;
            is_changed |= changed;
        }
        is_changed
    }

    /// For each rule that fired: some of the inputs, and the share of all inputs that it fired on.
    fn fired(&self, matchers: &Matchers) -> BTreeMap<RuleIndex, (Vec<&'a [u8]>, f64)> {
        let mut fired = BTreeMap::<RuleIndex, (Vec<&[u8]>, f64)>::new();
        let mut scratch = Scratch::unlimited();
        for (key, group) in &matchers.groups {
            let Some(inputs) = self.evidence.inputs(key) else { continue };
            let mut last_input = vec![usize::MAX; group.members.len()];
            for (number, input) in inputs.training.iter().enumerate() {
                let mut note = |tag: u32, _| {
                    if std::mem::replace(&mut last_input[tag as usize], number) != number {
                        for member in &group.members[tag as usize] {
                            let (examples, share) = fired.entry(member.rule).or_default();
                            examples
                                .extend((examples.len() < MOST_SIMULATED).then_some(&input[..]));
                            *share += 1.0 / inputs.training.len() as f64;
                        }
                    }
                    Ok(())
                };
                // Neither the budget nor the report stops this scan.
                let _ = group.program.scan(input, &mut scratch, &mut note);
            }
        }
        fired
    }

    /// Raises each label to the frequency with which these inputs, which stand for `share` of all,
    /// reach its state. Returns the frequency with which they are accepted.
    fn raise(&self, guard: &mut Guard, inputs: &[&[u8]], share: f64) -> f64 {
        let nfa = &guard.nfa;
        let weight = share / inputs.len().max(1) as f64;
        let mut frequency = vec![0.0; nfa.state_count()];
        let mut last_input = vec![usize::MAX; nfa.state_count()];
        let mut accepted = 0.0;
        for (number, input) in inputs.iter().enumerate() {
            let last = nfa.simulate(input, |active| {
                for &state in active {
                    if std::mem::replace(&mut last_input[state as usize], number) != number {
                        frequency[state as usize] += weight;
                    }
                }
            });
            accepted += if last.iter().any(|&state| nfa.is_final(state)) { weight } else { 0.0 };
        }
        // What pruning risks at a state is not how often the state is reached.
        if self.ruleset.settings.method == Method::SelfLoop {
            raise_labels(nfa, &mut guard.labels, &frequency);
        }
        accepted
    }

    /// The index of the rule's rarest needle, and the share of inputs expected to hold it.
    fn rarest(&self, rule: RuleIndex, seen: &[(u32, f64)]) -> Option<(u32, f64)> {
        let needles = &self.ruleset.entries[rule as usize].needles;
        if self.ruleset.flow.is_none() {
            return Some((0, 0.0));
        }
        type Sort = fn(&Needle) -> bool;
        let rarest = |is_wanted: Sort| {
            let observed = |index: u32| {
                seen.iter().find(|&&(known, _)| known == index).map_or(0.0, |&(_, share)| share)
            };
            let fitting = (0..).zip(needles).filter(|(_, needle)| is_wanted(needle));
            fitting
                .map(|(index, needle)| (index, self.chance(rule, needle).max(observed(index))))
                .min_by(|a, b| a.1.total_cmp(&b.1))
        };
        // A floating literal costs the wake-up filter least. The others come in only if it is weak.
        let mut best = rarest(|needle| matches!(needle.shape, Shape::Literal { place: None, .. }));
        let others: [(Sort, f64); 2] = [
            (Needle::is_anchored_literal, 1.0),
            (|needle| matches!(needle.shape, Shape::Pattern(_)), PATTERN_HANDICAP),
        ];
        for (is_wanted, handicap) in others {
            if best.is_none_or(|(_, chance)| chance > WEAK) {
                let is_better =
                    |other: &(u32, f64)| best.is_none_or(|(_, chance)| handicap * other.1 < chance);
                best = rarest(is_wanted).filter(is_better).or(best);
            }
        }
        best
    }

    fn chance(&self, rule: RuleIndex, needle: &Needle) -> f64 {
        let Shape::Literal { bytes, nocase, place } = &needle.shape else {
            let nfa = self.bounded_nfa(needle);
            let labels = self.labeller(needle.entry()).quick_bound(&nfa);
            return nfa
                .states()
                .filter(|&state| nfa.is_final(state))
                .map(|state| labels[state as usize])
                .sum();
        };
        let set = |&byte: &u8| {
            if *nocase { ByteSet::of(byte).ignoring_case() } else { ByteSet::of(byte) }
        };
        let sets: Vec<ByteSet> = bytes.iter().take(LONGEST_GUARD).map(set).collect();
        let homes = self.ruleset.homes(rule, needle.buffer, false);
        let general = homes.iter().filter(|(_, reach)| *reach == Scope::Everywhere);
        let rate = general.map(|home| self.evidence.rate_in(home)(&sets)).fold(0.0, f64::max);
        match place {
            Some(place) => rate * place.skipped.clone().count() as f64,
            // The rate is that of the rarest four bytes, which overrates a long literal. A short one
            // has poor windows, and crowds the wake-up filter however rare it is.
            None => match bytes.len() {
                length @ 8.. => rate * USUAL_LENGTH * 0.5_f64.powi(length.min(16) as i32 - 8),
                length => (rate * USUAL_LENGTH).max(WEAK * 0.2_f64.powi(length as i32 - 2)),
            },
        }
    }

    /// In flow mode a guard is of limited depth. A stream is scanned in steps that overlap by that
    /// much, so there it also ends at its first loop.
    fn bounded_nfa(&self, needle: &Needle) -> Nfa {
        let nfa = needle.nfa();
        if self.ruleset.flow.is_none() {
            return nfa;
        }
        let mut depth = vec![0; nfa.state_count()];
        for state in nfa.states().filter(|&state| !nfa.accepts_any_rest(state)) {
            let is_search = nfa.initial().contains(&state) && nfa.loops_on_every_byte(state);
            for edge in nfa.edges(state).iter().filter(|edge| !(is_search && edge.target == state))
            {
                // Every cycle has an edge that does not lead to a higher number.
                let reached = match edge.target <= state {
                    true if needle.is_streamed() => LONGEST_GUARD,
                    true => continue,
                    false => depth[state as usize] + 1,
                };
                let is_sink = nfa.accepts_any_rest(edge.target);
                depth[edge.target as usize] =
                    if is_sink { 0 } else { reached.max(depth[edge.target as usize]) };
            }
        }
        match depth.iter().any(|&depth| depth >= LONGEST_GUARD) {
            true => reduce::apply(&nfa, Method::SelfLoop, |state| {
                depth[state as usize] >= LONGEST_GUARD
            }),
            false => nfa,
        }
    }

    fn labeller(&self, entry: Entry) -> &Labeller {
        self.labellers[entry as usize]
            .get_or_init(|| Labeller::new(&self.model.automaton_from(entry)))
    }

    /// In a large set, a tentacle's share of the budget buys nothing but the quick bound on label 2.
    fn labels(&self, nfa: &Nfa, entry: Entry, budget: Budget) -> Vec<f64> {
        let settings = &self.ruleset.settings;
        if self.ruleset.states > FEW_STATES
            && (settings.method, settings.precision) == (Method::SelfLoop, Precision::Two)
        {
            self.labeller(entry).quick_bound(nfa)
        } else {
            self.labeller(entry).labels(nfa, settings.method, settings.precision, &budget).values
        }
    }
}

/// Where the model underrated a state, it underrates the states behind it by as much.
fn raise_labels(nfa: &Nfa, labels: &mut [f64], frequency: &[f64]) {
    let successors = |state: u32| nfa.edges(state).iter().map(|edge| edge.target);
    let mut factor = vec![1.0_f64; labels.len()];
    for state in
        automata::graph::reverse_postorder(labels.len(), nfa.initial().iter().copied(), successors)
    {
        let index = state as usize;
        let modelled = labels[index].max(f64::MIN_POSITIVE);
        if frequency[index] > 0.0 {
            factor[index] = (frequency[index] / modelled).max(1.0);
        }
        labels[index] = labels[index].max((modelled * factor[index]).min(1.0));
        successors(state)
            .for_each(|next| factor[next as usize] = factor[next as usize].max(factor[index]));
    }
}
