//! From the paths and settings that a user gives to the rules that they stand for.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::config::{Configuration, IdsSettings, Kind};
use super::files::{self, Directive, File, Gatherer};
use super::parse::Parser;
use super::sets::Variables;
use super::syntax::{Clues, Lexer, RuleDialect, Statement};
use super::{Check, Ids, Pcre, Rule};
use crate::ids::Profile;
use crate::text;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sources {
    /// Rule files, and folders of `.rules` files. If empty, those that `ids_config` names.
    pub paths: Vec<PathBuf>,
    pub ids: Option<Ids>,
    /// A snort.lua, snort.conf or suricata.yaml.
    pub ids_config: Option<PathBuf>,
    /// What else the IDS is started with.
    pub ids_args: Vec<String>,
    /// These beat the IDS's own.
    pub variables: Vec<(String, String)>,
}

#[derive(Clone, Debug)]
pub struct Loaded {
    /// Never empty.
    pub rules: Vec<Rule>,
    pub ids: Ids,
    /// False if the rules could be for either IDS. `ids` is then a guess, and the rules have the
    /// wider of the two readings.
    pub ids_is_certain: bool,
    pub settings: IdsSettings,
    #[allow(dead_code, reason = "the flows do not read it yet")]
    pub profile: Profile,
    /// The rules that could not be read in full, and the lines that are neither rule nor setting.
    pub malformed: usize,
    /// One line each.
    pub warnings: Vec<String>,
}

pub fn load(sources: &Sources) -> Result<Loaded> {
    let mut loader = Loader::new(sources)?;
    loader.gatherer.wants_rules = true;
    for path in &sources.paths {
        loader.roots.extend(loader.gatherer.add_path(path, 0)?);
    }
    let given =
        sources.paths.iter().chain(sources.ids_config.iter().filter(|_| sources.paths.is_empty()));
    let names: Vec<String> = given.map(|path| path.display().to_string()).collect();
    loader.finish(&names.join(", "))
}

/// Like [`load`], with rules in memory in place of `sources.paths`. `name` is for messages.
pub fn load_text(name: &str, text: &[u8], sources: &Sources) -> Result<Loaded> {
    let sources = Sources { paths: vec![name.into()], ..sources.clone() };
    let mut loader = Loader::new(&sources)?;
    loader.gatherer.wants_rules = true;
    let text = text::normalize(text.to_vec());
    loader.roots.push(loader.gatherer.add_text(Path::new(name), text, 0)?);
    loader.finish(name)
}

struct Loader<'a> {
    sources: &'a Sources,
    configuration: Option<Configuration>,
    gatherer: Gatherer,
    /// The files that no other includes.
    roots: Vec<usize>,
}

impl<'a> Loader<'a> {
    /// Reads the IDS's configuration, and its rule files if no others are given.
    fn new(sources: &'a Sources) -> Result<Self> {
        let configuration = sources.ids_config.as_deref().map(Configuration::read).transpose()?;
        let mut gatherer = Gatherer::new(variables(sources, configuration.as_ref()));
        let mut roots = Vec::new();
        if let Some((path, configuration)) = sources.ids_config.as_ref().zip(configuration.as_ref())
        {
            ensure!(
                sources.ids.is_none_or(|ids| ids == configuration.kind.ids()),
                "{} is not for the IDS that --ids names; drop --ids, or give that IDS's file",
                path.display()
            );
            gatherer.configuration_folder = path.parent().map(Path::to_owned);
            gatherer.wants_rules = sources.paths.is_empty();
            configuration
                .warnings
                .iter()
                .for_each(|warning| gatherer.warnings.push(warning.clone()));
            if configuration.kind == Kind::SnortConf {
                roots = gatherer.add_path(path, 0)?;
            } else if gatherer.wants_rules {
                roots = add_configured_rules(&mut gatherer, configuration, path)?;
            }
        }
        Ok(Self { sources, configuration, gatherer, roots })
    }

