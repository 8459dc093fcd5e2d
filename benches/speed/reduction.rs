//! What the reduction buys in flow mode: the default cuts, beside the same fast patterns uncut.

use std::sync::Arc;

use anyhow::Result;
use appreal_filter::unstable::filter::{
    AuditCase, Ending, Filter, Learner, Matchers, Placement, Ruleset, Sample, Settings, Sink, Why,
};
use appreal_filter::unstable::model::Model;
use appreal_filter::unstable::net::{self, Batch, Frame, Link};
use appreal_filter::unstable::reduce::Target;
use appreal_filter::unstable::rules::{self, Sources};

use crate::command::Ids;
use crate::learning::busy_link;
use crate::matcher::cpu_seconds;
use crate::{CAPTURES, Data};

/// The two take turns, and each one's fastest pass counts.
const PASSES: usize = 5;

struct Variant {
    matchers: Arc<Matchers>,
    start_up: f64,
    relearning: f64,
    filtering: f64,
}

pub fn table(data: &Data) -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, busy_link(data, "0.5", "3", &CAPTURES)?)?;
    let (mut frames, mut link) = (Batch::default(), Link(1));
    net::for_each_frame(file.path(), |own, frame| {
        link = own;
        frames.push(frame);
    })?;
    let megabits = 8e-6 * frames.frames().map(|frame| frame.bytes.len()).sum::<usize>() as f64;

    println!("| rules | cuts | states | matchers' memory | start-up | relearning | Mbit/s |");
    println!("| --- | --- | ---: | ---: | ---: | ---: | ---: |");
    for ids in [Ids::Snort, Ids::Suricata] {
        let uncut = Some(Target::States(usize::MAX));
        let mut variants = [prepare(ids, None, data)?, prepare(ids, uncut, data)?];
        for _ in 0..PASSES {
            for variant in &mut variants {
                let mut filter = Filter::new(variant.matchers.clone(), link, Placement::default());
                let ((), seconds) = cpu_seconds(|| {
                    frames.frames().for_each(|frame| filter.process(&frame, &mut Discard));
                    filter.finish(Ending::InputEnded, &mut Discard);
                });
                variant.filtering = variant.filtering.min(seconds);
            }
        }
        for (cuts, variant) in ["default", "none"].into_iter().zip(variants) {
            let Variant { matchers, start_up, relearning, filtering } = variant;
            let (states, _rules) = (matchers.facts().states_reduced, matchers.ruleset().clone());
            let before = allocated_bytes();
            drop(matchers);
            let megabytes = (before - allocated_bytes()) / 1e6;
            println!(
                "| {} | {cuts} | {states} | {megabytes:.1} MB | {start_up:.1} s | {relearning:.1} s | {:.0} |",
                crate::stem(&ids.rules(data)),
                megabits / filtering
            );
        }
    }
    Ok(())
}

/// Starts without traffic, and then relearns on that of both captures.
fn prepare(ids: Ids, target: Option<Target>, data: &Data) -> Result<Variant> {
    let split = |line: &String| line.split_once('=').map(|(name, it)| (name.into(), it.into()));
    let sources = Sources {
        paths: vec![ids.rules(data)],
        ids: Some(if ids == Ids::Snort { rules::Ids::Snort } else { rules::Ids::Suricata }),
        variables: ids.variables(data)?.iter().filter_map(split).collect(),
        ..Sources::default()
    };
    let mut learner = Learner::new(Model::prior());
    let (ruleset, start_up) = cpu_seconds(|| {
        let ruleset = Ruleset::load(&sources, &Settings { target, ..Settings::default() });
        ruleset.inspect(|ruleset| drop(learner.reduce(ruleset, 1)))
    });
    let (ruleset, mut samples) = (ruleset?, Vec::new());
    for name in CAPTURES {
        samples.extend(Sample::read_all(&data.capture(name))?);
    }
    learner.observe_all(samples);
    let (relearned, relearning) = cpu_seconds(|| learner.reduce(&ruleset, 1));
    Ok(Variant { matchers: relearned.matchers, start_up, relearning, filtering: f64::INFINITY })
}

fn allocated_bytes() -> f64 {
    // SAFETY: the call takes no pointer, and only reads the allocator's figures.
    let figures = unsafe { libc::mallinfo2() };
    (figures.uordblks + figures.hblkhd) as f64
}

struct Discard;

impl Sink for Discard {
    fn forward(&mut self, _: &Frame, _: Why) {}
    fn sample(&mut self, _: Sample) {}
    fn audit(&mut self, _: AuditCase) {}
}
