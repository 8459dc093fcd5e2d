//! Every form is tried here, whether or not a plan would choose it.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::buckets::{Buckets, Layout};
use super::mask_kind::MaskKind::*;
use super::window::{Window, Windows};
use super::*;
use crate::automata::ByteSet;
use crate::matcher::Kernel;
use crate::matcher::positions::{Position, Tentacle};

fn window_of(word: &[u8]) -> Window {
    let position = |(index, &byte): (usize, &u8)| Position {
        bytes: ByteSet::of(byte),
        follow: (index as u32 + 1..word.len() as u32).take(1).collect(),
        floating: index == 0,
        accepts: index + 1 == word.len(),
        ..Position::default()
    };
    let positions = word.iter().enumerate().map(position).collect();
    Windows::of(&Tentacle { tag: 0, positions }).at(word.len() - 1)
}

/// The filter must raise the alarm at each occurrence of each word, and nowhere else.
fn check(letters: &[u8], shortest: usize, build: impl Fn(&[(&Window, Sleeper)]) -> WakeFilter) {
    let mut rng = Rng::with_seed(shortest as u64);
    let text = |rng: &mut Rng, n| Vec::from_iter((0..n).map(|_| *rng.choice(letters).unwrap()));
    let words: Vec<Vec<u8>> = (0..60).map(|n| text(&mut rng, shortest + n % 9)).collect();
    let windows: Vec<Window> = words.iter().map(|word| window_of(word)).collect();
    let sleepers = (0..).map(|bank| Sleeper { bank, tag: 0 });
    let filter = build(&Vec::from_iter(windows.iter().zip(sleepers)));
    let around_a_chunk = chunk::LONGEST_CHUNK - 3..chunk::LONGEST_CHUNK + 12;
    for length in (0..200).chain(around_a_chunk) {
        let mut input = Vec::from_iter((0..length).map(|_| rng.u8(..)));
        for _ in 0..1 + length / 30 {
            let word = rng.choice(&words).unwrap();
            if let Some(last) = length.checked_sub(word.len()) {
                let at = [0, last, rng.usize(..=last)][rng.usize(..3)];
                input[at..at + word.len()].copy_from_slice(word);
            }
        }
        let occurrences = (0..).zip(&words).flat_map(|(bank, word)| {
            let input = &input;
            (1..=length).filter(|&end| input[..end].ends_with(word)).map(move |end| (bank, end))
        });
        let expected: BTreeSet<(u32, usize)> = occurrences.collect();
        for kernel in [Kernel::Avx512, Kernel::Avx2, Kernel::Portable] {
            let (mut found, mut credit) = (BTreeSet::new(), i64::MAX);
            let note = |sleeper: Sleeper, end: usize, _: &mut i64| {
                // What lies before the input's start is arbitrary.
                if end >= words[sleeper.bank as usize].len() {
                    found.insert((sleeper.bank, end));
                }
                Ok(())
            };
            filter
                .find(
                    Engine::new(kernel),
                    &input,
                    (&mut Hits::new(), &mut Tail::new()),
                    &mut credit,
                    note,
                )
                .unwrap();
            assert_eq!(found, expected, "{kernel:?} on {length} bytes");
        }
    }
}

#[test]
fn the_hashed_form_finds_every_window_at_every_stride() {
    let all: Vec<u8> = (0..=255).collect();
    for letters in [&b"abcAB\0\xe1"[..], &all] {
        for (stride, overhang) in [2, 4].into_iter().flat_map(|s| [(s, 0), (s, 1), (s, 2)]) {
            check(letters, hashed::GRAM - overhang, |windows| {
                let windows = windows.iter().map(|&(it, sleeper)| (it, sleeper, overhang as isize));
                let hashed = Hashed::new(stride, &Vec::from_iter(windows));
                WakeFilter { hashed: Some(hashed), ..WakeFilter::default() }
            });
        }
    }
}

#[test]
fn the_transposed_form_finds_every_window_in_every_layout() {
    let mut layouts = vec![(Pairs, 6, 1), (Pairs, 6, 2), (BothNibbles, 4, 3), (BothNibbles, 3, 1)];
    for kind in [AsciiLowNibble, LowNibble, BothNibbles, SevenBits] {
        layouts.extend([(kind, 4, 1), (kind, 6, 1)]);
    }
    for (kind, width, passes) in layouts {
        let (letters, shortest): (&[u8], _) =
            if kind == AsciiLowNibble { (b"abqAB0\n", width) } else { (b"abqAB0\0\xe1\xff", 1) };
        check(letters, shortest, |windows| {
            let bare: Vec<&Window> = windows.iter().map(|&(window, _)| window).collect();
            let buckets = Buckets::fill(Layout { kind, width, passes }, &bare, &|_| 0.01);
            WakeFilter {
                transposed: Transposed::passes(&buckets, windows),
                ..WakeFilter::default()
            }
        });
    }
}
