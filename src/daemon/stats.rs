//! All that is counted, as plain data. The metrics, the status page and the report are views of it.

use std::collections::VecDeque;
use std::ops::AddAssign;
use std::time::{Duration, Instant, SystemTime};

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::threads;
use crate::alert::Alert;
use crate::filter::{Facts, Gauges, Mode, Reason, RuleName};
use crate::net::Frame;

/// A worker reports ten times a second, traffic or not.
const STALLED_AFTER: Duration = Duration::from_secs(5);
/// More than any rule set has, so only years of changing rules can reach it.
const MAX_TALLIED_RULES: usize = 100_000;
const MAX_RULE_TEXT_CHARS: usize = 120;
const RECENT_MISSES: usize = 10;
/// The normal quantile for 95% confidence.
const Z: f64 = 1.96;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Volume {
    pub packets: u64,
    pub bytes: u64,
}

impl Volume {
    pub fn count(&mut self, frame: &Frame) {
        *self += Self { packets: 1, bytes: frame.bytes.len() as u64 };
    }
}

impl AddAssign for Volume {
    fn add_assign(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
    }
}

#[derive(Clone, Default)]
pub struct Traffic {
    pub seen: Volume,
    /// The part of `seen` that the kernel filter dropped.
    pub shunted: Volume,
    pub bypassed_packets: u64,
    by_reason: [Volume; Reason::ALL.len()],
    /// The names are written in the program, which bounds their number.
    by_detail: FxHashMap<(Reason, &'static str), Volume>,
}

impl Traffic {
    pub fn count_forwarded(&mut self, frame: &Frame, reason: Reason, detail: Option<&'static str>) {
        self.by_reason[reason as usize].count(frame);
        if let Some(detail) = detail {
            self.by_detail.entry((reason, detail)).or_default().count(frame);
        }
    }

    /// The named causes behind the reasons, as far as any has forwarded something.
    pub fn by_detail(&self) -> Vec<(Reason, &'static str, Volume)> {
        let rows = self.by_detail.iter().map(|(&(reason, name), &volume)| (reason, name, volume));
        let mut rows: Vec<_> = rows.collect();
        rows.sort_unstable_by_key(|&(reason, name, _)| (reason as usize, name));
        rows
    }

    pub fn by_reason(&self) -> impl Iterator<Item = (Reason, Volume)> {
        Reason::ALL.into_iter().map(|reason| (reason, self.by_reason[reason as usize]))
    }

    pub fn forwarded(&self) -> Volume {
        let mut total = Volume::default();
        self.by_reason.iter().for_each(|&volume| total += volume);
        total
    }
}

impl AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.seen += other.seen;
        self.shunted += other.shunted;
        self.bypassed_packets += other.bypassed_packets;
        self.by_reason.iter_mut().zip(other.by_reason).for_each(|(sum, volume)| *sum += volume);
        for (cause, volume) in other.by_detail {
            *self.by_detail.entry(cause).or_default() += volume;
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Audit {
    pub audited: u64,
    pub false_positives: u64,
    pub false_negatives: u64,
    /// Inputs that an explicit audit rate asked for, but that the audit had no time for.
    pub skipped: u64,
    /// The errors among the last [`Self::RECENT`] audited inputs.
    pub recent_errors: u64,
}

impl Audit {
    pub const RECENT: u64 = 10_000;

    pub fn recent_error(&self) -> f64 {
        share(self.recent_errors, self.audited.min(Self::RECENT))
    }

    pub fn errors(&self) -> u64 {
        self.false_positives + self.false_negatives
    }

    pub fn error(&self) -> f64 {
        share(self.errors(), self.audited)
    }

    pub fn error_interval(&self) -> (f64, f64) {
        interval(self.errors(), self.audited)
    }
}

/// An alert on a sampled flow of which the filter would have forwarded nothing that matters.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Miss {
    #[serde(flatten)]
    pub alert: Alert,
    pub filter_has_rule: bool,
}

/// What the IDS's alerts on the control sample have shown.
#[derive(Clone, Default, Serialize)]
pub struct ControlCounts {
    /// `None` without the IDS's log.
    pub rate: Option<f64>,
    /// All that were read from the log.
    pub alerts: u64,
    /// Those on sampled flows, once for each rule and flow.
    pub checked: u64,
    pub missed: u64,
    /// The latest first.
    pub recent_misses: VecDeque<Miss>,
    pub widened_rules: usize,
    /// Why the log cannot be read.
    pub log_trouble: Option<String>,
}

impl ControlCounts {
    pub fn count(&mut self, miss: Option<Miss>) {
        self.checked += 1;
        if let Some(miss) = miss {
            self.missed += 1;
            self.recent_misses.truncate(RECENT_MISSES - 1);
            self.recent_misses.push_front(miss);
        }
    }

