//! What a window is expected to cost in each form, in cycles for each byte of input.

use super::boilerplate::Boilerplate;
use super::hashed::{self, GRAM};
use super::window::{self, Sets};
use super::{sight, sketch};
use crate::matcher::{Rate, cost};

pub const STRIDES: [usize; 3] = [4, 2, 1];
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

pub fn waking_cost(reach: usize) -> i64 {
    cost::WAKE + cost::STEP * (reach.min(STEPS_FROM_START) as i64 + 4)
}

#[derive(Clone, Copy)]
pub struct Price {
    pub transposed: f32,
    /// The part of that which is a guess, to be replaced by the buckets' own figure.
    pub crowding: f32,
    /// In the order of [`STRIDES`].
    pub hashed: [f32; STRIDES.len()],
}

impl Price {
    pub fn of((sets, reach): (Sets, usize), rate: Rate, boilerplate: &Boilerplate) -> Self {
        let mut grams = [f64::INFINITY; GRAM];
        let mut least_rate = None::<f64>;
        for (price, gram) in grams.iter_mut().zip(sets.windows(GRAM).rev()) {
            let spellings: usize = gram.iter().map(|&set| hashed::spellings(set)).product();
            if spellings > MOST_SPELLINGS || gram.iter().any(|set| set.len() > 32) {
                break;
            }
            let least = boilerplate.rate(gram);
            least_rate = Some(least_rate.map_or(least, |known| known.min(least)));
            *price = rate(gram).max(least) * COMMON_HIT + spellings as f64 * CROWDING_BY_GRAM;
        }

        let compared: Sets = sets.iter().map(|&set| sketch::as_compared(set)).collect();
        let wakes = rate(&compared).max(least_rate.unwrap_or(0.0));
        let waking = wakes * (cost::LOOK_UP + waking_cost(reach)) as f64;
        let hashed = |stride: usize| waking + grams[..stride].iter().sum::<f64>() / stride as f64;

        let gram = window::telling_end(&sets, sight::WIDEST);
        let narrow = gram.iter().filter(|set| set.len() <= 16).count();
        let crowding = CROWDING_BY_WINDOW * CROWDING_BY_BYTE.powi(narrow as i32 - 4);
        Self {
            transposed: (waking + rate(gram) * cost::HIT as f64 + crowding) as f32,
            crowding: crowding as f32,
            hashed: STRIDES.map(|stride| hashed(stride) as f32),
        }
    }
}
