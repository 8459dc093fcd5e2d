//! Flags, the configuration file and the defaults, resolved into one checked whole.

mod bpf_file;
pub mod file;
mod installed;
mod options;
#[cfg(test)]
mod tests;
pub mod values;

use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{bail, ensure};

pub use options::Options;
pub use values::{Listen, Switch, name_of};

use super::control::Widened;
use crate::filter::{Log, Mode, Ruleset, Settings};
use crate::net::{Interface, RingSize};
use crate::reduce::{Method, Target};
use crate::rules::Sources;

const SYSTEM_FILE: &str = "etc/appreal-filter/config.yaml";
const EXAMPLE_RULES: &str = include_str!("../../../config/example.rules");
const EXAMPLE_PATTERNS: &str = include_str!("../../../config/example.pcre");
const DEFAULT_RELEARN_EVERY: Duration = Duration::from_secs(300);
const DEFAULT_CAPTURE_BUFFER: usize = 64 << 20;
/// A few of the largest frames.
const MIN_CAPTURE_BUFFER: usize = 2 << 20;
/// With a regular file, this share of the memory is for putting the output back in order.
const REORDER_SHARE: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    Live(Vec<Interface>),
    File(Vec<PathBuf>),
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Live(interfaces) => {
                f.write_str(&Vec::from_iter(interfaces.iter().map(Interface::name)).join(" and "))
            }
            Self::File(paths) => f.write_str(&first_and_more(paths)),
        }
    }
}

#[derive(Clone)]
pub struct Config {
    pub source: Source,
    /// The flags over the file, with an installed IDS's rules if neither names any, and with the
    /// expression of `bpf_file` in `bpf`.
    pub options: Options,
    /// Outlasts a reload.
    pub widened: Arc<Widened>,
    /// As given, for the next reload.
    flags: Options,
}

impl Config {
    pub fn resolve(flags: Options) -> anyhow::Result<Self> {
        Self::resolve_under(Path::new("/"), flags)
    }

    /// For a look at the rules, which needs no input. Rules that a flag names are taken by
    /// themselves, unless a flag names a file of settings too.
    pub fn resolve_rules(flags: Options) -> anyhow::Result<Self> {
        let (root, alone) = (Path::new("/"), flags.names_rules() && flags.config.is_none());
        let file = if alone { Options::default() } else { read_file(root, &flags)? };
        let config = Self::complete(root, flags.clone().over(file), flags)?;
        ensure!(
            config.options.names_rules(),
            "found no installed rules; give --rules, --ids-config or --config"
        );
        Ok(config)
    }

    fn resolve_under(root: &Path, flags: Options) -> anyhow::Result<Self> {
        let options = flags.clone().over(read_file(root, &flags)?);
        ensure!(
            !options.iface.is_empty() || !options.read.is_empty(),
            "there is no input; give --iface NAME or --read FILE (see --help)"
        );
        Self::complete(root, options, flags)
    }

    fn complete(root: &Path, mut options: Options, flags: Options) -> anyhow::Result<Self> {
        let source = match &options.iface[..] {
            [] => Source::File(options.read.clone()),
            interfaces => Source::Live(interfaces.to_vec()),
        };
        if let Some(path) = &options.bpf_file {
            options.bpf = Some(bpf_file::read(path)?);
        }
        if !options.names_rules()
            && let Some((ids_config, rules)) = installed::find(root, options.ids)
        {
            (options.ids_config, options.rules) = (Some(ids_config), rules);
        }
        check(&options)?;
        Ok(Self { source, options, widened: Arc::default(), flags })
    }

