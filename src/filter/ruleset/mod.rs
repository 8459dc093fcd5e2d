//! Rules or patterns, made ready for learning and for exact matching. Immutable once loaded.

mod compiled;
mod compiler;
mod continuation;
mod events;
mod group_key;
mod header_filter;
mod logs;
mod patterns;
mod reputation;
mod rule_pattern;
mod rules;
mod traffic_class;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use smallvec::SmallVec;

pub use compiled::{CompiledRule, Part};
pub use events::ProtocolEvents;
pub use group_key::{GroupKey, InputKind, Scope};
pub use header_filter::{HeaderFilter, Traffic};
pub use logs::Log;
pub use rule_pattern::{RulePattern, Shape, own_states};
pub use rules::{AddressPairs, FlowRules};

use super::matchers::Member;
use super::{Mode, Settings};
use crate::automata::{self, Nfa};
use crate::reduce::Method;
use crate::rules::{Buffer, Loaded, Sources};

pub type RuleIndex = u32;

/// The states that all tentacles share: two starts and the accepting sink.
pub const SHARED_STATES: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuleName {
    /// The sid, or else the file and the line.
    pub id: String,
    pub message: String,
}

/// How closely the filter follows a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precise {
    Exact,
    /// Some of its options are taken to hold.
    Widened,
    /// Nothing in a payload is tested, so all that fits its header is forwarded.
    HeaderOnly,
}

/// A rule or a pattern.
pub struct Entry {
    name: RuleName,
    /// Any one of them is found in all traffic that matches, so any one can be the fast pattern.
    pub patterns: Vec<RulePattern>,
    pub precise: Precise,
    /// Why it is not exact.
    pub notes: Vec<String>,
}

pub struct Ruleset {
    pub(super) settings: Settings,
    pub(super) entries: Vec<Entry>,
    /// `None` in packet mode.
    pub(super) flow: Option<Arc<FlowRules>>,
    pub(super) states: usize,
    warnings: Vec<String>,
    malformed_rules: usize,
}

impl Ruleset {
    pub fn load(sources: &Sources, settings: &Settings) -> Result<Arc<Self>> {
        Self::load_with(sources, settings, |_| {})
    }

    /// Like [`load`](Self::load), and lets `adjust` change the rules before they are compiled.
    pub fn load_with(
        sources: &Sources,
        settings: &Settings,
        adjust: impl FnOnce(&mut [crate::rules::Rule]),
    ) -> Result<Arc<Self>> {
        let lists = sources.paths.iter().filter(|path| patterns::is_list(path)).count();
        if lists == 0 {
            let mut loaded = crate::rules::load(sources)?;
            adjust(&mut loaded.rules);
            return Self::of_rules(loaded, settings);
        }
        ensure!(
            lists == sources.paths.len(),
            "rule files cannot be mixed with .pcre or .fa files; give one kind"
        );
        let mut entries = Vec::new();
        for path in &sources.paths {
            entries.extend(patterns::parse(path, &crate::text::read(path)?)?);
        }
        Self::of_patterns(entries, settings)
    }

    /// Like [`load`](Self::load), with one file's text in place of `sources.paths`.
    pub fn from_text(
        name: &str,
        text: &str,
        sources: &Sources,
        settings: &Settings,
    ) -> Result<Arc<Self>> {
        if patterns::is_list(Path::new(name)) {
            Self::of_patterns(patterns::parse(Path::new(name), text.as_bytes())?, settings)
        } else {
            Self::of_rules(crate::rules::load_text(name, text.as_bytes(), sources)?, settings)
        }
    }

    fn of_patterns(entries: Vec<Entry>, settings: &Settings) -> Result<Arc<Self>> {
        if settings.mode == Some(Mode::Flow) {
            bail!(
                "flow mode needs rule files, and .pcre and .fa files have no flows; use --mode packet"
            );
        }
        Self::finish(entries, None, Vec::new(), 0, settings)
    }

