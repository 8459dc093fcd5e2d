//! Suricata's configuration.

mod classes;
mod files;
mod model;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::arguments::Argument;
use super::settings::{Settings, Value};
use super::{Configuration, Reading, RuleSource};
use crate::text;
pub use classes::FLAGS;

/// Where builds of Suricata look, unless `threshold-file` says otherwise.
const THRESHOLD_FOLDERS: [&str; 2] = ["/etc/suricata", "/usr/local/etc/suricata"];

pub fn read(
    path: &Path,
    arguments: &[Argument],
    reading: Reading,
    configuration: &mut Configuration,
) -> Result<()> {
    let asked = (reading == Reading::ByIds)
        .then(|| configuration.ask(("suricata", &["--dump-config"]), path, arguments, parse_dump));
    let settings = match asked.flatten() {
        Some(settings) => settings,
        None => files::read(path, arguments)?,
    };
    configuration.profile.unknown.extend(settings.unknown(classes::TABLE));
    model::fill(&settings, &mut configuration.profile);
    let folder = path.parent().unwrap_or(path);
    configuration.variables = variables(&settings);
    configuration.default_rules = rule_files(&settings, folder);
    configuration.promoted = rate_filters(&settings, folder);
    Ok(())
}

/// One `key = value` a line. A value with line ends in it goes on in the next.
fn parse_dump(dump: &str) -> Result<Settings> {
    let mut entries: Vec<(&str, String)> = Vec::new();
    for line in dump.lines() {
        match (line.split_once(" = ").filter(|(key, _)| !key.contains(": ")), entries.last_mut()) {
            (Some((key, "(null)")), _) => entries.push((key, String::new())),
            (Some((key, value)), _) => entries.push((key, value.to_owned())),
            (None, Some((_, value))) if !value.is_empty() => *value += &format!(" {line}"),
            (None, _) => {}
        }
    }
    ensure!(!entries.is_empty(), "it printed no configuration");
    let mut settings = Settings::default();
    entries.iter().for_each(|(key, value)| settings.set(key, Value::of(value.trim())));
    Ok(settings)
}

fn variables(settings: &Settings) -> Vec<(String, String)> {
    let groups = ["vars.address-groups", "vars.port-groups"];
    let variable = |key: String| {
        let items = settings.under(&key).filter_map(|item| item.1.text());
        let value = settings.text(&key).into_iter().chain(items).collect::<Vec<_>>().join(",");
        Some((key.rsplit_once('.')?.1.to_owned(), value)).filter(|it| !it.1.is_empty())
    };
    groups.into_iter().flat_map(|group| settings.children(group)).filter_map(variable).collect()
}

fn rule_files(settings: &Settings, folder: &Path) -> Vec<RuleSource> {
    // Suricata takes a relative rule folder from where it is started, which is not known here.
    let rule_folder = Path::new(settings.text("default-rule-path").unwrap_or(""));
    let beside = folder.join(rule_folder);
    let rule_folder = if beside.is_dir() { &beside } else { rule_folder };
    let names = settings.children("rule-files").into_iter().filter_map(|key| settings.text(&key));
    names.map(|name| RuleSource::Pattern(rule_folder.join(name).display().to_string())).collect()
}

/// The sids whose action a `rate_filter` changes. If its file cannot be read, that may be any.
fn rate_filters(settings: &Settings, folder: &Path) -> Vec<u32> {
    let paths: Vec<PathBuf> = match settings.text("threshold-file") {
        Some(name) => vec![name.into(), folder.join(name)],
        None => {
            let folders = THRESHOLD_FOLDERS.iter().map(Path::new).chain([folder]);
            folders.map(|folder| folder.join("threshold.config")).collect()
        }
    };
    let sid_of = |line: &str| {
        let after = line.split_once("sig_id")?.1.trim_start();
        after.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    };
    let mut sids = Vec::new();
    for path in paths {
        match text::read_string(&path) {
            Ok(text) => {
                let filters =
                    text.lines().filter(|line| line.trim_start().starts_with("rate_filter"));
                sids.extend(filters.map(|line| sid_of(line).unwrap_or(0)));
            }
            Err(_) if path.metadata().is_err_and(|it| it.kind() == ErrorKind::NotFound) => {}
            Err(_) => sids.push(0),
        }
    }
    sids
}
