//! Snort's configuration.

mod binder;
mod classes;
mod dump;
mod files;
mod lua;
mod model;
mod tokens;
mod wizard;

use std::path::Path;

use anyhow::Result;

use super::arguments::{self, Argument, Role};
use super::settings::Settings;
use super::{Affected, Configuration, Reading, RuleSource};
pub use classes::FLAGS;
pub use model::model_snort2;
#[cfg(test)]
pub use wizard::stock_wizard;

pub fn read(
    path: &Path,
    arguments: &[Argument],
    reading: Reading,
    configuration: &mut Configuration,
) -> Result<()> {
    let asked = (reading == Reading::ByIds)
        .then(|| configuration.ask(("snort", dump::FLAGS), path, arguments, dump::parse));
    let settings = match asked.flatten() {
        Some(settings) => settings,
        None => files::read(path, arguments, configuration)?,
    };
    configuration.profile.unknown.extend(settings.unknown(classes::TABLE));
    model::fill(&settings, &mut configuration.profile);
    note_flags(&settings, configuration);
    note_rules(&settings, configuration);

    let variables = settings.matching("ips.variables.*.*");
    let variables = variables.filter_map(|(key, value)| Some((key.rsplit_once('.')?.1, value)));
    for (name, value) in variables {
        configuration.variables.retain(|global| global.0 != name);
        configuration.variables.push((name.into(), value.into()));
    }
    Ok(())
}

/// The table `snort` holds more of the command line.
fn note_flags(settings: &Settings, configuration: &mut Configuration) {
    for (flag, value) in settings.under("snort") {
        let role = arguments::role_of(flag, FLAGS);
        match value.text() {
            Some(value) => {
                configuration.apply(Argument { flag: flag.into(), value: value.into(), role })
            }
            None if matches!(role, Some(Role::Switch | Role::Harmless)) => {}
            None => {
                configuration.profile.add_unknown(&format!("snort.{flag}"), Affected::Everything)
            }
        }
    }
}

fn note_rules(settings: &Settings, configuration: &mut Configuration) {
    let text = |key| settings.text(key).map(str::to_owned);
    configuration.rules.extend(text("ips.include").map(RuleSource::Include));
    configuration
        .rules
        .extend(["ips.rules", "ips.states"].into_iter().filter_map(text).map(RuleSource::Text));

    let remaps_pass = settings.matching("ips.action_map.*.replace").any(|it| it.1 == "pass");
    if remaps_pass || settings.text("ips.action_override").is_some() {
        configuration.promoted.push(0);
    }
    for filter in settings.children("rate_filter") {
        let sid = settings.text(&format!("{filter}.sid")).unwrap_or("1");
        configuration.promoted.push(sid.parse().unwrap_or(0));
    }
    if settings.is_on("ips.enable_builtin_rules") {
        let warning =
            "ips.enable_builtin_rules is on, and no traffic is forwarded for built-in events";
        configuration.warnings.push(warning.into());
    }
}
