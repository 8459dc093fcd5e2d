mod circuit;

use super::*;
use crate::automata::tests::searching_for;

#[test]
fn classes_read_like_patterns() {
    assert_eq!(class_notation(&ByteSet::ALL), "any");
    assert_eq!(class_notation(&ByteSet::of(b' ')), r"\x20");
    assert_eq!(class_notation(&ByteSet::of(b'a').ignoring_case()), "[Aa]");
    assert_eq!(class_notation(&(ByteSet::range(b'0'..=b'9') | ByteSet::of(b']'))), r"[0-9\]]");
    assert_eq!(class_notation(&!(ByteSet::of(b'\n') | ByteSet::of(0xff))), r"[^\n\xff]");
}

#[test]
fn a_drawing_has_the_files_numbers_and_escapes_its_labels() {
    let dot = Dot { nfa: &searching_for(b"\"\\"), numbers: &[5, 7, 9] }.to_string();
    for line in ["start -> 5;", "9 [shape=doublecircle];", r#"5 -> 7 [label="\""];"#, r#""\\\\"];"#]
    {
        assert!(dot.contains(line), "{line} in {dot}");
    }
}

#[test]
fn a_circuit_has_a_flip_flop_a_state_and_shares_its_decoders() {
    let verilog = Verilog::new(&searching_for(b"abab"), &[0, 1, 2, 3, 4], 4).to_string();
    assert_eq!(verilog.matches("  reg s").count(), 5);
    assert_eq!(verilog.matches("  wire byte").count(), 2 * 4);
}

#[test]
fn a_plot_has_a_place_for_every_error() {
    for points in [vec![], vec![(0, 0.0)], vec![(1, 1.0003), (40, 1e-300), (usize::MAX, 0.0)]] {
        let count = points.len();
        let svg = Plot::new(vec![Series { name: "bound", points }]).to_string();
        assert!(!svg.contains("NaN") && !svg.contains("inf") && !svg.contains("cy=\"-"), "{svg}");
        assert_eq!(svg.matches("<title>").count(), count);
    }
}
