//! Gathers rule files: from folders, patterns and `include` lines.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustc_hash::FxHashSet;

use super::sets::Variables;
use super::syntax::{Clues, Lexer, Statement, excerpt, join_continued_lines};
use super::warnings::Warnings;
use crate::text;

/// Of includes and folders together.
const MAX_DEPTH: usize = 32;
/// Rules and other lines, in all files together.
const MAX_STATEMENTS: usize = 1_000_000;
const MAX_PATH_BYTES: usize = 4096;

/// The lines of a snort.conf that say nothing about rules.
const SETTINGS: [&str; 16] = [
    "attribute_table",
    "config",
    "dynamicdetection",
    "dynamicengine",
    "dynamicpreprocessor",
    "event_filter",
    "file",
    "output",
    "preprocessor",
    "rate_filter",
    "ruletype",
    "suppress",
    "threshold",
    "type",
    "{",
    "}",
];

pub struct File {
    pub path: Arc<Path>,
    pub text: Vec<u8>,
    /// False for the IDS's own files when other rules were asked for.
    pub has_wanted_rules: bool,
    /// The files that each of its `include` lines stands for, in order.
    pub includes: Vec<Vec<usize>>,
}

/// A line that is not a rule.
pub enum Directive {
    Include(String),
    Variable { name: String, value: String },
    Setting,
    Unknown,
}

impl Directive {
    pub fn parse(line: &[u8]) -> Self {
        let line = text::to_string(line);
        let line = line.split(" #").next().unwrap_or_default();
        let split = |text: &str| {
            let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
            (word.to_owned(), rest.trim().to_owned())
        };
        let (word, rest) = split(line);
        match word.as_str() {
            "include" => Self::Include(rest.trim_matches(['"', '\'']).to_owned()),
            "var" | "ipvar" | "portvar" => {
                let (name, value) = split(&rest);
                Self::Variable { name, value }
            }
            word if SETTINGS.contains(&word) => Self::Setting,
            _ => Self::Unknown,
        }
    }
}

/// A first pass over the files, which finds them all and what dialect they are in.
pub struct Gatherer {
    pub files: Vec<File>,
    pub clues: Clues,
    /// The lines that configure Snort 2.
    pub settings: Vec<String>,
    pub warnings: Warnings,
    /// Lines that are neither rule nor setting.
    pub stray_lines: usize,
    pub wants_rules: bool,
    /// The rule files that a snort.conf includes, and that were not read for want of interest.
    pub skipped: Vec<PathBuf>,
    /// For the paths in `include` lines.
    pub variables: Variables,
    /// Where an include is looked for if it is not beside the file that names it.
    pub configuration_folder: Option<PathBuf>,
    seen: FxHashSet<(PathBuf, bool)>,
    statements: usize,
}

impl Gatherer {
    pub fn new(variables: Variables) -> Self {
        Self {
            files: Vec::new(),
            clues: Clues::default(),
            settings: Vec::new(),
            warnings: Warnings::default(),
            stray_lines: 0,
            wants_rules: true,
            skipped: Vec::new(),
            variables,
            configuration_folder: None,
            seen: FxHashSet::default(),
            statements: 0,
        }
    }

    /// Reads a file, or the `.rules` files under a folder, unless that has been done.
    pub fn add_path(&mut self, path: &Path, depth: usize) -> Result<Vec<usize>> {
        ensure!(
            depth <= MAX_DEPTH,
            "{}: includes and folders are nested over {MAX_DEPTH} deep; flatten them",
            path.display()
        );
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if !self.seen.insert((identity, self.wants_rules)) {
            return Ok(Vec::new());
        }
        if !path.is_dir() {
            return Ok(vec![self.add_text(path, text::read(path)?, depth)?]);
        }
        let mut added = Vec::new();
        for entry in folder_entries(path)? {
            let is_rule_file = entry.extension().is_some_and(|it| it.eq_ignore_ascii_case("rules"));
            if is_rule_file || entry.is_dir() {
                added.extend(self.add_path(&entry, depth + 1)?);
            }
        }
        Ok(added)
    }

