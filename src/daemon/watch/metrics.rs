//! The figures in Prometheus's text format. `docs/metrics.md` lists them.

use std::time::SystemTime;

use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

use crate::daemon::config::name_of;
use crate::daemon::log::printable;
use crate::daemon::stats::{RuleVolume, Stats, share};

pub fn render(stats: &Stats, top_rules: &[RuleVolume]) -> prometheus::Result<String> {
    let mut page = Page::default();
    traffic(&mut page, stats, top_rules);
    control(&mut page, stats, top_rules);
    audit(&mut page, stats);
    matcher(&mut page, stats);
    service(&mut page, stats);
    page.0.retain(|family| !family.get_metric().is_empty());
    prometheus::TextEncoder::new().encode_to_string(&page.0)
}

fn traffic(page: &mut Page, stats: &Stats, top_rules: &[RuleVolume]) {
    let Stats { traffic, counts, .. } = stats;
    page.counter("packets_total", "Packets seen.", traffic.seen.packets);
    page.counter("bytes_total", "Bytes seen.", traffic.seen.bytes);
    page.counter(
        "shunted_packets_total",
        "Packets removed in the kernel.",
        traffic.shunted.packets,
    );
    page.counter("shunted_bytes_total", "Bytes removed in the kernel.", traffic.shunted.bytes);
    page.counter("forwarded_packets_total", "Packets forwarded.", traffic.forwarded().packets);
    page.counter("forwarded_bytes_total", "Bytes forwarded.", traffic.forwarded().bytes);

    page.family("reason_packets_total", "Packets forwarded, by reason.", MetricType::COUNTER);
    for (reason, volume) in traffic.by_reason() {
        page.sample(&[("reason", reason.name())], volume.packets as f64);
    }
    page.family("reason_bytes_total", "Bytes forwarded, by reason.", MetricType::COUNTER);
    for (reason, volume) in traffic.by_reason() {
        page.sample(&[("reason", reason.name())], volume.bytes as f64);
    }
    page.family(
        "detail_bytes_total",
        "Bytes forwarded, by the cause behind a reason.",
        MetricType::COUNTER,
    );
    for (reason, detail, volume) in traffic.by_detail() {
        page.sample(&[("reason", reason.name()), ("detail", detail)], volume.bytes as f64);
    }
    page.family(
        "rule_bytes_total",
        "Bytes forwarded by the rules that forward most.",
        MetricType::COUNTER,
    );
    for rule in top_rules {
        page.sample(&[("rule", &rule.id), ("message", &rule.message)], rule.volume.bytes as f64);
    }

    page.counter(
        "bypassed_packets_total",
        "Packets forwarded unmatched under overload.",
        traffic.bypassed_packets,
    );
    page.counter(
        "capture_drops_total",
        "Packets lost before the filter saw them.",
        counts.capture_drops,
    );
    page.counter("output_errors_total", "Writes that an output refused.", counts.output_errors);
    page.gauge("flows", "Flows being tracked.", stats.flows() as f64);
    page.gauge("held_bytes", "Bytes held for undecided flows.", stats.held_bytes() as f64);
}

fn control(page: &mut Page, Stats { control, .. }: &Stats, top_rules: &[RuleVolume]) {
    let rate = control.rate.unwrap_or(0.0);
    page.gauge("control_rate_ratio", "Share of flows forwarded whatever the verdict.", rate);
    page.counter("ids_alerts_total", "Alerts read from the IDS's log.", control.alerts);
    let is_unreadable = control.log_trouble.is_some();
    page.gauge("ids_alerts_unreadable", "Whether that log cannot be read.", is_unreadable.into());
    page.counter("control_alerts_total", "Alerts on the control sample.", control.checked);
    page.counter("missed_alerts_total", "Those that the filter would have lost.", control.missed);
    let (missed, (lower, upper)) =
        (share(control.missed, control.checked), control.missed_interval());
    page.gauge("missed_alerts_ratio", "Share of the sample's alerts that were missed.", missed);
    page.gauge("missed_alerts_lower_ratio", "Lower end of its 95% confidence interval.", lower);
    page.gauge("missed_alerts_upper_ratio", "Upper end of its 95% confidence interval.", upper);
    let widened = control.widened_rules as f64;
    page.gauge("widened_rules", "Rules cut down to their header after a missed alert.", widened);
    page.family(
        "rule_flows_without_alert_total",
        "Flows forwarded by a rule on which the IDS raised nothing.",
        MetricType::COUNTER,
    );
    for RuleVolume { id, message, flows_without_alert, .. } in top_rules {
        page.sample(&[("rule", id), ("message", message)], *flows_without_alert as f64);
    }
}

