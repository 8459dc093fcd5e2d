//! Every kernel and every form of the wake-up filter is held to a plain simulation.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::automata::Nfa;

const ALPHABET: &[u8] = b"abcdABq\n\x00\xe1";

fn random_byte(rng: &mut Rng, ascii: bool) -> u8 {
    ALPHABET[rng.usize(..ALPHABET.len() - usize::from(ascii))]
}

fn random_set(rng: &mut Rng) -> ByteSet {
    match rng.u8(..10) {
        0 => ByteSet::ALL,
        1 => !ByteSet::of(random_byte(rng, false)),
        2 => (0..3).map(|_| random_byte(rng, false)).collect(),
        _ => ByteSet::of(random_byte(rng, false)),
    }
}

/// Any graph at all.
fn tangle(rng: &mut Rng) -> Nfa {
    let states = rng.u32(1..12);
    let mut nfa = Nfa::with_states(states as usize);
    for _ in 0..rng.u32(..3 * states) {
        nfa.add_edge(rng.u32(..states), random_set(rng), rng.u32(..states));
    }
    for _ in 0..2 {
        nfa.set_initial(rng.u32(..states));
        nfa.set_final(rng.u32(..states));
    }
    nfa
}

/// The shape of a pattern: a chain, with some loops and skips unless it is a plain word.
fn chain(rng: &mut Rng, length: u32, plain: bool) -> Nfa {
    let mut nfa = Nfa::with_states(length as usize + 1);
    nfa.set_initial(0);
    nfa.set_final(length);
    for end in [0, length] {
        if plain || rng.u8(..5) > 0 {
            nfa.add_edge(end, ByteSet::ALL, end);
        }
    }
    for state in 0..length {
        let exact = ByteSet::of(random_byte(rng, plain));
        let bytes = if plain || rng.bool() { exact } else { random_set(rng) };
        nfa.add_edge(state, bytes, state + 1);
        if !plain && rng.u8(..8) == 0 {
            let target = rng.u32(state.saturating_sub(2)..=length.min(state + 3));
            nfa.add_edge(state, random_set(rng), target);
        }
    }
    nfa
}

/// Noise around a random walk through one automaton, so that matches and near misses are common.
fn input_for(rng: &mut Rng, nfa: &Nfa) -> Vec<u8> {
    let noise = |rng: &mut Rng| -> Vec<u8> {
        let length = [0, 0, rng.usize(..8), rng.usize(..200)][rng.usize(..4)];
        (0..length).map(|_| if rng.bool() { random_byte(rng, false) } else { rng.u8(..) }).collect()
    };
    let mut input = noise(rng);
    let mut state = nfa.initial()[0];
    for _ in 0..3 * nfa.state_count() {
        let Some(edge) = rng.choice(nfa.edges(state)).filter(|_| !nfa.is_final(state)) else {
            break;
        };
        input.extend(edge.bytes.iter().nth(rng.usize(..edge.bytes.len())));
        state = edge.target;
    }
    input.truncate(input.len().saturating_sub(usize::from(rng.u8(..4) == 0)));
    input.extend(noise(rng));
    input
}

fn uniform_rate(window: &[ByteSet]) -> f64 {
    window.iter().map(|set| set.len() as f64 / 256.0).product()
}

fn check(rng: &mut Rng, automata: &[Nfa], inputs: usize) -> usize {
    // A model that is wrong in changing ways leads to every plan. None may change a verdict.
    let skew = [1.0, 0.7, 0.4][rng.usize(..3)];
    let rate = |window: &[ByteSet]| uniform_rate(window).powf(skew);
    // Where the processor lacks AVX-512, an emulation of that width stands in for it.
    let programs: Vec<(Kernel, Program)> = [Kernel::Avx512, Kernel::Avx2, Kernel::Portable]
        .into_iter()
        .map(|kernel| {
            (
                kernel,
                Program::compile((0..).zip(automata), Outlook { rate: &rate, sample: &[] }, kernel),
            )
        })
        .collect();
    let mut scratch = Scratch::unlimited();
    let mut matches = 0;
    for _ in 0..inputs {
        let source = &automata[rng.usize(..automata.len())];
        let input = input_for(rng, source);
        let accepting = (0..).zip(automata).filter(|(_, nfa)| nfa.accepts(&input));
        let expected: BTreeSet<Tag> = accepting.map(|(tag, _)| tag).collect();
        for (kernel, program) in &programs {
            let mut found = BTreeSet::new();
            let mut note = |tag, _| {
                found.insert(tag);
                Ok(())
            };
            assert_eq!(program.scan(&input, &mut scratch, &mut note), Ok(()));
            assert_eq!(found, expected, "{kernel:?} on {}", input.escape_ascii());
            assert_eq!(program.accepts(&input, &mut scratch), !expected.is_empty());
        }
        matches += expected.len();
    }
    matches
}

