//! Sharing windows out among the eight chains of the transposed form.

use super::GRAM;
use super::window::Window;
use crate::automata::ByteSet;
use crate::matcher::{Rate, cost};

const BUCKETS: usize = 8;
/// The grams that are weighed against each other at one time.
const MOST_CLUSTERS: usize = 32;
/// Merged windows spell real words, which come this much more often than their letters suggest.
const WORDS_AMONG_MIXTURES: f64 = 2.0;

type Gram = [ByteSet; GRAM];
/// For each byte of a gram, its low and its high nibbles.
type Nibbles = [(u16, u16); GRAM];

/// How much of each byte the vector loop looks at. Less is faster, and hits more often.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sight {
    /// The low nibble of ASCII bytes. Others never hit, so no window may hold one.
    AsciiLowNibble,
    LowNibble,
    BothNibbles,
}

impl Sight {
    fn cycles_a_byte(self) -> f64 {
        match self {
            Self::AsciiLowNibble => 0.2,
            Self::LowNibble => 0.35,
            Self::BothNibbles => 0.8,
        }
    }

    /// The bytes that pass for members of the set.
    fn blur(self, set: ByteSet) -> ByteSet {
        let (low, high) = nibbles(set);
        let high = match self {
            Self::AsciiLowNibble => 0x00ff,
            Self::LowNibble => 0xffff,
            Self::BothNibbles => high,
        };
        ByteSet::from_rows(std::array::from_fn(|row| low * (high >> row & 1)))
    }
}

/// The low and the high nibbles that occur in the set, one bit each.
fn nibbles(set: ByteSet) -> (u16, u16) {
    (0..).zip(set.rows()).fold((0, 0), |(low, high), (nibble, row)| {
        (low | row, high | u16::from(row != 0) << nibble)
    })
}

/// Windows shared out among the buckets.
#[derive(Clone)]
pub struct Buckets {
    pub sight: Sight,
    /// At most [`BUCKETS`].
    pub grams: Vec<Gram>,
    /// The expected cost of probing and of false hits.
    pub cycles_a_byte: f64,
}

impl Buckets {
    pub fn probing_cycles_a_byte(&self) -> f64 {
        self.sight.cycles_a_byte()
    }

    /// One way to share the windows out for each sight that is worth trying.
    pub fn each(windows: &[&Window], rate: Rate) -> Vec<Self> {
        let ascii = ByteSet::range(0..=127);
        let all_ascii =
            windows.iter().flat_map(|w| w.padded_gram()).all(|set| set.is_subset(&ascii));
        let narrow = if all_ascii { Sight::AsciiLowNibble } else { Sight::LowNibble };
        let sights = [(windows.len() <= 4 * BUCKETS).then_some(narrow), Some(Sight::BothNibbles)];
        sights.into_iter().flatten().map(|sight| Self::fill(sight, windows, rate)).collect()
    }

    /// Keeps merging the two grams whose union adds the fewest hits.
    fn fill(sight: Sight, windows: &[&Window], rate: Rate) -> Self {
        let mut grams: Vec<Gram> = windows.iter().map(|window| window.padded_gram()).collect();
        grams.sort_unstable();
        grams.dedup();
        let odds = NibbleOdds::new(sight, rate);
        let mut clusters: Vec<Cluster> = Vec::new();
        for (index, &gram) in grams.iter().enumerate() {
            clusters.push(Cluster {
                gram,
                nibbles: gram.map(nibbles),
                odds: odds.of(gram.map(nibbles)),
            });
            while clusters.len() > if index + 1 < grams.len() { MOST_CLUSTERS } else { BUCKETS } {
                merge_closest(&mut clusters, &odds);
            }
        }
        let mixtures = if grams.len() > BUCKETS { WORDS_AMONG_MIXTURES } else { 1.0 };
        let hits: f64 =
            clusters.iter().map(|cluster| rate(&cluster.gram.map(|set| sight.blur(set)))).sum();
        let cycles_a_byte = sight.cycles_a_byte() + mixtures * hits * cost::HIT as f64;
        Self { sight, grams: clusters.iter().map(|cluster| cluster.gram).collect(), cycles_a_byte }
    }
}

struct Cluster {
    gram: Gram,
    nibbles: Nibbles,
    odds: f32,
}

fn merge_closest(clusters: &mut Vec<Cluster>, odds: &NibbleOdds) {
    let union = |a: &Cluster, b: &Cluster| -> Nibbles {
        std::array::from_fn(|i| (a.nibbles[i].0 | b.nibbles[i].0, a.nibbles[i].1 | b.nibbles[i].1))
    };
    let mut closest = (f32::INFINITY, 0, 1);
    for (second, b) in clusters.iter().enumerate() {
        for (first, a) in clusters[..second].iter().enumerate() {
            let added = odds.of(union(a, b)) - a.odds - b.odds;
            if added < closest.0 {
                closest = (added, first, second);
            }
        }
    }
    let gone = clusters.swap_remove(closest.2);
    let kept = &mut clusters[closest.1];
    let nibbles = union(kept, &gone);
    *kept = Cluster {
        gram: std::array::from_fn(|i| kept.gram[i] | gone.gram[i]),
        nibbles,
        odds: odds.of(nibbles),
    };
}

/// A rough rate of grams, quick enough for all pairs: it takes every nibble to be independent.
struct NibbleOdds {
    /// For the low nibble and the high one, and for each half of a set of them, the set's odds.
    halves: [[[f32; 256]; 2]; 2],
}

impl NibbleOdds {
    fn new(sight: Sight, rate: Rate) -> Self {
        let odds_of = |rows: [u16; 16]| rate(&[ByteSet::from_rows(rows)]) as f32;
        let low: [f32; 16] = std::array::from_fn(|nibble| odds_of([1 << nibble; 16]));
        let high: [f32; 16] = std::array::from_fn(|nibble| {
            odds_of(std::array::from_fn(|row| if row == nibble { u16::MAX } else { 0 }))
        });
        let sums = |odds: &[f32]| {
            std::array::from_fn(|set: usize| {
                (0..8).filter(|bit| set >> bit & 1 == 1).map(|bit| odds[bit]).sum()
            })
        };
        let high = if sight == Sight::BothNibbles {
            [sums(&high), sums(&high[8..])]
        } else {
            [[0.5; 256]; 2]
        };
        Self { halves: [[sums(&low), sums(&low[8..])], high] }
    }

    fn of(&self, nibbles: Nibbles) -> f32 {
        let odds = |halves: &[[f32; 256]; 2], set: u16| {
            halves[0][usize::from(set & 255)] + halves[1][usize::from(set >> 8)]
        };
        nibbles
            .iter()
            .map(|&(low, high)| odds(&self.halves[0], low) * odds(&self.halves[1], high))
            .product()
    }
}
