//! Cases that small random automata do not reach: tiny values, long words, blow-ups, bad models.

use super::{METHODS, assert_at_most, assert_close, probability};
use crate::automata::tests::{searching_for, searching_for_sets};
use crate::automata::{ByteSet, Nfa, Pa, PaEdge, union};
use crate::reduce::budget::OverBudget;
use crate::reduce::distribution::ModelError;
use crate::reduce::*;

/// Draws all bytes alike, and ends with this probability at each step.
fn noise(ending: f64) -> Pa {
    let edge = |byte| PaEdge { byte, target: 0, probability: (1.0 - ending) / 256.0 };
    Pa { initial: 0, edges: vec![(0..=255).map(edge).collect()], final_weights: vec![ending] }
}

/// The probability that noise contains a literal of this length which cannot overlap itself.
fn chance_of_literal(length: i32, ending: f64) -> f64 {
    let here = ((1.0 - ending) / 256.0).powi(length);
    here / (ending + here)
}

fn label_2(pa: &Pa, nfa: &Nfa, budget: Budget) -> Labels {
    Labeller::new(pa).labels(nfa, Method::SelfLoop, Precision::Two, &budget)
}

#[test]
fn tiny_labels_are_exact_when_words_are_long() {
    let nfa = searching_for(b"abcdefghijklmnopqrstuvwxyz0123456789");
    let labels = label_2(&noise(1e-5), &nfa, Budget::default());
    let quick = Labeller::new(&noise(1e-5)).quick_bound(&nfa);
    for length in 1..36 {
        assert_close(labels.values[length as usize], chance_of_literal(length, 1e-5));
    }
    assert_close(quick[35], labels.values[35]);
}

#[test]
fn a_tiny_distance_between_likely_languages_is_exact() {
    let model = Distribution::new(&noise(0.5)).unwrap();
    let common = searching_for(b"a");
    let mut also_rare = Nfa::with_states(31);
    (0..30).for_each(|state| also_rare.add_edge(state, ByteSet::of(b'z'), state + 1));
    also_rare.set_initial(0);
    also_rare.set_final(30);
    let found = distance(&common, &union([&common, &also_rare]), &model, &Budget::default());
    assert_close(found.unwrap(), 0.5 * 512_f64.powi(-30));
}

#[test]
fn the_quick_bound_never_underflows() {
    let quick = Labeller::new(&noise(0.01)).quick_bound(&searching_for(&[b'a'; 500]));
    assert!(quick[500] > 0.0 && quick[500] < 1e-90);
}

/// `a.{200}b`, whose subset construction has 2^200 states.
fn explosive() -> Nfa {
    let gap = std::iter::repeat_n(ByteSet::ALL, 200);
    searching_for_sets([ByteSet::of(b'a')].into_iter().chain(gap).chain([ByteSet::of(b'b')]))
}

#[test]
fn a_blow_up_stops_at_each_limit() {
    let model = Distribution::new(&noise(0.01)).unwrap();
    let stop = |budget| probability(&explosive(), &model, &budget).unwrap_err();
    assert_eq!(stop(Budget { states: 1000, ..Budget::PATIENT }), OverBudget::States);
    assert_eq!(stop(Budget { memory: 100_000, ..Budget::PATIENT }), OverBudget::Memory);
    assert_eq!(stop(Budget { work: 1_000_000, ..Budget::PATIENT }), OverBudget::Work);
}

#[test]
fn an_unambiguous_automaton_needs_no_subsets() {
    // `a.{200}$`: only one place can be the 201st from the end.
    let mut nfa = Nfa::with_states(202);
    nfa.add_edge(0, ByteSet::ALL, 0);
    nfa.add_edge(0, ByteSet::of(b'a'), 1);
    (1..201).for_each(|state| nfa.add_edge(state, ByteSet::ALL, state + 1));
    nfa.set_initial(0);
    nfa.set_final(201);
    let model = Distribution::new(&noise(0.01)).unwrap();
    let found = probability(&nfa, &model, &Budget::default());
    assert_close(found.unwrap(), 0.99_f64.powi(201) / 256.0);
}

#[test]
fn a_blow_up_loosens_its_own_tentacle_only() {
    let nfa = union(&[explosive(), searching_for(b"xyz")]);
    let labels = label_2(&noise(0.01), &nfa, Budget::of_states(1000));
    assert!(labels.loosened);
    assert_close(labels.values[nfa.state_count() - 1], chance_of_literal(2, 0.01));
    assert_at_most(chance_of_literal(1, 0.01) * 0.99_f64.powi(200), labels.values[201]);
}

#[test]
fn a_long_tentacle_is_given_up_before_a_short_one_that_is_a_little_rarer() {
    // Words are `ax*` (0.3), `by` (0.1), `b` (0.1) or empty.
    let model = "0 1 97 0.3\n0 2 98 0.2\n0 0.5\n1 1 120 0.99\n1 0.01\n2 3 121 0.5\n2 0.5\n3 1";
    let labeller = Labeller::new(&Pa::read_pa(model).unwrap());
    let nfa = union(&[searching_for(b"axxxxxxxxx"), searching_for(b"byz")]);
    // This pays for a cut after `a` and one after `by`, but not for those after `a` and `b`.
    let target = Target::Error(0.45);
    let reducer = Reducer::new(&nfa, &labeller, Default::default(), false, &Budget::default());
    assert_eq!(reducer.reduce(target).nfa.state_count(), 4);
}

#[test]
fn models_that_are_no_distribution_are_refused() {
    let growing = Pa::read_pa("0 0 97 0.51\n0 0 98 0.5\n0 0.01").unwrap();
    let endless = Pa::read_pa("0 0 97 1\n1 1").unwrap();
    assert_eq!(Distribution::new(&growing).err(), Some(ModelError::Diverges));
    assert_eq!(Distribution::new(&endless).err(), Some(ModelError::NoWords));
    assert_eq!(Distribution::new(&Pa::default()).err(), Some(ModelError::NoWords));
    let labels = label_2(&endless, &searching_for(b"a"), Budget::default());
    assert_eq!(labels, Labels { values: vec![1.0; 2], loosened: true });
}

#[test]
fn an_empty_automaton_stays_empty() {
    let labeller = Labeller::new(&noise(0.5));
    for method in METHODS {
        let how = (method, Precision::Two);
        let reducer = Reducer::new(&Nfa::with_states(3), &labeller, how, true, &Budget::default());
        for target in [Target::States(1), Target::Error(1.0)] {
            let Reduction { nfa, error_bound, .. } = reducer.reduce(target);
            assert_eq!((nfa.state_count(), error_bound), (0, 0.0));
        }
    }
}
