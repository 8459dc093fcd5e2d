//! What Suricata makes of a rule as a whole.

use crate::rules::{Buffer, Check, Rule, Section};

/// Messages are judged one at a time, so of a rule over two only the most telling buffer is kept.
pub fn keep_one_message(rule: &mut Rule) {
    let longest_content = |check: &Check| match check {
        Check::Content(content) if !content.negated => content.bytes.len(),
        _ => 0,
    };
    let sections = rule.sections.drain(..).filter(|section| section.buffer != Buffer::Unknown);
    let best = sections.max_by_key(|section| section.checks.iter().map(longest_content).max());
    rule.sections.extend(best);
    (rule.direction, rule.needs_flow) = (None, true);
    rule.fields.clear();
    rule.widen("buffers of more than one message");
}

/// It rewrites the contents of a buffer in hexadecimal, to the case in which it spells that buffer.
pub fn fold_case(rule: &mut Rule) {
    for section in rule.sections.iter_mut().filter(|section| section.transforms.is_empty()) {
        let fold = match section.buffer {
            Buffer::TlsSerial => <[u8]>::make_ascii_uppercase,
            Buffer::TlsFingerprint | Buffer::Ja3Hash | Buffer::Ja3sHash => {
                <[u8]>::make_ascii_lowercase
            }
            _ => continue,
        };
        for check in &mut section.checks {
            if let Check::Content(content) = check {
                fold(&mut content.bytes);
            }
        }
    }
}

/// On a protocol that lacks a buffer such as `file.data` or `ja3.hash`, it skips that buffer's checks,
/// and the raw payload alone decides.
pub fn skip_foreign_buffers(rule: &mut Rule) {
    let has_raw = rule.sections.iter().any(|section| section.buffer == Buffer::Payload);
    if has_raw && (rule.file_only || rule.header.required_services == ["quic", "tls"]) {
        rule.sections.retain(|section| section.buffer == Buffer::Payload);
        rule.header.required_services.clear();
        (rule.file_only, rule.needs_flow) = (false, true);
        rule.widen("raw payload beside a buffer of several protocols");
    }
}

/// Where a negated content is the fast pattern, Suricata 7 may leave the transforms out.
pub fn doubt_transforms(rule: &mut Rule) {
    let is_doubtful = |section: &Section| {
        let has = |negated| {
            section
                .checks
                .iter()
                .any(|it| matches!(it, Check::Content(content) if content.negated == negated))
        };
        !section.transforms.is_empty() && has(true) && !has(false)
    };
    if rule.sections.iter().any(is_doubtful) {
        let doubtful = rule.sections.iter_mut().filter(|section| is_doubtful(section));
        doubtful.for_each(|section| section.checks = vec![Check::Unknown]);
        rule.widen("negated content after a transform");
    }
}
