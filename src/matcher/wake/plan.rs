//! Chooses the windows and the filter's form for the least expected work on this traffic.

use smallvec::SmallVec;

use super::buckets::Buckets;
use super::hashed::{self, Hashed};
use super::transposed::Transposed;
use super::window::{self, Window, Windows};
use super::{GRAM, Hits, WakeFilter, cut};
use crate::automata::ByteSet;
use crate::matcher::kernel::Engine;
use crate::matcher::positions::Tentacle;
use crate::matcher::{Outlook, Rate, cost};

const STRIDES: [usize; 3] = [4, 2, 1];
/// The cycles that one probe of the hashed form takes.
const PROBE: f64 = 1.8;
/// What one more gram adds in false hits of the Bloom filter, for each probe.
const CROWDING_BY_GRAM: f64 = 2e-5;
/// What one more window is taken to add in false hits of the transposed form, until its buckets are known.
const CROWDING_BY_WINDOW: f64 = 8e-3;
/// The most spellings of one gram that the hashed form takes.
const MOST_SPELLINGS: usize = 128;
/// With more tentacles than this, the transposed form alone is not worth trying.
const MOST_TRANSPOSED: usize = 96;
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
    /// In the order of [`STRIDES`].
    hashed: [f32; STRIDES.len()],
}

impl Price {
    fn of(window: &Window, rate: Rate) -> Self {
        let compared: SmallVec<[ByteSet; 8]> =
            window.sets.iter().map(|&set| window::as_compared(set)).collect();
        let waking = rate(&compared) * waking_cost(window.reach) as f64;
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
            let price = |index| Price::of(&windows.around(index), rate);
            let prices: Vec<Price> = (0..tentacle.positions.len()).map(price).collect();
            for draft in drafts.iter_mut().filter(|draft| draft.cycles_a_byte.is_finite()) {
                let forms = draft.forms;
                for index in cut::cheapest(tentacle, |index| forms.choose(prices[index]).0) {
                    let (price, hashed) = forms.choose(prices[index]);
                    draft.cycles_a_byte +=
                        f64::from(price) - if hashed { 0.0 } else { CROWDING_BY_WINDOW };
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
        let (mut tried, mut to_beat) = (Vec::new(), f64::INFINITY);
        for draft in &drafts {
            if draft.cycles_a_byte >= to_beat && !tried.is_empty() {
                break;
            }
            for plan in Self::spell_out(draft, tentacles, rate) {
                let (expected, plan) =
                    (plan.cycles_a_byte, plan.tried_on(sample, tentacles.len(), engine));
                to_beat = to_beat.min(expected.max(plan.cycles_a_byte));
                tried.push(plan);
            }
        }
        tried
            .into_iter()
            .min_by(|a, b| a.cycles_a_byte.total_cmp(&b.cycles_a_byte))
            .unwrap_or_default()
    }

    fn spell_out(draft: &Draft, tentacles: &[Tentacle], rate: Rate) -> Vec<Self> {
        let mut plan = Self {
            stride: draft.forms.stride(),
            cycles_a_byte: draft.cycles_a_byte,
            ..Self::default()
        };
        for picks in draft.picks.chunk_by(|a, b| a.0 == b.0) {
            let windows = Windows::of(&tentacles[picks[0].0]);
            for &(tentacle, index, is_hashed) in picks {
                let chosen = Chosen { tentacle, window: windows.around(index) };
                if is_hashed { plan.hashed.push(chosen) } else { plan.transposed.push(chosen) }
            }
        }
        let windows: Vec<&Window> = plan.transposed.iter().map(|chosen| &chosen.window).collect();
        if windows.is_empty() {
            return vec![plan];
        }
        let with = |buckets: Buckets| Self {
            cycles_a_byte: plan.cycles_a_byte + buckets.cycles_a_byte,
            buckets: Some(buckets),
            ..plan.clone()
        };
        Buckets::each(&windows, rate).into_iter().map(with).collect()
    }

    /// Corrects the cost by the work that the filter does on the sample. What the model expects
    /// beyond that counts half, since the traffic may change.
    fn tried_on(mut self, sample: &[&[u8]], tentacles: usize, engine: Engine) -> Self {
        let bytes: usize = sample.iter().map(|input| input.len()).sum();
        if bytes >= LEAST_TRIAL_BYTES {
            let (filter, reaches) =
                (self.build(&Vec::from_iter(0..tentacles as u32)), self.reaches(tentacles));
            let (mut hits, mut wakes, mut credit) = (Hits::default(), Vec::new(), i64::MAX);
            for input in sample {
                filter.find(engine, input, &mut hits, &mut wakes, &mut credit);
                credit -= wakes
                    .drain(..)
                    .map(|wake| waking_cost(reaches[wake.bank as usize]))
                    .sum::<i64>();
            }
            let measured = filter.cycles_a_byte + (i64::MAX - credit) as f64 / bytes as f64;
            self.cycles_a_byte = measured.max(self.cycles_a_byte.midpoint(measured));
        }
        self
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