    /// Reads the file again. What only a restart can change keeps its value, and is named.
    pub fn reload(&self) -> anyhow::Result<(Self, Vec<&'static str>)> {
        let mut new = Self { source: self.source.clone(), ..Self::resolve(self.flags.clone())? };
        new.widened = self.widened.clone();
        let mut ignored = Vec::new();
        macro_rules! keep {
            ($($($field:ident).+),+) => {$(
                if new.options.$($field).+ != self.options.$($field).+ {
                    new.options.$($field).+ = self.options.$($field).+.clone();
                    ignored.push(stringify!($($field).+).trim_start_matches("tuning."));
                }
            )+};
        }
        keep!(
            iface,
            read,
            bpf,
            bpf_file,
            kernel_filter,
            tuning.capture_buffer,
            tuning.keep_offload,
            write,
            out_iface,
            workers,
            model,
            ids_alerts,
            control_rate,
            tuning.control_grace,
            metrics,
            summary
        );
        check(&new.options)?;
        Ok((new, ignored))
    }

    /// `in_order` says whether some of the memory goes to putting the output in order.
    pub fn load_rules(&self, in_order: bool) -> anyhow::Result<Arc<Ruleset>> {
        let Options { rules, ids, ids_config, ids_args, vars, mode, .. } = self.options.clone();
        let ids_args = ids_args.unwrap_or_default().0;
        let sources = Sources {
            paths: rules,
            ids,
            ids_config,
            ids_args,
            variables: vars,
            ..Sources::default()
        };
        let settings = self.settings(in_order);
        match mode {
            _ if self.options.names_rules() => {
                Ruleset::load_with(&sources, &settings, |rules| self.widened.apply(rules))
            }
            Some(Mode::Packet) => {
                Ruleset::from_text("example.pcre", EXAMPLE_PATTERNS, &sources, &settings)
            }
            _ => Ruleset::from_text("example.rules", EXAMPLE_RULES, &sources, &settings),
        }
    }

    /// Says where the rules and the settings came from.
    pub fn origin(&self) -> String {
        let Options { rules, ids_config, config, .. } = &self.options;
        let mut origin = match (&rules[..], ids_config) {
            ([], None) => "the built-in examples".to_owned(),
            ([], Some(ids_config)) => ids_config.display().to_string(),
            _ => first_and_more(rules),
        };
        let variables = ids_config.as_ref().filter(|_| !rules.is_empty());
        for (what, path) in [("variables", variables), ("settings", config.as_ref())] {
            if let Some(path) = path {
                origin += &format!(", {what} from {}", path.display());
            }
        }
        origin
    }

    /// Whether the rules or the settings come from somewhere that no flag named.
    pub fn has_implicit_origin(&self) -> bool {
        !self.flags.names_rules() || self.flags.config != self.options.config
    }

    pub fn is_live(&self) -> bool {
        matches!(self.source, Source::Live(_))
    }

    pub fn workers(&self) -> usize {
        self.options.workers.unwrap_or(1)
    }

    pub fn relearn_every(&self) -> Duration {
        self.options.relearn_every.unwrap_or(DEFAULT_RELEARN_EVERY)
    }

    /// The size of each worker's ring on each interface.
    pub fn capture_buffer(&self) -> RingSize {
        let bytes = self.options.tuning.capture_buffer.unwrap_or(DEFAULT_CAPTURE_BUFFER);
        RingSize { bytes: bytes.max(MIN_CAPTURE_BUFFER) }
    }

    pub fn memory(&self) -> usize {
        self.options.memory.unwrap_or(Settings::default().limits.memory)
    }

    pub fn reorder_memory(&self) -> usize {
        self.memory() / REORDER_SHARE
    }

    fn settings(&self, in_order: bool) -> Settings {
        let Options { mode, confirm, max_states, max_error, tuning, .. } = &self.options;
        let default = Settings::default();
        let mut limits = default.limits;
        limits.memory =
            (self.memory() - if in_order { self.reorder_memory() } else { 0 }) / self.workers();
        limits.held_per_flow = tuning.hold_per_flow.unwrap_or(limits.held_per_flow);
        limits.hold_time = tuning.hold_time.unwrap_or(limits.hold_time);
        limits.long_flows = self.options.long_flows.unwrap_or(limits.long_flows);
        limits.logged = Log::services(&self.options.keep_logs);
        limits.inspect_encrypted = tuning.inspect_encrypted.unwrap_or(limits.inspect_encrypted);
        Settings {
            mode: *mode,
            confirm: confirm.map_or(default.confirm, |confirm| confirm == Switch::On),
            target: max_states.map(Target::States).or(max_error.map(Target::Error)),
            method: tuning.method.unwrap_or(default.method),
            precision: tuning.label.unwrap_or(default.precision),
            simplify: tuning.simplify.unwrap_or(default.simplify),
            allow_pruning: tuning.allow_pruning.unwrap_or(default.allow_pruning),
            kernel: tuning.kernel,
            protocol_events: self.options.protocol_events.unwrap_or_default(),
            limits,
        }
    }
}

