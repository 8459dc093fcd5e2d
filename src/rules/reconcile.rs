//! Where the IDS's settings and quirks make a rule match more than it says.

use super::{Buffer, Check, Content, Pcre, Rule, Value};
use crate::ids::Profile;

/// What the rules and the IDS's settings mean for each other.
pub fn reconcile(rules: &mut [Rule], profile: &mut Profile, mut promoted: Vec<u32>) {
    if rules.iter().any(|rule| rule.stores_files) {
        profile.allow_for_stored_files();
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
