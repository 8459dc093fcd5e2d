//! `check`: what became of each rule, and which rules force traffic through.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use super::output::{print, print_json};
use crate::daemon::config::values;
use crate::filter::{Precise, Ruleset, Settings};
use crate::ids::Words;
use crate::rules::{Ids, Sources};

/// The header-only rules that the text report names. `--json` lists all.
const MOST_NAMED: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// A Snort or Suricata rule file, a folder of them, or a .pcre list; repeatable
    #[arg(long, value_name = "PATH", required_unless_present = "ids_config")]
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
    let sources = Sources {
        paths: arguments.rules,
        ids: arguments.ids,
        ids_config: arguments.ids_config,
        ids_args: arguments.ids_args.unwrap_or_default().0,
        variables: arguments.variables,
        ..Sources::default()
    };
    let ruleset = Ruleset::load(&sources, &Settings::default())?;
    let report = Report::of(&ruleset);
    if arguments.json { print_json(&report) } else { print(report) }
}

impl<'a> Report<'a> {
    fn of(ruleset: &'a Ruleset) -> Self {
        let mut report =
            Self { rules: ruleset.len(), warnings: ruleset.warnings(), ..Self::default() };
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
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for warning in self.warnings {
            writeln!(out, "warning: {warning}")?;
        }
        writeln!(out, "{:>7} rules", self.rules)?;
        writeln!(out, "{:>7} exact", self.exact)?;
        writeln!(out, "{:>7} widened: some options are taken to hold", self.widened)?;
        writeln!(
            out,
            "{:>7} header-only: all traffic that fits their headers is forwarded",
            self.header_only
        )?;

        let mut reasons: Vec<_> = self.reasons.iter().collect();
        reasons.sort_by_key(|&(_, &count)| std::cmp::Reverse(count));
        if !reasons.is_empty() {
            writeln!(out, "\nWhy rules were widened:")?;
        }
        for (reason, count) in reasons {
            writeln!(out, "{count:>7} {}", reason.escape_debug())?;
        }

        // These forward more than the IDS alerts on, so they are the first to tune.
        let forcing: Vec<_> = self
            .inexact_rules
            .iter()
            .filter(|rule| rule.status == "header_only" && !rule.reasons.is_empty())
            .collect();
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
