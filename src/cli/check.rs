//! `check`: what became of each rule, and which rules force traffic through.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::output::{print, print_json};
use crate::daemon::config::{Config, Options, values};
use crate::daemon::log::counted;
use crate::filter::{Precise, Ruleset};
use crate::ids::Words;
use crate::rules::Ids;

/// The header-only rules that the text report names. `--json` lists all.
const MOST_NAMED: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// Check the rules and settings of this YAML file [default: those of the service, unless a flag names rules]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Snort or Suricata rule files, folders of them, or .pcre lists; repeatable
    #[arg(long, value_name = "PATH", num_args = 1.., value_hint = clap::ValueHint::AnyPath)]
    rules: Vec<PathBuf>,
    /// The IDS that the rules are for [default: told from the rules]
    #[arg(long)]
    ids: Option<Ids>,
    /// The IDS's snort.lua, snort.conf or suricata.yaml, for its variables and, without --rules, its rules
    #[arg(long, value_name = "FILE")]
    ids_config: Option<PathBuf>,
    /// What else the IDS is started with, such as "--tweaks security"
    #[arg(long, value_name = "ARGS", allow_hyphen_values = true)]
    ids_args: Option<Words>,
    /// Set a rule variable; repeatable
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = values::variable)]
    variables: Vec<(String, String)>,
    /// Fail if a rule is malformed, as a guard before a reload
    #[arg(long)]
    strict: bool,
    /// Print JSON, with every rule that is not exact
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Report<'a> {
    rules: usize,
    exact: usize,
    widened: usize,
    header_only: usize,
    malformed: usize,
    /// For each cause of widening, the rules that have it.
    reasons: BTreeMap<&'a str, usize>,
    inexact_rules: Vec<Inexact<'a>>,
    warnings: &'a [String],
}

#[derive(Serialize)]
struct Inexact<'a> {
    id: &'a str,
    message: &'a str,
    status: &'static str,
    reasons: &'a [String],
}

pub fn run(arguments: Args) -> Result<()> {
    let Args { config, rules, ids, ids_config, ids_args, variables: vars, strict, json } =
        arguments;
    let flags = Options { config, rules, ids, ids_config, ids_args, vars, ..Options::default() };
    let ruleset = Config::resolve_rules(flags)?.load_rules(false)?;
    let report = Report::of(&ruleset);
    if json { print_json(&report) } else { print(&report) }?;
    ensure!(
        !strict || report.malformed == 0,
        "found {}; mend or remove what the warnings name",
        counted(report.malformed as u64, "malformed rule")
    );
    Ok(())
}

impl<'a> Report<'a> {
    fn of(ruleset: &'a Ruleset) -> Self {
        let mut report = Self {
            rules: ruleset.len(),
            malformed: ruleset.malformed_rules(),
            warnings: ruleset.warnings(),
            ..Self::default()
        };
        for (name, precise, reasons) in ruleset.outcomes() {
            let (count, status) = match precise {
                Precise::Exact => (&mut report.exact, None),
                Precise::Widened => (&mut report.widened, Some("widened")),
                Precise::HeaderOnly => (&mut report.header_only, Some("header_only")),
            };
            *count += 1;
            reasons.iter().for_each(|reason| *report.reasons.entry(reason).or_default() += 1);
            report.inexact_rules.extend(status.map(|status| Inexact {
                id: &name.id,
                message: &name.message,
                status,
                reasons,
            }));
        }
        report
    }

    /// These forward more than the IDS alerts on, so they are the first to tune.
    fn widened_to_headers(&self) -> Vec<&Inexact<'a>> {
        let is_widened = |rule: &&Inexact| rule.status == "header_only" && !rule.reasons.is_empty();
        self.inexact_rules.iter().filter(is_widened).collect()
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for warning in self.warnings {
            writeln!(out, "warning: {warning}")?;
        }
        writeln!(out, "{:>7} rules", self.rules)?;
        writeln!(out, "{:>7} exact", self.exact)?;
        writeln!(out, "{:>7} widened: some options are taken to hold", self.widened)?;
        let forcing = self.widened_to_headers();
        let by_design = self.header_only - forcing.len();
        writeln!(out, "{by_design:>7} header-only: they match on addresses, ports or flags alone")?;
        writeln!(
            out,
            "{:>7} widened to their headers: whatever fits those is forwarded",
            forcing.len()
        )?;

        let mut reasons: Vec<_> = self.reasons.iter().collect();
        reasons.sort_by_key(|&(_, &count)| std::cmp::Reverse(count));
        if !reasons.is_empty() {
            writeln!(out, "\nWhy rules were widened:")?;
        }
        for (reason, count) in reasons {
            writeln!(out, "{count:>7} {}", reason.escape_debug())?;
        }

        if !forcing.is_empty() {
            writeln!(out, "\nWidened to their headers, so that they force traffic through:")?;
        }
        for rule in forcing.iter().take(MOST_NAMED) {
            let reasons = rule.reasons.join(", ");
            writeln!(
                out,
                "{:>9} {} ({})",
                rule.id.escape_debug(),
                rule.message.escape_debug(),
                reasons.escape_debug()
            )?;
        }
        if forcing.len() > MOST_NAMED {
            writeln!(out, "          and {} more; --json lists all", forcing.len() - MOST_NAMED)?;
        }
        Ok(())
    }
}
