//! Chooses the windows and the filter's form for the least expected work on this traffic.

use super::hashed::{self, Hashed};
use super::transposed::{Buckets, Transposed};
use super::window::{Window, Windows};
use super::{GRAM, WakeFilter, cut};
use crate::matcher::positions::Tentacle;
use crate::matcher::{Rate, cost};

const STRIDES: [usize; 3] = [4, 2, 1];
/// The cycles that one probe of the hashed form takes.
const PROBE: f64 = 2.4;
/// What one more gram adds in false hits of the Bloom filter, for each probe.
const CROWDING_BY_GRAM: f64 = 2e-5;
/// What one more window adds in false hits of the transposed form, for each byte.
const CROWDING_BY_WINDOW: f64 = 1e-3;
/// The most spellings of one gram that the hashed form takes.
const MOST_SPELLINGS: usize = 128;
/// With more tentacles than this, the transposed form alone is not worth trying.
const MOST_TRANSPOSED: usize = 96;
/// The steps expected of a bank that must start from the input's first byte.
const STEPS_FROM_START: usize = 300;

/// The cycles for each byte of input that a window costs in each form.
#[derive(Clone, Copy)]
struct Price {
    transposed: f32,
    /// In the order of [`STRIDES`].
    hashed: [f32; STRIDES.len()],
}

impl Price {
    fn of(window: &Window, rate: Rate) -> Self {
        let steps = window.reach.min(STEPS_FROM_START) as i64 + 4;
        let waking = rate(&window.sets) * (cost::WAKE + cost::STEP * steps) as f64;
        let last_gram = &window.sets[window.sets.len().saturating_sub(GRAM)..];
        let transposed = waking + rate(last_gram) * cost::HIT as f64 + CROWDING_BY_WINDOW;
        let grams: [f64; GRAM] = std::array::from_fn(|shift| {
            let Some(gram) = window.gram(shift) else { return f64::INFINITY };
            let folded = |set: &_| hashed::folded(*set).len();
            if gram.iter().any(|set| set.len() > 32) {
                return f64::INFINITY;
            }
            match gram.iter().map(folded).product::<usize>() {
                spellings @ ..=MOST_SPELLINGS => {
                    rate(gram) * cost::HIT as f64 + spellings as f64 * CROWDING_BY_GRAM
                }
                _ => f64::INFINITY,
            }
        });
        let hashed = |stride: usize| waking + grams[..stride].iter().sum::<f64>() / stride as f64;
        Self { transposed: transposed as f32, hashed: STRIDES.map(|stride| hashed(stride) as f32) }
    }
}

/// Which forms are used: the hashed one with the stride at this index, and the transposed one.
#[derive(Clone, Copy)]
struct Forms {
    stride: Option<usize>,
    transposed: bool,
}

impl Forms {
    /// The window's price in the cheaper form, and whether that is the hashed one.
    fn choose(self, price: Price) -> (f32, bool) {
        let hashed = self.stride.map_or(f32::INFINITY, |index| price.hashed[index]);
        let transposed = if self.transposed { price.transposed } else { f32::INFINITY };
        (hashed.min(transposed), hashed < transposed)
    }
}

struct Chosen {
    tentacle: usize,
    window: Window,
}

/// Windows that every accepting run of every tentacle meets.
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
    pub fn new(tentacles: &[Tentacle], rate: Rate) -> Self {
        let few = tentacles.len() <= MOST_TRANSPOSED;
        let with_hashed =
            (0..STRIDES.len()).flat_map(|index| [(Some(index), true), (Some(index), false)]);
        let mut drafts: Vec<Draft> = with_hashed
            .chain(few.then_some((None, true)))
            .map(|(stride, transposed)| Forms { stride, transposed })
            .map(|forms| Draft { forms, picks: Vec::new(), cycles_a_byte: 0.0 })
            .collect();
        for (number, tentacle) in tentacles.iter().enumerate() {
            let windows = Windows::of(tentacle);
            let price = |index| Price::of(&windows.ending_at(index), rate);
            let prices: Vec<Price> = (0..tentacle.positions.len()).map(price).collect();
            for draft in drafts.iter_mut().filter(|draft| draft.cycles_a_byte.is_finite()) {
                let forms = draft.forms;
                for index in cut::cheapest(tentacle, |index| forms.choose(prices[index]).0) {
                    let (price, hashed) = forms.choose(prices[index]);
                    draft.cycles_a_byte += f64::from(price);
                    draft.picks.push((number, index, hashed));
                }
            }
        }

        // Spelling a draft out only adds to its cost, so the dearer ones need not be.
        drafts.sort_by(|a, b| a.cycles_a_byte.total_cmp(&b.cycles_a_byte));
        let mut best = Self::spell_out(&drafts[0], tentacles, rate);
        for draft in &drafts[1..] {
            if draft.cycles_a_byte < best.cycles_a_byte {
                let plan = Self::spell_out(draft, tentacles, rate);
                if plan.cycles_a_byte < best.cycles_a_byte {
                    best = plan;
                }
            }
        }
        best
    }

    fn spell_out(draft: &Draft, tentacles: &[Tentacle], rate: Rate) -> Self {
        let (mut hashed, mut transposed) = (Vec::new(), Vec::new());
        for picks in draft.picks.chunk_by(|a, b| a.0 == b.0) {
            let windows = Windows::of(&tentacles[picks[0].0]);
            for &(tentacle, index, is_hashed) in picks {
                let chosen = Chosen { tentacle, window: windows.ending_at(index) };
                if is_hashed { hashed.push(chosen) } else { transposed.push(chosen) }
            }
        }
        let stride = draft.forms.stride.map_or(GRAM, |index| STRIDES[index]);
        let windows: Vec<&Window> = transposed.iter().map(|chosen| &chosen.window).collect();
        let buckets = (!windows.is_empty()).then(|| Buckets::best(&windows, rate));
        let cycles_a_byte = draft.cycles_a_byte
            + buckets.as_ref().map_or(0.0, |buckets| buckets.cycles_a_byte)
            + if hashed.is_empty() { 0.0 } else { PROBE / stride as f64 };
        Self { stride, hashed, transposed, buckets, cycles_a_byte }
    }

    /// For each of `count` tentacles, how far before a window's end its run may have begun.
    pub fn reaches(&self, count: usize) -> Vec<usize> {
        let mut reaches = vec![0; count];
        for Chosen { tentacle, window } in self.hashed.iter().chain(&self.transposed) {
            reaches[*tentacle] = window.reach.max(reaches[*tentacle]);
        }
        reaches
    }

    pub fn build(&self, bank_of_tentacle: &[u32]) -> WakeFilter {
        fn in_banks<'a>(chosen: &'a [Chosen], banks: &[u32]) -> Vec<(&'a Window, u32)> {
            chosen.iter().map(|chosen| (&chosen.window, banks[chosen.tentacle])).collect()
        }
        let hashed = in_banks(&self.hashed, bank_of_tentacle);
        let transposed = in_banks(&self.transposed, bank_of_tentacle);
        WakeFilter {
            cycles_a_byte: self.buckets.as_ref().map_or(0.0, Buckets::probing_cycles_a_byte)
                + if hashed.is_empty() { 0.0 } else { PROBE / self.stride as f64 },
            hashed: (!hashed.is_empty()).then(|| Hashed::new(self.stride, &hashed)),
            transposed: self.buckets.as_ref().map(|buckets| Transposed::new(buckets, &transposed)),
        }
    }
}
