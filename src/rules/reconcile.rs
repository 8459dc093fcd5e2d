//! Where the IDS's settings and quirks make a rule match more than it says.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{
    Addresses, Buffer, Check, Content, Header, Pcre, Ranges, Rule, Section, Transport, Value,
};
use crate::ids::Profile;

/// What the rules and the IDS's settings mean for each other.
pub fn reconcile(rules: &mut [Rule], profile: &mut Profile, mut promoted: Vec<u32>) {
    if rules.iter().any(|rule| rule.stores_files) {
        profile.allow_for_stored_files();
    }
    if profile.encryption.contentless_rules_outlast_ssh && rules.iter().any(is_contentless_on_ssh) {
        profile.encryption.ssh_packets = None;
    }
    if profile.matching.zero_equals_any_address {
        open_headers_at_zero(rules);
    }
    promoted.sort_unstable();
    for rule in rules {
        rule.alerts |=
            [0, rule.sid.unwrap_or(0)].iter().any(|sid| promoted.binary_search(sid).is_ok());
        for check in rule.sections.iter_mut().flat_map(|section| &mut section.checks) {
            if let Check::Pcre(pcre @ Pcre { negated: true, .. }) = check {
                pcre.match_limit = profile.matching.negated_pcre_limit;
            }
        }
        if profile.matching.negated_pcre_loses_cursor {
            loosen_after_negated_pcre(rule);
        }
        if profile.matching.offsets_count_from_file {
            loosen_offsets_in_files(rule);
        }
    }
}

fn is_contentless_on_ssh(rule: &Rule) -> bool {
    let Header { transport, required_services: services, .. } = &rule.header;
    let is_content =
        |check: &Check| matches!(check, Check::Content(Content { negated: false, .. }));
    let is_contentless =
        |it: &Section| it.buffer == Buffer::Payload && !it.checks.iter().any(is_content);
    matches!(transport, Transport::Tcp | Transport::Any)
        && (services.is_empty() || services.iter().any(|name| name == "ssh"))
        && !rule.packets_only
        && !rule.sections.is_empty()
        && rule.sections.iter().all(is_contentless)
}

/// A network at address zero holds every host. A rule whose header differs from such a one only in
/// its addresses may pass for equal, and so get that header.
fn open_headers_at_zero(rules: &mut [Rule]) {
    let (v4, v6) = (Ranges(vec![0..=u32::MAX]), Ranges(vec![0..=u128::MAX]));
    let any = Arc::new(Addresses { v4, v6, names_zero: false });
    let rest = |it: &Header| (it.transport, it.source_ports.clone(), it.destination_ports.clone());
    let ends: [fn(&mut Header) -> &mut Arc<Addresses>; 2] =
        [|header| &mut header.source, |header| &mut header.destination];
    for end in ends {
        let at_zero: FxHashSet<_> = rules
            .iter_mut()
            .filter_map(|rule| end(&mut rule.header).names_zero.then(|| rest(&rule.header)))
            .collect();
        for rule in rules.iter_mut().filter(|rule| at_zero.contains(&rest(&rule.header))) {
            if std::mem::replace(end(&mut rule.header), any.clone()) != any {
                rule.widened.push("a header like one with 0.0.0.0".into());
            }
        }
    }
}

/// A relative `pcre` that follows a negated one may search from the buffer's start.
fn loosen_after_negated_pcre(rule: &mut Rule) {
    for checks in rule.sections.iter_mut().map(|section| &mut section.checks) {
        for index in (1..checks.len()).rev() {
            if let [
                Check::Pcre(Pcre { negated: true, .. }),
                Check::Pcre(Pcre { relative: true, .. }),
            ] = checks[index - 1..=index]
            {
                checks.insert(index, Check::Unknown);
                rule.widened.push("a relative pcre after a negated one".into());
            }
        }
    }
}

/// A content with an `offset` may also match earlier, and a negated one may always hold.
fn loosen_offsets_in_files(rule: &mut Rule) {
    if rule.sections.iter().all(|section| section.buffer != Buffer::FileData) {
        return;
    }
    let mut is_loosened = false;
    for check in rule.sections.iter_mut().flat_map(|section| &mut section.checks) {
        let Check::Content(Content { relative: false, negated, skip, span, .. }) = check else {
            continue;
        };
        match (*skip, *negated) {
            (Value::Number(0), false) => continue,
            (Value::Number(0), true) if span.is_none() => continue,
            (Value::Number(offset @ 1..), false) => {
                *skip = Value::Number(0);
                *span = match *span {
                    Some(Value::Number(depth)) => Some(Value::Number(depth.saturating_add(offset))),
                    _ => None,
                };
            }
            // `offset 0` cannot be told from none, and with it the search can fail at once.
            (_, true) => *check = Check::Unknown,
            _ => continue,
        }
        is_loosened = true;
    }
    rule.widened.extend(is_loosened.then(|| "offset in file_data".into()));
}
