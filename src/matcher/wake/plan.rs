//! Chooses the windows and the filter's form for the least expected work on this traffic.

use std::fmt;

use super::boilerplate::Boilerplate;
use super::buckets::{Buckets, Layout};
use super::hashed::Hashed;
use super::price::{Price, STRIDES, waking_cost};
use super::transposed::Transposed;
use super::window::{Window, Windows};
use super::{Hits, Sleeper, Tail, WakeFilter, cut};
use crate::automata::ByteSet;
use crate::matcher::Outlook;
use crate::matcher::kernel::Engine;
use crate::matcher::positions::Tentacle;

/// The cycles that one probe of the hashed form takes.
const PROBE: f64 = 3.0;
/// A hit misleads the branch predictor and misses the cache, which the vector loops do not. So it
/// takes this many times as long as its price says.
const HIT_PENALTY: f64 = 2.5;
const LEAST_TRIAL_BYTES: usize = 4096;
/// A trial ends after this many cycles, by when a plan with many hits has shown what it is.
const MOST_TRIAL_WORK: i64 = 2_000_000;

/// Which forms are used: the hashed one with the stride at this index, and the transposed one.
#[derive(Clone, Copy)]
struct Forms {
    stride: Option<usize>,
    transposed: bool,
}

impl Forms {
    fn stride(self) -> usize {
        STRIDES[self.stride.unwrap_or(0)]
    }

    /// The window's price in the cheaper form, and whether that is the hashed one.
    fn choose(self, price: Price) -> (f32, bool) {
        let hashed = self.stride.map_or(f32::INFINITY, |index| price.hashed[index]);
        let transposed = if self.transposed { price.transposed } else { f32::INFINITY };
        (hashed.min(transposed), hashed < transposed)
    }
}

#[derive(Clone)]
struct Chosen {
    tentacle: usize,
    window: Window,
    /// In the hashed form, how far its last gram reaches past it.
    overhang: isize,
}

/// Windows that every accepting run of every tentacle meets.
#[derive(Clone, Default)]
pub struct Plan {
    stride: usize,
    hashed: Vec<Chosen>,
    transposed: Vec<Chosen>,
    buckets: Option<Buckets>,
    /// The expected cost of the filter and of the banks that it wakes.
    pub cycles_a_byte: f64,
    /// That of the best plan that was turned down.
    runner_up: Option<f64>,
}

/// A plan before its windows are spelled out: tentacle, position, and the overhang if it is hashed.
struct Draft {
    forms: Forms,
    picks: Vec<(usize, usize, Option<i8>)>,
    cycles_a_byte: f64,
}

impl Plan {
    pub fn new(tentacles: &[Tentacle], Outlook { rate, sample }: Outlook, engine: Engine) -> Self {
        let rate = &|window: &[ByteSet]| HIT_PENALTY * rate(window);
        let few = tentacles.len() <= Layout::capacity(engine);
        let with_hashed =
            (0..STRIDES.len()).flat_map(|index| [(Some(index), true), (Some(index), false)]);
        let mut drafts: Vec<Draft> = with_hashed
            .chain(few.then_some((None, true)))
            .map(|(stride, transposed)| Forms { stride, transposed })
            .map(|forms| Draft { forms, picks: Vec::new(), cycles_a_byte: 0.0 })
            .collect();
        let boilerplate = Boilerplate::of(tentacles);
        for (number, tentacle) in tentacles.iter().enumerate() {
            let windows = Windows::of(tentacle);
            let price = |index: usize| {
                Price::of(
                    windows.sets_at(index),
                    tentacle.positions[index].ends(),
                    rate,
                    &boilerplate,
                )
            };
            let prices: Vec<Price> = (0..tentacle.positions.len()).map(price).collect();
            for draft in drafts.iter_mut().filter(|draft| draft.cycles_a_byte.is_finite()) {
                let forms = draft.forms;
                for index in cut::cheapest(tentacle, |index| forms.choose(prices[index]).0) {
                    let (price, hashed) = forms.choose(prices[index]);
                    draft.cycles_a_byte +=
                        f64::from(price - if hashed { 0.0 } else { prices[index].crowding });
                    let stride = forms.stride.filter(|_| hashed);
                    draft.picks.push((number, index, stride.map(|it| prices[index].overhang[it])));
                }
            }
        }

        for draft in
            drafts.iter_mut().filter(|draft| draft.picks.iter().any(|pick| pick.2.is_some()))
        {
            draft.cycles_a_byte += PROBE / draft.forms.stride() as f64;
        }
        // Spelling a draft out only adds to its cost, so the dearer ones need not be.
        drafts.sort_by(|a, b| a.cycles_a_byte.total_cmp(&b.cycles_a_byte));
        let (mut best, mut to_beat) = (None::<Self>, f64::INFINITY);
        for draft in &drafts {
            if draft.cycles_a_byte >= to_beat && best.is_some() {
                break;
            }
            let bare = Self::spell_out(draft, tentacles);
            let windows: Vec<&Window> = bare.transposed.iter().map(|it| &it.window).collect();
            let layouts = match &windows[..] {
                [] => vec![None],
                _ => Layout::each(&windows, engine).into_iter().map(Some).collect(),
            };
            for layout in layouts {
                let mut plan = bare.clone();
                plan.cycles_a_byte += layout.map_or(0.0, Layout::cycles_a_byte);
                if plan.cycles_a_byte >= to_beat && best.is_some() {
                    break;
                }
                plan.buckets = layout.map(|layout| Buckets::fill(layout, &windows, rate));
                plan.cycles_a_byte += plan.buckets.as_ref().map_or(0.0, |it| it.cycles_a_byte);
                let expected = plan.cycles_a_byte;
                plan.try_on(sample, tentacles.len(), engine);
                to_beat = to_beat.min(expected.max(plan.cycles_a_byte));
                best = Some(best.into_iter().fold(plan, Self::cheaper));
            }
        }
        best.unwrap_or_default()
    }

