//! The wake-up filter and the reduced NFA beside Hyperscan, on the same payloads in memory.

use std::hint::black_box;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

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
    let narrower = if widest == Kernel::Avx512 { Kernel::Avx2 } else { Kernel::Portable };
    println!("Hyperscan {}, running its {} code\n", hyperscan::version(), hyperscan_instructions());
    println!(
        "| patterns | capture | states | reduced | Hyperscan, Gbit/s | {0}, Gbit/s | {0} | {1} | {0}, unreduced | extra payloads |",
        widest.name(),
        narrower.name()
    );
    println!("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: |");

    let mut all_ratios = Vec::new();
    for list in data.pattern_lists()? {
        let database = compile_for_hyperscan(&list)?;
        for capture in CAPTURES {
            let mut training = Sample::read_all(&data.capture(capture))?;
            let measured = training.split_off(training.len() / 2);
            let payloads: Vec<&[u8]> = measured.iter().map(|sample| &sample.payload[..]).collect();
            let variants = [(widest, None), (narrower, None), (widest, Some(Target::Error(0.0)))];
            let ours = variants
                .iter()
                .map(|&(kernel, target)| learn(&list, kernel, target, &training))
                .collect::<Result<Vec<_>>>()?;

            let contenders: Vec<Contender> = [hyperscan_contender(&database)?]
                .into_iter()
                .chain(ours.iter().map(our_contender))
                .collect();
            let results = race(&contenders, &payloads);
            let bits = 8.0 * payloads.iter().map(|payload| payload.len()).sum::<usize>() as f64;
            let speeds: Vec<f64> =
                results.iter().map(|(time, _)| bits / time.as_nanos() as f64).collect();
            let ratios = [1, 2, 3].map(|index| speeds[index] / speeds[0]);
            let extra = 100.0 * (results[1].1 as f64 - results[0].1 as f64) / payloads.len() as f64;
            let facts = ours[0].facts();
            println!(
                "| {} | {capture} | {} | {} | {:.1} | {:.1} | {:.1}x | {:.1}x | {:.1}x | {extra:.2}% |",
                stem(&list),
                facts.states_original,
                facts.states_reduced,
                speeds[0],
                speeds[1],
                ratios[0],
                ratios[1],
                ratios[2]
            );
            all_ratios.push(ratios);
        }
    }
    let mean = |index: usize| {
        (all_ratios.iter().map(|ratios| ratios[index].ln()).sum::<f64>() / all_ratios.len() as f64)
            .exp()
    };
    println!(
        "| geometric mean | | | | | | {:.1}x | {:.1}x | {:.1}x | |",
        mean(0),
        mean(1),
        mean(2)
    );
    Ok(())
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

fn race(contenders: &[Contender], payloads: &[&[u8]]) -> Vec<(Duration, usize)> {
    let mut results = vec![(Duration::MAX, 0); contenders.len()];
    for _ in 0..PASSES {
        for (contender, result) in contenders.iter().zip(&mut results) {
            let began = Instant::now();
            let accepted = contender(payloads);
            *result = (result.0.min(began.elapsed()), accepted);
        }
    }
    results
}
