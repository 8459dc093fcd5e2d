//! Suricata's command line.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use super::ids::{InstalledIds, is_port_variable};

const ALERT_LOG: &str = "verify-alerts.log";
/// A place in the list of outputs that no configuration reaches.
const OWN_OUTPUT: &str = "outputs.999";

/// Returns the name of the alert log.
pub fn set_up(ids: &InstalledIds, logs: &Path, command: &mut Command) -> Result<&'static str> {
    // With several threads, the alerts differ from run to run.
    command.args(["--runmode", "single"]);
    command.arg("--data-dir").arg(logs).arg("--pidfile").arg(logs.join("pid"));
    match &ids.rule_files[..] {
        [] => {}
        [only] => _ = command.arg("-S").arg(only),
        // `-S` can be given only once.
        several => {
            let (list, names) = (logs.join("rule-files.yaml"), serde_json::to_string(several)?);
            std::fs::write(&list, format!("%YAML 1.1\n---\nrule-files: {names}\n"))?;
            command.arg("--include").arg(list);
        }
    }

    let mut settings = vec![
        "unix-command.enabled=no".into(),
        format!("{OWN_OUTPUT}=fast"),
        format!("{OWN_OUTPUT}.fast.enabled=yes"),
        format!("{OWN_OUTPUT}.fast.filename={ALERT_LOG}"),
    ];
    settings.extend(dump_config(ids)?.lines().filter_map(confine_output));
    settings.extend(ids.variables.iter().map(|(name, value)| {
        let group = if is_port_variable(name, value) { "port" } else { "address" };
        format!("vars.{group}-groups.{name}={value}")
    }));
    command.args(settings.iter().flat_map(|setting| ["--set", setting]));
    Ok(ALERT_LOG)
}

/// If the configuration is faulty, the real run says so.
fn dump_config(ids: &InstalledIds) -> Result<String> {
    let mut command = Command::new(&ids.program);
    command.arg("-c").arg(&ids.config).args(&ids.arguments).arg("--dump-config");
    let dump = command.stdin(Stdio::null()).output();
    let dump = dump.with_context(|| format!("cannot start {}", ids.program.display()))?;
    Ok(String::from_utf8_lossy(&dump.stdout).into_owned())
}

/// The logs stay on, as they are part of the IDS's work. But a trial's records must not reach the
/// sensor's real logs, so each setting that leads out of the log folder is overridden.
fn confine_output(dumped: &str) -> Option<String> {
    let (key, value) = dumped.split_once(" = ")?;
    let path = key.strip_prefix("logging.").unwrap_or(key).strip_prefix("outputs.")?;
    let confined = match path.split('.').collect::<Vec<_>>()[1..] {
        ["fast" | "syslog" | "lua", "enabled"] => "no",
        [_, "filetype"] => "regular",
        [_, "filename"] if value.contains('/') => key,
        [_, "dir" | "certs-log-dir"] if value.contains('/') => ".",
        _ => return None,
    };
    Some(format!("{key}={confined}"))
}
