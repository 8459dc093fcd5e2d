//! What the threads have in common. None of it is touched for each packet.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;

use super::config::Config;
use super::stats::{RuleTally, Stats};
use crate::filter::Matchers;

/// How often a thread that has nothing to do looks at the clock and at the requests.
pub const TICK: Duration = Duration::from_millis(100);

pub struct Shared {
    pub config: ArcSwap<Config>,
    pub matchers: ArcSwap<Matchers>,
    pub stop: Request,
    pub reload: Request,
    stats: Mutex<Stats>,
    rules: Mutex<RuleTally>,
}

impl Shared {
    pub fn new(
        config: Config,
        matchers: Arc<Matchers>,
        stats: Stats,
        reload: Request,
    ) -> Arc<Self> {
        Arc::new(Self {
            config: ArcSwap::from_pointee(config),
            matchers: ArcSwap::new(matchers),
            stop: Request::default(),
            reload,
            stats: Mutex::new(stats),
            rules: Mutex::default(),
        })
    }

    pub fn stats(&self) -> MutexGuard<'_, Stats> {
        lock(&self.stats)
    }

    pub fn rules(&self) -> MutexGuard<'_, RuleTally> {
        lock(&self.rules)
    }
}

/// After a panic elsewhere, the figures and the output are still wanted for an orderly end.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A flag that a signal or a thread raises.
#[derive(Default)]
pub struct Request(Arc<AtomicBool>);

impl Request {
    pub fn raise_on(&self, signal: libc::c_int) -> std::io::Result<()> {
        signal_hook::flag::register(signal, self.0.clone()).map(drop)
    }

    pub fn raise(&self) {
        self.0.store(true, Relaxed);
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// Lowers the flag, and says whether it was raised.
    pub fn take(&self) -> bool {
        self.0.swap(false, Relaxed)
    }
}
