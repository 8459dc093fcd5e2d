//! The end of a run, for people and as JSON.

use std::collections::BTreeMap;
use std::fmt;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::anyhow;
use indicatif::{DecimalBytes, HumanCount};
use serde::Serialize;

use super::TOP_RULES;
use crate::daemon::config::name_of;
use crate::daemon::log::{counted, printable};
use crate::daemon::shared::Shared;
use crate::daemon::stats::{ControlCounts, RuleVolume, Stats, Volume, share};
use crate::daemon::threads;

/// The keys are part of the product's interface.
#[derive(Serialize)]
pub struct Figures {
    packets: u64,
    bytes: u64,
    forwarded_packets: u64,
    forwarded_bytes: u64,
    forwarded_by_reason: BTreeMap<&'static str, Volume>,
    top_rules: Vec<RuleVolume>,
    bypassed_packets: u64,
    capture_drops: u64,
    output_errors: u64,
    rules: usize,
    mode: String,
    states_original: usize,
    states_reduced: usize,
    reductions: u64,
    error_bound: f64,
    predicted_error: f64,
    audited: u64,
    false_positives: u64,
    false_negatives: u64,
    traffic_error: f64,
    recent_traffic_error: f64,
    kernel: String,
    control: Option<ControlFigures>,
}

#[derive(Serialize)]
struct ControlFigures {
    #[serde(flatten)]
    counts: ControlCounts,
    missed_interval: (f64, f64),
}

impl Figures {
    pub fn new(stats: &Stats, top_rules: &[RuleVolume]) -> Self {
        let Stats { traffic, audit, counts, reduction, .. } = stats;
        Self {
            packets: traffic.seen.packets,
            bytes: traffic.seen.bytes,
            forwarded_packets: traffic.forwarded().packets,
            forwarded_bytes: traffic.forwarded().bytes,
            forwarded_by_reason: traffic
                .by_reason()
                .map(|(reason, volume)| (reason.name(), volume))
                .collect(),
            top_rules: top_rules.to_vec(),
            bypassed_packets: traffic.bypassed_packets,
            capture_drops: counts.capture_drops,
            output_errors: counts.output_errors,
            rules: reduction.rules,
            mode: name_of(&reduction.mode),
            states_original: reduction.facts.states_original,
            states_reduced: reduction.facts.states_reduced,
            reductions: counts.reductions,
            error_bound: reduction.facts.error_bound,
            predicted_error: reduction.predicted_error,
            audited: audit.audited,
            false_positives: audit.false_positives,
            false_negatives: audit.false_negatives,
            traffic_error: audit.error(),
            recent_traffic_error: audit.recent_error(),
            kernel: name_of(&reduction.facts.kernel),
            control: stats.control.rate.map(|_| ControlFigures {
                counts: stats.control.clone(),
                missed_interval: stats.control.missed_interval(),
            }),
        }
    }
}

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    figures: Figures,
    startup_seconds: f64,
    filtering_seconds: f64,
    pub filtering_cpu_seconds: f64,
    #[serde(skip)]
    error_interval: (f64, f64),
}

impl Report {
    pub fn new(shared: &Shared, startup: Duration, filtering: Duration) -> Self {
        let stats = shared.stats().clone();
        Self {
            figures: Figures::new(&stats, &shared.rules().top(TOP_RULES)),
            startup_seconds: startup.as_secs_f64(),
            filtering_seconds: filtering.as_secs_f64(),
            filtering_cpu_seconds: (threads::process_cpu_time() - stats.startup_cpu_time)
                .as_secs_f64(),
            error_interval: stats.audit.error_interval(),
        }
    }

    pub fn forwarded_bytes(&self) -> u64 {
        self.figures.forwarded_bytes
    }

    pub fn write_summary(&self, path: &Path) -> anyhow::Result<()> {
        let json = serde_json::to_string_pretty(self)? + "\n";
        let written = if path == Path::new("-") {
            std::io::stdout().write_all(json.as_bytes())
        } else {
            std::fs::write(path, json)
        };
        written.map_err(|cause| {
            anyhow!("cannot write the summary {}: {cause}; check its folder", path.display())
        })
    }

    fn traffic(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let all = &self.figures;
        let row = |f: &mut fmt::Formatter, label: &str, volume: Volume, note: &str| {
            let (packets, bytes) =
                (HumanCount(volume.packets).to_string(), DecimalBytes(volume.bytes).to_string());
            let percent = 100.0 * share(volume.bytes, all.bytes);
            let line = format!("{label:<24} {packets:>11} {bytes:>10} {percent:>6.1}%  {note}");
            writeln!(f, "{}", printable(line.trim_end()))
        };
        writeln!(f, "{:<24} {:>11} {:>10} {:>7}", "", "packets", "bytes", "share")?;
        row(f, "Seen", Volume { packets: all.packets, bytes: all.bytes }, "")?;
        row(
            f,
            "Forwarded",
            Volume { packets: all.forwarded_packets, bytes: all.forwarded_bytes },
            "",
        )?;
        let mut reasons: Vec<_> =
            all.forwarded_by_reason.iter().filter(|(_, volume)| volume.packets > 0).collect();
        reasons.sort_by_key(|(_, volume)| std::cmp::Reverse(volume.bytes));
        reasons
            .into_iter()
            .try_for_each(|(reason, &volume)| row(f, &format!("  {reason}"), volume, ""))?;
        if !all.top_rules.is_empty() {
            writeln!(f, "Rules that forward most")?;
        }
        all.top_rules
            .iter()
            .try_for_each(|rule| row(f, &format!("  {}", rule.id), rule.volume, &rule.message))
    }

    fn error(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Figures {
            audited, false_positives, false_negatives, traffic_error, error_bound, ..
        } = self.figures;
        if audited == 0 {
            return writeln!(
                f,
                "Error    not measured (see --audit-rate); the model's bound is {error_bound:.1e}"
            );
        }
        let [error, lower, upper] =
            [traffic_error, self.error_interval.0, self.error_interval.1].map(|x| 100.0 * x);
        writeln!(
            f,
            "Error    {error:.3}% ({lower:.3}% to {upper:.3}% at 95%); the model's bound is {error_bound:.1e}"
        )?;
        writeln!(
            f,
            "Audit    {}: {}, {}",
            counted(audited, "input"),
            counted(false_positives, "false positive"),
            counted(false_negatives, "false negative")
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.traffic(f)?;
        writeln!(f)?;
        let Figures { rules, mode, kernel, reductions, capture_drops, output_errors, .. } =
            &self.figures;
        let [original, reduced] = [self.figures.states_original, self.figures.states_reduced]
            .map(|n| HumanCount(n as u64));
        let rules = counted(*rules as u64, "rule");
        let times = if *reductions == 1 { "once".into() } else { format!("{reductions} times") };
        writeln!(
            f,
            "Matcher  {rules} in {mode} mode; {original} states reduced to {reduced}, {times}; {kernel} kernel"
        )?;
        self.error(f)?;
        if capture_drops + output_errors > 0 {
            writeln!(
                f,
                "Lost     {capture_drops} packets dropped by the capture, {output_errors} output errors"
            )?;
        }
        let Self { startup_seconds, filtering_seconds, .. } = self;
        let megabits = self.figures.bytes as f64 * 8e-6 / filtering_seconds.max(1e-6);
        writeln!(
            f,
            "Time     {startup_seconds:.2} s to start, {filtering_seconds:.3} s filtering, {megabits:.0} Mbit/s"
        )
    }
}
