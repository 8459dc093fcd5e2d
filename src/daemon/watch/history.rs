//! The last hour's figures, and the document from which the status page draws itself.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::{Value, json};

use super::figures::Figures;
use crate::daemon::config::Config;
use crate::daemon::stats::Stats;
use crate::net;

const STEP: Duration = Duration::from_secs(1);
const POINTS_KEPT: usize = 3600;
const POINTS_SHOWN: usize = 90;

/// The counts are totals, so any two points give the rates between them.
#[derive(Serialize)]
struct Point {
    time: f64,
    bytes: u64,
    forwarded_bytes: u64,
    audited: u64,
    errors: u64,
    error_bound: f64,
    predicted_error: f64,
}

#[derive(Default)]
pub struct History {
    points: VecDeque<Point>,
    last: Option<Instant>,
}

impl History {
    pub fn record(&mut self, now: Instant, stats: &Stats) {
        if self.last.is_some_and(|last| now < last + STEP) {
            return;
        }
        self.last = Some(now);
        if self.points.len() == POINTS_KEPT {
            self.points.pop_front();
        }
        self.points.push_back(Point {
            time: net::now().as_secs_f64(),
            bytes: stats.traffic.seen.bytes,
            forwarded_bytes: stats.traffic.forwarded().bytes,
            audited: stats.audit.audited,
            errors: stats.audit.errors(),
            error_bound: stats.reduction.facts.error_bound,
            predicted_error: stats.reduction.predicted_error,
        });
    }

    pub fn status(&self, config: &Config, stats: &Stats, totals: &Figures) -> Value {
        let stride = self.points.len().div_ceil(POINTS_SHOWN).max(1);
        let shown: Vec<_> = self.points.iter().rev().step_by(stride).rev().collect();
        json!({
            "input": config.source.to_string(),
            "trouble": stats.trouble(),
            "last_reload_succeeded": stats.last_reload_succeeded,
            "flows": stats.flows(),
            "held_bytes": stats.held_bytes(),
            "error_interval": stats.audit.error_interval(),
            "reduction_age": stats.reduction.finished.elapsed().unwrap_or_default().as_secs(),
            "totals": totals,
            "history": shown,
        })
    }
}
