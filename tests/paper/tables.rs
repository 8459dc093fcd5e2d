//! The paper's tables, from its automata and its model.

use super::{Desk, parse_labels};

const MODEL: &str = "--model shared/paper/http-model.pa";

fn inputs(name: &str) -> String {
    format!("--nfa shared/paper/http-{name}.fa {MODEL}")
}

#[test]
#[ignore = "needs ../shared"]
fn label_2_matches_an_independent_solver() {
    let desk = Desk::new();
    for name in ["malicious", "backdoor"] {
        let found = desk.run(&format!("label {} --method self-loop --label 2", inputs(name)));
        let expected = desk.read(&format!("shared/expected/http-{name}.sl2.tsv"));
        let (found, expected) = (parse_labels(&found), parse_labels(&expected));
        assert_eq!(found.len(), expected.len());
        for (found, expected) in found.into_iter().zip(expected) {
            assert_eq!(found.0, expected.0);
            assert!((found.1 - expected.1).abs() <= 1e-6 * expected.1, "{found:?}, {expected:?}");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn without_simplification_the_bounds_are_those_of_table_3() {
    let table =
        [(0.2, 270, 1.22e-3), (0.3, 405, 3.45e-8), (0.4, 540, 1.0e-12), (0.5, 676, 1.25e-17)];
    for (ratio, size, paper) in table {
        let arguments = format!("{} --simplify off --ratio {ratio}", inputs("backdoor"));
        let (states, bound) = Desk::new().reduce(&arguments);
        assert_eq!(states, size);
        assert!((bound / paper - 1.0).abs() < 0.05, "{bound:e} at {ratio}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn at_the_papers_final_sizes_the_bounds_are_no_worse_and_hold() {
    let desk = Desk::new();
    for (name, size, paper) in
        [("malicious", 49, 8.7e-8), ("attacks", 49, 3.3e-6), ("backdoor", 233, 3.4e-8)]
    {
        let (states, bound) = desk.reduce(&format!("{} --max-states {size}", inputs(name)));
        assert!(states <= size && bound <= paper, "{name}: {bound:e} with {states} states");
        let exact =
            desk.number(&format!("distance shared/paper/http-{name}.fa reduced.fa {MODEL}"));
        assert!(0.8 * bound < exact && exact <= bound, "{name}: {exact:e} against {bound:e}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn error_targets_need_no_more_states_than_in_table_1() {
    let table = [(0.08, 3), (0.07, 4), (0.04, 32), (0.02, 33), (1e-3, 38), (1e-4, 41), (1e-5, 47)];
    for (error, paper) in table {
        let (states, bound) =
            Desk::new().reduce(&format!("{} --max-error {error}", inputs("malicious")));
        assert!(states <= paper && bound <= error, "{states} states at {error}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn simplification_alone_does_as_well_as_the_papers_tool() {
    let desk = Desk::new();
    for (name, paper) in [("malicious", 98), ("attacks", 112), ("backdoor", 1119)] {
        let (states, bound) = desk.reduce(&format!("{} --ratio 1", inputs(name)));
        assert!(states <= paper && bound == 0.0, "{name}: {states} states");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_sweep_measures_the_error_on_a_capture() {
    let table =
        Desk::new().run(&format!("sweep {} --read shared/captures/web.pcap", inputs("attacks")));
    let traffic_error = |row: &str| row.split(' ').next_back().unwrap().parse().unwrap();
    let errors: Vec<f64> = table.lines().skip(1).map(traffic_error).collect();
    assert!(errors[0] > 0.5 && errors.ends_with(&[0.0]), "{table}");
}
