//! The IDS's own configuration: its variables, its rules, and its profile.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use anyhow::{Result, bail};

use super::arguments::{self, Argument, Flags, Role};
use super::{Affected, Ids, Profile, UnknownSetting, program, snort, suricata};
use crate::text;

/// The releases that the filter is tested with.
const TESTED: [(&str, &[&str]); 2] = [("snort", &["3.12"]), ("suricata", &["7.0", "8.0"])];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    SnortLua,
    /// Written like a rule file, and read as one.
    SnortConf,
    SuricataYaml,
}

/// Who reads the configuration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reading {
    /// The IDS, if it is installed. Snort then runs the Lua.
    #[default]
    ByIds,
    #[allow(
        dead_code,
        reason = "for tests and fuzzers, which must not depend on what is installed"
    )]
    FromFiles,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RuleSource {
    /// A name that is looked up as in an `include` line.
    Include(String),
    /// A path, which may have wildcards.
    Pattern(String),
    Text(String),
}

pub struct Configuration {
    pub variables: Vec<(String, String)>,
    /// The rules that the IDS loads whatever others it is given.
    pub rules: Vec<RuleSource>,
    /// Those that it loads unless it is given others.
    pub default_rules: Vec<RuleSource>,
    /// The sids that can be made to alert although their rules say otherwise. 0 stands for all.
    pub promoted: Vec<u32>,
    pub profile: Profile,
    pub warnings: Vec<String>,
}

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        let text = text::read_string(path)?;
        let extension = path.extension().map(OsStr::to_ascii_lowercase);
        let has_line = |starts: &[&str]| {
            text.lines().any(|line| starts.iter().any(|start| line.starts_with(start)))
        };
        Ok(match extension.as_ref().and_then(|extension| extension.to_str()) {
            Some("lua") => Self::SnortLua,
            Some("yaml" | "yml") => Self::SuricataYaml,
            Some("conf") => Self::SnortConf,
            _ if has_line(&["%YAML", "vars:"]) => Self::SuricataYaml,
            _ if has_line(&["ipvar ", "portvar ", "var "]) => Self::SnortConf,
            _ if has_line(&["HOME_NET =", "ips ="]) => Self::SnortLua,
            _ => bail!(
                "cannot tell which IDS {} is for; give a snort.lua, snort.conf or suricata.yaml",
                path.display()
            ),
        })
    }

    pub fn ids(self) -> Ids {
        if self == Self::SuricataYaml { Ids::Suricata } else { Ids::Snort }
    }
}

impl Configuration {
    pub fn read(path: &Path, format: Format, words: &[String], reading: Reading) -> Result<Self> {
        let mut configuration = Self::stock(Some(format.ids()));
        let arguments = arguments::parse(words, flags_of(format.ids()));
        match format {
            Format::SnortLua => snort::read(path, &arguments, reading, &mut configuration)?,
            Format::SuricataYaml => suricata::read(path, &arguments, reading, &mut configuration)?,
            Format::SnortConf => {}
        }
        for argument in arguments {
            let is_this_file =
                || Path::new(&argument.value).canonicalize().ok() == path.canonicalize().ok();
            match argument.role {
                Some(Role::Setting) if format != Format::SnortConf => {}
                Some(Role::Configuration) if is_this_file() => {}
                _ => configuration.apply(argument),
            }
        }
        Ok(configuration)
    }

    /// What the command line alone says.
    pub fn of_arguments(ids: Option<Ids>, words: &[String]) -> Self {
        let readings = [Ids::Snort, Ids::Suricata].into_iter();
        let readings = readings.filter(|&it| ids.is_none_or(|ids| ids == it));
        let unknown =
            |arguments: &Vec<Argument>| arguments.iter().filter(|it| it.role.is_none()).count();
        let best = readings.map(|ids| arguments::parse(words, flags_of(ids))).min_by_key(unknown);
        let mut configuration = Self::stock(ids);
        best.into_iter().flatten().for_each(|argument| configuration.apply(argument));
        configuration
    }

