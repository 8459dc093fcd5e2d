//! The compiled matcher, which is immutable, and the scratch space that each thread scans with.

use std::borrow::Borrow;
use std::ops::Range;

use super::bank::{Bank, Stretch};
use super::kernel::{Engine, Kernel};
use super::positions::{self, Tentacle};
use super::wake::{Hits, Plan, Wake, WakeFilter};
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
    /// Banks that sleep until woken, each with how far before the wake its runs may begin.
    floating: Vec<(usize, Bank)>,
    filter: WakeFilter,
    cycles_a_byte: f64,
}

pub struct Scratch {
    /// The work that scans may still do, in rough processor cycles.
    credit: i64,
    hits: Hits,
    wakes: Vec<Wake>,
    /// Counts all bytes ever scanned, so that `covered` needs no clearing between scans.
    origin: usize,
    /// For each floating bank, its last run, counted from `origin`.
    covered: Vec<Range<usize>>,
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
        Self { credit, hits: Hits::default(), wakes: Vec::new(), origin: 0, covered: Vec::new() }
    }

    #[inline]
    pub fn grant(&mut self, cycles: usize) {
        self.credit = self.credit.clamp(0, Self::MOST_CREDIT) + cycles as i64;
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
        let (mut anchored, mut floating) = (Vec::new(), Vec::new());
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
                } else {
                    floating.push(tentacle)
                }
            }
        }

        let anchored = anchored_banks(&anchored, engine.words());
        let anchored_starts = anchored.iter().fold(ByteSet::EMPTY, |all, (bytes, _)| all | *bytes);
        let plan = Plan::new(&floating, outlook, engine);
        let (floating, bank_of_tentacle) = floating_banks(&floating, &plan, engine.words());
        let filter = plan.build(&bank_of_tentacle);
        let cycles_a_byte = plan.cycles_a_byte;
        Self {
            engine,
            match_everything,
            match_empty,
            anchored,
            anchored_starts,
            floating,
            filter,
            cycles_a_byte,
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
        if self.filter.is_empty() {
            return Ok(());
        }
        let Scratch { credit, hits, wakes, .. } = scratch;
        wakes.clear();
        self.filter.find(self.engine, input, hits, wakes, credit);
        match (*credit < 0, wakes.is_empty()) {
            (true, _) => Err(Stop::OverBudget),
            (false, true) => Ok(()),
            (false, false) => self.run_woken(input, scratch, report),
        }
    }

    fn run_woken(&self, input: &[u8], scratch: &mut Scratch, report: Report) -> Result<(), Stop> {
        let Scratch { credit, wakes, origin, covered, .. } = scratch;
        if covered.len() < self.floating.len() {
            covered.resize(self.floating.len(), 0..0);
        }
        if *origin > usize::MAX / 2 {
            *origin = 0;
            covered.fill(0..0);
        }
        let base = *origin + 1;
        *origin = base + input.len();
        for &Wake { bank, end } in wakes.iter() {
            let (covered, (reach, bank)) =
                (&mut covered[bank as usize], &self.floating[bank as usize]);
            let mut from = end.saturating_sub(*reach);
            // A run ends idle, so the next one can take up where it left off.
            if (covered.start..=covered.end).contains(&(base + from)) {
                from = covered.end - base;
            } else {
                covered.start = base + from;
            }
            if from < end {
                *credit -= cost::WAKE;
                let stretch = Stretch { input, from, at_least_to: end };
                covered.end = base + self.engine.run(bank, stretch, credit, report)?;
            }
        }
        Ok(())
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

/// Tentacles of like reach share a bank, and those with loops, which keep it awake, go together.
fn floating_banks(
    tentacles: &[Tentacle],
    plan: &Plan,
    words: usize,
) -> (Vec<(usize, Bank)>, Vec<u32>) {
    let reaches = plan.reaches(tentacles.len());
    let mut order: Vec<usize> = (0..tentacles.len()).collect();
    // A bank that starts from the input's first byte skips ahead, which works best if its tentacles open alike.
    let openers = |i: usize| {
        (reaches[i] == usize::MAX).then(|| tentacles[i].floating_bytes().ignoring_case())
    };
    order.sort_by_cached_key(|&i| (openers(i), tentacles[i].has_loop(), reaches[i]));
    let mut banks = Vec::new();
    let mut bank_of_tentacle = vec![0; tentacles.len()];
    for alike in order.chunk_by(|&a, &b| openers(a) == openers(b)) {
        for members in pack(alike, tentacles, words) {
            members.iter().for_each(|&index| bank_of_tentacle[index] = banks.len() as u32);
            let reach = members.iter().map(|&index| reaches[index]).max().unwrap_or(0);
            let members: Vec<&Tentacle> = members.iter().map(|&index| &tentacles[index]).collect();
            banks.push((reach, Bank::new(&members, words)));
        }
    }
    (banks, bank_of_tentacle)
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