    pub fn missed_interval(&self) -> (f64, f64) {
        interval(self.missed, self.checked)
    }
}

/// The matcher that is in use, and the last reduction, which may have left it in place.
#[derive(Clone)]
pub struct Reduction {
    pub facts: Facts,
    /// The matcher's error on inputs that it was not built on.
    pub predicted_error: f64,
    /// What `--max-error` allows.
    pub error_budget: Option<f64>,
    pub rules: usize,
    pub mode: Mode,
    pub finished: SystemTime,
    pub duration: Duration,
}

#[derive(Clone, Copy)]
pub struct WorkerState {
    pub gauges: Gauges,
    pub last_report: Instant,
}

#[derive(Clone, Default)]
pub struct Counts {
    pub capture_drops: u64,
    pub output_errors: u64,
    pub reductions: u64,
    pub rejected_reductions: u64,
    pub failed_reductions: u64,
    pub reloads: u64,
    pub failed_reloads: u64,
    pub failed_model_saves: u64,
}

#[derive(Clone)]
pub struct Stats {
    pub started: SystemTime,
    /// What the process had used by then.
    pub startup_cpu_time: Duration,
    pub traffic: Traffic,
    pub audit: Audit,
    pub control: ControlCounts,
    pub counts: Counts,
    pub reduction: Reduction,
    pub workers: Vec<WorkerState>,
    pub last_reload_succeeded: bool,
    /// The name of an input or output interface that is down or has no carrier.
    pub interface_down: Option<String>,
    /// When the write that is under way began.
    pub writing_since: Option<Instant>,
}

impl Stats {
    pub fn new(reduction: Reduction, workers: usize) -> Self {
        Self {
            started: SystemTime::now(),
            startup_cpu_time: threads::process_cpu_time(),
            traffic: Traffic::default(),
            audit: Audit::default(),
            control: ControlCounts::default(),
            counts: Counts { reductions: 1, ..Counts::default() },
            reduction,
            workers: vec![
                WorkerState { gauges: Gauges::default(), last_report: Instant::now() };
                workers
            ],
            last_reload_succeeded: true,
            interface_down: None,
            writing_since: None,
        }
    }

    /// When all the workers were last known to be running.
    pub fn heartbeat(&self) -> Instant {
        self.workers.iter().map(|worker| worker.last_report).min().unwrap_or_else(Instant::now)
    }

    /// Why the IDS may not be getting what it should.
    pub fn trouble(&self) -> Option<String> {
        if self.heartbeat().elapsed() < STALLED_AFTER {
            self.interface_down.as_ref().map(|name| format!("interface {name} is down"))
        } else if self.writing_since.is_some() {
            Some("capture has stalled, because the output is not being read".into())
        } else {
            Some("capture has stalled".into())
        }
    }

    pub fn flows(&self) -> usize {
        self.workers.iter().map(|worker| worker.gauges.flows).sum()
    }

    pub fn held_bytes(&self) -> usize {
        self.workers.iter().map(|worker| worker.gauges.held_bytes).sum()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct RuleVolume {
    pub id: String,
    pub message: String,
    #[serde(flatten)]
    pub volume: Volume,
    /// Of the flows that it has forwarded. Counted only with the IDS's log.
    pub flows_without_alert: u64,
}

/// What each rule has forwarded. Rules are known by their id, which a reload does not change.
#[derive(Default)]
pub struct RuleTally(FxHashMap<String, RuleVolume>);

impl RuleTally {
    pub fn add(&mut self, RuleName { id, message }: RuleName, volume: Volume) {
        if self.0.len() >= MAX_TALLIED_RULES {
            let kept = self.top(MAX_TALLIED_RULES / 2).into_iter();
            self.0 = kept.map(|rule| (rule.id.clone(), rule)).collect();
        }
        let new = |id: &String| RuleVolume { id: id.clone(), ..RuleVolume::default() };
        let rule = self.0.entry(id).or_insert_with_key(new);
        rule.message = message.chars().take(MAX_RULE_TEXT_CHARS).collect();
        rule.volume += volume;
    }

    pub fn add_flow_without_alert(&mut self, id: &str) {
        if let Some(rule) = self.0.get_mut(id) {
            rule.flows_without_alert += 1;
        }
    }

    /// The rules that have forwarded the most bytes, the most first.
    pub fn top(&self, count: usize) -> Vec<RuleVolume> {
        let mut rules: Vec<_> = self.0.values().collect();
        rules.sort_unstable_by_key(|&rule| (std::cmp::Reverse(rule.volume.bytes), &rule.id));
        rules.into_iter().take(count).cloned().collect()
    }
}

pub fn share(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

/// Wilson's interval for that share, which holds up when the part is small or nothing.
fn interval(part: u64, whole: u64) -> (f64, f64) {
    let centre = part as f64 + Z * Z / 2.0;
    let spread = Z * (part as f64 * (1.0 - share(part, whole)) + Z * Z / 4.0).sqrt();
    let bound = |count: f64| (count / (whole as f64 + Z * Z)).clamp(0.0, 1.0);
    (bound(centre - spread), bound(centre + spread))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_wilsons() {
        for (errors, audited, lower, upper) in [
            (0, 0, 0.0, 1.0),
            (0, 100, 0.0, 0.0370),
            (10, 100, 0.0552, 0.1744),
            (100, 100, 0.9630, 1.0),
        ] {
            let found = interval(errors, audited);
            assert!((found.0 - lower).abs() < 1e-4 && (found.1 - upper).abs() < 1e-4, "{found:?}");
        }
    }

    #[test]
    fn the_tally_is_bounded_and_keeps_the_heaviest_rules() {
        let mut tally = RuleTally::default();
        for rule in 0..MAX_TALLIED_RULES as u64 + 10 {
            let name = RuleName { id: rule.to_string(), message: String::new() };
            tally.add(name, Volume { packets: 1, bytes: if rule == 7 { 9 } else { 1 } });
        }
        assert!(tally.0.len() <= MAX_TALLIED_RULES);
        assert_eq!(tally.top(1)[0].id, "7");
    }
}
