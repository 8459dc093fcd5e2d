//! Decides, for each alert on a sampled flow, whether the filter would have lost it.
//!
//! The IDS has such a flow before the filter has judged it. So an alert is lost only if the filter
//! has still forwarded nothing of the flow a good while later.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::ledger::Ledger;
use crate::alert::Alert;
use crate::daemon::shared::lock;
use crate::daemon::stats::Miss;

/// By then the workers have reported the flow.
const NEWS_DELAY: Duration = Duration::from_millis(500);
/// No verdict of a rule that the filter lacks is on its way.
const UNKNOWN_RULE_GRACE: Duration = Duration::from_secs(1);
/// Beyond this, the log waits.
const MAX_WAITING: usize = 50_000;
const MAX_MESSAGE_CHARS: usize = 120;
/// Snort's inspectors and the shared-object rules, and Suricata's tagged packets.
const BUILT_IN_GIDS: RangeInclusive<u32> = 2..=999;
/// The sids that Suricata reserves for the events of its decoders and parsers.
const EVENT_SIDS: RangeInclusive<u32> = 2_200_000..=2_299_999;

#[derive(Debug, PartialEq)]
pub enum Finding {
    Kept,
    Missed(Miss),
}

/// Alerts, each with the time at which it was read. The oldest is first.
type Queue = VecDeque<(Instant, Alert)>;

pub struct Judge {
    grace: Duration,
    unread: Queue,
    /// Those on flows that the filter has not forwarded so far, by whether it has the rule.
    suspects: [Queue; 2],
}

impl Judge {
    pub fn new(grace: Duration) -> Self {
        Self { grace, unread: Queue::new(), suspects: Default::default() }
    }

    pub fn has_room(&self) -> bool {
        self.unread.len() + self.suspects.iter().map(Queue::len).sum::<usize>() < MAX_WAITING
    }

    pub fn longest_wait(&self) -> Duration {
        self.grace + NEWS_DELAY
    }

    pub fn hear(&mut self, mut alert: Alert, now: Instant) {
        alert.message = alert.message.chars().take(MAX_MESSAGE_CHARS).collect();
        alert.protocol = alert.protocol.chars().take(MAX_MESSAGE_CHARS).collect();
        if !BUILT_IN_GIDS.contains(&alert.gid) {
            self.unread.push_back((now, alert));
        }
    }

    /// Without a time, nothing is waited for.
    pub fn next_finding(
        &mut self,
        ledger: &Mutex<Ledger>,
        now: Option<Instant>,
        has_rule: impl Fn(u32) -> bool,
    ) -> Option<Finding> {
        let pop_due = |queue: &mut Queue, wait: Duration| {
            let (heard, _) = queue.front()?;
            now.is_none_or(|now| now >= *heard + wait).then(|| queue.pop_front())?
        };
        while let Some((heard, alert)) = pop_due(&mut self.unread, NEWS_DELAY) {
            if !lock(ledger).note_alert(&alert.flow(), alert.sid) {
                continue;
            }
            let filter_has_rule = has_rule(alert.sid);
            if !filter_has_rule && EVENT_SIDS.contains(&alert.sid) {
                continue;
            }
            if lock(ledger).is_kept(&alert.flow()) == Some(true) {
                return Some(Finding::Kept);
            }
            self.suspects[usize::from(filter_has_rule)].push_back((heard, alert));
        }
        for (filter_has_rule, grace) in [(false, UNKNOWN_RULE_GRACE), (true, self.grace)] {
            let queue = &mut self.suspects[usize::from(filter_has_rule)];
            while let Some((_, alert)) = pop_due(queue, grace) {
                match lock(ledger).is_kept(&alert.flow()) {
                    Some(true) => return Some(Finding::Kept),
                    Some(false) => return Some(Finding::Missed(Miss { alert, filter_has_rule })),
                    None => {}
                }
            }
        }
        None
    }
}
