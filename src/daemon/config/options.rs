//! What an operator can ask for, by flag or in the configuration file.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};

use super::values::{self, Listen, Switch};
use crate::filter::{Kernel, Log, LongFlows, Mode, ProtocolEvents};
use crate::ids::Words;
use crate::net::Interface;
use crate::reduce::{Method, Precision};
use crate::rules::Ids;

#[derive(Args, Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// Read settings from this YAML file; flags override it [default: /etc/appreal-filter/config.yaml]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,

    /// Capture live on this interface; repeat it for a tap with a port for each direction
    #[arg(short, long, visible_alias = "interface", value_name = "NAME", conflicts_with = "read")]
    #[arg(help_heading = "Input")]
    pub iface: Vec<Interface>,
    /// Read pcap or pcapng files, compressed or not, or folders of them, in time order; - is standard input
    #[arg(short, long, value_name = "PATH", num_args = 1.., value_hint = ValueHint::AnyPath)]
    #[arg(help_heading = "Input")]
    pub read: Vec<PathBuf>,
    /// Look only at the packets that this pcap-filter(7) expression accepts
    #[arg(long, value_name = "EXPR", help_heading = "Input")]
    pub bpf: Option<String>,
    /// Take that expression from a file, in which # starts a comment
    #[arg(short = 'F', long, value_name = "FILE", conflicts_with = "bpf", help_heading = "Input")]
    pub bpf_file: Option<PathBuf>,
    /// Live, drop the data of long flows that the IDS no longer inspects in the kernel [default: on]
    #[arg(long, help_heading = "Input")]
    pub kernel_filter: Option<Switch>,

    /// Write the forwarded packets as pcap; - is standard output, and .gz, .xz, .zst, .bz2 or .lz4 compresses
    #[arg(short, long, value_name = "FILE", help_heading = "Output")]
    pub write: Option<PathBuf>,
    /// Send the forwarded packets on this interface; if there is none, create a TAP device
    #[arg(long, value_name = "NAME", help_heading = "Output")]
    pub out_iface: Option<Interface>,

    /// Snort or Suricata rule files, folders of them, .pcre lists or .fa automata; repeatable
    #[arg(long, value_name = "PATH", num_args = 1.., value_hint = ValueHint::AnyPath)]
    #[arg(help_heading = "Rules")]
    pub rules: Vec<PathBuf>,
    /// The IDS that reads the output [default: told from the rules]
    #[arg(long, help_heading = "Rules")]
    pub ids: Option<Ids>,
    /// The IDS's snort.lua, snort.conf or suricata.yaml, for its variables and, without --rules, its rules
    #[arg(long, value_name = "FILE", help_heading = "Rules")]
    pub ids_config: Option<PathBuf>,
    /// What else the IDS is started with, such as "--tweaks security"
    #[arg(long, value_name = "ARGS", allow_hyphen_values = true, help_heading = "Rules")]
    pub ids_args: Option<Words>,
    /// Set a rule variable; repeatable. One that is not set means any
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = values::variable, help_heading = "Rules")]
    pub vars: Vec<(String, String)>,

    /// Forward whole flows, or single packets [default: flow for rules, packet for .pcre and .fa]
    #[arg(long, help_heading = "Matching")]
    pub mode: Option<Mode>,
    /// Check the reduced NFA's matches exactly; off forwards all that it accepts [default: on]
    #[arg(long, help_heading = "Matching")]
    pub confirm: Option<Switch>,
    /// Reduce to at most this many states [default: chosen for the least cost]
    #[arg(long, value_name = "N", value_parser = values::states, conflicts_with = "max_error")]
    #[arg(help_heading = "Matching")]
    pub max_states: Option<usize>,
    /// Reduce as far as this budget for the measured error, from 0 to 1, allows
    #[arg(long, value_name = "E", value_parser = values::probability, help_heading = "Matching")]
    pub max_error: Option<f64>,
    /// Start from this traffic model; a live run keeps it up to date
    #[arg(long, value_name = "FILE", help_heading = "Matching")]
    pub model: Option<PathBuf>,
    /// Reduce again this often, such as 30s or 1h [default: 5m]
    #[arg(long, value_name = "DURATION", value_parser = values::duration, help_heading = "Matching")]
    pub relearn_every: Option<Duration>,
    /// Threads that filter; each takes some pairs of addresses [default: 1]
    #[arg(long, value_name = "N", value_parser = values::workers, help_heading = "Matching")]
    pub workers: Option<usize>,
    /// What the IDS gets of a flow that outgrows 256 KiB [default: thin]
    #[arg(long, help_heading = "Matching")]
    pub long_flows: Option<LongFlows>,
    /// What to do for Suricata's app-layer-event rules [default: keep]
    #[arg(long, help_heading = "Matching")]
    pub protocol_events: Option<ProtocolEvents>,
    /// Also forward what the IDS needs to write these logs, separated by commas
    #[arg(long, value_name = "LOGS", value_delimiter = ',', help_heading = "Matching")]
    pub keep_logs: Vec<Log>,
    /// For the flows and held packets of all workers, such as 2GiB [default: 512MiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size, help_heading = "Matching")]
    pub memory: Option<usize>,

    /// The share of inputs to check against exact matching [default: what 4% of the CPU time buys]
    #[arg(long, value_name = "0..1", value_parser = values::probability, help_heading = "Measuring")]
    pub audit_rate: Option<f64>,
    /// Follow the IDS's eve.json, fast.log, alert_fast or alert_json, and count the alerts that the filter would lose
    #[arg(long, value_name = "FILE", help_heading = "Measuring")]
    pub ids_alerts: Option<PathBuf>,
    /// With --ids-alerts, the share of flows to forward whatever the verdict [default: 0.01]
    #[arg(long, value_name = "0..1", value_parser = values::probability, help_heading = "Measuring")]
    pub control_rate: Option<f64>,
    /// Serve /metrics, /healthz and a status page here, or off [default: 127.0.0.1:9747 when live]
    #[arg(long, value_name = "ADDR", help_heading = "Measuring")]
    pub metrics: Option<Listen>,
    /// Write the final figures as JSON; - is standard output
    #[arg(long, value_name = "FILE", help_heading = "Measuring")]
    pub summary: Option<PathBuf>,

    #[arg(skip)]
    pub tuning: Tuning,
}

