//! Fast patterns: for each rule the pattern that the traffic makes rarest, with its states labelled.
//!
//! A rule needs all of its patterns, so dropping all but one only widens it. That is the first step
//! of the reduction.

use std::sync::OnceLock;

use smallvec::SmallVec;

use super::correct::{Lesson, Lessons, raise_labels};
use super::evidence::{Evidence, uniform_rate};
use super::search::FEW_STATES;
use crate::automata::{self, ByteSet, Nfa};
use crate::filter::flow_mode::LONGEST_FAST_PATTERN;
use crate::filter::matchers::Member;
use crate::filter::ruleset::{GroupKey, RuleIndex, RulePattern, Ruleset, Scope, Shape};
use crate::model::{Entry, Model};
use crate::reduce::{self, Budget, Labeller, Method, Precision, Target};

/// The bytes in an input, for turning a rate into a chance.
const USUAL_LENGTH: f64 = 500.0;
/// A literal that is in more inputs than this is weak, and a regular expression is considered in its place.
const WEAK: f64 = 1e-3;
/// A regular expression's windows are poorer than a literal's, so it must be this much rarer.
const PATTERN_HANDICAP: f64 = 8.0;

pub struct FastPattern {
    /// One rule, or all of them if they were joined into one automaton.
    pub members: SmallVec<[Member; 1]>,
    pub homes: SmallVec<[GroupKey; 4]>,
    pub nfa: Nfa,
    /// Whether the NFA stops short of the pattern's end, even before it is cut.
    pub is_shortened: bool,
    pub labels: Vec<f64>,
}

/// Which of a rule's patterns is its fast pattern, and where it is scanned for.
#[derive(PartialEq)]
struct Choice {
    member: Member,
    homes: SmallVec<[GroupKey; 4]>,
}

pub struct Chooser<'a> {
    ruleset: &'a Ruleset,
    model: &'a Model,
    pub evidence: &'a Evidence<'a>,
    labellers: [OnceLock<Labeller>; Entry::ALL.len()],
}

impl<'a> Chooser<'a> {
    pub fn new(ruleset: &'a Ruleset, model: &'a Model, evidence: &'a Evidence<'a>) -> Self {
        Self { ruleset, model, evidence, labellers: Default::default() }
    }

    /// All patterns as one automaton, where a size is given and the paper's algorithm can take them
    /// whole. A candidate then costs a try of every pattern, so a budget of errors keeps them apart.
    pub fn joined(&self, lessons: &Lessons) -> Option<FastPattern> {
        let ruleset = self.ruleset;
        ruleset.settings.target.filter(|target| {
            let is_small = matches!(target, Target::States(_)) && ruleset.states <= FEW_STATES;
            ruleset.flow.is_none() && (is_small || ruleset.len() == 1)
        })?;
        let members: SmallVec<[Member; 1]> =
            (0..ruleset.len() as RuleIndex).map(|rule| Member { rule, pattern: 0 }).collect();
        let parts: Vec<Nfa> = members.iter().map(|&member| ruleset.pattern(member).nfa()).collect();
        let (nfa, first) = (automata::union(&parts), *members.first()?);
        let pattern = ruleset.pattern(first);
        let mut fast = FastPattern {
            members,
            homes: ruleset.homes(0, pattern.buffer, false),
            labels: self.labels(&nfa, pattern.entry(), Budget::default()),
            nfa,
            is_shortened: false,
        };
        lessons.get(first).inspect(|lesson| self.apply(lesson, &mut fast));
        Some(fast)
    }

    /// `None` for a rule without patterns.
    pub fn fast_pattern(&self, rule: RuleIndex, lessons: &Lessons) -> Option<FastPattern> {
        self.choose(rule, lessons).map(|choice| self.label(choice, lessons))
    }

    /// The fast pattern that the lessons now favour, if that is another.
    pub fn rarer_than(&self, old: &FastPattern, lessons: &Lessons) -> Option<FastPattern> {
        let member = old.members[0];
        let choice = self.choose(member.rule, lessons)?;
        (choice != Choice { member, homes: old.homes.clone() }).then(|| self.label(choice, lessons))
    }

    pub fn apply(&self, lesson: &Lesson, pattern: &mut FastPattern) {
        // What pruning risks at a state is not how often the state is reached.
        if self.ruleset.settings.method == Method::SelfLoop {
            raise_labels(&pattern.nfa, &mut pattern.labels, &lesson.reached);
        }
    }

    fn choose(&self, rule: RuleIndex, lessons: &Lessons) -> Option<Choice> {
        let (index, chance) = self.rarest(rule, lessons)?;
        let member = Member { rule, pattern: index };
        let pattern = self.ruleset.pattern(member);
        let is_short = matches!(&pattern.shape, Shape::Literal { bytes, .. } if bytes.len() < 5);
        let is_weak = chance > WEAK || is_short || pattern.is_anchored_literal();
        Some(Choice { member, homes: self.ruleset.homes(rule, pattern.buffer, is_weak) })
    }

