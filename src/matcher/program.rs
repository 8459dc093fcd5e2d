//! The compiled matcher, which is immutable, and the scratch space that each thread scans with.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Range;

use super::bank::{Bank, Stretch};
use super::kernel::{Engine, Kernel};
use super::positions::{self, Tentacle};
use super::wake::{Hits, Plan, Sleeper, Tail, WakeFilter};
use super::{Outlook, Report, Tag, cost};
use crate::automata::{ByteSet, Nfa};

/// Why a scan ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The caller had heard enough.
    Matched,
    /// The scratch space ran out of credit. Matches may have been missed.
    OverBudget,
}

pub struct Program {
    engine: Engine,
    match_everything: Vec<Tag>,
    match_empty: Vec<Tag>,
    /// Banks that can only start on the first byte, each with the bytes that they start on.
    anchored: Vec<(ByteSet, Bank)>,
    /// The union of those bytes.
    anchored_starts: ByteSet,
    /// Tentacles that would hit the wake-up filter again and again. Each runs until its first match.
    common: Vec<(Tag, Bank)>,
    /// Banks that sleep until woken, each with how far before the wake its runs may begin.
    floating: Vec<(usize, Bank)>,
    /// One more than their highest tag.
    tags: usize,
    filter: WakeFilter,
    cycles_a_byte: f64,
    /// The wake-up filter's plan, in words.
    plan: String,
}

pub struct Scratch {
    /// The work that scans may still do, in rough processor cycles.
    credit: i64,
    hits: Box<Hits>,
    tail: Tail,
    runs: Runs,
}

/// What the floating banks have done. Places are counted through all inputs ever scanned, so that
/// nothing needs clearing between scans.
#[derive(Default)]
struct Runs {
    /// The place of the current input's first byte, and that of the next input's.
    origin: u64,
    next_origin: u64,
    /// For each bank, its last run.
    covered: Vec<Range<u64>>,
    /// For each tag, the origin of the last input that it was reported for.
    reported: Vec<u64>,
}

impl Scratch {
    /// Unused credit is kept up to this much, for the odd input that takes long.
    const MOST_CREDIT: i64 = 4_000_000;

    pub fn new() -> Self {
        Self::with_credit(Self::MOST_CREDIT)
    }

    /// For scans that must run to their end.
    pub fn unlimited() -> Self {
        Self::with_credit(i64::MAX)
    }

    fn with_credit(credit: i64) -> Self {
        Self { credit, hits: Hits::new(), tail: Tail::new(), runs: Runs::default() }
    }

    /// Work that ends over budget is wasted, so the input after it gets only half.
    #[inline]
    pub fn grant(&mut self, cycles: usize) {
        self.credit = match self.credit {
            ..0 => cycles as i64 / 2,
            unused => unused.min(Self::MOST_CREDIT) + cycles as i64,
        };
    }

    /// Lets later stages draw on the same budget.
    pub fn credit(&mut self) -> &mut i64 {
        &mut self.credit
    }

    /// The work done with an [`unlimited`](Self::unlimited) scratch space.
    pub fn spent(&self) -> f64 {
        (i64::MAX - self.credit) as f64
    }
}

impl Default for Scratch {
    fn default() -> Self {
        Self::new()
    }
}

impl Program {
    pub fn compile(
        automata: impl IntoIterator<Item = (Tag, impl Borrow<Nfa>)>,
        outlook: Outlook,
        kernel: Kernel,
    ) -> Self {
        let engine = Engine::new(kernel);
        let (mut match_everything, mut match_empty) = (Vec::new(), Vec::new());
        let (mut anchored, mut common, mut floating) = (Vec::new(), Vec::new(), Vec::new());
        for (tag, nfa) in automata {
            let split = positions::split(nfa.borrow(), tag);
            if split.accepts_everything {
                match_everything.push(tag);
            } else if split.accepts_empty {
                match_empty.push(tag);
            }
            for tentacle in split.tentacles {
                if tentacle.dies_early(outlook.rate) {
                    anchored.push(tentacle)
                } else if tentacle.is_common(outlook.rate) {
                    common.push((tag, Bank::new(&[&tentacle], 1)))
                } else {
                    floating.push(tentacle)
                }
            }
        }

        let anchored = anchored_banks(&anchored, engine.words());
        let anchored_starts = anchored.iter().fold(ByteSet::EMPTY, |all, (bytes, _)| all | *bytes);
        let plan = Plan::new(&floating, outlook, engine);
        let tags = floating.iter().map(|tentacle| tentacle.tag as usize + 1).max().unwrap_or(0);
        let (floating, sleepers) = floating_banks(&floating, &plan, engine.words());
        let filter = plan.build(&sleepers);
        let cycles_a_byte = plan.cycles_a_byte;
        Self {
            engine,
            match_everything,
            match_empty,
            anchored,
            anchored_starts,
            common,
            floating,
            tags,
            filter,
            cycles_a_byte,
            plan: plan.to_string(),
        }
    }

