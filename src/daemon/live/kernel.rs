//! Gives each worker a kernel filter, where that can be done.

use std::io::ErrorKind;

use crate::daemon::config::Switch;
use crate::daemon::shared::Shared;
use crate::filter::Mode;
use crate::net::{KernelFilter, Link, LiveCapture};

/// One for each capture, or none at all.
pub fn attach(captures: &[LiveCapture], shared: &Shared) -> Vec<KernelFilter> {
    let options = &shared.config.load().options;
    let has_flows = shared.matchers.load().ruleset().mode() == Mode::Flow;
    if options.kernel_filter == Some(Switch::Off) || !has_flows {
        return Vec::new();
    }
    let obstacle = if options.bpf.is_some() {
        "the capture filter takes its place".into()
    } else if captures.iter().any(|capture| capture.format().link != Link::ETHERNET) {
        "it reads only Ethernet".into()
    } else {
        match captures.iter().map(LiveCapture::attach_kernel_filter).collect() {
            Ok(filters) => return filters,
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                format!("it needs CAP_BPF and the bpf system call: {error}")
            }
            Err(error) => format!("the kernel refuses it: {error}"),
        }
    };
    tracing::info!("running without the kernel filter, as {obstacle}");
    Vec::new()
}