fn check_many(seed: u64, rounds: usize, mut make: impl FnMut(&mut Rng) -> Vec<Nfa>) {
    let mut rng = Rng::with_seed(seed);
    let mut matches = 0;
    for _ in 0..rounds {
        let automata = make(&mut rng);
        matches += check(&mut rng, &automata, 60);
    }
    assert!(matches > 5 * rounds, "only {matches} matches: the inputs test too little");
}

#[test]
fn kernels_agree_with_simulation_on_any_graph() {
    check_many(1, 150, |rng| (0..rng.usize(1..4)).map(|_| tangle(rng)).collect());
}

#[test]
fn kernels_agree_with_simulation_on_patterns() {
    check_many(2, 60, |rng| {
        let count = [1, 5, 40][rng.usize(..3)];
        (0..count)
            .map(|_| (rng.u32(1..20), rng.fork()))
            .map(|(n, mut r)| chain(&mut r, n, false))
            .collect()
    });
}

#[test]
fn kernels_agree_with_simulation_on_words_at_every_stride() {
    check_many(3, 40, |rng| {
        let (count, shortest) = ([2, 9, 150][rng.usize(..3)], [1, 4, 5, 7][rng.usize(..4)]);
        (0..count).map(|i| chain(rng, shortest + i % 3, true)).collect()
    });
}

#[test]
fn a_tentacle_may_be_longer_than_a_register() {
    check_many(4, 6, |rng| vec![chain(rng, 1300, false), chain(rng, 600, true)]);
}

#[test]
fn a_scan_past_its_budget_accepts() {
    let mut nfa = Nfa::with_states(3);
    nfa.set_initial(0);
    nfa.set_final(2);
    nfa.add_edge(0, ByteSet::ALL, 1);
    nfa.add_edge(1, ByteSet::ALL, 1);
    nfa.add_edge(1, ByteSet::of(b'a'), 2);
    let program =
        Program::compile([(0, &nfa)], Outlook { rate: &uniform_rate, sample: &[] }, Kernel::best());
    let input = [vec![b'a'; 1 << 20], vec![b'b']].concat();
    assert!(!program.accepts(&input, &mut Scratch::unlimited()));
    assert_eq!(
        program.scan(&input, &mut Scratch::new(), &mut |_, _| Ok(())),
        Err(Stop::OverBudget)
    );
    assert!(program.accepts(&input, &mut Scratch::new()));
}

#[test]
fn a_pattern_that_fills_the_input_costs_one_match() {
    let mut nfa = Nfa::with_states(2);
    nfa.set_initial(0);
    nfa.set_final(1);
    nfa.add_edge(0, ByteSet::ALL, 0);
    nfa.add_edge(0, ByteSet::of(0), 1);
    nfa.add_edge(1, ByteSet::ALL, 1);
    let program =
        Program::compile([(0, &nfa)], Outlook { rate: &uniform_rate, sample: &[] }, Kernel::best());
    let (mut scratch, mut ends) = (Scratch::unlimited(), Vec::new());
    let mut note = |_, end| {
        ends.push(end);
        Ok(())
    };
    program.scan(&[[1; 1000], [0; 1000]].concat(), &mut scratch, &mut note).unwrap();
    assert!(ends == [1001] && scratch.spent() < 500.0, "{ends:?} for {}", scratch.spent());
}
