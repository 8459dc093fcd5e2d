//! Compiling the reduced fast patterns group by group, and pricing the result on the sample.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use bitvec::bitvec;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::budget::{self, Cut, Reduced};
use super::evidence::Evidence;
use super::fast_pattern::FastPattern;
use super::parallel;
use crate::automata::Nfa;
use crate::filter::matchers::{Facts, Group, Matchers, Member};
use crate::filter::ruleset::{GroupKey, InputKind, Ruleset, SHARED_STATES, own_states};
use crate::matcher::{Outlook, Program, Scratch};

/// The cycles that an accepted input costs further on: in the exact stage, or in the IDS.
const CANDIDATE_COST: f64 = 1000.0;
const FORWARDED_COST: f64 = 20_000.0;
/// The cycles that one more state costs each input, by crowding the cache.
const STATE_COST: f64 = 0.002;
/// A group is compiled anew once the traffic makes it work this many times as hard.
const STALE: f64 = 1.25;

/// A group whose tentacles are as in `reusable`, and which still fits the traffic, is taken from there.
pub fn build(
    ruleset: &Arc<Ruleset>,
    patterns: &[FastPattern],
    cut: Cut,
    evidence: &Evidence,
    reusable: Option<&Matchers>,
    threads: usize,
) -> Matchers {
    let mut reduced: Vec<Reduced> =
        parallel::map(patterns, threads, |pattern| budget::apply(pattern, cut, &ruleset.settings));
    if ruleset.flow.is_some() && ruleset.settings.target.is_none() {
        let whole: Vec<_> = patterns.iter().map(|pattern| &pattern.nfa).collect();
        budget::restore_shared(&whole, &mut reduced);
    }
    let mut homes = BTreeMap::<GroupKey, Vec<(&FastPattern, &Reduced)>>::new();
    for (pattern, reduced) in patterns.iter().zip(&reduced) {
        pattern
            .homes
            .iter()
            .for_each(|&home| homes.entry(home).or_default().push((pattern, reduced)));
    }
    let homes: Vec<_> = homes.into_iter().collect();
    let groups = parallel::map(&homes, threads, |(key, tentacles)| {
        let fingerprints = tentacles
            .iter()
            .map(|(pattern, reduced)| FxBuildHasher.hash_one((&pattern.members, &reduced.nfa)));
        let fingerprint = FxBuildHasher.hash_one(fingerprints.collect::<Vec<_>>());
        let old = reusable
            .and_then(|old| old.groups.get(key))
            .filter(|old| old.fingerprint == fingerprint);
        let still_fits =
            |old: &&Arc<Group>| work_a_byte(&old.program, key, evidence) <= STALE * old.work_a_byte;
        (
            *key,
            old.filter(still_fits).cloned().unwrap_or_else(|| {
                Arc::new(compile(ruleset, key, tentacles, fingerprint, evidence))
            }),
        )
    });
    let facts = Facts {
        states_original: ruleset.states,
        states_reduced: match &reduced[..] {
            [only] => only.simplified_states.unwrap_or(only.nfa.state_count()),
            _ => {
                SHARED_STATES
                    + reduced.iter().map(|reduced| own_states(&reduced.nfa)).sum::<usize>()
            }
        },
        error_bound: reduced.iter().fold(0.0, |sum, reduced| sum + reduced.error_bound).min(1.0),
        kernel: ruleset.settings.kernel(),
        fingerprint: FxBuildHasher
            .hash_one(groups.iter().map(|(_, group)| group.fingerprint).collect::<Vec<_>>()),
    };
    Matchers::new(ruleset.clone(), groups.into_iter().collect(), facts)
}