fn audit(page: &mut Page, Stats { audit, .. }: &Stats) {
    page.counter("audited_total", "Inputs checked against exact matching.", audit.audited);
    page.counter(
        "audit_skipped_total",
        "Inputs sampled at an explicit rate but not checked.",
        audit.skipped,
    );
    page.counter(
        "false_positives_total",
        "Audited inputs that were wrongly accepted.",
        audit.false_positives,
    );
    page.counter(
        "false_negatives_total",
        "Audited inputs that were wrongly rejected.",
        audit.false_negatives,
    );
    page.gauge(
        "traffic_error_ratio",
        "Share of audited inputs misjudged since the start.",
        audit.error(),
    );
    page.gauge(
        "recent_traffic_error_ratio",
        "Share of the last 10,000 audited inputs misjudged.",
        audit.recent_error(),
    );
    let (lower, upper) = audit.error_interval();
    page.gauge(
        "traffic_error_lower_ratio",
        "Lower end of the error's 95% confidence interval.",
        lower,
    );
    page.gauge(
        "traffic_error_upper_ratio",
        "Upper end of the error's 95% confidence interval.",
        upper,
    );
}

fn matcher(page: &mut Page, Stats { reduction, counts, .. }: &Stats) {
    let facts = &reduction.facts;
    page.gauge(
        "error_bound_ratio",
        "Bound on the error if the traffic followed the model.",
        facts.error_bound,
    );
    page.gauge(
        "predicted_error_ratio",
        "Error on inputs that the reduction was not built on.",
        reduction.predicted_error,
    );
    if let Some(budget) = reduction.error_budget {
        page.gauge("error_budget_ratio", "The budget for the measured error.", budget);
    }
    page.gauge("rules", "Rules in use.", reduction.rules as f64);
    page.gauge(
        "original_states",
        "States of the NFAs before reduction.",
        facts.states_original as f64,
    );
    page.gauge("reduced_states", "States of the NFAs in use.", facts.states_reduced as f64);
    // As a label, each reduction would start a new series.
    page.gauge(
        "nfa_fingerprint",
        "A number that changes with the reduced NFAs.",
        (facts.fingerprint as u32).into(),
    );
    page.counter("reductions_total", "Reductions finished, the first included.", counts.reductions);
    page.counter(
        "reductions_rejected_total",
        "Reductions that validation turned down.",
        counts.rejected_reductions,
    );
    page.counter(
        "reduction_failures_total",
        "Reductions that ended in a panic.",
        counts.failed_reductions,
    );
    page.gauge(
        "last_reduction_timestamp_seconds",
        "When the last reduction ended.",
        unix(reduction.finished),
    );
    page.gauge(
        "last_reduction_duration_seconds",
        "How long it took.",
        reduction.duration.as_secs_f64(),
    );
}

fn service(page: &mut Page, stats: &Stats) {
    let Stats { counts, reduction, .. } = stats;
    page.gauge("healthy", "Whether /healthz succeeds.", stats.trouble().is_none().into());
    page.counter("reloads_total", "Reloads tried.", counts.reloads);
    page.counter(
        "reload_failures_total",
        "Reloads that left the old rules in use.",
        counts.failed_reloads,
    );
    page.gauge(
        "last_reload_successful",
        "Whether the last reload worked.",
        stats.last_reload_succeeded.into(),
    );
    page.counter(
        "model_save_failures_total",
        "Saves of the model that failed.",
        counts.failed_model_saves,
    );
    page.gauge("start_timestamp_seconds", "When filtering began.", unix(stats.started));
    if let Some(bytes) = resident_bytes() {
        page.gauge("resident_memory_bytes", "Memory in use, capture rings included.", bytes);
    }
    page.family("info", "What is running.", MetricType::GAUGE);
    let (kernel, mode) = (name_of(&reduction.facts.kernel), name_of(&reduction.mode));
    page.sample(
        &[("version", env!("CARGO_PKG_VERSION")), ("kernel", &kernel), ("mode", &mode)],
        1.0,
    );
}

fn unix(time: SystemTime) -> f64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

fn resident_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmRSS:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0)
}

#[derive(Default)]
struct Page(Vec<MetricFamily>);

impl Page {
    fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.family(name, help, MetricType::COUNTER);
        self.sample(&[], value as f64);
    }

    fn gauge(&mut self, name: &str, help: &str, value: f64) {
        self.family(name, help, MetricType::GAUGE);
        self.sample(&[], value);
    }

    fn family(&mut self, name: &str, help: &str, kind: MetricType) {
        let mut family = MetricFamily::default();
        family.set_name(format!("appreal_{name}"));
        family.set_help(help.into());
        family.set_field_type(kind);
        self.0.push(family);
    }

    /// Adds to the last family.
    fn sample(&mut self, labels: &[(&str, &str)], value: f64) {
        let Some(family) = self.0.last_mut() else { return };
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.into());
            pair.set_value(printable(value));
            pair
        };
        let mut metric = Metric::from_label(labels.iter().map(pair).collect());
        if family.get_field_type() == MetricType::COUNTER {
            let mut counter = Counter::default();
            counter.set_value(value);
            metric.set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(value);
            metric.set_gauge(gauge);
        }
        family.mut_metric().push(metric);
    }
}