    fn of_rules(mut loaded: Loaded, settings: &Settings) -> Result<Arc<Self>> {
        let mut warnings = std::mem::take(&mut loaded.warnings);
        let malformed = loaded.malformed;
        if settings.mode == Some(Mode::Packet) {
            warnings.push(
                "packet mode judges single payloads, so it can lose the alerts of these rules"
                    .into(),
            );
            return Self::finish(
                loaded.rules.iter().map(patterns::of_rule).collect(),
                None,
                warnings,
                malformed,
                settings,
            );
        }
        warnings.splice(..0, logs::warning(&loaded.profile, settings.limits.logged));
        let watch = events::settle(&mut loaded.rules, settings.protocol_events);
        let (mut entries, flow) =
            FlowRules::new(loaded.rules, loaded.profile, watch, &settings.limits);
        events::describe(&mut entries);
        Self::finish(entries, Some(flow), warnings, malformed, settings)
    }

    fn finish(
        entries: Vec<Entry>,
        flow: Option<FlowRules>,
        mut warnings: Vec<String>,
        malformed_rules: usize,
        settings: &Settings,
    ) -> Result<Arc<Self>> {
        if settings.method == Method::Prune {
            ensure!(
                settings.allow_pruning,
                "pruning can lose alerts; add --allow-pruning if that is what you want"
            );
            warnings.push("the pruning reduction narrows the rules, so alerts can be lost".into());
        }
        let kernel = settings.kernel();
        ensure!(
            kernel.is_available(),
            "this processor cannot run the {} kernel; leave the choice to the filter",
            kernel.name()
        );
        let patterns = entries.iter().flat_map(|entry| &entry.patterns);
        let states = match &entries[..] {
            [Entry { patterns, .. }] if patterns.len() == 1 => patterns[0].nfa().state_count(),
            _ => SHARED_STATES + patterns.map(|pattern| pattern.states).sum::<usize>(),
        };
        Ok(Arc::new(Self {
            settings: settings.clone(),
            entries,
            flow: flow.map(Arc::new),
            states,
            warnings,
            malformed_rules,
        }))
    }

    /// Whether flows that were judged by the other can go on under this one as if nothing had changed.
    pub(super) fn judges_like(&self, other: &Self) -> bool {
        let [own, others] =
            [self, other].map(|it| it.flow.as_ref().map(|flow| (flow.digest, &flow.reading)));
        own == others && self.settings.limits.long_flows == other.settings.limits.long_flows
    }

    pub fn mode(&self) -> Mode {
        if self.flow.is_some() { Mode::Flow } else { Mode::Packet }
    }

    #[allow(clippy::len_without_is_empty, reason = "loading refuses an empty set")]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The rules that could not be read in full, and the lines that are neither rule nor setting.
    pub fn malformed_rules(&self) -> usize {
        self.malformed_rules
    }

    pub fn describe(&self, rule: RuleIndex) -> RuleName {
        let unknown = || RuleName { id: format!("#{rule}"), message: String::new() };
        self.entries.get(rule as usize).map_or_else(unknown, |entry| entry.name.clone())
    }

    /// What became of each rule, and why.
    pub fn outcomes(&self) -> impl Iterator<Item = (&RuleName, Precise, &[String])> {
        self.entries.iter().map(|entry| (&entry.name, entry.precise, &entry.notes[..]))
    }

    #[inline]
    pub(super) fn pattern(&self, member: Member) -> &RulePattern {
        &self.entries[member.rule as usize].patterns[member.pattern as usize]
    }

    /// The groups that scan for a fast pattern. A weak one is kept to its rule's ports and services.
    pub(super) fn homes(
        &self,
        rule: RuleIndex,
        buffer: Buffer,
        is_weak: bool,
    ) -> SmallVec<[GroupKey; 4]> {
        match &self.flow {
            Some(flow) => flow.homes(rule, buffer, is_weak),
            None => smallvec::smallvec![(InputKind::Payload, Scope::Everywhere)],
        }
    }
}

/// One NFA for all patterns of these files, or for the longest `content` or `pcre` of each of their rules.
pub fn load_nfa(paths: &[PathBuf]) -> Result<Nfa> {
    let sources = Sources { paths: paths.to_vec(), ..Sources::default() };
    let ruleset = Ruleset::load(&sources, &Settings::default())?;
    let longest = ruleset
        .entries
        .iter()
        .filter_map(|entry| entry.patterns.iter().max_by_key(|pattern| pattern.states));
    let parts: Vec<Nfa> = longest.map(RulePattern::nfa).collect();
    Ok(automata::union(&parts))
}
