//! Starting threads, timing them, and turning their panics into errors.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use anyhow::{Context, anyhow};
use crossbeam::channel::{Receiver, Sender, unbounded};

/// As much as the main thread has.
const STACK_BYTES: usize = 8 << 20;
/// A tenth of a busy core: out of the workers' way, but never starved.
const BACKGROUND_NICENESS: libc::c_int = 10;

pub fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> anyhow::Result<JoinHandle<T>> {
    let builder = Builder::new().name(name.into()).stack_size(STACK_BYTES);
    builder
        .spawn(work)
        .context("cannot start a thread; use fewer workers, or raise the limit on tasks")
}

/// What the end of a run owes to a thread.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Packets flow through it. The run lasts as long as these do.
    Filter,
    /// It ends soon after the packets, and should be waited for.
    Helper,
    /// It ends with the process.
    Server,
}

/// The threads of a run, each of which reports how it ended.
pub struct Threads {
    running: RefCell<Vec<Role>>,
    exits: (Sender<Exit>, Receiver<Exit>),
}

type Exit = (Role, anyhow::Result<()>);

impl Default for Threads {
    fn default() -> Self {
        Self { running: RefCell::default(), exits: unbounded() }
    }
}

impl Threads {
    pub fn spawn(
        &self,
        name: &str,
        role: Role,
        work: impl FnOnce() -> anyhow::Result<()> + Send + 'static,
    ) -> anyhow::Result<()> {
        let (what, exits) = (format!("the {name} thread"), self.exits.0.clone());
        spawn(name, move || drop(exits.send((role, contain(&what, work).flatten()))))?;
        self.running.borrow_mut().push(role);
        Ok(())
    }

    pub fn any_running(&self, role: Role) -> bool {
        self.running.borrow().contains(&role)
    }

    /// Waits up to `timeout` for a thread to end, and fails if that thread did.
    pub fn reap(&self, timeout: Duration) -> anyhow::Result<()> {
        let Ok((role, result)) = self.exits.1.recv_timeout(timeout) else { return Ok(()) };
        let mut running = self.running.borrow_mut();
        if let Some(index) = running.iter().position(|&other| other == role) {
            running.swap_remove(index);
        }
        result
    }
}

/// Runs `work`. If it panics, the caller must not trust what it was changing.
pub fn contain<T>(what: &str, work: impl FnOnce() -> T) -> anyhow::Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        anyhow!("{what} has panicked ({text}); please report this bug")
    })
}

/// Lets the tests of a debug build cause a panic here, by naming the place in `APPREAL_PANIC_IN`.
pub fn fault_point(place: &str) {
    if cfg!(debug_assertions)
        && std::env::var_os("APPREAL_PANIC_IN").is_some_and(|named| named == place)
    {
        panic!("asked to fail in {place}");
    }
}

/// Applies to the calling thread, and to those that it starts.
pub fn lower_priority() {
    // SAFETY: the call takes no pointer. If it fails, the thread keeps its priority.
    unsafe { libc::nice(BACKGROUND_NICENESS) };
}

pub fn thread_cpu_time() -> Duration {
    read_clock(libc::CLOCK_THREAD_CPUTIME_ID)
}

pub fn process_cpu_time() -> Duration {
    read_clock(libc::CLOCK_PROCESS_CPUTIME_ID)
}

fn read_clock(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes one `timespec`.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
