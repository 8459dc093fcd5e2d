//! The totals that the summary, the report and the status page have in common.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{TOP_RULES, advice};
use crate::daemon::config::name_of;
use crate::daemon::shared::Shared;
use crate::daemon::stats::{ControlCounts, RuleVolume, Stats, Volume};

type Volumes = BTreeMap<&'static str, Volume>;

/// The keys are part of the product's interface.
#[derive(Serialize)]
pub struct Figures {
    pub packets: u64,
    pub bytes: u64,
    pub forwarded_packets: u64,
    pub forwarded_bytes: u64,
    pub forwarded_by_reason: Volumes,
    pub forwarded_by_detail: BTreeMap<&'static str, Volumes>,
    pub top_rules: Vec<RuleVolume>,
    pub advice: Vec<String>,
    pub control: Option<ControlFigures>,
    pub bypassed_packets: u64,
    pub capture_drops: u64,
    pub output_errors: u64,
    pub rules: usize,
    pub mode: String,
    pub states_original: usize,
    pub states_reduced: usize,
    pub reductions: u64,
    pub error_bound: f64,
    pub error_budget: Option<f64>,
    pub predicted_error: f64,
    pub audited: u64,
    pub false_positives: u64,
    pub false_negatives: u64,
    pub traffic_error: f64,
    pub error_interval: (f64, f64),
    pub recent_traffic_error: f64,
    pub kernel: String,
}

#[derive(Serialize)]
pub struct ControlFigures {
    #[serde(flatten)]
    pub counts: ControlCounts,
    pub missed_interval: (f64, f64),
}

impl Figures {
    pub fn new(stats: &Stats, shared: &Shared) -> Self {
        let Stats { traffic, audit, control, counts, reduction, .. } = stats;
        let top_rules = shared.rules().top(TOP_RULES);
        let mut forwarded_by_detail = BTreeMap::<_, Volumes>::new();
        for (reason, detail, volume) in traffic.by_detail() {
            forwarded_by_detail.entry(reason.name()).or_default().insert(detail, volume);
        }
        Self {
            packets: traffic.seen.packets,
            bytes: traffic.seen.bytes,
            forwarded_packets: traffic.forwarded().packets,
            forwarded_bytes: traffic.forwarded().bytes,
            forwarded_by_reason: traffic
                .by_reason()
                .map(|(reason, volume)| (reason.name(), volume))
                .collect(),
            forwarded_by_detail,
            advice: advice::advise(traffic, &top_rules, shared.matchers.load().ruleset()),
            top_rules,
            control: control.rate.map(|_| ControlFigures {
                counts: control.clone(),
                missed_interval: control.missed_interval(),
            }),
            bypassed_packets: traffic.bypassed_packets,
            capture_drops: counts.capture_drops,
            output_errors: counts.output_errors,
            rules: reduction.rules,
            mode: name_of(&reduction.mode),
            states_original: reduction.facts.states_original,
            states_reduced: reduction.facts.states_reduced,
            reductions: counts.reductions,
            error_bound: reduction.facts.error_bound,
            error_budget: reduction.error_budget,
            predicted_error: reduction.predicted_error,
            audited: audit.audited,
            false_positives: audit.false_positives,
            false_negatives: audit.false_negatives,
            traffic_error: audit.error(),
            error_interval: audit.error_interval(),
            recent_traffic_error: audit.recent_error(),
            kernel: name_of(&reduction.facts.kernel),
        }
    }
}
