//! The views of the figures: live over HTTP, and once at the end.

mod advice;
mod figures;
mod history;
mod http;
mod metrics;
mod report;

use std::net::TcpListener;
use std::time::Instant;

use figures::Figures;
use history::History;
pub use http::listen;
use http::{Response, Server};
pub use report::Report;

use super::shared::{Shared, TICK};

const STATUS_PAGE: &str = include_str!("status.html");
/// The rules that are named, which bounds the metrics' labels.
const TOP_RULES: usize = 10;

/// Serves the metrics port for as long as the process lives.
pub fn serve(listener: TcpListener, shared: &Shared) -> anyhow::Result<()> {
    let mut server = Server::new(listener);
    let mut history = History::default();
    loop {
        history.record(Instant::now(), &shared.stats());
        server.poll(TICK, |path| respond(path, shared, &history));
    }
}

fn respond(path: &str, shared: &Shared, history: &History) -> Response {
    let stats = shared.stats().clone();
    let top_rules = || shared.rules().top(TOP_RULES);
    match path {
        "/" => Response::ok("text/html; charset=utf-8", STATUS_PAGE.into()),
        "/status.json" => {
            let status =
                history.status(&shared.config.load(), &stats, &Figures::new(&stats, shared));
            Response::ok("application/json", status.to_string())
        }
        "/metrics" => match metrics::render(&stats, &top_rules()) {
            Ok(text) => Response::ok("text/plain; version=0.0.4; charset=utf-8", text),
            Err(error) => Response::text("500 Internal Server Error", &error.to_string()),
        },
        "/healthz" => match stats.trouble() {
            None => Response::text("200 OK", "ok"),
            Some(trouble) => Response::text("503 Service Unavailable", &trouble),
        },
        _ => Response::text("404 Not Found", "try /, /metrics or /healthz"),
    }
}
