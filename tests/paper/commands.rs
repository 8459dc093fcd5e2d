//! Small cases whose answers can be worked out by hand.

use super::{Desk, parse_labels};

const INPUTS: &str = "--nfa abba.fa --model coin.pa";

/// `abba.fa` accepts that one word. Under `coin.pa`, a word of n letters has probability 4^-n / 2.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("abba.fa", "10\n10 20 0x61\n20 30 0x62\n30 40 0x62\n40 50 0x61\n50\n");
    desk.write("coin.pa", "0 0 97 0.25\n0 0 98 0.25\n0 0.5\n");
    desk
}

const ABBA: f64 = 0.5 / 256.0;

#[test]
fn labels_come_with_the_files_state_numbers() {
    let desk = desk();
    let reach = [(10, 1.0), (20, 0.25), (30, 0.0625), (40, 0.015625), (50, 0.00390625)];
    let labels = |flags: &str| parse_labels(&desk.run(&format!("label {INPUTS}{flags}")));
    assert_eq!(labels(""), reach);
    assert_eq!(labels(" --label 3"), reach.map(|(state, chance)| (state, chance - ABBA)));
    assert_eq!(labels(" --method prune --label 1"), reach.map(|(state, _)| (state, ABBA)));
}

#[test]
fn each_kind_of_target_is_met_and_the_result_can_be_read_back() {
    let desk = desk();
    for target in ["--max-states 3", "--ratio 0.6", "--max-error 0.1"] {
        assert_eq!(desk.reduce(&format!("{INPUTS} {target}")), (3, 0.0625));
        assert_eq!(desk.number("distance abba.fa reduced.fa --model coin.pa"), 0.0625 - ABBA);
    }
    assert_eq!(desk.run(&format!("reduce {INPUTS} --ratio 0.6 -o -")), desk.read("reduced.fa"));
}

#[test]
fn pruning_warns() {
    let stderr = |flags| desk().try_run(&format!("reduce {INPUTS} --max-states 2 {flags}")).stderr;
    assert!(stderr("--method prune").contains("can lose alerts"));
    assert_eq!(stderr("--method self-loop"), "");
}

#[test]
fn patterns_are_reduced_like_automata() {
    let desk = desk();
    desk.write("list.pcre", "/abbaabba/\n/^babababa$/\n");
    desk.reduce("--rules list.pcre --model coin.pa --ratio 1");
    desk.write("whole.fa", desk.read("reduced.fa"));
    let (states, bound) = desk.reduce("--rules list.pcre --model coin.pa --max-states 9");
    let exact = desk.number("distance whole.fa reduced.fa --model coin.pa");
    assert!(states <= 9 && 0.0 < exact && exact <= bound, "{states}, {exact}, {bound}");
}

#[test]
fn files_from_windows_are_read() {
    let desk = desk();
    let expected = desk.run(&format!("label {INPUTS}"));
    for name in ["abba.fa", "coin.pa"] {
        desk.write(name, format!("\u{feff}{}", desk.read(name).replace('\n', "\r\n")));
    }
    assert_eq!(desk.run(&format!("label {INPUTS}")), expected);
}

#[test]
fn over_budget_label_and_distance_say_so_while_reduce_and_sweep_carry_on() {
    let desk = desk();
    desk.write("gap.pcre", "/a.{40}b/s\n");
    desk.reduce("--rules gap.pcre --model coin.pa --budget 500 --ratio 1");
    let inputs = "--nfa reduced.fa --model coin.pa --budget 500";
    for (command, succeeds) in [
        (format!("label {inputs}"), false),
        ("distance reduced.fa abba.fa --model coin.pa --budget 500".into(), false),
        (format!("reduce {inputs} --max-states 20"), true),
        (format!("sweep {inputs}"), true),
    ] {
        let outcome = desk.try_run(&command);
        assert_eq!(outcome.succeeded, succeeds, "{command}");
        assert!(outcome.stderr.contains("budget of 500 states"), "{command}: {}", outcome.stderr);
    }
}

#[test]
fn a_sweep_has_a_row_and_a_point_for_each_size() {
    let desk = desk();
    let table = desk.run(&format!("sweep {INPUTS} --plot plot.svg"));
    let rows: Vec<Vec<&str>> = table.lines().map(|row| row.split_whitespace().collect()).collect();
    assert_eq!(rows.len(), 1 + 5);
    assert_eq!(rows[3], ["3", "6.25e-2", "6.05e-2", "-"]);
    assert_eq!(rows[5], ["5", "0", "0", "-"]);
    assert_eq!(desk.read("plot.svg").matches("<title>").count(), 2 * 5);
}

#[test]
fn exports_go_to_standard_output() {
    let export = |flags| desk().run(&format!("export --nfa abba.fa --format {flags}"));
    assert!(export("dot").contains("20 -> 30 [label=\"b\"];"));
    assert!(export("verilog").contains("[7:0] in_data"));
    assert!(export("verilog --bytes-per-clock 4").contains("[31:0] in_data"));
}

#[test]
fn mistakes_are_explained() {
    let desk = desk();
    desk.write("endless.pa", "0 0 97 1\n");
    for (command, expected) in [
        ("label --nfa missing.fa --model coin.pa", "cannot read missing.fa"),
        ("label --nfa coin.pa --model coin.pa", "coin.pa is not an automaton in the .fa format"),
        ("label --nfa abba.fa --model abba.fa", "abba.fa"),
        ("label --nfa abba.fa --model endless.pa", "no word can end"),
        ("label --model coin.pa", "--nfa"),
        ("reduce --nfa abba.fa --model coin.pa", "--max-states"),
        ("reduce --nfa abba.fa --model coin.pa --max-states 0", "--max-states"),
        ("reduce --nfa abba.fa --model coin.pa --ratio NaN", "from 0 to 1"),
        ("reduce --nfa abba.fa --model coin.pa --ratio 1 --max-error 1", "cannot be used with"),
        ("reduce --nfa abba.fa --model coin.pa --ratio 1 --json -o -", "give -o a file"),
        ("reduce --nfa abba.fa --model coin.pa --ratio 1 -o no/such.fa", "cannot write no/such.fa"),
        ("export --nfa abba.fa --format verilog --bytes-per-clock 3", "1, 4"),
        ("export --nfa abba.fa --format dot --bytes-per-clock 4", "--format verilog"),
    ] {
        let outcome = desk.try_run(command);
        assert!(!outcome.succeeded && outcome.stdout.is_empty(), "{command}");
        assert!(outcome.stderr.contains(expected), "{command}: {}", outcome.stderr);
    }
}
