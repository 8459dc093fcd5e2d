//! The rules that report the IDS's own events. Most need no matching, since a [`Watch`] forwards
//! every flow that could raise them.

use rustc_hash::FxHashSet;

use super::{Entry, Precise};
use crate::protocol::Watch;
use crate::rules::Rule;

/// The stream events that [`crate::flow::Retransmissions`] counts. No segment raises two of them.
const RETRANSMISSIONS: [&str; 4] = [
    "stream-event:est_pkt_before_last_ack",
    "stream-event:closewait_pkt_before_last_ack",
    "stream-event:pkt_retransmission",
    "stream-event:reassembly_segment_before_base_seq",
];

const WATCHED: &str = "an event: the flows that could raise it are forwarded";
const IGNORED: &str = "an event, which protocol_events ignores";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum ProtocolEvents {
    /// Forward the flows that could raise them
    #[default]
    Keep,
    /// Forward nothing for them, and so lose most of their alerts
    Ignore,
}

/// Silences the rules that need no matching, and returns what is to be watched in their place.
pub fn settle(rules: &mut [Rule], choice: ProtocolEvents) -> Watch {
    let mut watch = Watch::default();
    if choice == ProtocolEvents::Ignore {
        ignore(rules);
        return watch;
    }
    watch.retransmissions = count_retransmissions(rules);
    for rule in rules {
        let is_reported = rule.widened.iter().any(|reason| reason == "app-layer-event");
        // A rule with patterns of its own forwards less by those than a watch would.
        let is_bare = is_reported && rule.sections.is_empty();
        let Some(event) = rule.event.clone().filter(|_| is_bare) else { continue };
        // A tag reaches beyond the flow, so the filter must know of the match.
        if rule.tag.is_none() && watch.add(&event) {
            silence(rule, WATCHED);
            continue;
        }
        rule.needs_whole_flow = true;
        // Other rules for these two apply more widely than Suricata's parsers do.
        match event.split_once('.') {
            Some(("http2", _)) => rule.header.required_services = vec!["http2".into()],
            Some(("modbus", _)) => rule.header.required_services = vec!["mbap".into()],
            _ => {}
        }
    }
    watch
}

/// A silenced rule has no options left, and yet does not forward all that fits its header.
pub fn describe(entries: &mut [Entry]) {
    let is_silenced = |it: &&mut Entry| it.notes.iter().any(|it| it == WATCHED || it == IGNORED);
    entries.iter_mut().filter(is_silenced).for_each(|entry| entry.precise = Precise::Widened);
}

/// With them go the rules that wait for a bit which only they set.
fn ignore(rules: &mut [Rule]) {
    let bits_set = |by_events: bool| -> FxHashSet<String> {
        let setters = rules.iter().filter(|rule| rule.event.is_some() == by_events);
        setters.flat_map(|rule| rule.sets_bits.iter().cloned()).collect()
    };
    let lost = &bits_set(true) - &bits_set(false);
    for rule in rules {
        let is_lost = |any_of: &Vec<String>| any_of.iter().all(|bit| lost.contains(bit));
        if rule.event.is_some() || rule.needs_bits.iter().any(is_lost) {
            silence(rule, IGNORED);
        }
    }
}

/// Takes over a counter that only retransmissions raise, by one each. Returns the least value
/// of it that a rule waits for.
fn count_retransmissions(rules: &mut [Rule]) -> Option<u32> {
    let is_counting = |rule: &Rule| {
        rule.event.as_deref().is_some_and(|event| RETRANSMISSIONS.contains(&event))
            && matches!(&rule.counters[..], [[_, operator, step]] if operator == "+" && step == "1")
            && rule.sets_bits.len() == 1
            && !rule.counts_across_flows
    };
    let first = rules.iter().find(|rule| is_counting(rule))?;
    let (name, bit) = (first.counters[0][0].clone(), first.sets_bits[0].clone());
    let mut events = FxHashSet::default();
    let mut writers = rules.iter().filter(|rule| rule.sets_bits.contains(&bit));
    if !writers.all(|rule| is_counting(rule) && events.insert(&rule.event)) {
        return None;
    }
    let uses = rules.iter().flat_map(|rule| &rule.counters).filter(|it| it[0] == name);
    let least = |[_, operator, value]: &[String; 3]| match (operator.as_str(), value.parse()) {
        ("+", _) => None,
        (">=" | "==", Ok(value @ 1..)) => Some(value),
        (">", Ok(value)) => Some(u32::saturating_add(value, 1)),
        _ => Some(1),
    };
    let limit = uses.filter_map(least).min();
    let writers = rules.iter_mut().filter(|rule| rule.sets_bits.contains(&bit));
    writers.for_each(|rule| silence(rule, WATCHED));
    limit
}

/// Its header stays, so that the flows which fit it are looked at.
fn silence(rule: &mut Rule, note: &str) {
    (rule.alerts, rule.counts_across_flows, rule.needs_whole_flow) = (false, false, false);
    rule.sections.clear();
    rule.sets_bits.clear();
    rule.widened = vec![note.into()];
}
