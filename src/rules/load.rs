//! From the paths and settings that a user gives to the rules that they stand for.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::files::{Directive, File, Gatherer};
use super::parse::Parser;
use super::reconcile::reconcile;
use super::sets::Variables;
use super::syntax::{Clues, Lexer, RuleDialect, Statement};
use super::{Ids, Rule, glob};
use crate::ids::{self, Configuration, Format, Profile, Reading, RuleSource};
use crate::text;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sources {
    /// Rule files, folders of `.rules` files, and wildcards. If empty, those that `ids_config` names.
    pub paths: Vec<PathBuf>,
    pub ids: Option<Ids>,
    /// A snort.lua, snort.conf or suricata.yaml.
    pub ids_config: Option<PathBuf>,
    /// What else the IDS is started with.
    pub ids_args: Vec<String>,
    pub reading: Reading,
    /// These beat the IDS's own.
    pub variables: Vec<(String, String)>,
}

#[derive(Clone, Debug)]
pub struct Loaded {
    /// Never empty.
    pub rules: Vec<Rule>,
    /// `None` if the rules could be for either IDS. They then have the wider of the two readings.
    pub ids: Option<Ids>,
    pub profile: Profile,
    /// The rules that could not be read in full, and the lines that are neither rule nor setting.
    pub malformed: usize,
    /// One line each.
    pub warnings: Vec<String>,
}

pub fn load(sources: &Sources) -> Result<Loaded> {
    let mut loader = Loader::new(sources)?;
    for path in &sources.paths {
        // What is missing is named when it is read.
        let found = if path.exists() { Vec::new() } else { glob::matching(path) };
        for path in if found.is_empty() { vec![path.clone()] } else { found } {
            loader.roots.extend(loader.gatherer.add_path(&path, 0)?);
        }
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
    let text = text::normalize(text.to_vec());
    loader.roots.push(loader.gatherer.add_text(Path::new(name), text, 0)?);
    loader.finish(name)
}

struct Loader<'a> {
    sources: &'a Sources,
    format: Option<Format>,
    configuration: Configuration,
    gatherer: Gatherer,
    /// The files that no other includes.
    roots: Vec<usize>,
    /// Those that the IDS's configuration names, and that do not exist.
    missing: Vec<String>,
}

impl<'a> Loader<'a> {
    /// Reads the IDS's configuration.
    fn new(sources: &'a Sources) -> Result<Self> {
        let Sources { ids, ids_config, ids_args, reading, .. } = sources;
        let format = ids_config.as_deref().map(Format::of).transpose()?;
        let mut configuration = match ids_config.as_ref().zip(format) {
            Some((path, format)) => {
                ensure!(
                    ids.is_none_or(|ids| ids == format.ids()),
                    "{} is not for the IDS that --ids names; drop --ids, or give that IDS's file",
                    path.display()
                );
                Configuration::read(path, format, ids_args, *reading)?
            }
            None => Configuration::of_arguments(*ids, ids_args),
        };
        let mut gatherer = Gatherer::new(variables(sources, &configuration));
        gatherer.configuration_folder =
            ids_config.as_ref().and_then(|it| it.parent()).map(Path::to_owned);
        let mut roots = Vec::new();
        if let (Some(path), Some(Format::SnortConf)) = (ids_config, format) {
            gatherer.wants_rules = sources.paths.is_empty();
            roots = gatherer.add_path(path, 0)?;
            gatherer.wants_rules = true;
            ids::model_snort2(&gatherer.settings, &mut configuration);
        }
        Ok(Self { sources, format, configuration, gatherer, roots, missing: Vec::new() })
    }

    fn add(&mut self, source: RuleSource) -> Result<()> {
        let origin = self.sources.ids_config.as_deref().unwrap_or(Path::new("--ids-args"));
        match source {
            RuleSource::Include(name) => {
                let added = self.gatherer.include(&name, origin, 0);
                self.roots.extend(added.with_context(|| origin.display().to_string())?);
            }
            RuleSource::Text(text) => {
                self.roots.push(self.gatherer.add_text(origin, text.into(), 0)?)
            }
            RuleSource::Pattern(pattern) => {
                let found = glob::matching(Path::new(&pattern));
                // Suricata runs on without a rule file that is missing.
                self.missing.extend(found.is_empty().then_some(pattern));
                for file in found {
                    self.roots.extend(self.gatherer.add_path(&file, 0)?);
                }
            }
        }
        Ok(())
    }

