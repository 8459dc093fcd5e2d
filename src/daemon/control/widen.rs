//! The rules that have lost an alert, and are not trusted beyond their header until they change.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::daemon::shared::lock;
use crate::rules::Rule;

const MAX_RULES: usize = 1000;
const WHY: &str = "the IDS raised its alert on a flow that the filter would have dropped";

/// Each sid, with its rules as they were when they were first widened.
#[derive(Default)]
pub struct Widened(Mutex<BTreeMap<u32, Option<Vec<Rule>>>>);

impl Widened {
    /// Takes effect at the next load. Returns false if that would change nothing.
    pub fn add(&self, sid: u32) -> bool {
        let mut sids = lock(&self.0);
        let is_new = sids.len() < MAX_RULES && !sids.contains_key(&sid);
        sids.extend(is_new.then_some((sid, None)));
        is_new
    }

    /// Of those in effect.
    pub fn count(&self) -> usize {
        lock(&self.0).values().flatten().count()
    }

    /// Cuts the distrusted among these down to their headers, and forgets those that have changed.
    pub fn apply(&self, rules: &mut [Rule]) {
        lock(&self.0).retain(|&sid, first_seen| {
            let mut rules: Vec<&mut Rule> =
                rules.iter_mut().filter(|rule| rule.sid == Some(sid)).collect();
            let now: Vec<Rule> = rules.iter().map(|rule| without_place(rule)).collect();
            let is_unchanged = !now.is_empty() && *first_seen.get_or_insert(now.clone()) == now;
            if is_unchanged {
                rules.iter_mut().for_each(|rule| keep_only_header(rule));
            }
            is_unchanged
        });
    }
}

/// An update moves a rule without changing it.
fn without_place(rule: &Rule) -> Rule {
    Rule { file: std::path::Path::new("").into(), line: 0, ..rule.clone() }
}

fn keep_only_header(rule: &mut Rule) {
    rule.sections.clear();
    rule.fields.clear();
    rule.needs_bits.clear();
    rule.event = None;
    (rule.alerts, rule.needs_flow, rule.direction) = (true, true, None);
    rule.widened.push(WHY.into());
}
