//! Chooses the windows and the filter's form for the least expected work on this traffic.

use super::buckets::{Buckets, Layout};
use super::hashed::{self, GRAM, Hashed};
use super::transposed::Transposed;
use super::window::{self, Sets, Window, Windows};
use super::{Hits, Sleeper, WakeFilter, cut, sight, sketch};
use crate::matcher::kernel::Engine;
use crate::matcher::positions::Tentacle;
use crate::matcher::{Outlook, Rate, cost};

const STRIDES: [usize; 3] = [4, 2, 1];
/// The cycles that one probe of the hashed form takes.
const PROBE: f64 = 3.2;
/// What one more gram adds in false hits of the Bloom filter, for each probe.
const CROWDING_BY_GRAM: f64 = 4e-5;
/// What one more window of four bytes is taken to add in false hits of the transposed form, until
/// its buckets are known. Each further byte makes that less.
const CROWDING_BY_WINDOW: f64 = 4e-3;
const CROWDING_BY_BYTE: f64 = 0.4;
/// A common gram is in many windows, so its screen is wide.
const COMMON_HIT: f64 = (cost::HIT + cost::LOOK_UP / 2) as f64;
/// The most spellings of one gram that the hashed form takes.
const MOST_SPELLINGS: usize = 128;
/// The steps expected of a bank that must start from the input's first byte.
const STEPS_FROM_START: usize = 100;
const LEAST_TRIAL_BYTES: usize = 4096;

fn waking_cost(reach: usize) -> i64 {
    cost::WAKE + cost::STEP * (reach.min(STEPS_FROM_START) as i64 + 4)
}

/// The cycles for each byte of input that a window costs in each form.
#[derive(Clone, Copy)]
struct Price {
    transposed: f32,
    /// The part of that which is a guess, to be replaced by the buckets' own figure.
    crowding: f32,
    /// In the order of [`STRIDES`].
    hashed: [f32; STRIDES.len()],
}

impl Price {
    fn of((sets, reach): (Sets, usize), rate: Rate) -> Self {
        let compared: Sets = sets.iter().map(|&set| sketch::as_compared(set)).collect();
        let waking = rate(&compared) * (cost::LOOK_UP + waking_cost(reach)) as f64;
        let gram = window::telling_end(&sets, sight::WIDEST);
        let narrow = gram.iter().filter(|set| set.len() <= 16).count();
        let crowding = CROWDING_BY_WINDOW * CROWDING_BY_BYTE.powi(narrow as i32 - 4);
        let transposed = waking + rate(gram) * cost::HIT as f64 + crowding;
        let mut grams = [f64::INFINITY; GRAM];
        for (price, gram) in grams.iter_mut().zip(sets.windows(GRAM).rev()) {
            let spellings: usize = gram.iter().map(|&set| hashed::spellings(set)).product();
            if spellings > MOST_SPELLINGS || gram.iter().any(|set| set.len() > 32) {
                break;
            }
            *price = rate(gram) * COMMON_HIT + spellings as f64 * CROWDING_BY_GRAM;
        }
        let hashed = |stride: usize| waking + grams[..stride].iter().sum::<f64>() / stride as f64;
        Self {
            transposed: transposed as f32,
            crowding: crowding as f32,
            hashed: STRIDES.map(|stride| hashed(stride) as f32),
        }
    }
}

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
}

/// A plan before its windows are spelled out: tentacle, position, and whether it is hashed.
struct Draft {
    forms: Forms,
    picks: Vec<(usize, usize, bool)>,
    cycles_a_byte: f64,
}