    /// The work that the model expects for each byte, in rough processor cycles.
    pub fn expected_cycles_a_byte(&self) -> f64 {
        self.cycles_a_byte
    }

    /// The part of that which every input costs, and which a scan does not take from its credit.
    pub fn probing_cycles_a_byte(&self) -> f64 {
        self.filter.cycles_a_byte
    }

    /// Whether [`scan_anchored`](Self::scan_anchored) can find anything in an input that is not empty.
    pub fn has_anchored(&self) -> bool {
        !self.anchored.is_empty()
    }

    /// Whether any automaton accepts the input. Running out of budget counts as yes.
    #[inline]
    pub fn accepts(&self, input: &[u8], scratch: &mut Scratch) -> bool {
        self.scan(input, scratch, &mut |_, _| Err(Stop::Matched)).is_err()
    }

    /// Reports every automaton that accepts the input, at least once.
    #[inline]
    pub fn scan(&self, input: &[u8], scratch: &mut Scratch, report: Report) -> Result<(), Stop> {
        self.report_unconditional(report)?;
        self.scan_anchored(input, scratch, report)?;
        self.scan_floating(input, scratch, report)
    }

    /// The part of [`scan`](Self::scan) that needs no input: the automata that accept everything.
    #[inline]
    pub fn report_unconditional(&self, report: Report) -> Result<(), Stop> {
        self.match_everything.iter().try_for_each(|&tag| report(tag, 0))
    }

    /// The part of [`scan`](Self::scan) that finds matches bound to the input's start.
    #[inline]
    pub fn scan_anchored(
        &self,
        input: &[u8],
        scratch: &mut Scratch,
        report: Report,
    ) -> Result<(), Stop> {
        let Some(&first) = input.first() else {
            return self.match_empty.iter().try_for_each(|&tag| report(tag, 0));
        };
        if self.anchored_starts.contains(first) {
            let stretch = Stretch { input, from: 0, at_least_to: 0 };
            for (_, bank) in self.anchored.iter().filter(|(bytes, _)| bytes.contains(first)) {
                self.engine.run(bank, stretch, &mut scratch.credit, report)?;
            }
        }
        Ok(())
    }

    /// The rest of [`scan`](Self::scan).
    #[inline]
    pub fn scan_floating(
        &self,
        input: &[u8],
        scratch: &mut Scratch,
        report: Report,
    ) -> Result<(), Stop> {
        for (tag, bank) in &self.common {
            let (stretch, mut end) = (Stretch { input, from: 0, at_least_to: input.len() }, 0);
            let mut stop = |_, at| {
                end = at;
                Err(Stop::Matched)
            };
            match self.engine.run(bank, stretch, &mut scratch.credit, &mut stop) {
                Err(Stop::Matched) => report(*tag, end)?,
                ran => _ = ran?,
            }
        }
        if self.filter.is_empty() {
            return Ok(());
        }
        let Scratch { credit, hits, tail, runs } = scratch;
        runs.origin = runs.next_origin + 1;
        runs.next_origin = runs.origin + input.len() as u64;
        let alarm = |sleeper: Sleeper, end: usize, credit: &mut i64| {
            self.wake(sleeper, Stretch { input, from: 0, at_least_to: end }, runs, credit, report)
        };
        self.filter.find(self.engine, input, (hits, tail), credit, alarm)
    }