/// Rules whose fast patterns were reduced to the same tentacle share it.
fn compile(
    ruleset: &Ruleset,
    key: &GroupKey,
    tentacles: &[(&FastPattern, &Reduced)],
    fingerprint: u64,
    evidence: &Evidence,
) -> Group {
    let mut tags = FxHashMap::<&Nfa, usize>::default();
    let mut distinct: Vec<&Nfa> = Vec::new();
    let mut members: Vec<SmallVec<[Member; 1]>> = Vec::new();
    let mut is_shortened = bitvec![0; tentacles.len()];
    for &(pattern, Reduced { nfa, is_cut, .. }) in tentacles {
        let tag = *tags.entry(nfa).or_insert_with(|| {
            distinct.push(nfa);
            members.push(SmallVec::new());
            members.len() - 1
        });
        members[tag].extend_from_slice(&pattern.members);
        if *is_cut || pattern.is_shortened {
            is_shortened.set(tag, true);
        }
    }
    let is_anchored = |&tag: &u32| {
        members[tag as usize].iter().any(|&member| ruleset.pattern(member).is_anchored_literal())
    };
    let anchored = (0..members.len() as u32).filter(is_anchored).collect();
    let program = Program::compile(
        (0..).zip(distinct),
        Outlook { rate: &evidence.rate_in(key), sample: &evidence.trial(key) },
        ruleset.settings.kernel(),
    );
    tracing::debug!("{key:?} has {} tentacles: {program}", members.len());
    Group {
        work_a_byte: work_a_byte(&program, key, evidence),
        key: *key,
        program,
        members,
        is_shortened,
        anchored,
        fingerprint,
    }
}

/// As measured on the training inputs, or as the model expects if there are too few.
fn work_a_byte(program: &Program, key: &GroupKey, evidence: &Evidence) -> f64 {
    let inputs = evidence.inputs(key).map_or(&[][..], |inputs| &inputs.training);
    match inputs.iter().map(|input| input.len()).sum::<usize>() {
        ..4096 => program.expected_cycles_a_byte(),
        bytes => run(program, inputs).0 / bytes as f64,
    }
}

/// The work that the program does on the inputs, and how often one of its tentacles accepts one.
fn run(program: &Program, inputs: &[Cow<[u8]>]) -> (f64, usize) {
    let mut scratch = Scratch::unlimited();
    let (mut tags, mut accepted, mut bytes) = (Vec::new(), 0, 0);
    for input in inputs {
        let mut note = |tag, _| {
            if !tags.contains(&tag) {
                tags.push(tag);
            }
            Ok(())
        };
        // Neither the budget nor the report stops this scan.
        let _ = program.scan(input, &mut scratch, &mut note);
        (accepted, bytes) = (accepted + tags.drain(..).len(), bytes + input.len());
    }
    (scratch.spent() + program.probing_cycles_a_byte() * bytes as f64, accepted)
}

/// The cycles that the matchers cause on the inputs that they were not built from. `error` adds
/// the false positives that are too rare to be among so few.
pub fn held_out_cost(matchers: &Matchers, evidence: &Evidence, error: f64) -> f64 {
    let cost = |(key, group): (&GroupKey, &Arc<Group>)| {
        let inputs = &evidence.inputs(key)?.held_out;
        let (work, accepted) = run(&group.program, inputs);
        let crowding = STATE_COST
            * (matchers.facts.states_reduced * inputs.len() / matchers.groups.len()) as f64;
        let accepted = accepted as f64 + error * inputs.len() as f64;
        Some(work + crowding + accepted * acceptance_cost(matchers, key))
    };
    matchers.groups.iter().filter_map(cost).sum()
}

/// The same, with what the model expects of traffic that the sample is too small to hold.
pub fn expected_cost(matchers: &Matchers, evidence: &Evidence) -> f64 {
    const IMAGINED_INPUTS: f64 = 1000.0;
    const IMAGINED_LENGTH: f64 = 500.0;
    let each = matchers.groups.iter().map(|(key, group)| {
        IMAGINED_LENGTH * group.program.expected_cycles_a_byte()
            + matchers.facts.error_bound * acceptance_cost(matchers, key)
    });
    let crowding = STATE_COST * matchers.facts.states_reduced as f64;
    held_out_cost(matchers, evidence, 0.0) + IMAGINED_INPUTS * (each.sum::<f64>() + crowding)
}

fn acceptance_cost(matchers: &Matchers, key: &GroupKey) -> f64 {
    if key.0 == InputKind::Payload || !matchers.ruleset.settings.confirm {
        FORWARDED_COST
    } else {
        CANDIDATE_COST
    }
}
