//! What became of the recent flows that were sampled, or forwarded for a rule.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use smallvec::SmallVec;

use crate::alert::FlowId;
use crate::filter::RuleIndex;

/// About 20 MB.
pub(super) const MAX_FLOWS: usize = 100_000;
/// An IDS raises some alerts only when it times the flow out.
const REMEMBERED_FOR: Duration = Duration::from_secs(900);
const MAX_RULES_A_FLOW: usize = 32;

/// What a worker has learned about a flow.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct News {
    pub is_sampled: bool,
    /// The filter has forwarded some of it of its own accord.
    pub is_kept: bool,
    pub rule: Option<RuleIndex>,
}

#[derive(Default)]
pub struct Ledger(HashMap<FlowId, Entry, RandomState>);

struct Entry {
    updated: Instant,
    is_sampled: bool,
    is_kept: bool,
    /// The rule for which it was forwarded, until that has been counted.
    rule: Option<Box<str>>,
    had_rule: bool,
    alerted_sids: SmallVec<[u32; 2]>,
}

impl Ledger {
    pub fn record(
        &mut self,
        flow: FlowId,
        news: News,
        now: Instant,
        name: impl FnOnce(RuleIndex) -> String,
    ) {
        if self.0.len() >= MAX_FLOWS {
            self.forget_older_half();
        }
        let entry = self.0.entry(flow).or_insert(Entry {
            updated: now,
            is_sampled: false,
            is_kept: false,
            rule: None,
            had_rule: false,
            alerted_sids: SmallVec::new(),
        });
        entry.updated = now;
        entry.is_sampled |= news.is_sampled;
        entry.is_kept |= news.is_kept;
        if let Some(rule) = news.rule.filter(|_| !entry.had_rule) {
            (entry.rule, entry.had_rule) = (Some(name(rule).into()), true);
        }
    }

    /// Notes an alert. True if its flow is sampled, and this is the rule's first alert on it.
    pub fn note_alert(&mut self, flow: &FlowId, sid: u32) -> bool {
        let Some(Entry { alerted_sids, is_sampled, .. }) = self.0.get_mut(flow) else {
            return false;
        };
        let is_first = !alerted_sids.contains(&sid) && alerted_sids.len() < MAX_RULES_A_FLOW;
        alerted_sids.extend(is_first.then_some(sid));
        is_first && *is_sampled
    }

    /// `None` if the flow has been forgotten.
    pub fn is_kept(&self, flow: &FlowId) -> Option<bool> {
        self.0.get(flow).map(|entry| entry.is_kept)
    }

    /// Forgets old flows. Returns the rule of each that has now gone `patience` without an alert.
    pub fn sweep(&mut self, now: Instant, patience: Duration) -> Vec<Box<str>> {
        let mut without_alert = Vec::new();
        self.0.retain(|_, entry| {
            let age = now.saturating_duration_since(entry.updated);
            if age >= patience {
                without_alert.extend(entry.rule.take().filter(|_| entry.alerted_sids.is_empty()));
            }
            age < patience + REMEMBERED_FOR
        });
        without_alert
    }

    fn forget_older_half(&mut self) {
        let mut times: Vec<Instant> = self.0.values().map(|entry| entry.updated).collect();
        let middle = times.len() / 2;
        let median = *times.select_nth_unstable(middle).1;
        self.0.retain(|_, entry| entry.updated > median);
    }
}