    /// Runs a bank over as much of the stretch as it needs and has not seen.
    fn wake(
        &self,
        sleeper: Sleeper,
        mut stretch: Stretch,
        Runs { origin, covered, reported, .. }: &mut Runs,
        credit: &mut i64,
        report: Report,
    ) -> Result<(), Stop> {
        if covered.len() < self.floating.len() || reported.len() < self.tags {
            covered.resize(covered.len().max(self.floating.len()), 0..0);
            reported.resize(reported.len().max(self.tags), 0);
        }
        if reported[sleeper.tag as usize] == *origin {
            return Ok(());
        }
        let (reach, bank) = &self.floating[sleeper.bank as usize];
        let covered = &mut covered[sleeper.bank as usize];
        stretch.from = stretch.at_least_to.saturating_sub(*reach);
        // A run ends idle, so the next one can take up where it left off.
        if (covered.start..=covered.end).contains(&(*origin + stretch.from as u64)) {
            stretch.from = (covered.end - *origin) as usize;
        } else {
            covered.start = *origin + stretch.from as u64;
        }
        if stretch.from < stretch.at_least_to {
            let mut report_once = |tag: Tag, end| {
                let is_new = std::mem::replace(&mut reported[tag as usize], *origin) != *origin;
                if is_new { report(tag, end) } else { Ok(()) }
            };
            *credit -= cost::WAKE;
            covered.end =
                *origin + self.engine.run(bank, stretch, credit, &mut report_once)? as u64;
        }
        Ok(())
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [anchored, common, floating] =
            [self.anchored.len(), self.common.len(), self.floating.len()];
        write!(
            f,
            "{anchored} anchored, {common} waking and {floating} sleeping banks; {}",
            self.plan
        )
    }
}

/// Tentacles that start alike share a bank, so that a first byte wakes few.
fn anchored_banks(tentacles: &[Tentacle], words: usize) -> Vec<(ByteSet, Bank)> {
    let mut order: Vec<usize> = (0..tentacles.len()).collect();
    order.sort_by_cached_key(|&index| tentacles[index].first_bytes().ignoring_case());
    let bank = |members: &[usize]| {
        let members: Vec<&Tentacle> = members.iter().map(|&index| &tentacles[index]).collect();
        let starts = members.iter().fold(ByteSet::EMPTY, |all, member| all | member.first_bytes());
        (starts, Bank::new(&members, words))
    };
    pack(&order, tentacles, words).into_iter().map(bank).collect()
}

/// Tentacles of like reach share a word. One that is longer gets a vector register, and one with a
/// loop, which may keep its neighbours awake for long, has none.
fn floating_banks(
    tentacles: &[Tentacle],
    plan: &Plan,
    words: usize,
) -> (Vec<(usize, Bank)>, Vec<Sleeper>) {
    let reaches = plan.reaches(tentacles.len());
    let mut order: Vec<usize> = (0..tentacles.len()).collect();
    let is_alone = |i: usize| tentacles[i].has_loop() || reaches[i] == usize::MAX;
    order.sort_by_cached_key(|&i| (is_alone(i), reaches[i]));
    let mut banks = Vec::new();
    let mut sleepers: Vec<Sleeper> =
        tentacles.iter().map(|tentacle| Sleeper { bank: 0, tag: tentacle.tag }).collect();
    for alike in order.chunk_by(|&a, &b| !is_alone(a) && !is_alone(b)) {
        for members in pack(alike, tentacles, 1) {
            members.iter().for_each(|&index| sleepers[index].bank = banks.len() as u32);
            let reach = members.iter().map(|&index| reaches[index]).max().unwrap_or(0);
            let members: Vec<&Tentacle> = members.iter().map(|&index| &tentacles[index]).collect();
            let words = if members[0].positions.len() <= 64 { 1 } else { words };
            banks.push((reach, Bank::new(&members, words)));
        }
    }
    (banks, sleepers)
}

/// Cuts the order into runs that fit one register. A longer tentacle stands alone.
fn pack<'a>(mut order: &'a [usize], tentacles: &[Tentacle], words: usize) -> Vec<&'a [usize]> {
    let mut runs = Vec::new();
    while !order.is_empty() {
        let mut bits = 0;
        let fitting = order.iter().take_while(|&&index| {
            bits += tentacles[index].positions.len();
            bits <= words * 64
        });
        let (run, rest) = order.split_at(fitting.count().max(1));
        runs.push(run);
        order = rest;
    }
    runs
}
