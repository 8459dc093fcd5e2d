//! The IDS's own configuration: its variables, its rule files, and the settings that matter here.

mod lua;
mod snort;
mod suricata;

use std::ffi::OsStr;
use std::path::Path;

use anyhow::{Result, bail};

use super::Ids;
use crate::text;

/// How the IDS departs from its stock configuration in ways that let more traffic raise an alert.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IdsSettings {
    /// It goes on matching inside TLS or SSH after the handshake.
    pub inspects_encrypted: bool,
    /// It decompresses PDF, SWF or ZIP files, or rewrites JavaScript, before matching file data.
    pub decodes_files: bool,
    /// It takes flows for a service because of their ports or addresses, beyond the stock ones.
    pub binds_services: bool,
    /// It normalises HTTP's URIs in another way.
    pub tunes_http: bool,
    /// It opens VXLAN, Geneve, GTP or Teredo tunnels on other ports.
    pub moves_tunnels: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    SnortLua,
    /// Written like a rule file, and read as one.
    SnortConf,
    SuricataYaml,
}

impl Kind {
    pub fn ids(self) -> Ids {
        if self == Self::SuricataYaml { Ids::Suricata } else { Ids::Snort }
    }

    fn of(path: &Path, text: &str) -> Option<Self> {
        let extension = path.extension().map(OsStr::to_ascii_lowercase);
        let has_line = |starts: &[&str]| {
            text.lines().any(|line| starts.iter().any(|start| line.starts_with(start)))
        };
        Some(match extension.as_ref().and_then(|extension| extension.to_str()) {
            Some("lua") => Self::SnortLua,
            Some("yaml" | "yml") => Self::SuricataYaml,
            Some("conf") => Self::SnortConf,
            _ if has_line(&["%YAML", "vars:"]) => Self::SuricataYaml,
            _ if has_line(&["ipvar ", "portvar ", "var "]) => Self::SnortConf,
            _ if has_line(&["HOME_NET =", "ips ="]) => Self::SnortLua,
            _ => return None,
        })
    }
}

pub struct Configuration {
    pub kind: Kind,
    pub variables: Vec<(String, String)>,
    pub rule_files: Vec<String>,
    /// Snort 3's `ips.rules`.
    pub inline_rules: Option<Vec<u8>>,
    pub settings: IdsSettings,
    pub warnings: Vec<String>,
}

impl Configuration {
    pub fn read(path: &Path) -> Result<Self> {
        let text = text::read_string(path)?;
        let Some(kind) = Kind::of(path, &text) else {
            bail!(
                "cannot tell which IDS {} is for; give a snort.lua, snort.conf or suricata.yaml",
                path.display()
            );
        };
        let mut configuration = Self {
            kind,
            variables: Vec::new(),
            rule_files: Vec::new(),
            inline_rules: None,
            settings: IdsSettings::default(),
            warnings: Vec::new(),
        };
        match kind {
            Kind::SnortLua => snort::read_lua(path, &text, &mut configuration)?,
            Kind::SuricataYaml => suricata::read(path, &text, &mut configuration)?,
            Kind::SnortConf => {}
        }
        Ok(configuration)
    }
}
