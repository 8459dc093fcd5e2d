//! Snort 3's command line.

use std::process::Command;

use super::ids::{InstalledIds, is_port_variable};

/// Returns the name of the alert log.
pub fn set_up(ids: &InstalledIds, command: &mut Command) -> &'static str {
    // `-A` takes the place of the configuration's own loggers, which may lead to a live console.
    command.args(["-q", "-s", "65535", "-A", "alert_json", "--lua"]);
    command.arg(" alert_json = { file = true, fields = 'rule proto src_ap dst_ap msg' } ");
    for file in &ids.rule_files {
        command.arg("-R").arg(file);
    }
    for (name, value) in &ids.variables {
        let table = match name {
            _ if name.ends_with("_PATH") => "paths",
            _ if is_port_variable(name, value) => "ports",
            _ => "nets",
        };
        let table = format!("ips.variables.{table}");
        command.arg("--lua").arg(format!(
            " ips = ips or {{}}; ips.variables = ips.variables or {{}}; {table} = {table} or {{}}; \
             {table}[{name:?}] = {value:?}; "
        ));
    }
    "alert_json.txt"
}