/// The settings that have no flag.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tuning {
    pub hold_per_flow: Option<usize>,
    pub hold_time: Option<Duration>,
    pub inspect_encrypted: Option<bool>,
    pub capture_buffer: Option<usize>,
    pub keep_offload: Option<bool>,
    pub method: Option<Method>,
    pub allow_pruning: Option<bool>,
    pub label: Option<Precision>,
    pub simplify: Option<bool>,
    pub kernel: Option<Kernel>,
    pub control_grace: Option<Duration>,
}

impl Options {
    /// An IDS's configuration names rules too.
    pub fn names_rules(&self) -> bool {
        !self.rules.is_empty() || self.ids_config.is_some()
    }

    /// These flags, with what they leave open taken from a file. Of two settings that exclude each
    /// other, the flag wins.
    pub fn over(self, file: Self) -> Self {
        fn either<T: Default + PartialEq>(flags: T, file: T) -> T {
            if flags == T::default() { file } else { flags }
        }
        let (iface, read) = either((self.iface, self.read), (file.iface, file.read));
        let (bpf, bpf_file) = either((self.bpf, self.bpf_file), (file.bpf, file.bpf_file));
        let (max_states, max_error) =
            either((self.max_states, self.max_error), (file.max_states, file.max_error));
        let mut vars = file.vars;
        vars.retain(|(name, _)| self.vars.iter().all(|(flag, _)| flag != name));
        vars.extend(self.vars);
        Self {
            iface,
            read,
            bpf,
            bpf_file,
            kernel_filter: self.kernel_filter.or(file.kernel_filter),
            write: self.write.or(file.write),
            out_iface: self.out_iface.or(file.out_iface),
            rules: either(self.rules, file.rules),
            ids: self.ids.or(file.ids),
            ids_config: self.ids_config.or(file.ids_config),
            ids_args: self.ids_args.or(file.ids_args),
            vars,
            mode: self.mode.or(file.mode),
            confirm: self.confirm.or(file.confirm),
            max_states,
            max_error,
            model: self.model.or(file.model),
            relearn_every: self.relearn_every.or(file.relearn_every),
            workers: self.workers.or(file.workers),
            long_flows: self.long_flows.or(file.long_flows),
            protocol_events: self.protocol_events.or(file.protocol_events),
            keep_logs: either(self.keep_logs, file.keep_logs),
            memory: self.memory.or(file.memory),
            audit_rate: self.audit_rate.or(file.audit_rate),
            ids_alerts: self.ids_alerts.or(file.ids_alerts),
            control_rate: self.control_rate.or(file.control_rate),
            metrics: self.metrics.or(file.metrics),
            summary: self.summary.or(file.summary),
            config: self.config.or(file.config),
            tuning: file.tuning,
        }
    }
}
