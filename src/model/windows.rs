//! How often a short window of bytes occurs, quickly enough to ask of every position of every rule.

use super::counts::{END, Model};
use super::http::is_printable;
use crate::automata::ByteSet;

/// The members of a set this small, such as the digits, are followed by much the same bytes.
const SMALL_SET: usize = 24;

/// The model folded down to two chains of byte pairs: one for text, and one for binary data.
pub struct WindowModel {
    text: Chain,
    binary: Chain,
}

struct Chain {
    /// The share of all traffic that is this byte in this kind of data.
    share: [f32; 256],
    total: f32,
    /// The probability of the second byte after the first.
    after: Vec<[f32; 256]>,
}

impl WindowModel {
    pub fn new(model: &Model) -> Self {
        let counts = model.smoothed();
        // For each state, how often each byte led into it.
        let mut arrivals = vec![[0.0; 256]; counts.len()];
        for (counts, next) in counts.iter().zip(&model.skeleton.next) {
            (0..256).for_each(|byte| arrivals[usize::from(next[byte])][byte] += counts[byte]);
        }
        let mut pairs = [vec![[0.0; 256]; 256], vec![[0.0; 256]; 256]];
        for (counts, arrivals) in counts.iter().zip(&arrivals) {
            let total: f64 = counts[..END].iter().sum();
            let printable = (0..=255).filter(|&byte| is_printable(byte));
            let is_text =
                printable.map(|byte| counts[usize::from(byte)]).sum::<f64>() > 0.65 * total;
            for (row, &arrived) in pairs[usize::from(is_text)].iter_mut().zip(arrivals) {
                if arrived > 0.0 {
                    (0..256).for_each(|byte| row[byte] += arrived * counts[byte] / total);
                }
            }
        }
        let all: f64 = pairs.iter().flatten().flatten().sum();
        let [binary, text] = pairs.map(|pairs| Chain::new(&pairs, all));
        Self { text, binary }
    }

    /// The occurrences expected for each byte of traffic. Text comes in bursts that a sample can
    /// miss, so half of the traffic is taken to be text at least.
    pub fn rate(&self, window: &[ByteSet]) -> f64 {
        self.rate_in_text(window) * f64::from(self.text.total).max(0.5) + self.binary.rate(window)
    }

    /// The same in a buffer that holds only text.
    pub fn rate_in_text(&self, window: &[ByteSet]) -> f64 {
        self.text.rate(window) / f64::from(self.text.total)
    }
}

impl Chain {
    fn new(pairs: &[[f64; 256]], all: f64) -> Self {
        // Keeps a chain that has seen nothing from dividing by zero.
        const TRACE: f64 = 1e-9;
        let sums: [f64; 256] = std::array::from_fn(|byte| pairs[byte].iter().sum::<f64>() + TRACE);
        let after = |(row, sum): (&[f64; 256], &f64)| row.map(|pair| (pair / sum) as f32);
        let share = sums.map(|sum| (sum / all) as f32);
        Self {
            share,
            total: share.iter().sum(),
            after: pairs.iter().zip(&sums).map(after).collect(),
        }
    }

    fn rate(&self, window: &[ByteSet]) -> f64 {
        let mut rate = f64::from(self.total);
        // The likeliest byte of the last set stands for it, if the set is small.
        let mut last: Option<usize> = None;
        for set in window {
            if *set == ByteSet::ALL {
                last = None;
                continue;
            }
            let (weights, scale) =
                last.map_or((&self.share, self.total), |byte| (&self.after[byte], 1.0));
            let (mut sum, mut likeliest) = (0.0, (0.0, 0));
            for byte in set.iter().map(usize::from) {
                sum += weights[byte];
                if weights[byte] >= likeliest.0 {
                    likeliest = (weights[byte], byte);
                }
            }
            rate *= f64::from(sum / scale);
            last = (set.len() <= SMALL_SET || likeliest.0 * 3.0 > sum).then_some(likeliest.1);
        }
        rate
    }
}

/// How often each run of three and of four bytes was seen in a sample, with case folded.
///
/// Real traffic repeats its words far more often than pairs of bytes can tell.
pub struct GramCounts {
    slots: Vec<u16>,
    /// What collisions alone put into a slot.
    noise: u16,
    bytes: usize,
}

impl GramCounts {
    pub fn new<'a>(sample: impl Iterator<Item = &'a [u8]> + Clone) -> Self {
        let bytes: usize = sample.clone().map(<[u8]>::len).sum();
        // Encrypted data would only fill the table with noise.
        let has_repetitions = |input: &&[u8]| {
            input.len() < 256
                || input.iter().filter(|byte| byte.is_ascii()).count() > input.len() * 9 / 16
        };
        let counted = sample.filter(has_repetitions);
        let grams = 2 * counted.clone().map(<[u8]>::len).sum::<usize>();
        let slots = (2 * grams).next_power_of_two().clamp(2, 1 << 19);
        let mut counts = Self { slots: vec![0; slots], noise: (grams / slots) as u16 + 1, bytes };
        for input in counted {
            let mut last_four = 0;
            for byte in input {
                last_four = last_four << 8 | u32::from(byte.to_ascii_lowercase());
                for length in [3, 4] {
                    let slot = counts.slot(last_four, length);
                    counts.slots[slot] = counts.slots[slot].saturating_add(1);
                }
            }
        }
        counts
    }

    fn slot(&self, last_four: u32, length: u32) -> usize {
        let gram = u64::from(last_four << (32 - 8 * length)) | u64::from(length) << 32;
        (gram.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - self.slots.len().ilog2())) as usize
    }

    /// The rate of the window's rarest run of literal bytes, or 0 if it has none.
    pub fn rate(&self, window: &[ByteSet]) -> f64 {
        let (mut last_four, mut run, mut rarest) = (0, 0, None);
        for set in window {
            let literal = set.iter().next().filter(|_| set.len() <= 2);
            (last_four, run) = literal.map_or((0, 0), |byte| {
                (last_four << 8 | u32::from(byte.to_ascii_lowercase()), run + 1)
            });
            if run >= 3 {
                let count = self.slots[self.slot(last_four, run.min(4))];
                rarest = Some(count.min(rarest.unwrap_or(u16::MAX)));
            }
        }
        f64::from(rarest.unwrap_or(0).saturating_sub(self.noise)) / self.bytes.max(1) as f64
    }
}
