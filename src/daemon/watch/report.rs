//! The end of a run, for people and as JSON.

use std::collections::BTreeMap;
use std::fmt;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::anyhow;
use indicatif::{DecimalBytes, HumanCount};
use serde::Serialize;

use super::figures::Figures;
use crate::daemon::log::{counted, printable};
use crate::daemon::shared::Shared;
use crate::daemon::stats::{Volume, share};
use crate::daemon::threads;
use crate::filter::Reason;

/// Under each reason. The summary has them all.
const DETAILS_SHOWN: usize = 3;

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    figures: Figures,
    startup_seconds: f64,
    filtering_seconds: f64,
    pub filtering_cpu_seconds: f64,
}

impl Report {
    pub fn new(shared: &Shared, startup: Duration, filtering: Duration) -> Self {
        let stats = shared.stats().clone();
        let cpu_time = threads::process_cpu_time() - stats.startup_cpu_time;
        Self {
            figures: Figures::new(&stats, shared),
            startup_seconds: startup.as_secs_f64(),
            filtering_seconds: filtering.as_secs_f64(),
            filtering_cpu_seconds: cpu_time.as_secs_f64(),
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

    /// What was forwarded only because the run ended, which says nothing about the link.
    fn undecided(&self) -> Volume {
        self.figures.forwarded_by_reason.get(Reason::Shutdown.name()).copied().unwrap_or_default()
    }

    fn missed(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Some(control) = &self.figures.control else {
            return line(
                f,
                "Missed",
                "only the IDS can count lost alerts: see `verify` and --ids-alerts",
            );
        };
        let (counts, (lower, upper)) = (&control.counts, control.missed_interval);
        let text = match (counts.checked, &counts.log_trouble) {
            (0, Some(trouble)) => format!("not measured: {trouble}"),
            (0, None) => "not known yet: the IDS has raised no alert on the control sample".into(),
            (checked, _) => format!(
                "{} of {} on the control sample ({} to {} at 95%)",
                HumanCount(counts.missed),
                counted(checked, "alert"),
                percent(lower),
                percent(upper)
            ),
        };
        line(f, "Missed", &text)?;
        counts.recent_misses.iter().try_for_each(|miss| {
            let cause = if miss.filter_has_rule { "" } else { " (not a rule that the filter has)" };
            line(f, "", &format!("{}{cause}", miss.alert))
        })
    }

    fn removed(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Figures { bytes, forwarded_bytes, .. } = self.figures;
        let removed = 100.0 * share(bytes.saturating_sub(forwarded_bytes), bytes);
        let rest = match self.undecided().bytes {
            0 => String::new(),
            held => {
                format!("; another {:.1}% was undecided at the end", 100.0 * share(held, bytes))
            }
        };
        line(f, "Removed", &format!("{removed:.1}% of the bytes{rest}"))
    }

    fn error(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let all = &self.figures;
        let measured = match all.audited {
            0 => "not measured (see --audit-rate)".into(),
            _ => format!("{} of recent inputs misclassified", percent(all.recent_traffic_error)),
        };
        let budget = all.error_budget.map_or(String::new(), |budget| {
            let side = if all.recent_traffic_error > budget { "over the" } else { "with a" };
            format!(", {side} budget of {}", percent(budget))
        });
        line(
            f,
            "Error",
            &format!("{measured}{budget}; {} predicted", percent(all.predicted_error)),
        )?;
        let meaning = match all.false_negatives {
            0 => "a false positive costs time and loses nothing".into(),
            count => format!("{} may have lost alerts", counted(count, "false negative")),
        };
        line(f, "", &meaning)
    }

    fn traffic(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let all = &self.figures;
        let row = |f: &mut fmt::Formatter, label: &str, volume: Volume, note: &str| {
            let (packets, bytes) =
                (HumanCount(volume.packets).to_string(), DecimalBytes(volume.bytes).to_string());
            let percent = 100.0 * share(volume.bytes, all.bytes);
            let line = format!("{label:<32} {packets:>11} {bytes:>10} {percent:>6.1}%  {note}");
            writeln!(f, "{}", printable(line.trim_end()))
        };
        writeln!(f, "{:<32} {:>11} {:>10} {:>7}", "", "packets", "bytes", "share")?;
        row(f, "Seen", Volume { packets: all.packets, bytes: all.bytes }, "")?;
        let undecided = self.undecided();
        let packets = all.forwarded_packets - undecided.packets;
        row(f, "Forwarded", Volume { packets, bytes: all.forwarded_bytes - undecided.bytes }, "")?;
        let reasons = heaviest_first(&all.forwarded_by_reason);
        for (reason, volume) in reasons.filter(|&(reason, _)| reason != Reason::Shutdown.name()) {
            row(f, &format!("  {reason}"), volume, "")?;
            let details = all.forwarded_by_detail.get(reason).into_iter().flat_map(heaviest_first);
            for (detail, volume) in details.take(DETAILS_SHOWN) {
                row(f, &format!("    {detail}"), volume, "")?;
            }
        }
        if undecided.packets > 0 {
            row(f, "Undecided at the end", undecided, "forwarded as well, for `shutdown`")?;
        }
        if !all.top_rules.is_empty() {
            writeln!(f, "Rules that forward most")?;
        }
        all.top_rules.iter().try_for_each(|rule| {
            let note = match rule.flows_without_alert {
                0 => rule.message.clone(),
                flows => format!("{} ({} without an alert)", rule.message, counted(flows, "flow")),
            };
            row(f, &format!("  {}", rule.id), rule.volume, &note)
        })
    }

    fn matcher(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let all = &self.figures;
        let Figures { mode, kernel, reductions, error_bound, .. } = all;
        let [original, reduced] =
            [all.states_original, all.states_reduced].map(|n| HumanCount(n as u64));
        let rules = counted(all.rules as u64, "rule");
        let times = if *reductions == 1 { "once".into() } else { format!("{reductions} times") };
        writeln!(
            f,
            "Matcher  {rules} in {mode} mode; {original} states reduced to {reduced}, {times}; {kernel} kernel"
        )?;
        line(
            f,
            "",
            &format!(
                "its error would be at most {error_bound:.1e} if the traffic followed the model"
            ),
        )?;
        if all.audited == 0 {
            return Ok(());
        }
        writeln!(
            f,
            "Audit    {}: {}, {}; {} in all ({} to {} at 95%)",
            counted(all.audited, "input"),
            counted(all.false_positives, "false positive"),
            counted(all.false_negatives, "false negative"),
            percent(all.traffic_error),
            percent(all.error_interval.0),
            percent(all.error_interval.1),
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.missed(f)?;
        self.removed(f)?;
        self.error(f)?;
        let Figures { capture_drops, output_errors, advice, .. } = &self.figures;
        if capture_drops + output_errors > 0 {
            writeln!(
                f,
                "Lost     {capture_drops} packets dropped by the capture, {output_errors} output errors"
            )?;
        }
        advice.iter().try_for_each(|advice| line(f, "Advice", advice))?;
        writeln!(f)?;
        self.traffic(f)?;
        writeln!(f)?;
        self.matcher(f)?;
        let Self { startup_seconds, filtering_seconds, .. } = self;
        let megabits = self.figures.bytes as f64 * 8e-6 / filtering_seconds.max(1e-6);
        writeln!(
            f,
            "Time     {startup_seconds:.2} s to start, {filtering_seconds:.3} s filtering, {megabits:.0} Mbit/s"
        )
    }
}

fn line(f: &mut fmt::Formatter, label: &str, text: &str) -> fmt::Result {
    writeln!(f, "{label:<8} {}", printable(text))
}

/// To two significant digits.
fn percent(share: f64) -> String {
    let percent = 100.0 * share;
    let decimals =
        if percent > 0.0 { (1.0 - percent.log10().floor()).clamp(0.0, 5.0) } else { 0.0 };
    format!("{percent:.0$}%", decimals as usize)
}

fn heaviest_first(
    volumes: &BTreeMap<&'static str, Volume>,
) -> impl Iterator<Item = (&'static str, Volume)> {
    let mut rows = Vec::from_iter(volumes.iter().map(|(&name, &volume)| (name, volume)));
    rows.sort_by_key(|(_, volume)| std::cmp::Reverse(volume.bytes));
    rows.into_iter().filter(|(_, volume)| volume.packets > 0)
}
