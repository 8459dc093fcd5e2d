//! What a window is expected to cost in each form, in cycles for each byte of input.

use super::boilerplate::Boilerplate;
use super::hashed;
use super::window::{self, Sets};
use super::{mask_kind, sketch};
use crate::matcher::{Rate, cost};

pub const STRIDES: [usize; 2] = [4, 2];
/// At a tentacle's end, the hashed form's last gram may reach this far past the window.
const MOST_OVERHANG: usize = 2;
/// What one more window of four bytes is taken to add in false hits of the transposed form, until
/// its buckets are known. Each further byte makes that less.
const CROWDING_BY_WINDOW: f64 = 4e-2;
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
    /// For each of them, the overhang of the last gram.
    pub overhang: [i8; STRIDES.len()],
}

impl Price {
    pub fn of(
        (sets, reach): (Sets, usize),
        is_end: bool,
        rate: Rate,
        boilerplate: &Boilerplate,
    ) -> Self {
        let mut grams = [f64::INFINITY; MOST_OVERHANG + STRIDES[0]];
        let overhang = |index: usize| MOST_OVERHANG as i8 - index as i8;
        for (index, price) in
            grams.iter_mut().enumerate().skip(if is_end { 0 } else { MOST_OVERHANG })
        {
            let gram = hashed::gram_of(&sets, overhang(index).into());
            if hashed::spellings(&gram) <= MOST_SPELLINGS {
                *price = rate(&gram).max(boilerplate.rate(&gram)) * COMMON_HIT
                    + hashed::crowding(&gram) * COMMON_HIT;
            }
        }
        let hashed = STRIDES.map(|stride| {
            let runs = grams.windows(stride).take(MOST_OVERHANG + 1).enumerate();
            runs.filter(|&(index, _)| hashed::is_probed(sets.len(), overhang(index).into()))
                .map(|(index, run)| (run.iter().sum::<f64>() / stride as f64, overhang(index)))
                .fold((f64::INFINITY, 0), |best, run| if run.0 < best.0 { run } else { best })
        });

        let compared: Sets = sets.iter().map(|&set| sketch::as_compared(set)).collect();
        let wakes = rate(&compared).max(boilerplate.rate(&sets));
        let waking = wakes * (cost::LOOK_UP + waking_cost(reach)) as f64;

        let gram = window::telling_end(&sets, mask_kind::WIDEST);
        let narrow = gram.iter().filter(|set| set.len() <= 16).count();
        let crowding = CROWDING_BY_WINDOW * CROWDING_BY_BYTE.powi(narrow as i32 - 4);
        Self {
            transposed: (waking + rate(gram) * cost::HIT as f64 + crowding) as f32,
            crowding: crowding as f32,
            hashed: hashed.map(|(price, _)| (waking + price) as f32),
            overhang: hashed.map(|(_, overhang)| overhang),
        }
    }
}
