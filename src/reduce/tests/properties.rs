//! The paper's lemmas, on small random automata and models.

use fastrand::Rng;

use super::enumeration::Sample;
use super::{METHODS, PRECISIONS, assert_at_most, probability};
use crate::automata::Nfa;
use crate::automata::tests::{for_seeds, random_nfa};
use crate::reduce::*;

fn case(rng: &mut Rng) -> (Nfa, Sample, Labeller) {
    let (nfa, sample) = (random_nfa(rng), Sample::new(rng));
    let labeller = Labeller::checked(&sample.pa).unwrap();
    (nfa, sample, labeller)
}

#[test]
fn probabilities_and_distances_are_sums_over_words() {
    for_seeds(400, |rng| {
        let (first, second, sample) = (random_nfa(rng), random_nfa(rng), Sample::new(rng));
        let (model, budget) = (&Distribution::new(&sample.pa).unwrap(), &Budget::default());
        let accepted = sample.weight(|word| first.accepts(word));
        sample.assert_sum(probability(&first, model, budget).unwrap(), accepted, 1.0);
        let disputed = sample.weight(|word| first.accepts(word) != second.accepts(word));
        sample.assert_sum(distance(&first, &second, model, budget).unwrap(), disputed, 1.0);
        assert_eq!(distance(&first, &first, model, budget), Ok(0.0));
    });
}

#[test]
fn labels_meet_their_definitions_and_fall_with_precision() {
    for_seeds(300, |rng| {
        let (nfa, sample, labeller) = case(rng);
        for method in METHODS {
            let mut looser = vec![f64::INFINITY; nfa.state_count()];
            for precision in PRECISIONS {
                let exact = labeller.exact_labels(&nfa, method, precision, &Budget::default());
                let exact: Vec<f64> = exact.into_iter().map(Option::unwrap).collect();
                // Label 1 counts a word once for each of its prefixes or final states.
                let times = if precision == Precision::One { 20.0 } else { 1.0 };
                for (state, listed) in
                    sample.labels(&nfa, method, precision).into_iter().enumerate()
                {
                    sample.assert_sum(exact[state], listed, times);
                    assert_at_most(exact[state], looser[state]);
                }
                looser = exact;
            }
        }
    });
}

#[test]
fn the_quick_bound_covers_label_2() {
    for_seeds(3000, |rng| {
        let (nfa, _, labeller) = case(rng);
        let exact =
            labeller.exact_labels(&nfa, Method::SelfLoop, Precision::Two, &Budget::default());
        for (exact, quick) in exact.into_iter().zip(labeller.quick_bound(&nfa)) {
            assert_at_most(exact.unwrap(), quick);
        }
    });
}

#[test]
fn reductions_meet_their_targets_and_bounds_on_any_budget() {
    for_seeds(300, |rng| {
        let (nfa, sample, labeller) = case(rng);
        let accepted: Vec<bool> = sample.words.iter().map(|(word, _)| nfa.accepts(word)).collect();
        for how @ (method, _) in METHODS.into_iter().flat_map(|m| PRECISIONS.map(|p| (m, p))) {
            let budget = Budget::of_states([1, 8, 100_000, 100_000][rng.usize(..4)]);
            let reducer = Reducer::new(&nfa, &labeller, how, rng.bool(), &budget);
            let (states, error) = (rng.usize(1..=nfa.state_count()), rng.f64().powi(3));
            let by_size = reducer.reduce(Target::States(states));
            let by_error = reducer.reduce(Target::Error(error));
            assert!(by_size.nfa.state_count() <= states && by_error.error_bound <= error);

            for Reduction { nfa: reduced, error_bound, .. } in [by_size, by_error] {
                let mut misjudged = 0.0;
                for ((word, weight), &accepted) in sample.words.iter().zip(&accepted) {
                    if reduced.accepts(word) != accepted {
                        assert_eq!(accepted, method == Method::Prune, "wrong inclusion");
                        misjudged += weight;
                    }
                }
                let model = labeller.distribution().unwrap();
                let exact = distance(&nfa, &reduced, model, &Budget::default()).unwrap();
                sample.assert_sum(exact, misjudged, 1.0);
                assert_at_most(exact, error_bound);
            }
        }
    });
}

#[test]
fn the_bound_holds_for_labels_raised_out_of_order() {
    for_seeds(500, |rng| {
        let (nfa, sample, labeller) = case(rng);
        let method = METHODS[rng.usize(..2)];
        let labels = labeller.labels(&nfa, method, Precision::Three, &Budget::default());
        let raised: Vec<f64> = labels.values.iter().map(|l| l.max(rng.f64().powi(8))).collect();
        let states = rng.usize(1..=nfa.state_count());
        let reduction = reduce(&nfa, &raised, method, Target::States(states), rng.bool());
        assert!(reduction.nfa.state_count() <= states);
        let misjudged = sample.weight(|word| nfa.accepts(word) != reduction.nfa.accepts(word));
        assert_at_most(misjudged, reduction.error_bound);
    });
}