    fn label(&self, Choice { member, homes }: Choice, lessons: &Lessons) -> FastPattern {
        let pattern = self.ruleset.pattern(member);
        let (nfa, is_shortened) = self.bounded_nfa(pattern);
        let share = (pattern.states + 1) as f64 / self.ruleset.states as f64;
        let budget =
            Budget { work: (Budget::default().work as f64 * share) as u64, ..Budget::default() };
        let labels = self.labels(&nfa, pattern.entry(), budget);
        let mut fast =
            FastPattern { members: smallvec::smallvec![member], homes, nfa, is_shortened, labels };
        lessons.get(member).inspect(|lesson| self.apply(lesson, &mut fast));
        fast
    }

    /// The index of the rule's rarest pattern, and the share of inputs expected to hold it.
    fn rarest(&self, rule: RuleIndex, lessons: &Lessons) -> Option<(u32, f64)> {
        let patterns = &self.ruleset.entries[rule as usize].patterns;
        if self.ruleset.flow.is_none() {
            return Some((0, 0.0));
        }
        let has_early = patterns.iter().any(|pattern| !pattern.may_be_late);
        type Sort = fn(&RulePattern) -> bool;
        let rarest = |is_wanted: Sort| {
            let observed = |pattern| {
                lessons.get(Member { rule, pattern }).map_or(0.0, |lesson| lesson.accepted)
            };
            let fitting = (0..)
                .zip(patterns)
                .filter(|(_, pattern)| is_wanted(pattern) && !(pattern.may_be_late && has_early));
            fitting
                .map(|(index, pattern)| (index, self.chance(rule, pattern).max(observed(index))))
                .min_by(|a, b| a.1.total_cmp(&b.1))
        };
        // A floating literal costs the wake-up filter least. The others come in only if it is weak.
        let mut best =
            rarest(|pattern| matches!(pattern.shape, Shape::Literal { place: None, .. }));
        let others: [(Sort, f64); 2] = [
            (RulePattern::is_anchored_literal, 1.0),
            (|pattern| matches!(pattern.shape, Shape::Expression(_)), PATTERN_HANDICAP),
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

    fn chance(&self, rule: RuleIndex, pattern: &RulePattern) -> f64 {
        let Shape::Literal { bytes, nocase, place } = &pattern.shape else {
            let (nfa, _) = self.bounded_nfa(pattern);
            let labels = self.labeller(pattern.entry()).quick_bound(&nfa);
            return nfa
                .states()
                .filter(|&state| nfa.is_final(state))
                .map(|state| labels[state as usize])
                .sum();
        };
        let set = |&byte: &u8| {
            if *nocase { ByteSet::of(byte).ignoring_case() } else { ByteSet::of(byte) }
        };
        let sets: Vec<ByteSet> = bytes.iter().take(LONGEST_FAST_PATTERN).map(set).collect();
        // Most bytes of streams and bodies are uniform, even if the sample has none such.
        let least = if pattern.is_streamed() { uniform_rate(&sets) } else { 0.0 };
        let homes = self.ruleset.homes(rule, pattern.buffer, false);
        let general = homes.iter().filter(|(_, reach)| *reach == Scope::Everywhere);
        let rate = general.map(|home| self.evidence.rate_in(home)(&sets)).fold(least, f64::max);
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

    /// In flow mode a fast pattern is of limited depth. A stream is scanned in steps that overlap by that
    /// much, so there it also ends at its first loop. Also returns whether that has shortened it.
    fn bounded_nfa(&self, pattern: &RulePattern) -> (Nfa, bool) {
        let nfa = pattern.nfa();
        if self.ruleset.flow.is_none() {
            return (nfa, false);
        }
        let mut depth = vec![0; nfa.state_count()];
        for state in nfa.states().filter(|&state| !nfa.accepts_any_rest(state)) {
            let is_search = nfa.initial().contains(&state) && nfa.loops_on_every_byte(state);
            for edge in nfa.edges(state).iter().filter(|edge| !(is_search && edge.target == state))
            {
                // Every cycle has an edge that does not lead to a higher number.
                let reached = match edge.target <= state {
                    true if pattern.is_streamed() => LONGEST_FAST_PATTERN,
                    true => continue,
                    false => depth[state as usize] + 1,
                };
                let is_sink = nfa.accepts_any_rest(edge.target);
                depth[edge.target as usize] =
                    if is_sink { 0 } else { reached.max(depth[edge.target as usize]) };
            }
        }
        let is_too_deep = |state: u32| depth[state as usize] >= LONGEST_FAST_PATTERN;
        match nfa.states().any(is_too_deep) {
            true => (reduce::apply(&nfa, Method::SelfLoop, is_too_deep), true),
            false => (nfa, false),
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