    /// Adds the rules that the IDS loads by its configuration, and says what `--rules` left out.
    fn add_configured_rules(&mut self) -> Result<()> {
        let (given, has_paths) = (self.gatherer.files.len(), !self.sources.paths.is_empty());
        for source in std::mem::take(&mut self.configuration.rules) {
            match self.add(source) {
                // The configuration may be a copy from another host, with its rules given apart.
                Err(error) if has_paths => self.configuration.warnings.push(format!("{error:#}")),
                result => result?,
            }
        }
        let has_rules =
            |file: &&File| Lexer::new(&file.text).any(|it| matches!(it.1, Statement::Rule(_)));
        let added = self.gatherer.files[given..].iter().filter(has_rules).filter(|_| has_paths);
        if let Some(names) = list(added.map(|file| &*file.path)) {
            let warning = format!(
                "--rules leaves out the rules in {names}; the IDS loads them, so they are added"
            );
            self.configuration.warnings.push(warning);
        }

        let mut left_out = std::mem::take(&mut self.gatherer.skipped);
        for source in std::mem::take(&mut self.configuration.default_rules) {
            match source {
                RuleSource::Pattern(pattern) if has_paths => {
                    left_out.extend(glob::matching(Path::new(&pattern)))
                }
                source => self.add(source)?,
            }
        }
        left_out.retain(|path| !self.gatherer.has_rules_of(path));
        if let Some(names) = list(left_out.iter().map(|path| &**path)) {
            self.configuration.warnings.push(format!(
                "--rules leaves out {names}, which the IDS's configuration loads; if the IDS runs \
                 with those rules, their alerts can be lost"
            ));
        }
        Ok(())
    }

    /// The IDS, if anything tells it, and the clues by which each rule's dialect is chosen.
    fn identify(&mut self) -> (Option<Ids>, Clues) {
        let mut clues = self.gatherer.clues;
        let by_syntax = match (clues.snort3, clues.suricata) {
            (true, false) => Some(Ids::Snort),
            (false, true) => Some(Ids::Suricata),
            _ => None,
        };
        let ids = self.sources.ids.or(self.format.map(Format::ids)).or(by_syntax);
        if by_syntax.is_some() && by_syntax != ids {
            let warning = "some rules are in the other IDS's syntax; check --ids and --rules";
            self.gatherer.warnings.push(warning.into());
        }
        if ids == Some(Ids::Suricata) {
            clues = Clues { suricata: true, ..Clues::default() };
        }
        clues.snort3 |= self.format == Some(Format::SnortLua);
        clues.modifiers |= self.format == Some(Format::SnortConf);
        clues.suricata &= ids != Some(Ids::Snort);
        (ids, clues)
    }

    fn finish(mut self, names: &str) -> Result<Loaded> {
        self.add_configured_rules()?;
        let (ids, clues) = self.identify();
        let Self { sources, format, configuration, gatherer, roots, missing } = self;
        let Gatherer { files, warnings, stray_lines, .. } = gatherer;
        let parser = Parser::new(variables(sources, &configuration), warnings);
        let mut reader = Reader { files: &files, clues, parser, rules: Vec::new() };
        roots.iter().for_each(|&root| reader.read(root));
        let Reader { parser, mut rules, .. } = reader;
        let missing = missing.iter().map(|name| format!("the rule file {name} does not exist"));
        ensure!(
            !rules.is_empty(),
            "found no rules in {names}{}; point --rules at the files that the IDS loads",
            missing.map(|line| format!(": {line}")).collect::<String>()
        );

        let Configuration { mut profile, mut promoted, mut warnings, .. } = configuration;
        if format.is_none() {
            profile = Profile { unknown: profile.unknown, ..Profile::assumed(ids) };
        }
        promoted.extend(&parser.promoted);
        reconcile(&mut rules, &mut profile, promoted);
        warnings.extend(profile.warnings().into_iter().chain(missing));
        let malformed = parser.malformed + stray_lines;
        warnings.extend(parser.into_warnings());
        Ok(Loaded { rules, ids, profile, malformed, warnings })
    }
}

fn variables(sources: &Sources, configuration: &Configuration) -> Variables {
    let mut variables = Variables::new(&sources.variables);
    configuration.variables.iter().for_each(|(name, value)| variables.define(name, value));
    variables
}

/// The first of some paths, and how many more there are.
fn list<'a>(mut paths: impl Iterator<Item = &'a Path>) -> Option<String> {
    let first = paths.next()?.display();
    Some(match paths.count() {
        0 => first.to_string(),
        more => format!("{first} and {more} more"),
    })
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