fn first_and_more(paths: &[PathBuf]) -> String {
    match paths {
        [] => String::new(),
        [only] => only.display().to_string(),
        [first, rest @ ..] => format!("{} and {} more", first.display(), rest.len()),
    }
}

/// The system's file belongs to the service. Whoever tries a capture by hand gets its rules if they
/// name none, but never its outputs, its port or its model.
fn read_file(root: &Path, flags: &Options) -> anyhow::Result<Options> {
    let system_file = root.join(SYSTEM_FILE);
    match (&flags.config, &flags.read[..]) {
        (Some(path), _) => file::read(path),
        (None, []) if system_file.exists() => file::read(&system_file),
        (None, [_, ..]) if system_file.exists() && !flags.names_rules() => Ok(Options {
            write: None,
            out_iface: None,
            model: None,
            ids_alerts: None,
            metrics: None,
            summary: None,
            ..file::read(&system_file)?
        }),
        _ => Ok(Options::default()),
    }
}

fn check(options: &Options) -> anyhow::Result<()> {
    let Options { iface, read, write, out_iface, rules, summary, tuning, .. } = options;
    ensure!(
        options.names_rules() || (write.is_none() && out_iface.is_none()),
        "found no rules but the built-in examples, and an IDS behind those would be blind; give \
         --rules with the IDS's own"
    );
    ensure!(
        tuning.method != Some(Method::Prune) || tuning.allow_pruning == Some(true),
        "pruning can lose alerts; set `allow_pruning: true` to accept that, or use `method: self-loop`"
    );
    for (index, input) in iface.iter().enumerate() {
        ensure!(
            iface[..index].iter().all(|earlier| !earlier.overlaps(input)),
            "the packets of {input} would be captured twice; name each interface once, or only `any`"
        );
        if let Some(output) = out_iface {
            ensure!(
                !output.leads_to(input),
                "what is sent on {output} would be captured again on {input}; choose another --out-iface"
            );
        }
    }
    ensure!(
        write.is_none() || write != summary,
        "--write and --summary name the same file; change one"
    );

    let stdin = Path::new("/dev/stdin");
    let read = read.iter().map(|path| if path == Path::new("-") { stdin } else { path });
    let others = [&options.ids_config, &options.model, &options.config, &options.bpf_file];
    let others =
        others.into_iter().flatten().chain(rules).chain(&options.ids_alerts).map(PathBuf::as_path);
    let inputs: Vec<_> = read.chain(others).filter_map(identity).collect();
    for output in [write, summary].into_iter().flatten() {
        ensure!(
            identity(output).is_none_or(|output| !inputs.contains(&output)),
            "{} is an input, and would be overwritten; write to another file",
            output.display()
        );
    }
    if let Some(output) = write
        && let Some(folder) = options.read.iter().find(|folder| lies_in(output, folder))
    {
        bail!(
            "{} is among the captures in {}, and would be overwritten; write to another folder",
            output.display(),
            folder.display()
        );
    }
    Ok(())
}

/// Whether the file exists, somewhere under the folder.
fn lies_in(file: &Path, folder: &Path) -> bool {
    let (Ok(file), Ok(folder)) = (file.canonicalize(), folder.canonicalize()) else { return false };
    file.is_file() && file.starts_with(folder)
}

/// What a regular file has in common with its other names.
fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()))
}
