//! The main thread's job while packets flow: to notice what has ended or stalled, and to tell
//! systemd and the terminal.

use std::time::{Duration, Instant};

use anyhow::ensure;
use indicatif::{ProgressBar, ProgressStyle};
use sd_notify::NotifyState;

use super::shared::{Shared, TICK};
use super::threads::{Role, Threads};
use crate::net::Progress;

/// After a request to stop, how long one write may block before the output is given up.
const PATIENCE: Duration = Duration::from_millis(600);
const HELPERS_TIME: Duration = Duration::from_millis(400);
const PROGRESS_AFTER: Duration = Duration::from_millis(500);

pub struct Supervisor<'a> {
    shared: &'a Shared,
    started: Instant,
    stopping_since: Option<Instant>,
    watchdog: Option<Watchdog>,
    progress: Option<(Progress, ProgressBar)>,
}

impl<'a> Supervisor<'a> {
    pub fn new(shared: &'a Shared, progress: Option<Progress>) -> Self {
        let started = Instant::now();
        let watchdog = sd_notify::watchdog_enabled()
            .map(|timeout| Watchdog { interval: timeout / 4, fed: started });
        let progress = progress.map(|progress| {
            let style = ProgressStyle::with_template(
                "{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left",
            );
            let bar =
                ProgressBar::new(progress.length).with_style(style.expect("the template is valid"));
            (progress, bar)
        });
        Self { shared, started, stopping_since: None, watchdog, progress }
    }

    /// Returns when the packets' threads have all ended. The first failure of any thread stops the
    /// others, and is the result.
    pub fn watch(mut self, threads: &Threads) -> anyhow::Result<()> {
        let mut result = Ok(());
        while threads.any_running(Role::Filter) {
            result = result.and(threads.reap(TICK / 2).inspect_err(|_| self.shared.stop.raise()));
            if !self.shared.stop.is_raised() {
                self.watch_interfaces();
            } else if let Err(stuck) = self.follow_stop() {
                return result.and(Err(stuck));
            }
            self.watchdog.iter_mut().for_each(|watchdog| watchdog.feed(self.shared));
            self.show_progress();
        }
        result
    }

    fn follow_stop(&mut self) -> anyhow::Result<()> {
        let stopping_since = *self.stopping_since.get_or_insert_with(|| {
            let _ = sd_notify::notify(&[NotifyState::Stopping]);
            Instant::now()
        });
        let writing_since = self.shared.stats().writing_since;
        ensure!(
            writing_since.is_none_or(|since| since.max(stopping_since).elapsed() < PATIENCE),
            "the output is not being read, so its last packets are lost; stop the filter before its reader"
        );
        Ok(())
    }

    fn watch_interfaces(&self) {
        let config = self.shared.config.load();
        let mut interfaces = config.options.iface.iter().chain(&config.options.out_iface);
        let down = interfaces.find(|interface| !interface.is_running()).map(ToString::to_string);
        let before = std::mem::replace(&mut self.shared.stats().interface_down, down.clone());
        match (before, down) {
            (None, Some(name)) => {
                tracing::warn!("interface {name} is down, so the IDS is blind; waiting for it")
            }
            (Some(name), None) => tracing::info!("interface {name} is back"),
            _ => {}
        }
    }

    /// The bar draws itself on a terminal only.
    fn show_progress(&self) {
        if let Some((progress, bar)) = &self.progress
            && self.started.elapsed() > PROGRESS_AFTER
        {
            bar.set_position(progress.position());
        }
    }
}

/// Lets the audit finish and the model be saved. After a request to stop, only briefly.
pub fn wait_for_helpers(threads: &Threads, shared: &Shared) -> anyhow::Result<()> {
    let mut deadline = None;
    while threads.any_running(Role::Helper)
        && deadline.is_none_or(|deadline| Instant::now() < deadline)
    {
        threads.reap(TICK / 2)?;
        if shared.stop.is_raised() {
            deadline.get_or_insert_with(|| Instant::now() + HELPERS_TIME);
        }
    }
    Ok(())
}

struct Watchdog {
    interval: Duration,
    fed: Instant,
}

impl Watchdog {
    /// Only if every worker has run since the last time, so that systemd restarts a stuck filter.
    fn feed(&mut self, shared: &Shared) {
        if self.fed.elapsed() >= self.interval && shared.stats().heartbeat() > self.fed {
            let _ = sd_notify::notify(&[NotifyState::Watchdog]);
            self.fed = Instant::now();
        }
    }
}
