//! The main command: everything around the filter that takes a thread, a clock or a file.
//!
//! Packets flow through [`live`] or [`replay`]. Relearning, the [`audit`] and the metrics port
//! ([`watch`]) run beside them, and the [`supervisor`] watches over all.

mod audit;
pub mod config;
mod control;
mod live;
pub mod log;
mod model_file;
mod output;
mod relearn;
mod replay;
mod shared;
mod stats;
mod supervisor;
mod threads;
mod watch;
mod worker;

use std::io::Write;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Instant;

use sd_notify::NotifyState;

use config::{Config, Options, Source};
use output::Output;
use relearn::Relearner;
use shared::{Request, Shared};
use stats::Stats;
use supervisor::Supervisor;
use threads::{Role, Threads};
pub use watch::Report;
use worker::WorkerContext;

use crate::filter::Learner;
use crate::net::{Format, Interface, LiveCapture, OffloadGuard, Progress, Recording};

pub fn run(config: Config) -> anyhow::Result<Report> {
    let launched = Instant::now();
    // Left alone, these two signals would end the process without a word.
    let reload = Request::default();
    reload.raise_on(libc::SIGHUP)?;
    Request::default().raise_on(libc::SIGXFSZ)?;

    // What fails fast comes before the rules, which take seconds.
    let input = Input::open(&config)?;
    let listener = watch::listen(&config)?;
    let (shared, relearner) = prepare(config, &input, reload)?;
    let output = Output::open(input.format(), shared.clone())?;
    // The supervisor must not see it go down as the workers end.
    let _interface = output.hold_interface()?;
    shared.stop.raise_on(libc::SIGTERM)?;
    shared.stop.raise_on(libc::SIGINT)?;
    let _offload = prepare_interfaces(&shared.config.load().options);
    announce(&shared, listener.as_ref());

    let (startup, threads, progress) = (launched.elapsed(), Threads::default(), input.progress());
    start(&threads, &shared, input, relearner, output, listener)?;
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    let result = Supervisor::new(&shared, progress).watch(&threads);
    let filtering = launched.elapsed() - startup;

    let result = result.and(supervisor::wait_for_helpers(&threads, &shared));
    let report = Report::new(&shared, startup, filtering);
    let summary =
        shared.config.load().options.summary.iter().try_for_each(|path| report.write_summary(path));
    if result.is_ok() {
        let _ = std::io::stderr().write_all(report.to_string().as_bytes());
    }
    result.and(summary).map(|()| report)
}

enum Input {
    /// One capture for each worker.
    Live(Vec<LiveCapture>),
    Recorded(Recording),
}

impl Input {
    fn open(config: &Config) -> anyhow::Result<Self> {
        let bpf = config.options.bpf.as_deref();
        match &config.source {
            Source::Live(interfaces) => {
                LiveCapture::open(interfaces, bpf, config.capture_buffer(), config.workers())
                    .map(Self::Live)
            }
            Source::File(paths) => Recording::open(paths, bpf).map(Self::Recorded),
        }
    }

    fn format(&self) -> Format {
        match self {
            Self::Live(captures) => captures[0].format(),
            Self::Recorded(recording) => recording.format(),
        }
    }

    /// Only regular files have a known end, and only their output is put in order.
    fn progress(&self) -> Option<Progress> {
        match self {
            Self::Live(_) => None,
            Self::Recorded(recording) => recording.progress(),
        }
    }

    fn in_order(&self) -> bool {
        self.progress().is_some()
    }
}

/// Loads the rules and the model, and makes the first matchers.
fn prepare(
    config: Config,
    input: &Input,
    reload: Request,
) -> anyhow::Result<(Arc<Shared>, Relearner)> {
    let ruleset = config.load_rules(input.in_order())?;
    let (model, model_path) = model_file::load(config.options.model.as_deref(), config.is_live())?;
    relearn::show_warnings(&ruleset);
    let mut learner = Learner::new(model);
    if let Input::Recorded(recording) = input {
        replay::preview(recording, &mut learner);
    }
    let (first, reduction) =
        threads::contain("the first reduction", || relearn::reduce(&mut learner, &ruleset))?;
    let stats = Stats::new(reduction, config.workers());
    let shared = Shared::new(config, first.matchers, stats, reload);
    Ok((shared.clone(), Relearner::new(learner, model_path, input.in_order(), shared)))
}

/// Comes after the signals are caught, so that what it changes is always restored.
fn prepare_interfaces(options: &Options) -> OffloadGuard {
    if options.iface.iter().any(Interface::is_any) {
        tracing::warn!(
            "capturing on `any` is not promiscuous and leaves receive offload on, so mirrored traffic \
             may be missed; name each mirror port with --iface"
        );
    }
    match options.tuning.keep_offload {
        Some(true) => OffloadGuard::default(),
        _ => OffloadGuard::turn_off(&options.iface),
    }
}

/// Says what is going on, except to someone who has just typed all of it.
fn announce(shared: &Shared, listener: Option<&TcpListener>) {
    let config = shared.config.load();
    if config.is_live() || config.has_implicit_origin() {
        let rules = log::counted(shared.stats().reduction.rules as u64, "rule");
        let has_output = config.options.write.is_some() || config.options.out_iface.is_some();
        let caveat = if has_output { "" } else { "; only measuring, as there is no output" };
        tracing::info!("filtering {} with {rules} from {}{caveat}", config.source, config.origin());
    }
    if let Some(Ok(address)) = listener.map(TcpListener::local_addr) {
        tracing::info!("status and metrics at http://{address}/");
    }
}

fn start(
    threads: &Threads,
    shared: &Arc<Shared>,
    input: Input,
    relearner: Relearner,
    output: Output,
    listener: Option<TcpListener>,
) -> anyhow::Result<()> {
    if let Some(listener) = listener {
        let shared = shared.clone();
        threads.spawn("metrics", Role::Server, move || watch::serve(listener, &shared))?;
    }
    let audit = audit::spawn(threads, shared, input.progress().map(|progress| progress.length))?;
    let context = WorkerContext {
        index: 0,
        link: input.format().link,
        in_order: input.in_order(),
        audit,
        control: control::spawn(threads, shared, input.in_order())?,
        shared: shared.clone(),
    };
    match input {
        Input::Live(captures) => live::spawn(threads, captures, context, relearner, output),
        Input::Recorded(recording) => threads.spawn("replay", Role::Filter, move || {
            replay::run(recording, context, relearner, output)
        }),
    }
}
