//! The wake-up filter and the reduced NFA beside Hyperscan, on the same payloads in memory.
//!
//! `-- matcher snort-http web` runs only the rows with these names.

use std::hint::black_box;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use appreal_filter::unstable::filter::{
    Kernel, Learner, Matchers, PayloadMatcher, Ruleset, Sample, Settings,
};
use appreal_filter::unstable::model::Model;
use appreal_filter::unstable::reduce::Target;
use appreal_filter::unstable::{pattern, rules, text};
use hyperscan::PatternFlags;
use hyperscan::prelude::*;

use crate::{CAPTURES, Data, stem};

/// The contenders take turns, so that all meet the same noise. Each one's fastest pass counts.
const PASSES: usize = 25;

/// Counts the payloads that it accepts.
type Contender<'a> = Box<dyn Fn(&[&[u8]]) -> usize + 'a>;

pub fn table(data: &Data) -> Result<()> {
    let widest = Kernel::best();
    let mut variants = vec![(widest.name().to_owned(), widest, None)];
    variants.extend((widest == Kernel::Avx512).then(|| ("avx2".into(), Kernel::Avx2, None)));
    variants.push((format!("{}, unreduced", widest.name()), widest, Some(Target::Error(0.0))));
    let names: Vec<&str> = variants.iter().map(|(name, ..)| name.as_str()).collect();
    println!("Hyperscan {}, running its {} code\n", hyperscan::version(), hyperscan_instructions());
    println!(
        "| patterns | capture | states | reduced | Hyperscan, Gbit/s | {}, Gbit/s | {} | extra payloads |",
        names[0],
        names.join(" | ")
    );
    println!("| --- | --- |{}", " ---: |".repeat(5 + names.len()));

    let mut all_ratios = Vec::new();
    for list in named(data.pattern_lists()?, |list| stem(list)) {
        let database = compile_for_hyperscan(&list)?;
        for capture in named(CAPTURES.into(), |name| name.to_string()) {
            let mut training = Sample::read_all(&data.capture(capture))?;
            let measured = training.split_off(training.len() / 2);
            let payloads: Vec<&[u8]> = measured.iter().map(|sample| &sample.payload[..]).collect();
            let ours = variants
                .iter()
                .map(|&(_, kernel, target)| learn(&list, kernel, target, &training))
                .collect::<Result<Vec<_>>>()?;

            let contenders: Vec<Contender> = [hyperscan_contender(&database)?]
                .into_iter()
                .chain(ours.iter().map(our_contender))
                .collect();
            let results = race(&contenders, &payloads);
            let gigabits =
                8e-9 * payloads.iter().map(|payload| payload.len()).sum::<usize>() as f64;
            let speeds: Vec<f64> = results.iter().map(|(_, seconds)| gigabits / seconds).collect();
            let ratios: Vec<f64> = speeds[1..].iter().map(|speed| speed / speeds[0]).collect();
            let extra = 100.0 * (results[1].0 as f64 - results[0].0 as f64) / payloads.len() as f64;
            let facts = ours[0].facts();
            println!(
                "| {} | {capture} | {} | {} | {:.1} | {:.1} |{} {extra:.2}% |",
                stem(&list),
                facts.states_original,
                facts.states_reduced,
                speeds[0],
                speeds[1],
                cells(ratios.iter().copied())
            );
            all_ratios.push(ratios);
        }
    }
    let mean = |index: usize| {
        (all_ratios.iter().map(|ratios| ratios[index].ln()).sum::<f64>() / all_ratios.len() as f64)
            .exp()
    };
    println!("| geometric mean | | | | | |{} |", cells((0..names.len()).map(mean)));
    Ok(())
}

/// Those that the command line names, or all if it names none.
fn named<T>(mut all: Vec<T>, name: impl Fn(&T) -> String) -> Vec<T> {
    let is_named = |item: &T| std::env::args().any(|argument| argument == name(item));
    if all.iter().any(is_named) {
        all.retain(is_named);
    }
    all
}

fn cells(ratios: impl Iterator<Item = f64>) -> String {
    ratios.map(|ratio| format!(" {ratio:.1}x |")).collect()
}

/// The work's result, and the processor time that it took this thread.
pub fn cpu_seconds<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let now = || {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the pointer is to a live value of the type that the call writes.
        unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
        time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
    };
    let began = now();
    (work(), now() - began)
}

/// Debian's build holds code for several instruction sets, and picks one when it runs.
fn hyperscan_instructions() -> &'static str {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        let info =
            "a".parse::<BlockDatabase>().and_then(|database| database.info()).unwrap_or_default();
        return if info.contains("AVX512") { "AVX-512" } else { "AVX2" };
    }
    "baseline"
}

fn learn(
    list: &Path,
    kernel: Kernel,
    target: Option<Target>,
    training: &[Sample],
) -> Result<Arc<Matchers>> {
    let settings =
        Settings { kernel: Some(kernel), target, simplify: false, ..Settings::default() };
    let ruleset = Ruleset::load(
        &rules::Sources { paths: vec![list.into()], ..Default::default() },
        &settings,
    )?;
    let mut learner = Learner::new(Model::prior());
    learner.observe_all(training.to_vec());
    Ok(learner.reduce(&ruleset, 1).matchers)
}

fn our_contender(matchers: &Arc<Matchers>) -> Contender<'_> {
    Box::new(|payloads| {
        let mut matcher = PayloadMatcher::new(matchers.clone());
        payloads.iter().filter(|payload| matcher.accepts(black_box(payload))).count()
    })
}

/// Its best use: block mode, one match for each pattern at most, and no scanning past the first.
fn compile_for_hyperscan(list: &Path) -> Result<BlockDatabase> {
    let listed = pattern::parse_list(&text::read(list)?, list)?;
    let translate = |source: Vec<u8>, letters: String| {
        let known = [
            ('i', PatternFlags::CASELESS),
            ('s', PatternFlags::DOTALL),
            ('m', PatternFlags::MULTILINE),
        ];
        let set = known.into_iter().filter(|(letter, _)| letters.contains(*letter));
        let flags = set.fold(PatternFlags::SINGLEMATCH, |flags, (_, flag)| flags | flag);
        let source = String::from_utf8(source)?;
        let source = if letters.contains('x') { format!("(?x){source}") } else { source };
        let source = if letters.contains('A') { format!("\\A(?:{source})") } else { source };
        Ok(Pattern::with_flags(source, flags)?)
    };
    let patterns: Vec<Pattern> = listed
        .into_iter()
        .map(|listed| translate(listed.source, listed.flags))
        .collect::<Result<_>>()?;
    Patterns::from(patterns)
        .build()
        .with_context(|| format!("Hyperscan refuses {}", list.display()))
}

fn hyperscan_contender(database: &BlockDatabase) -> Result<Contender<'_>> {
    let scratch = database.alloc_scratch()?;
    Ok(Box::new(move |payloads| {
        let stops_early = |payload: &&&[u8]| {
            database.scan(black_box(payload), &scratch, |_, _, _, _| Matching::Terminate).is_err()
        };
        payloads.iter().filter(stops_early).count()
    }))
}

/// For each contender, the payloads that it accepts and its least time.
fn race(contenders: &[Contender], payloads: &[&[u8]]) -> Vec<(usize, f64)> {
    let mut results = vec![(0, f64::INFINITY); contenders.len()];
    for _ in 0..PASSES {
        for (contender, result) in contenders.iter().zip(&mut results) {
            let (accepted, seconds) = cpu_seconds(|| contender(payloads));
            *result = (accepted, result.1.min(seconds));
        }
    }
    results
}
