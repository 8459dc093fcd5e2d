//! The closed loop, and the learned skeleton beside the built-in one. `docs/method.md` and
//! `docs/model.md` have the results.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use appreal_filter::unstable::filter::{Learner, PayloadMatcher, Ruleset, Settings, read_payloads};
use appreal_filter::unstable::model::{Model, Skeleton};
use appreal_filter::unstable::reduce::Target;
use appreal_filter::unstable::rules::Sources;
use serde_json::Value;

use crate::command::Ids;
use crate::{CAPTURES, Data};

const BUDGETS: [&str; 2] = ["1e-2", "1e-3"];
const PATTERNS: &str = "snort-spyware.pcre";
const SIZES: [usize; 3] = [300, 600, 1200];
const FILE_HEADER: usize = 24;

/// Copies of the captures' flows at this many Gbit/s, as a pcap file.
pub fn busy_link(data: &Data, rate: &str, seconds: &str, captures: &[&str]) -> Result<Vec<u8>> {
    let output = Command::new(data.0.join("tools/busy-link"))
        .args([rate, seconds])
        .args(captures.iter().map(|name| data.capture(name)))
        .output()?;
    ensure!(output.status.success(), "busy-link: {}", String::from_utf8_lossy(&output.stderr));
    Ok(output.stdout)
}

pub fn closed_loop(data: &Data) -> Result<()> {
    let rule_sets = [
        ("community", Ids::Snort.filter_arguments(data)?),
        ("snort-spyware", vec![format!("--rules={}", data.rules(PATTERNS).display())]),
    ];
    let each = || rule_sets.iter().flat_map(|rules| BUDGETS.map(|budget| (rules, budget)));
    println!("| traffic | rules | budget | measured | predicted | states | relearnings |");
    println!("| --- | --- | ---: | ---: | ---: | ---: | ---: |");
    for name in CAPTURES {
        let busy = busy_link(data, "0.05", "30", &[name])?;
        let (whole, half) = (data.capture(name), tempfile::NamedTempFile::new()?);
        fs::write(&half, first_half(&fs::read(&whole)?))?;
        for ((rules, arguments), budget) in each() {
            let end = filter(arguments, budget, "0.2", Input::Pipe(&busy))?;
            let measured = end.get("recent_traffic_error");
            end.print(&format!("copies of {name} | {rules} | {budget}"), measured, 1.0);

            // The longer run does just what the shorter one did, until that ended.
            let first = filter(arguments, budget, "1", Input::File(half.path()))?;
            let both = filter(arguments, budget, "1", Input::File(&whole))?;
            let in_second = |key| both.get(key) - first.get(key);
            let measured = in_second("false_positives") / in_second("audited");
            let label = format!("second half of {name} | {rules} | {budget}");
            both.print(&label, measured, first.get("reductions"));
        }
    }

    let web = busy_link(data, "0.05", "6", &["web"])?;
    let both = [&web, &busy_link(data, "0.05", "4", &["apps"])?[FILE_HEADER..]].concat();
    for ((rules, arguments), budget) in each() {
        let before = filter(arguments, budget, "0", Input::Pipe(&web))?;
        let after = filter(arguments, budget, "0.6", Input::Pipe(&both))?;
        let label = format!("4 s of apps after web | {rules} | {budget}");
        after.print(&label, after.get("recent_traffic_error"), before.get("reductions"));
    }
    Ok(())
}

/// The first reduction learns from the start of a file, and from nothing of a pipe.
enum Input<'a> {
    File(&'a Path),
    Pipe(&'a [u8]),
}

struct Summary(Value);

impl Summary {
    fn get(&self, key: &str) -> f64 {
        self.0[key].as_f64().unwrap_or(f64::NAN)
    }

    fn print(&self, label: &str, measured: f64, earlier_reductions: f64) {
        println!(
            "| {label} | {measured:.1e} | {:.1e} | {:.0}% | {} |",
            self.get("predicted_error"),
            100.0 * self.get("states_reduced") / self.get("states_original"),
            self.get("reductions") - earlier_reductions
        );
    }
}

fn filter(rules: &[String], budget: &str, audit_rate: &str, input: Input) -> Result<Summary> {
    let (path, piped) = match input {
        Input::File(path) => (path, &[][..]),
        Input::Pipe(bytes) => (Path::new("-"), bytes),
    };
    let mut child = Command::new(env!("CARGO_BIN_EXE_appreal-filter"))
        .args(rules)
        .args(["--max-error", budget, "--audit-rate", audit_rate])
        .args(["--relearn-every", "2s", "--summary", "-", "--read"])
        .arg(path)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    // If it has failed, its own message says more than the broken pipe.
    let _ = child.stdin.take().map(|mut pipe| pipe.write_all(piped));
    let output = child.wait_with_output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(Summary(serde_json::from_slice(&output.stdout)?))
}

/// The records of a little-endian pcap file that begin before its middle.
fn first_half(file: &[u8]) -> &[u8] {
    let mut end = FILE_HEADER;
    while end < file.len() / 2 {
        end += 16 + file[end + 8..].first_chunk().map_or(0, |&it| u32::from_le_bytes(it)) as usize;
    }
    &file[..end]
}

/// Each model is learned on the first half of a capture's payloads, and tried on the second.
pub fn skeletons(data: &Data) -> Result<()> {
    let sources = Sources { paths: vec![data.rules(PATTERNS)], ..Sources::default() };
    let sizes = SIZES.map(|size| format!("error at {size} states")).join(" | ");
    println!("| capture | skeleton | its states | bits a byte | {sizes} |");
    println!("| --- | --- |{}", " ---: |".repeat(2 + SIZES.len()));
    for name in CAPTURES {
        let mut training = read_payloads(&data.capture(name))?;
        let unseen = training.split_off(training.len() / 2);
        let learned = Model::new(Skeleton::learned(&training));
        for (skeleton, mut model) in [("HTTP", Model::prior()), ("learned", learned)] {
            training.iter().for_each(|payload| model.observe(payload));
            print!(
                "| {name} | {skeleton} | {} | {:.2} |",
                model.states(),
                model.bits_a_byte(&unseen)
            );
            for size in SIZES {
                let settings =
                    Settings { target: Some(Target::States(size)), ..Settings::default() };
                let ruleset = Ruleset::load(&sources, &settings)?;
                let mut matcher =
                    PayloadMatcher::new(Learner::new(model.clone()).reduce(&ruleset, 1).matchers);
                let wrong =
                    unseen.iter().filter(|it| matcher.accepts(it) && !matcher.matches_exactly(it));
                print!(" {:.2}% |", 100.0 * wrong.count() as f64 / unseen.len() as f64);
            }
            println!();
        }
    }
    Ok(())
}
