//! Sharing windows out among the chains of the transposed form.

use std::array::from_fn;

use super::mask_kind::{Gram, Marks, MaskKind, WIDEST};
use super::window::Window;
use crate::automata::ByteSet;
use crate::matcher::kernel::Engine;
use crate::matcher::{Rate, cost};

/// Merged windows spell real words, which come this much more often than their letters suggest.
const WORDS_AMONG_MIXTURES: f64 = 2.0;
/// The windows in a bucket past which it lets nearly all pass, if it sees low nibbles or bytes.
const MOST_BY_LOW_NIBBLES: usize = 4;
const MOST_BY_BYTES: usize = 12;
/// The windows that suit a bucket that sees pairs.
const BY_PAIRS: usize = 32;
const MOST_PASSES: usize = 6;
/// How many more clusters than buckets are weighed against each other at one time.
const SPARE_CLUSTERS: usize = 24;

/// A way to run the transposed form: in so many passes, each with buckets of its own.
#[derive(Clone, Copy)]
pub struct Layout {
    pub kind: MaskKind,
    pub width: usize,
    pub passes: usize,
}

impl Layout {
    /// The most windows that the transposed form is worth trying on by itself.
    pub fn capacity(engine: Engine) -> usize {
        match engine.looks_up_seven_bits() {
            true => MOST_PASSES * MaskKind::Pairs.buckets() * BY_PAIRS,
            false => MaskKind::BothNibbles.buckets() * MOST_BY_BYTES,
        }
    }

    /// Those that are worth trying, the cheapest first.
    pub fn each(windows: &[&Window], engine: Engine) -> Vec<Self> {
        let (mut all, ascii) = (Vec::new(), ByteSet::range(0..=127));
        let (each, is_wide) = (windows.len().div_ceil(8), engine.looks_up_seven_bits());
        for width in [4, WIDEST] {
            let is_ascii = windows
                .iter()
                .all(|window| gram_of(window, width)[..width].iter().all(|s| s.is_subset(&ascii)));
            let kinds = [
                (MaskKind::AsciiLowNibble, each <= MOST_BY_LOW_NIBBLES && is_ascii),
                (MaskKind::LowNibble, each <= MOST_BY_LOW_NIBBLES && !is_ascii && !is_wide),
                (MaskKind::SevenBits, each <= MOST_BY_BYTES && is_wide),
            ];
            let fit = kinds.into_iter().filter(|&(_, is_fit)| is_fit);
            all.extend(fit.map(|(kind, _)| Self { kind, width, passes: 1 }));
            let passes = (1..=MOST_PASSES.min(each.div_ceil(MOST_BY_LOW_NIBBLES))).take(3);
            let kind = MaskKind::BothNibbles;
            all.extend(passes.filter(|_| !is_wide).map(|passes| Self { kind, width, passes }));
        }
        let narrow = Self { kind: MaskKind::BothNibbles, width: 3, passes: 1 };
        all.extend((!is_wide && each <= MOST_BY_BYTES).then_some(narrow));
        let least =
            (windows.len() / (MaskKind::Pairs.buckets() * BY_PAIRS)).clamp(1, MOST_PASSES - 1);
        let pairs =
            [least, least + 1].map(|passes| Self { kind: MaskKind::Pairs, width: WIDEST, passes });
        all.extend(pairs.into_iter().filter(|_| is_wide));
        all.sort_by(|a, b| a.cycles_a_byte().total_cmp(&b.cycles_a_byte()));
        all
    }

    pub fn cycles_a_byte(self) -> f64 {
        self.passes as f64 * self.kind.cycles_a_byte(self.width)
    }

    pub fn cycles_an_input(self) -> f64 {
        self.passes as f64 * self.kind.cycles_an_input(self.width)
    }
}

pub fn gram_of(window: &Window, width: usize) -> Gram {
    let sets = window.telling_end(width);
    from_fn(|place| sets.get(place).copied().unwrap_or(ByteSet::ALL))
}

/// Windows shared out among the buckets.
#[derive(Clone)]
pub struct Buckets {
    pub layout: Layout,
    /// For each bucket, the indices of its windows.
    pub members: Vec<Vec<usize>>,
    /// The expected cost of false hits.
    pub cycles_a_byte: f64,
}