    pub fn add_text(&mut self, path: &Path, text: Vec<u8>, depth: usize) -> Result<usize> {
        ensure!(
            memchr::memchr(0, &text[..text.len().min(64)]).is_none()
                && !text.starts_with(b"\x1f\x8b"),
            "{} is not text; give a rule file, unpacked if it is an archive",
            path.display()
        );
        let text = join_continued_lines(text);
        let mut includes = Vec::new();
        for (line, statement) in Lexer::new(&text) {
            let place = || format!("{}:{line}", path.display());
            self.statements += 1;
            ensure!(
                self.statements <= MAX_STATEMENTS,
                "{}: over a million rules and settings; load only those that the IDS does",
                place()
            );
            match statement {
                Statement::Rule(rule) if self.wants_rules => self.clues |= Clues::of(&rule),
                Statement::Rule(_) => {}
                Statement::Directive(written) => match Directive::parse(written) {
                    Directive::Variable { name, value } => self.variables.define(&name, &value),
                    Directive::Setting => self.settings.push(text::to_string(written)),
                    Directive::Include(name) => {
                        includes.push(self.include(&name, path, depth).with_context(place)?);
                    }
                    Directive::Unknown if self.wants_rules => {
                        self.stray_lines += 1;
                        self.warnings.push(format!(
                            "{}: `{}` is not a rule; put # before a comment",
                            place(),
                            excerpt(written)
                        ));
                    }
                    Directive::Unknown => {}
                },
            }
        }
        self.files.push(File {
            path: path.into(),
            text,
            has_wanted_rules: self.wants_rules,
            includes,
        });
        Ok(self.files.len() - 1)
    }

    pub fn include(&mut self, name: &str, from: &Path, depth: usize) -> Result<Vec<usize>> {
        if !self.wants_rules && name.ends_with(".rules") {
            self.skipped.extend(self.expand(name).ok().and_then(|name| self.find(&name, from)));
            return Ok(Vec::new());
        }
        let name = self.expand(name)?;
        match self.find(&name, from) {
            Some(path) if !name.is_empty() => self.add_path(&path, depth + 1),
            // Snort 2's tables of classes and references hold neither rules nor variables.
            _ if name.ends_with(".config") => Ok(Vec::new()),
            _ => bail!("cannot find the included file {name:?}; correct or remove the include"),
        }
    }

    fn find(&self, name: &str, from: &Path) -> Option<PathBuf> {
        let folders = [from.parent(), self.configuration_folder.as_deref(), Some(Path::new(""))];
        let mut candidates = folders.into_iter().flatten().map(|folder| folder.join(name));
        candidates.find(|path| path.is_file() || path.is_dir())
    }

    /// Whether this file's rules have been read.
    pub fn has_rules_of(&self, path: &Path) -> bool {
        self.seen.contains(&(path.canonicalize().unwrap_or_else(|_| path.to_owned()), true))
    }

    /// Replaces `$NAME`, `$(NAME)` and `${NAME}` in a path.
    fn expand(&self, name: &str) -> Result<String> {
        let mut path = name.to_owned();
        for _ in 0..MAX_DEPTH {
            let Some((before, rest)) = path.split_once('$') else { return Ok(path) };
            let in_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
            let bare = rest.strip_prefix(['(', '{']).unwrap_or(rest);
            let (variable, after) = bare.split_at(bare.find(|c| !in_name(c)).unwrap_or(bare.len()));
            let after = after.strip_prefix([')', '}']).unwrap_or(after);
            let value = self.variables.get(variable).ok_or_else(|| {
                anyhow!("${variable} is not set; add --var {variable}=FOLDER, or --ids-config")
            })?;
            path = format!("{before}{value}{after}");
            if path.len() > MAX_PATH_BYTES {
                break;
            }
        }
        bail!(
            "the variables in {:?} refer to each other; set them to paths",
            excerpt(name.as_bytes())
        )
    }
}

/// Sorted, and without hidden ones.
fn folder_entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.map_err(|error| {
        anyhow!("cannot list {}: {error}; check the path and its permissions", folder.display())
    })?;
    let visible = entries.iter().filter(|it| !it.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<PathBuf> = visible.map(fs::DirEntry::path).collect();
    paths.sort();
    Ok(paths)
}
