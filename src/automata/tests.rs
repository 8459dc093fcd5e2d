//! Random automata over three kinds of byte, checked on every short word.

use fastrand::Rng;

use super::graph::{components, reachable};
use super::*;

/// `a`, `b`, and one byte that stands for all others.
pub const LETTERS: [u8; 3] = [b'a', b'b', 0xff];

/// Runs `check` on generators with fixed seeds, and names the seed that fails.
pub fn for_seeds(count: u64, check: impl Fn(&mut Rng)) {
    for seed in 0..count {
        let run = std::panic::AssertUnwindSafe(|| check(&mut Rng::with_seed(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "with seed {seed}");
    }
}

pub fn words_up_to(length: usize) -> Vec<Vec<u8>> {
    let mut words = vec![Vec::new()];
    for index in 0.. {
        if words[index].len() == length {
            break;
        }
        words.extend(LETTERS.map(|letter| [&words[index][..], &[letter]].concat()));
    }
    words
}

/// Tentacles, with stray edges, loops and useless states among them.
pub fn random_nfa(rng: &mut Rng) -> Nfa {
    let (a, b) = (ByteSet::of(b'a'), ByteSet::of(b'b'));
    let sets = [a, a, b, b, a | b, !a, !b, !(a | b), ByteSet::ALL];
    let count = rng.u32(1..=8);
    let mut nfa = Nfa::with_states(count as usize);
    for state in 1..count {
        let source = if rng.u8(..3) > 0 { state - 1 } else { rng.u32(..state) };
        nfa.add_edge(source, sets[rng.usize(..sets.len())], state);
    }
    for _ in 0..rng.u32(..=count) {
        nfa.add_edge(rng.u32(..count), sets[rng.usize(..sets.len())], rng.u32(..count));
    }
    let initial = [0, if rng.u8(..4) == 0 { rng.u32(..count) } else { 0 }];
    let finals = [count - 1, rng.u32(count / 2..count)];
    nfa.start_at(initial);
    finals.into_iter().for_each(|state| nfa.set_final(state));
    for state in initial.into_iter().chain(finals).filter(|_| rng.u8(..3) == 0) {
        nfa.add_edge(state, ByteSet::ALL, state);
    }
    nfa
}

/// Accepts the words that contain `literal`.
pub fn searching_for(literal: &[u8]) -> Nfa {
    searching_for_sets(literal.iter().map(|&byte| ByteSet::of(byte)))
}

pub fn searching_for_sets(sets: impl IntoIterator<Item = ByteSet>) -> Nfa {
    let mut nfa = Nfa::default();
    let mut last = nfa.add_state();
    nfa.set_initial(last);
    nfa.add_edge(last, ByteSet::ALL, last);
    for bytes in sets {
        let next = nfa.add_state();
        nfa.add_edge(last, bytes, next);
        last = next;
    }
    nfa.add_edge(last, ByteSet::ALL, last);
    nfa.set_final(last);
    nfa
}

fn assert_language(nfa: &Nfa, expected: impl Fn(&[u8]) -> bool) {
    for word in words_up_to(6) {
        assert_eq!(nfa.accepts(&word), expected(&word), "{} in {nfa:?}", word.escape_ascii());
    }
}

#[test]
fn simplification_keeps_the_language() {
    for_seeds(1000, |rng| {
        let parts = [random_nfa(rng), random_nfa(rng)];
        let nfa = union(&parts[..rng.usize(1..=2)]);
        let simple = simplify(&nfa);
        assert!(simple.state_count() <= nfa.state_count());
        assert!(simple.initial().len() <= nfa.initial().len());
        assert_language(&simple, |word| nfa.accepts(word));
    });
}

#[test]
fn simplification_drops_a_pattern_that_another_covers() {
    let nfa = union(&[searching_for(b"xadminy"), searching_for(b"admin")]);
    assert_eq!(simplify(&nfa).state_count(), searching_for(b"admin").state_count());
}

#[test]
fn a_huge_automaton_still_has_its_prefixes_merged() {
    let literal = |number: u32| format!("prefix{:x}", number.wrapping_mul(0x9e37_79b9));
    let parts: Vec<Nfa> = (0..20_000).map(|n| searching_for(literal(n).as_bytes())).collect();
    let nfa = union(&parts);
    let simple = simplify(&nfa);
    assert!(2 * simple.state_count() < nfa.state_count());
    assert!(simple.accepts(literal(12_345).as_bytes()) && !simple.accepts(b"prefix"));
}

#[test]
fn constructions_have_the_languages_they_promise() {
    for_seeds(200, |rng| {
        let (nfa, other) = (random_nfa(rng), random_nfa(rng));
        assert_language(&trim(&nfa), |word| nfa.accepts(word));
        assert_language(&Nfa::read_fa(&nfa.write_fa()).unwrap(), |word| nfa.accepts(word));
        assert_language(&union([&nfa, &other]), |word| nfa.accepts(word) || other.accepts(word));
        let mirrored = |word: &[u8]| word.iter().rev().copied().collect::<Vec<_>>();
        assert_language(&reverse(&nfa), |word| nfa.accepts(&mirrored(word)));
    });
}

#[test]
fn a_union_shares_the_search_loop_and_the_sink() {
    assert_eq!(union(&[searching_for(b"abc"), searching_for(b"xyz")]).state_count(), 6);
}

#[test]
fn ambiguity_agrees_with_counting_runs() {
    for_seeds(200, |rng| {
        let nfa = random_nfa(rng);
        // The runs to each state, counted up to 2, after every word of any length.
        let start = nfa.states().map(|s| u8::from(nfa.initial().contains(&s))).collect();
        let mut seen = std::collections::HashSet::new();
        let mut pending: Vec<Vec<u8>> = vec![start];
        while let Some(runs) = pending.pop() {
            for letter in LETTERS.into_iter().filter(|_| !seen.contains(&runs)) {
                let mut next = vec![0; runs.len()];
                for state in nfa.states() {
                    for edge in nfa.edges(state).iter().filter(|edge| edge.bytes.contains(letter)) {
                        let count = &mut next[edge.target as usize];
                        *count = (*count + runs[state as usize]).min(2);
                    }
                }
                pending.push(next);
            }
            seen.insert(runs);
        }
        let accepting = |runs: &Vec<u8>| nfa.finals().map(|s| runs[s as usize]).sum::<u8>();
        assert_eq!(
            is_unambiguous(&nfa, &mut 10_000),
            Some(seen.iter().all(|runs| accepting(runs) < 2))
        );
    });
    assert_eq!(is_unambiguous(&searching_for(b"abc"), &mut 3), None);
}

#[test]
fn components_are_the_states_that_reach_each_other() {
    for_seeds(200, |rng| {
        let nfa = random_nfa(rng);
        let component = components(nfa.state_count(), |state| nfa.successors(state));
        let from = |state| reachable(nfa.state_count(), [state], |state| nfa.successors(state));
        for source in nfa.states() {
            for target in from(source).iter_ones() {
                let (first, second) = (component[source as usize], component[target]);
                assert!(first <= second);
                assert_eq!(first == second, from(target as StateId)[source as usize]);
            }
        }
    });
}

#[test]
fn fa_files_keep_their_state_numbers() {
    let text = "70\n: 0x61 0x62\n70 18446744073709551615 0x61\n\n70 3 0x62\n3\n";
    let (nfa, numbers) = Nfa::read_fa_numbered(text).unwrap();
    assert_eq!(numbers, [3, 70, u64::MAX]);
    assert_language(&nfa, |word| word == b"b");
    assert_language(&Nfa::read_fa(&Nfa::default().write_fa()).unwrap(), |_| false);
}

#[test]
fn pa_files_start_at_state_0() {
    let edge = PaEdge { byte: 97, target: 0, probability: 1.0 / 3.0 };
    let pa = Pa { initial: 1, edges: vec![vec![], vec![edge]], final_weights: vec![1.0, 2e-300] };
    let edges = vec![vec![PaEdge { target: 1, ..edge }], vec![]];
    let swapped = Pa { initial: 0, edges, final_weights: vec![2e-300, 1.0] };
    assert_eq!(Pa::read_pa(&pa.write_pa()), Ok(swapped));
}

#[test]
fn mistakes_in_files_are_named() {
    let fa = |text| Nfa::read_fa(text).unwrap_err().to_string();
    assert!(fa(" \n").contains("empty"));
    assert!(fa("0 1 0x61").starts_with("line 1: expected the initial state"));
    assert!(fa("0\n\n0 1 0x100").starts_with("line 3: expected a byte"));
    assert!(fa("0\n0 -1 0x61").starts_with("line 2: expected states"));
    assert!(fa("0\n0 1").ends_with("found `0 1`"));
    let pa = |text| Pa::read_pa(text).unwrap_err().to_string();
    for text in ["0 NaN", "0 -0.5", "0 1 97 inf"] {
        assert!(pa(text).starts_with("line 1: expected a probability"));
    }
    assert!(pa("1 1.0").contains("state 0"));
    assert!(pa("0 0 97 0.9\n0 0.9").contains("add up to 1.800"));
}

#[test]
fn repeated_final_weights_stay_a_probability() {
    let pa = Pa::read_pa("0 1\n0 0.0025\n").unwrap();
    assert_eq!(pa.final_weights, [1.0]);
}
