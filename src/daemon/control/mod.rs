//! The control sample: the filter's own error, measured by the IDS.
//!
//! Each worker's [`Sampler`] forwards a few flows whatever the verdict, and notes in the [`Ledger`]
//! what the filter would have done. One thread follows the IDS's log and looks each alert up there.

mod follow;
mod judge;
mod ledger;
mod piece;
mod sampler;
#[cfg(test)]
mod tests;
mod widen;

use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};

use follow::Follower;
use judge::{Finding, Judge};
use ledger::Ledger;
pub use sampler::{Admission, Sampler};
pub use widen::Widened;

use super::config::Options;
use super::shared::{Shared, TICK, lock};
use super::stats::Miss;
use super::threads::{Role, Threads};
use crate::alert::Alert;
use crate::filter::Ruleset;
use crate::net::Link;

const DEFAULT_RATE: f64 = 0.01;
const DEFAULT_GRACE: Duration = Duration::from_secs(30);
/// A reload forwards every flow under way, so those that widen rules are spaced out.
const RELOAD_PAUSE: Duration = Duration::from_secs(60);
const SWEEP_PAUSE: Duration = Duration::from_secs(1);
const MISSES_LOGGED_A_MINUTE: usize = 30;

/// The workers' side of the control sample. The thread ends when the last copy is dropped.
#[derive(Clone)]
pub struct Control {
    plan: sampler::Plan,
    ledger: Arc<Mutex<Ledger>>,
    _alive: Sender<Infallible>,
}

impl Control {
    pub fn sampler(&self, link: Link) -> Sampler {
        Sampler::new(self.plan, link)
    }

    /// Passes on what has become of the flows since the last call. `rules` gave the verdicts.
    pub fn publish(&self, sampler: &mut Sampler, rules: &Ruleset) {
        let (mut ledger, now) = (lock(&self.ledger), Instant::now());
        for (flow, news) in sampler.take_news() {
            ledger.record(flow, news, now, |rule| rules.describe(rule).id);
        }
    }
}

/// Starts to follow the IDS's log, if there is one. `repeatable` gives up the secret choice of
/// flows, for a file's output to be the same each time.
pub fn spawn(
    threads: &Threads,
    shared: &Arc<Shared>,
    repeatable: bool,
) -> anyhow::Result<Option<Control>> {
    let config = shared.config.load();
    let Options { ids_alerts, control_rate, long_flows, tuning, .. } = &config.options;
    let Some(path) = ids_alerts else {
        if control_rate.is_some_and(|rate| rate > 0.0) {
            tracing::warn!("there is no control sample without the IDS's log; give --ids-alerts");
        }
        return Ok(None);
    };
    let secret = if repeatable { 0 } else { RandomState::new().hash_one(0) };
    let plan = sampler::Plan {
        rate: control_rate.unwrap_or(DEFAULT_RATE),
        secret,
        long_flows: *long_flows,
    };
    let (ledger, (alive, workers)) = (Arc::<Mutex<Ledger>>::default(), bounded(0));
    shared.stats().control.rate = Some(plan.rate);
    let checker = Checker {
        log: Follower::from_end(path),
        judge: Judge::new(tuning.control_grace.unwrap_or(DEFAULT_GRACE)),
        ledger: ledger.clone(),
        shared: shared.clone(),
        swept: Instant::now(),
        reloaded: None,
        wants_reload: false,
        logged: (Instant::now(), 0),
    };
    threads.spawn("control", Role::Helper, move || {
        checker.run(&workers);
        Ok(())
    })?;
    Ok(Some(Control { plan, ledger, _alive: alive }))
}

/// The thread that reads the alerts and acts on what they show.
struct Checker {
    log: Follower,
    judge: Judge,
    ledger: Arc<Mutex<Ledger>>,
    shared: Arc<Shared>,
    swept: Instant,
    reloaded: Option<Instant>,
    wants_reload: bool,
    /// When this minute began, and the misses logged in it.
    logged: (Instant, usize),
}

impl Checker {
    fn run(mut self, workers: &Receiver<Infallible>) {
        let mut pause = Duration::ZERO;
        while workers.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
            let is_behind = self.judge.has_room() && self.read_alerts();
            self.settle(Some(Instant::now()));
            if !is_behind {
                self.count_flows_without_alert();
            }
            self.reload_if_due();
            pause = if is_behind { Duration::ZERO } else { TICK };
        }
        // No verdict can change any more.
        self.read_alerts();
        self.settle(None);
    }

    /// Says whether the log has more.
    fn read_alerts(&mut self) -> bool {
        let (now, mut alerts) = (Instant::now(), 0);
        let read = self.log.read(|line| {
            if let Some(alert) = Alert::parse(line) {
                self.judge.hear(alert, now);
                alerts += 1;
            }
        });
        let trouble = read.as_ref().err().map(ToString::to_string);
        let before = {
            let control = &mut self.shared.stats().control;
            control.alerts += alerts;
            std::mem::replace(&mut control.log_trouble, trouble.clone())
        };
        if let Some(trouble) = trouble.filter(|trouble| Some(trouble) != before.as_ref()) {
            tracing::warn!("{trouble}; no alerts are checked until it can be read");
        }
        read.unwrap_or(false)
    }

    fn settle(&mut self, now: Option<Instant>) {
        let matchers = self.shared.matchers.load_full();
        let has_rule = |sid: u32| {
            let sid = sid.to_string();
            matchers.ruleset().outcomes().any(|(name, ..)| name.id == sid)
        };
        while let Some(finding) = self.judge.next_finding(&self.ledger, now, has_rule) {
            match finding {
                Finding::Kept => self.shared.stats().control.count(None),
                Finding::Missed(miss) => self.act_on(miss),
            }
        }
    }

    fn act_on(&mut self, miss: Miss) {
        let remedy = if miss.filter_has_rule {
            self.wants_reload |= self.shared.config.load().widened.add(miss.alert.sid);
            "all that fits the rule's header will be forwarded until the rule changes; please \
             report this bug"
        } else {
            "the filter and the IDS have different rules; give the filter all that the IDS loads, \
             and reload it"
        };
        if self.logged.0.elapsed() >= Duration::from_secs(60) {
            self.logged = (Instant::now(), 0);
        }
        self.logged.1 += 1;
        if self.logged.1 <= MISSES_LOGGED_A_MINUTE {
            tracing::error!("the filter would have lost the alert {}: {remedy}", miss.alert);
        }
        self.shared.stats().control.count(Some(miss));
    }

    fn count_flows_without_alert(&mut self) {
        if self.swept.elapsed() < SWEEP_PAUSE {
            return;
        }
        self.swept = Instant::now();
        let rules = lock(&self.ledger).sweep(self.swept, self.judge.longest_wait());
        // While the log cannot be read, silence says nothing.
        if self.shared.stats().control.log_trouble.is_none() {
            let mut tally = self.shared.rules();
            rules.iter().for_each(|rule| tally.add_flow_without_alert(rule));
        }
    }

    fn reload_if_due(&mut self) {
        if self.wants_reload && self.reloaded.is_none_or(|last| last.elapsed() >= RELOAD_PAUSE) {
            (self.wants_reload, self.reloaded) = (false, Some(Instant::now()));
            self.shared.reload.raise();
        }
        self.shared.stats().control.widened_rules = self.shared.config.load().widened.count();
    }
}
