//! What a suricata.yaml says.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};

use super::{Configuration, IdsSettings};
use crate::{text, yaml};

const MAX_FILES: usize = 64;
const STOCK_DETECTION_PORTS: [(&str, &str); 4] =
    [("tls", "443"), ("smb", "139,445"), ("dns.tcp", "53"), ("dns.udp", "53")];
const STOCK_TUNNEL_PORTS: [(&str, &str); 3] =
    [("teredo", "3544"), ("vxlan", "4789"), ("geneve", "6081")];

/// Every scalar of the file and of those that it includes, in order, under its dotted path.
#[derive(Default)]
struct Settings {
    entries: Vec<(String, String)>,
    files: usize,
}

impl Settings {
    fn add_file(&mut self, path: &Path, text: &str, prefix: &str, folder: &Path) -> Result<()> {
        self.files += 1;
        ensure!(
            self.files <= MAX_FILES,
            "{}: too many includes; check that no file includes itself",
            path.display()
        );
        let scalars = yaml::scalars(text)
            .map_err(|error| anyhow!("{} is not valid YAML: {error}", path.display()))?;
        for yaml::Scalar { path: key, tag, value } in scalars {
            let key = format!("{prefix}{key}");
            let inner_prefix = match (key.as_str(), tag.as_deref()) {
                ("include" | "include[]", _) => String::new(),
                (_, Some("include")) => format!("{key}."),
                _ => {
                    self.entries.push((key, value));
                    continue;
                }
            };
            let inner = folder.join(value);
            self.add_file(&inner, &text::read_string(&inner)?, &inner_prefix, folder)?;
        }
        Ok(())
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.entries.iter().rev().find(|entry| entry.0 == key).map(|entry| entry.1.as_str())
    }

    /// The values under `app-layer` whose paths end so.
    fn of_protocols(&self, ending: &str) -> impl Iterator<Item = &str> {
        let is_it = move |key: &str| key.starts_with("app-layer.") && key.ends_with(ending);
        self.entries.iter().filter(move |entry| is_it(&entry.0)).map(|entry| entry.1.as_str())
    }

    /// Whether the key, or the variable that it names, is set to other ports than these.
    fn has_other_ports(&self, key: &str, stock: &str) -> bool {
        self.get(key).is_some_and(|ports| {
            let variable = ports.strip_prefix('$').map(|name| format!("vars.port-groups.{name}"));
            let ports = variable.and_then(|key| self.get(&key)).unwrap_or(ports);
            ports.replace([' ', '[', ']'], "") != stock
        })
    }
}

pub fn read(path: &Path, text: &str, configuration: &mut Configuration) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    let mut settings = Settings::default();
    settings.add_file(path, text, "", folder)?;

    let mut variables = BTreeMap::<String, String>::new();
    for (key, value) in &settings.entries {
        let groups = ["vars.address-groups.", "vars.port-groups."];
        let Some(name) = groups.iter().find_map(|group| key.strip_prefix(group)) else { continue };
        match name.strip_suffix("[]") {
            Some(name) => *variables.entry(name.to_owned()).or_default() += &format!("{value},"),
            None => _ = variables.insert(name.to_owned(), value.clone()),
        }
    }
    configuration.variables = variables.into_iter().filter(|it| !it.1.is_empty()).collect();

    // Suricata takes a relative rule folder from where it is started, which is not known here.
    let rule_folder = Path::new(settings.get("default-rule-path").unwrap_or(""));
    let beside = folder.join(rule_folder);
    let rule_folder = if beside.is_dir() { &beside } else { rule_folder };
    let names = settings.entries.iter().filter(|entry| entry.0 == "rule-files[]");
    configuration.rule_files =
        names.map(|it| rule_folder.join(&it.1).display().to_string()).collect();

    let is_true = |value: &str| ["yes", "true", "on", "1"].contains(&&*value.to_ascii_lowercase());
    let binds = |(protocol, stock)| {
        let key = format!("app-layer.protocols.{protocol}.detection-ports");
        settings.has_other_ports(&format!("{key}.dp"), stock)
            || settings.has_other_ports(&format!("{key}.sp"), stock)
    };
    let moves =
        |(tunnel, stock)| settings.has_other_ports(&format!("decoder.{tunnel}.ports"), stock);
    let is_htp_setting = |key: &str| {
        let name = key.rsplit('.').next().unwrap_or(key);
        key.contains(".libhtp.")
            && ["path-", "query-", "uri-include"].iter().any(|it| name.starts_with(it))
    };
    configuration.settings = IdsSettings {
        inspects_encrypted: settings.of_protocols(".encryption-handling").any(|it| it == "full")
            || ["tls", "ssh"].iter().any(|protocol| {
                let enabled = settings.get(&format!("app-layer.protocols.{protocol}.enabled"));
                enabled.is_some_and(|enabled| !is_true(enabled))
            }),
        decodes_files: settings.of_protocols(".swf-decompression.enabled").any(is_true),
        binds_services: STOCK_DETECTION_PORTS.into_iter().any(binds),
        tunes_http: settings.of_protocols(".personality").any(|it| !it.eq_ignore_ascii_case("IDS"))
            || settings.of_protocols(".double-decode-path").any(is_true)
            || settings.of_protocols(".double-decode-query").any(is_true)
            || settings.entries.iter().any(|entry| is_htp_setting(&entry.0)),
        moves_tunnels: STOCK_TUNNEL_PORTS.into_iter().any(moves),
    };
    Ok(())
}
