//! Log lines on standard error. Each is one line, whatever a rule or a file name holds.

use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use indicatif::HumanCount;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

const REPEAT_AFTER: Duration = Duration::from_secs(10);

pub fn init() {
    let logger = tracing_subscriber::fmt().log_internal_errors(false).with_writer(std::io::stderr);
    let is_verbose = std::env::var_os("APPREAL_LOG").is_some_and(|level| level == "debug");
    let logger = logger.with_max_level(if is_verbose { Level::DEBUG } else { Level::INFO });
    // A program that embeds us may have a logger of its own.
    let _ = logger.event_format(Line { to_journal: stderr_is_journal() }).try_init();
}

/// The text with what a terminal would obey, rather than show, spelled out.
pub fn printable(text: &str) -> String {
    let reorders_text = |c| matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().fold(String::new(), |mut shown, c| {
        if c.is_control() || reorders_text(c) {
            shown.extend(c.escape_default())
        } else {
            shown.push(c)
        }
        shown
    })
}

/// "1 rule", "4,017 rules".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

/// Keeps a fault that repeats with each packet from flooding the log.
#[derive(Default)]
pub struct Throttle(Option<Instant>);

impl Throttle {
    pub fn allows(&mut self) -> bool {
        let allowed = self.0.is_none_or(|last| last.elapsed() >= REPEAT_AFTER);
        if allowed {
            self.0 = Some(Instant::now());
        }
        allowed
    }
}

struct Line {
    to_journal: bool,
}

impl<S, N> FormatEvent<S, N> for Line
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<S, N>,
        mut line: Writer,
        event: &Event,
    ) -> fmt::Result {
        let (priority, label) = match *event.metadata().level() {
            Level::ERROR => (3, "error: "),
            Level::WARN => (4, "warning: "),
            _ => (6, ""),
        };
        let mut message = String::new();
        context.format_fields(Writer::new(&mut message), event)?;
        let message = printable(&message);
        if self.to_journal {
            writeln!(line, "<{priority}>{message}")
        } else {
            writeln!(line, "appreal-filter: {label}{message}")
        }
    }
}

/// The variable alone does not tell: children inherit it, whatever their standard error is.
fn stderr_is_journal() -> bool {
    let stderr =
        std::fs::metadata("/proc/self/fd/2").map(|file| format!("{}:{}", file.dev(), file.ino()));
    stderr.is_ok_and(|stderr| std::env::var("JOURNAL_STREAM") == Ok(stderr))
}