    fn finish(self, names: &str) -> Result<Loaded> {
        let Self { sources, configuration, gatherer, roots } = self;
        let Gatherer { files, mut clues, settings, mut warnings, stray_lines, .. } = gatherer;
        let kind = configuration.as_ref().map(|configuration| configuration.kind);
        let by_syntax = match (clues.snort3, clues.suricata) {
            (true, false) => Some(Ids::Snort),
            (false, true) => Some(Ids::Suricata),
            _ => None,
        };
        let ids = sources.ids.or(kind.map(Kind::ids)).or(by_syntax);
        if by_syntax.is_some() && by_syntax != ids {
            warnings
                .push("some rules are in the other IDS's syntax; check --ids and --rules".into());
        }
        if ids == Some(Ids::Suricata) {
            clues = Clues { suricata: true, ..Clues::default() };
        }
        clues.snort3 |= kind == Some(Kind::SnortLua);
        clues.modifiers |= kind == Some(Kind::SnortConf);
        clues.suricata &= ids != Some(Ids::Snort);

        let parser = Parser::new(variables(sources, configuration.as_ref()), warnings);
        let mut reader = Reader { files: &files, clues, parser, rules: Vec::new() };
        roots.iter().for_each(|&root| reader.read(root));
        let Reader { parser, mut rules, .. } = reader;
        let (built_in_events, malformed) = (parser.built_in_events, parser.malformed + stray_lines);
        ensure!(
            !rules.is_empty(),
            "found no rules in {names}; point --rules at the files that the IDS loads"
        );

        let mut warnings = parser.warnings.into_lines();
        if !parser.unset.is_empty() {
            warnings.push(format!(
                "${} not set, and so taken for any; --ids-config or --var lets the filter drop more",
                parser.unset.join(", $")
            ));
        }
        if built_in_events > 0 {
            warnings.push(format!(
                "{built_in_events} rules only switch on the IDS's built-in events, for which no \
                 traffic is forwarded"
            ));
        }
        let settings = match configuration {
            Some(Configuration { kind: Kind::SnortConf, .. }) => IdsSettings::of_snort2(&settings),
            Some(configuration) => configuration.settings,
            None => IdsSettings::default(),
        };
        let profile = Profile::assumed(ids);
        for rule in &mut rules {
            rule.alerts |= rule.sid.is_some_and(|sid| parser.promoted.contains(&sid));
            let checks = rule.sections.iter_mut().flat_map(|section| &mut section.checks);
            for check in checks {
                if let Check::Pcre(pcre @ Pcre { negated: true, .. }) = check {
                    pcre.match_limit = profile.matching.negated_pcre_limit;
                }
            }
        }
        let (ids, ids_is_certain) = (ids.unwrap_or(Ids::Snort), ids.is_some());
        Ok(Loaded { rules, ids, ids_is_certain, settings, profile, malformed, warnings })
    }
}

fn variables(sources: &Sources, configuration: Option<&Configuration>) -> Variables {
    let mut variables = Variables::new(&sources.variables);
    for (name, value) in configuration.iter().flat_map(|configuration| &configuration.variables) {
        variables.define(name, value);
    }
    variables
}

fn add_configured_rules(
    gatherer: &mut Gatherer,
    configuration: &Configuration,
    path: &Path,
) -> Result<Vec<usize>> {
    let mut roots = Vec::new();
    for name in &configuration.rule_files {
        if configuration.kind == Kind::SnortLua {
            let added = gatherer.include(name, path, 0);
            roots.extend(added.with_context(|| path.display().to_string())?);
            continue;
        }
        // Suricata runs on without a rule file that is missing.
        let found = files::matching(Path::new(name));
        if found.is_empty() {
            gatherer
                .warnings
                .push(format!("{} names {name}, which does not exist", path.display()));
        }
        for file in found {
            roots.extend(gatherer.add_path(&file, 0)?);
        }
    }
    if let Some(text) = &configuration.inline_rules {
        roots.push(gatherer.add_text(path, text.clone(), 0)?);
    }
    Ok(roots)
}

/// The second pass, in the IDS's order, as a snort.conf may change a variable between rules.
struct Reader<'a> {
    files: &'a [File],
    clues: Clues,
    parser: Parser,
    rules: Vec<Rule>,
}

impl Reader<'_> {
    fn read(&mut self, index: usize) {
        let file = &self.files[index];
        let mut includes = file.includes.iter();
        let is_for_snort3 = Clues::default().dialect(self.clues) == RuleDialect::Snort3;
        for (line, statement) in Lexer::new(&file.text) {
            match statement {
                Statement::Rule(text) if text.in_block_comment && is_for_snort3 => {}
                Statement::Rule(text) if file.has_wanted_rules => {
                    let dialect = Clues::of(&text).dialect(self.clues);
                    self.rules.extend(self.parser.rule(&text, dialect, &file.path, line));
                }
                Statement::Rule(_) => {}
                Statement::Directive(written) => match Directive::parse(written) {
                    Directive::Variable { name, value } => {
                        self.parser.variables.define(&name, &value)
                    }
                    Directive::Include(_) => {
                        includes.next().into_iter().flatten().for_each(|&inner| self.read(inner));
                    }
                    Directive::Setting | Directive::Unknown => {}
                },
            }
        }
    }
}
