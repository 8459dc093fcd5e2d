//! False candidates go back to the learner, and undo the cuts that caused them.

use serde_json::Value;

use crate::support::{Folder, capture};

const WORD: &str = "qzjxkvwq-qzjxkvwp-qzjxkvwm-qzjxkvwb";
const RULE_FILES: [&str; 2] = ["word.pcre", "word.rules"];

/// After more harmless datagrams than the first reduction learns from, every `every`th of `count`
/// holds all of the word but its last letters.
fn with_near_misses(every: usize, count: usize) -> Folder {
    const HARMLESS: usize = 3000;
    let folder = Folder::new();
    folder.write("word.pcre", format!("/{WORD}/"));
    folder
        .write("word.rules", format!("alert udp any any -> any any (content:\"{WORD}\"; sid:1;)"));
    let datagram = |index: usize| {
        let start = if index > HARMLESS && index.is_multiple_of(every) { &WORD[..30] } else { "" };
        capture::udp(index as u16 % 50, &format!("{start:.<700}"))
    };
    let mut all: Vec<_> = (0..HARMLESS + count).map(datagram).collect();
    capture::space_out(&mut all, 1000);
    folder.write("in.pcap", capture::file(&all));
    folder
}

fn figure(summary: &Value, key: &str) -> f64 {
    summary[key].as_f64().unwrap()
}

#[test]
fn a_broken_budget_is_mended_at_once() {
    let folder = with_near_misses(10, 12_000);
    for rules in RULE_FILES {
        let (_, summary) = folder
            .filter(&format!("--read in.pcap --rules {rules} --max-error 1e-3 --audit-rate 1"));
        let figure = |key| figure(&summary, key);
        assert!(figure("reductions") == 2.0 && figure("false_positives") > 0.0, "{summary}");
        assert!(figure("recent_traffic_error") == 0.0, "{summary}");
        assert!(figure("predicted_error") == 0.0, "{summary}");
        assert!(figure("states_reduced") < figure("states_original"), "{summary}");
    }
}

#[test]
fn without_a_budget_even_a_rare_error_is_removed_for_good() {
    let folder = with_near_misses(500, 14_000);
    for rules in RULE_FILES {
        let (_, summary) = folder
            .filter(&format!("--read in.pcap --rules {rules} --relearn-every 1s --audit-rate 1"));
        assert!(figure(&summary, "false_positives") > 0.0, "{summary}");
        assert!(figure(&summary, "recent_traffic_error") == 0.0, "{summary}");
    }
}

#[test]
fn an_error_that_no_relearning_removes_is_predicted() {
    let folder = with_near_misses(10, 12_000);
    let (_, summary) = folder.filter(
        "--read in.pcap --rules word.pcre --max-states 9 --relearn-every 1s --audit-rate 1",
    );
    for key in ["predicted_error", "recent_traffic_error"] {
        assert!((0.07..0.13).contains(&figure(&summary, key)), "{summary}");
    }
}

#[test]
fn the_loop_does_not_depend_on_which_thread_is_faster() {
    let folder = with_near_misses(10, 16_000);
    let arguments = "--read in.pcap --rules word.pcre --max-error 1e-3 --confirm off --workers 3";
    let [(first, summary), (second, again)] = [(); 2].map(|()| folder.filter(arguments));
    assert!(first == second && summary["predicted_error"] == again["predicted_error"]);
    assert!((1..1500).contains(&capture::parse(&first).len()), "{summary}");
}