    fn cheaper(self, other: Self) -> Self {
        let (winner, loser) =
            if self.cycles_a_byte < other.cycles_a_byte { (self, other) } else { (other, self) };
        let runner_up = winner.runner_up.unwrap_or(f64::INFINITY).min(loser.cycles_a_byte);
        Self { runner_up: Some(runner_up), ..winner }
    }

    fn spell_out(draft: &Draft, tentacles: &[Tentacle]) -> Self {
        let mut plan = Self {
            stride: draft.forms.stride(),
            cycles_a_byte: draft.cycles_a_byte,
            ..Self::default()
        };
        for picks in draft.picks.chunk_by(|a, b| a.0 == b.0) {
            let windows = Windows::of(&tentacles[picks[0].0]);
            for &(tentacle, index, hashed) in picks {
                let overhang = hashed.unwrap_or(0).into();
                let chosen = Chosen { tentacle, window: windows.at(index), overhang };
                if hashed.is_some() {
                    plan.hashed.push(chosen)
                } else {
                    plan.transposed.push(chosen)
                }
            }
        }
        plan
    }

    /// Corrects the cost by the work that the filter does on the sample. What the model expects
    /// beyond that counts half, since the traffic may change.
    fn try_on(&mut self, sample: &[&[u8]], tentacles: usize, engine: Engine) {
        if sample.iter().map(|input| input.len()).sum::<usize>() >= LEAST_TRIAL_BYTES {
            let alone = (0..tentacles as u32).map(|bank| Sleeper { bank, tag: 0 });
            let (filter, reaches) = (self.build(&Vec::from_iter(alone)), self.reaches(tentacles));
            let (mut hits, mut tail, mut credit) = (Hits::new(), Tail::new(), i64::MAX);
            let (mut bytes, mut inputs) = (0, 0);
            for input in sample {
                let pay = |sleeper: Sleeper, _, credit: &mut i64| {
                    *credit -= waking_cost(reaches[sleeper.bank as usize]);
                    Ok(())
                };
                // Neither the budget nor the alarm stops this search.
                let _ = filter.find(engine, input, (&mut hits, &mut tail), &mut credit, pay);
                (bytes, inputs) = (bytes + input.len(), inputs + 1);
                if i64::MAX - credit > MOST_TRIAL_WORK {
                    break;
                }
            }
            let measured =
                filter.cycles_a_byte + HIT_PENALTY * (i64::MAX - credit) as f64 / bytes as f64;
            self.cycles_a_byte = measured.max(self.cycles_a_byte.midpoint(measured))
                + self.cycles_an_input() * f64::from(inputs) / bytes as f64;
        }
    }

    /// The set-up, and the half of a block that an input leaves empty.
    fn cycles_an_input(&self) -> f64 {
        let transposed = self.buckets.as_ref().map_or(0.0, |it| it.layout.cycles_an_input());
        transposed + 24.0 * self.probing_cycles_a_byte()
    }

    fn probing_cycles_a_byte(&self) -> f64 {
        let hashed = if self.hashed.is_empty() { 0.0 } else { PROBE / self.stride as f64 };
        hashed + self.buckets.as_ref().map_or(0.0, |buckets| buckets.layout.cycles_a_byte())
    }

    /// For each of `count` tentacles, how far before a window's end its run may have begun.
    pub fn reaches(&self, count: usize) -> Vec<usize> {
        let mut reaches = vec![0; count];
        for Chosen { tentacle, window, .. } in self.hashed.iter().chain(&self.transposed) {
            reaches[*tentacle] = window.reach.max(reaches[*tentacle]);
        }
        reaches
    }

    /// `sleepers` has an entry for each tentacle.
    pub fn build(&self, sleepers: &[Sleeper]) -> WakeFilter {
        let hashed = self.hashed.iter().map(|it| (&it.window, sleepers[it.tentacle], it.overhang));
        let transposed = self.transposed.iter().map(|it| (&it.window, sleepers[it.tentacle]));
        let (hashed, transposed) = (Vec::from_iter(hashed), Vec::from_iter(transposed));
        let passes = self.buckets.iter().flat_map(|it| Transposed::passes(it, &transposed));
        WakeFilter {
            cycles_a_byte: self.probing_cycles_a_byte(),
            hashed: (!hashed.is_empty()).then(|| Hashed::new(self.stride, &hashed)),
            transposed: passes.collect(),
        }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if !self.hashed.is_empty() {
            write!(f, "{} windows hashed at stride {}, ", self.hashed.len(), self.stride)?;
        }
        if let Some(Buckets { layout: Layout { kind, width, passes }, .. }) = &self.buckets {
            write!(
                f,
                "{} windows transposed ({passes} x {width} bytes, {kind:?}), ",
                self.transposed.len()
            )?;
        }
        write!(f, "for {:.2} cycles a byte", self.cycles_a_byte)?;
        self.runner_up.map_or(Ok(()), |cycles| write!(f, " against the next plan's {cycles:.2}"))
    }
}