impl Buckets {
    /// Keeps merging the two grams whose union adds the fewest hits.
    pub fn fill(layout: Layout, windows: &[&Window], rate: Rate) -> Self {
        let Layout { kind, width, passes } = layout;
        let grams: Vec<Gram> = windows.iter().map(|window| gram_of(window, width)).collect();
        let mut order: Vec<usize> = (0..grams.len()).collect();
        order.sort_by_key(|&index| &grams[index]);
        let count = passes * kind.buckets();
        let mut clusters = Clusters { odds: Odds::new(kind, width, rate), all: Vec::new() };
        for alike in order.chunk_by(|&a, &b| grams[a] == grams[b]) {
            clusters.add(alike.to_vec(), kind.marks(&grams[alike[0]]));
            clusters.merge_down_to(count + SPARE_CLUSTERS);
        }
        clusters.merge_down_to(count);

        let hits = |cluster: &Cluster| {
            let grams = || cluster.members.iter().map(|&member| &grams[member]);
            if kind == MaskKind::Pairs {
                let own: f64 = grams().map(|gram| rate(&gram[..width])).sum();
                return own + WORDS_AMONG_MIXTURES * f64::from(cluster.odds);
            }
            let union: Gram = from_fn(|i| grams().fold(ByteSet::EMPTY, |all, gram| all | gram[i]));
            let mixtures = if cluster.members.len() > 1 { WORDS_AMONG_MIXTURES } else { 1.0 };
            mixtures * rate(&union.map(|set| kind.blur(set))[..width])
        };
        let cycles_a_byte = clusters.all.iter().map(hits).sum::<f64>() * cost::HIT as f64;
        let members = clusters.all.into_iter().map(|cluster| cluster.members).collect();
        Self { layout, members, cycles_a_byte }
    }
}

struct Clusters {
    odds: Odds,
    all: Vec<Cluster>,
}

struct Cluster {
    members: Vec<usize>,
    marks: Marks,
    odds: f32,
    /// For each earlier cluster, the odds that a union with it adds.
    added: Vec<f32>,
}

impl Clusters {
    fn add(&mut self, members: Vec<usize>, marks: Marks) {
        let odds = self.odds.of(marks);
        let added_by = |other: &Cluster| {
            self.odds.of(from_fn(|i| marks[i] | other.marks[i])) - odds - other.odds
        };
        let added = self.all.iter().map(added_by).collect();
        self.all.push(Cluster { members, marks, odds, added });
    }

    fn remove(&mut self, index: usize) -> Cluster {
        self.all[index + 1..].iter_mut().for_each(|later| _ = later.added.remove(index));
        self.all.remove(index)
    }

    fn merge_down_to(&mut self, count: usize) {
        while self.all.len() > count {
            let mut closest = (f32::INFINITY, 0, 1);
            for (second, cluster) in self.all.iter().enumerate() {
                for (first, &added) in cluster.added.iter().enumerate() {
                    if added < closest.0 {
                        closest = (added, first, second);
                    }
                }
            }
            let (b, a) = (self.remove(closest.2), self.remove(closest.1));
            self.add([a.members, b.members].concat(), from_fn(|i| a.marks[i] | b.marks[i]));
        }
    }
}

/// A rough rate of grams, quick enough for all pairs: it takes bytes, and nibbles, to be independent.
struct Odds {
    kind: MaskKind,
    width: usize,
    /// For each eight of the marks, the odds of each set of them.
    sums: Vec<[f32; 256]>,
}

impl Odds {
    fn new(kind: MaskKind, width: usize, rate: Rate) -> Self {
        let mut of_mark = [0.0; 128];
        for set in (0..=255).map(ByteSet::of) {
            let (mut marks, odds) = (kind.marks_of(set), rate(&[set]) as f32);
            while marks != 0 {
                of_mark[marks.trailing_zeros() as usize] += odds;
                marks &= marks - 1;
            }
        }
        let sums_of = |odds: &[f32]| {
            let mut sums = [0.0; 256];
            for set in 1..256_usize {
                sums[set] = sums[set & (set - 1)] + odds[set.trailing_zeros() as usize];
            }
            sums
        };
        Self { kind, width, sums: of_mark.chunks(8).map(sums_of).collect() }
    }

    fn of(&self, marks: Marks) -> f32 {
        let of_place = |(place, marks): (usize, &u128)| {
            let sum = |eights: std::ops::Range<usize>| -> f32 {
                eights.map(|i| self.sums[i][usize::from(marks.to_le_bytes()[i])]).sum()
            };
            match self.kind {
                MaskKind::Pairs if place > 0 => marks.count_ones() as f32 / 128.0,
                MaskKind::Pairs | MaskKind::SevenBits => sum(0..16),
                MaskKind::BothNibbles => sum(0..2) * sum(2..4),
                MaskKind::LowNibble | MaskKind::AsciiLowNibble => sum(0..2),
            }
        };
        marks[..self.width].iter().enumerate().map(of_place).product()
    }
}
