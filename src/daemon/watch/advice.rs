//! What would help, when one cause accounts for most of the forwarding.

use indicatif::DecimalBytes;

use crate::daemon::stats::{RuleVolume, Traffic, share};
use crate::filter::{Precise, Reason, Ruleset};

/// A cause that forwards less of the traffic than this is not worth anyone's time.
const WORTH_SAVING: f64 = 0.01;
/// The detail of a long flow that only splicing can shorten.
const NEEDS_SPLICE: &str = "needs_splice";

/// Whole sentences. `top_rules` starts with the rule that forwards most.
pub fn advise(traffic: &Traffic, top_rules: &[RuleVolume], ruleset: &Ruleset) -> Vec<String> {
    // What the end of a run forwards says nothing about the link.
    let reasons = || traffic.by_reason().filter(|&(reason, _)| reason != Reason::Shutdown);
    let forwarded: u64 = reasons().map(|(_, volume)| volume.bytes).sum();
    let is_worth_saving = |bytes| share(bytes, traffic.seen.bytes) > WORTH_SAVING;
    let is_most = |bytes| share(bytes, forwarded) > 0.5 && is_worth_saving(bytes);
    let part = |bytes| format!("{:.0}% of what is forwarded", 100.0 * share(bytes, forwarded));

    let details = traffic.by_detail();
    let unspliced = details.iter().filter(|(_, detail, _)| *detail == NEEDS_SPLICE);
    let unspliced: u64 = unspliced.map(|(.., volume)| volume.bytes).sum();
    let splicing = is_worth_saving(unspliced).then(|| {
        format!(
            "--long-flows splice would save most of {}, which is {:.1}% of the traffic.",
            DecimalBytes(unspliced),
            100.0 * share(unspliced, traffic.seen.bytes)
        )
    });

    let rule = top_rules.first().filter(|rule| is_most(rule.volume.bytes)).map(|rule| {
        format!(
            "Rule {} causes {}. {}",
            rule.id,
            part(rule.volume.bytes),
            for_rule(&rule.id, ruleset)
        )
    });
    let reason = || {
        let (reason, volume) = reasons().find(|(_, volume)| is_most(volume.bytes))?;
        let detail = details.iter().find(|it| it.0 == reason && 2 * it.2.bytes > volume.bytes);
        let mostly = detail.map_or(String::new(), |(_, name, _)| format!(", mostly `{name}`"));
        let advice = reason.advice().filter(|_| !is_most(unspliced))?.trim_end_matches('.');
        Some(format!(
            "The reason `{}` causes {}{mostly}: {advice}.",
            reason.name(),
            part(volume.bytes)
        ))
    };
    rule.or_else(reason).into_iter().chain(splicing).collect()
}

fn for_rule(id: &str, ruleset: &Ruleset) -> String {
    const DISABLE: &str = "If its alerts are of no use, disable it here and in the IDS.";
    match ruleset.outcomes().find(|(name, ..)| name.id == id) {
        None => "It is no longer loaded.".into(),
        Some((.., notes)) if notes.iter().any(|note| note.contains("app-layer-event")) => {
            "It reports an oddity of a protocol; --protocol-events ignore does without those."
                .into()
        }
        Some((.., [note, ..])) => format!("The filter follows it only in part ({note}). {DISABLE}"),
        Some((_, Precise::HeaderOnly, _)) => {
            format!("It tests no payload, so narrower addresses or ports would help. {DISABLE}")
        }
        Some(_) => DISABLE.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::daemon::stats::Volume;
    use crate::net::{Frame, Timestamp};

    const RULES: &str = "alert tcp any any -> any 80 (content:\"abcd\"; sid:1;)\n\
                         alert tcp any any -> any 81 (sid:2;)";

    /// Of 1,000 bytes seen.
    fn advice(forwarded: &[(Reason, Option<&'static str>, usize)], rule: (&str, u64)) -> String {
        let mut traffic = Traffic::default();
        traffic.seen.bytes = 1000;
        for &(reason, detail, length) in forwarded {
            let bytes = &vec![0; length];
            let frame = Frame { number: 0, timestamp: Timestamp::ZERO, wire_length: 0, bytes };
            traffic.count_forwarded(&frame, reason, detail);
        }
        let volume = Volume { packets: 1, bytes: rule.1 };
        let top = RuleVolume { id: rule.0.into(), volume, ..RuleVolume::default() };
        let ruleset =
            Ruleset::from_text("test.rules", RULES, &Default::default(), &Default::default());
        advise(&traffic, &[top], &ruleset.unwrap()).join(" ")
    }

    #[test]
    fn only_a_cause_of_most_of_the_forwarding_is_named() {
        let (matched, memory) = ((Reason::Match, None, 300), (Reason::Memory, Some("full"), 100));
        assert!(advice(&[matched, memory], ("1", 300)).starts_with("Rule 1 causes 75% "));
        assert!(advice(&[matched, memory], ("2", 300)).contains("tests no payload"));
        let at_the_end = (Reason::Shutdown, None, 900);
        let said = advice(&[memory, at_the_end], ("1", 0));
        assert!(
            said.starts_with("The reason `memory` causes 100% of what is forwarded, mostly `full`"),
            "{said}"
        );
        assert_eq!(advice(&[(Reason::Match, None, 100), memory], ("1", 100)), "");
        assert_eq!(advice(&[(Reason::Memory, None, 5)], ("1", 0)), "");
    }

    #[test]
    fn splicing_is_suggested_from_one_percent_on() {
        let with = |bytes| {
            advice(
                &[(Reason::Match, None, 300), (Reason::HoldSize, Some(NEEDS_SPLICE), bytes)],
                ("1", 300),
            )
        };
        assert!(with(20).ends_with("most of 20 B, which is 2.0% of the traffic."));
        assert!(!with(10).contains("splice"));
    }
}