    fn stock(ids: Option<Ids>) -> Self {
        Self {
            variables: Vec::new(),
            rules: Vec::new(),
            default_rules: Vec::new(),
            promoted: Vec::new(),
            profile: Profile::assumed(ids),
            warnings: Vec::new(),
        }
    }

    pub(super) fn apply(&mut self, Argument { flag, value, role }: Argument) {
        match role {
            Some(Role::Switch | Role::Harmless) => {}
            Some(Role::RulePath) => self.rules.push(RuleSource::Pattern(value)),
            Some(Role::OnlyRulePath) => {
                self.default_rules.clear();
                self.rules.push(RuleSource::Pattern(value));
            }
            Some(Role::RuleText) => self.rules.push(RuleSource::Text(value)),
            Some(Role::Setting | Role::Configuration) | None => {
                self.profile.add_unknown(format!("{flag} {value}").trim_end(), Affected::Everything)
            }
        }
    }

    /// What the installed IDS makes of its configuration. `None` leaves that to the files.
    pub(super) fn ask<T>(
        &mut self,
        (name, dump_flags): (&str, &[&str]),
        path: &Path,
        arguments: &[Argument],
        parse: impl FnOnce(&str) -> Result<T>,
    ) -> Option<T> {
        let program = program::find(name)?;
        let tested = TESTED.iter().find(|it| it.0 == name).map_or(&[][..], |it| it.1);
        let version = program::version(&program).unwrap_or_else(|| "unknown".into());
        if !tested.iter().any(|tested| version.starts_with(&format!("{tested}."))) {
            self.warnings.push(format!(
                "{} is of version {version}, and the filter is tested with {} only; run `verify`",
                program.display(),
                tested.join(" and ")
            ));
        }
        let mut words: Vec<OsString> = vec!["-c".into(), path.into()];
        let settings = arguments.iter().filter(|argument| argument.role == Some(Role::Setting));
        words.extend(settings.flat_map(|it| [&it.flag, &it.value]).map(OsString::from));
        words.extend(dump_flags.iter().map(OsString::from));
        let answer = program::output_of(&program, &words).and_then(|dump| parse(&dump));
        let warn = |error: &anyhow::Error| {
            let (program, path) = (program.display(), path.display());
            self.warnings
                .push(format!("{program} cannot read {path}, so the filter does: {error:#}"));
        };
        answer.inspect_err(warn).ok()
    }
}

fn flags_of(ids: Ids) -> &'static Flags {
    match ids {
        Ids::Snort => snort::FLAGS,
        Ids::Suricata => suricata::FLAGS,
    }
}

impl Profile {
    pub(super) fn add_unknown(&mut self, name: &str, forwards: Affected) {
        self.unknown.push(UnknownSetting { name: name.to_owned(), forwards });
    }

    /// A line for each kind of traffic that unknown settings forward.
    pub fn warnings(&self) -> Vec<String> {
        const MOST_NAMED: usize = 8;
        let mut groups: Vec<(&Affected, Vec<&str>)> = Vec::new();
        for UnknownSetting { name, forwards } in &self.unknown {
            match groups.iter_mut().find(|group| group.0 == forwards) {
                Some(group) => group.1.push(name),
                None => groups.push((forwards, vec![name])),
            }
        }
        let line = |(forwards, names): (&Affected, Vec<&str>)| {
            let traffic = match forwards {
                Affected::Everything => "all traffic".to_owned(),
                Affected::Service(service) => format!("all {service} traffic"),
                Affected::UdpPorts(ports) if ports.len() == 1 => {
                    format!("UDP port {}", ports.start())
                }
                Affected::UdpPorts(ports) => {
                    format!("UDP on ports {} to {}", ports.start(), ports.end())
                }
            };
            let mut list = names[..names.len().min(MOST_NAMED)].join("`, `") + "`";
            if names.len() > MOST_NAMED {
                list += &format!(" and {} more", names.len() - MOST_NAMED);
            }
            format!("{traffic} is forwarded, because the filter does not model the IDS's `{list}")
        };
        groups.into_iter().map(line).collect()
    }
}
