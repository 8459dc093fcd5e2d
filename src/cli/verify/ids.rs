//! Which IDS to run, and with what.

use std::collections::HashSet;
use std::fmt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use super::{snort, suricata};
use crate::daemon::config::{Options, name_of};
use crate::ids::TrialArguments;
use crate::rules::{self, Ids, Sources};

/// Deeper than this, a folder of rules links to itself.
const MAX_FOLDER_DEPTH: usize = 32;

pub struct InstalledIds {
    pub kind: Ids,
    pub program: PathBuf,
    pub config: PathBuf,
    /// If empty, those that the configuration names.
    pub rule_files: Vec<PathBuf>,
    pub variables: Vec<(String, String)>,
    pub arguments: Vec<String>,
    /// Of the rules that the filter has.
    pub known_sids: HashSet<u32>,
}

impl InstalledIds {
    /// Also completes the filter's options, so that it is set up for the same IDS in the same way.
    pub fn choose(options: &mut Options) -> Result<Self> {
        ensure!(options.names_rules(), "found no installed rules; give --rules or --ids-config");
        let is_list =
            |path: &&PathBuf| path.extension().is_some_and(|it| it == "pcre" || it == "fa");
        if let Some(list) = options.rules.iter().find(is_list) {
            bail!("no IDS can load {}; give rule files", list.display());
        }
        let arguments = options.ids_args.clone().unwrap_or_default().0;
        let loaded = rules::load(&Sources {
            paths: options.rules.clone(),
            ids: options.ids,
            ids_config: options.ids_config.clone(),
            ids_args: arguments.clone(),
            variables: options.vars.clone(),
            ..Sources::default()
        })?;
        let kind = loaded.ids.map_or_else(any_installed, Ok)?;
        let name = name_of(&kind);
        let program = find_program(kind).with_context(|| {
            format!("{name} is not on PATH; install it, or choose another --ids")
        })?;
        let config = options.ids_config.clone().or_else(|| stock_config(kind, &program));
        let config = config
            .with_context(|| format!("cannot find {name}'s configuration; give --ids-config"))?;
        (options.ids, options.ids_config) = (Some(kind), Some(config.clone()));

        let TrialArguments { words: mut arguments, only_rules, more_rules } =
            TrialArguments::of(kind, &arguments);
        let mut paths = options.rules.clone();
        paths.extend(only_rules.iter().map(PathBuf::from));
        if paths.is_empty() {
            arguments.extend(more_rules.into_iter().flat_map(|path| ["-s".into(), path]));
        } else {
            paths.extend(more_rules.iter().map(PathBuf::from));
        }
        let mut rule_files = Vec::new();
        for path in paths {
            let found = if path.exists() { vec![path] } else { rules::glob::matching(&path) };
            found.iter().try_for_each(|path| add_rule_files(path, 0, &mut rule_files))?;
        }
        Ok(Self {
            kind,
            program,
            config,
            rule_files,
            variables: options.vars.clone(),
            arguments,
            known_sids: loaded.rules.iter().filter_map(|rule| rule.sid).collect(),
        })
    }

    /// The command that reads a capture from standard input and writes only into `logs`, and the
    /// file in which it leaves its alerts.
    pub fn command(&self, logs: &Path) -> Result<(Command, PathBuf)> {
        let mut command = Command::new(&self.program);
        command.arg("-c").arg(&self.config).args(&self.arguments);
        command.args(["-k", "none", "-r", "/dev/stdin", "-l"]).arg(logs);
        let alerts = match self.kind {
            Ids::Snort => snort::set_up(self, &mut command),
            Ids::Suricata => suricata::set_up(self, logs, &mut command)?,
        };
        Ok((command, logs.join(alerts)))
    }
}

impl fmt::Display for InstalledIds {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?}", self.kind)
    }
}

/// Both IDSs keep ports and addresses in separate tables, and `--var` does not say which it sets.
pub fn is_port_variable(name: &str, value: &str) -> bool {
    let is_numbers = value.chars().all(|c| c.is_ascii_digit() || "[]!,: ".contains(c));
    let ends_in_port = name.to_uppercase().trim_end_matches('S').ends_with("PORT");
    !value.contains('.') && !value.contains("::") && (is_numbers || ends_in_port)
}

fn any_installed() -> Result<Ids> {
    let mut installed =
        [Ids::Suricata, Ids::Snort].into_iter().filter(|&ids| find_program(ids).is_some());
    let first = installed.next().context("neither suricata nor snort is on PATH; install one")?;
    if installed.next().is_some() {
        tracing::warn!("these rules suit both IDSs, so Suricata is tried; --ids snort tries Snort");
    }
    Ok(first)
}

fn find_program(ids: Ids) -> Option<PathBuf> {
    let path = std::env::var_os("PATH")?;
    let can_run =
        |file: std::fs::Metadata| file.is_file() && file.permissions().mode() & 0o111 != 0;
    std::env::split_paths(&path)
        .map(|folder| folder.join(name_of(&ids)))
        .find(|program| program.metadata().is_ok_and(can_run))
}

/// Under the program's own prefix, or else where a package puts it.
fn stock_config(ids: Ids, program: &Path) -> Option<PathBuf> {
    let file = match ids {
        Ids::Snort => "etc/snort/snort.lua",
        Ids::Suricata => "etc/suricata/suricata.yaml",
    };
    let program = program.canonicalize().ok()?;
    let prefixes = program.ancestors().nth(2).into_iter().chain(["/", "/usr/local"].map(Path::new));
    prefixes.map(|prefix| prefix.join(file)).find(|config| config.is_file())
}

/// The files are listed here and not taken from the filter, so that one it overlooks shows as a loss.
fn add_rule_files(path: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    let unreadable = || format!("cannot read {}", path.display());
    if !path.is_dir() {
        let file = std::path::absolute(path).with_context(unreadable)?;
        if !files.contains(&file) {
            files.push(file);
        }
        return Ok(());
    }
    let entries = path.read_dir().with_context(unreadable)?.flatten();
    let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<PathBuf> = visible.map(|entry| entry.path()).collect();
    paths.sort();
    let is_wanted = |path: &&PathBuf| match path.is_dir() {
        true => depth < MAX_FOLDER_DEPTH,
        false => path.extension().is_some_and(|it| it.eq_ignore_ascii_case("rules")),
    };
    paths.iter().filter(is_wanted).try_for_each(|path| add_rule_files(path, depth + 1, files))
}

#[cfg(test)]
mod tests {
    use super::is_port_variable;

    #[test]
    fn ports_are_told_from_addresses() {
        for (name, value) in [("WEB", "[80,!81,1024:]"), ("HTTP_PORTS", "any"), ("A_PORT", "$B")] {
            assert!(is_port_variable(name, value), "{name}");
        }
        for (name, value) in [("HOME_NET", "any"), ("SUPPORT", "10.0.0.1"), ("V6", "2001::1")] {
            assert!(!is_port_variable(name, value), "{name}");
        }
    }
}