impl Plan {
    pub fn new(tentacles: &[Tentacle], Outlook { rate, sample }: Outlook, engine: Engine) -> Self {
        let few = tentacles.len() <= Layout::capacity(engine);
        let with_hashed =
            (0..STRIDES.len()).flat_map(|index| [(Some(index), true), (Some(index), false)]);
        let mut drafts: Vec<Draft> = with_hashed
            .chain(few.then_some((None, true)))
            .map(|(stride, transposed)| Forms { stride, transposed })
            .map(|forms| Draft { forms, picks: Vec::new(), cycles_a_byte: 0.0 })
            .collect();
        for (number, tentacle) in tentacles.iter().enumerate() {
            let windows = Windows::of(tentacle);
            let price = |index| Price::of(windows.sets_at(index), rate);
            let prices: Vec<Price> = (0..tentacle.positions.len()).map(price).collect();
            for draft in drafts.iter_mut().filter(|draft| draft.cycles_a_byte.is_finite()) {
                let forms = draft.forms;
                for index in cut::cheapest(tentacle, |index| forms.choose(prices[index]).0) {
                    let (price, hashed) = forms.choose(prices[index]);
                    draft.cycles_a_byte +=
                        f64::from(price - if hashed { 0.0 } else { prices[index].crowding });
                    draft.picks.push((number, index, hashed));
                }
            }
        }

        for draft in
            drafts.iter_mut().filter(|draft| draft.picks.iter().any(|&(_, _, is_hashed)| is_hashed))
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
                if best.as_ref().is_none_or(|best| plan.cycles_a_byte < best.cycles_a_byte) {
                    best = Some(plan);
                }
            }
        }
        best.unwrap_or_default()
    }

    fn spell_out(draft: &Draft, tentacles: &[Tentacle]) -> Self {
        let mut plan = Self {
            stride: draft.forms.stride(),
            cycles_a_byte: draft.cycles_a_byte,
            ..Self::default()
        };
        for picks in draft.picks.chunk_by(|a, b| a.0 == b.0) {
            let windows = Windows::of(&tentacles[picks[0].0]);
            for &(tentacle, index, is_hashed) in picks {
                let chosen = Chosen { tentacle, window: windows.at(index) };
                if is_hashed { plan.hashed.push(chosen) } else { plan.transposed.push(chosen) }
            }
        }
        plan
    }

    /// Corrects the cost by the work that the filter does on the sample. What the model expects
    /// beyond that counts half, since the traffic may change.
    fn try_on(&mut self, sample: &[&[u8]], tentacles: usize, engine: Engine) {
        let bytes: usize = sample.iter().map(|input| input.len()).sum();
        if bytes >= LEAST_TRIAL_BYTES {
            let alone = (0..tentacles as u32).map(|bank| Sleeper { bank, tag: 0 });
            let (filter, reaches) = (self.build(&Vec::from_iter(alone)), self.reaches(tentacles));
            let (mut hits, mut credit) = (Hits::new(), i64::MAX);
            for input in sample {
                let pay = |sleeper: Sleeper, _, credit: &mut i64| {
                    *credit -= waking_cost(reaches[sleeper.bank as usize]);
                    Ok(())
                };
                // Neither the budget nor the alarm stops this search.
                let _ = filter.find(engine, input, &mut hits, &mut credit, pay);
            }
            let measured = filter.cycles_a_byte + (i64::MAX - credit) as f64 / bytes as f64;
            self.cycles_a_byte = measured.max(self.cycles_a_byte.midpoint(measured))
                + self.cycles_an_input() * sample.len() as f64 / bytes as f64;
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
        for Chosen { tentacle, window } in self.hashed.iter().chain(&self.transposed) {
            reaches[*tentacle] = window.reach.max(reaches[*tentacle]);
        }
        reaches
    }

    /// `sleepers` has an entry for each tentacle.
    pub fn build(&self, sleepers: &[Sleeper]) -> WakeFilter {
        let [hashed, transposed] = [&self.hashed, &self.transposed].map(|chosen| {
            Vec::from_iter(chosen.iter().map(|chosen| (&chosen.window, sleepers[chosen.tentacle])))
        });
        let passes = self.buckets.iter().flat_map(|it| Transposed::passes(it, &transposed));
        WakeFilter {
            cycles_a_byte: self.probing_cycles_a_byte(),
            hashed: (!hashed.is_empty()).then(|| Hashed::new(self.stride, &hashed)),
            transposed: passes.collect(),
        }
    }
}
