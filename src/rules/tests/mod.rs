mod files;
mod headers;
mod installed;
mod options;
mod syntax;

use super::*;

fn load_as(ids: Option<Ids>, text: &str) -> Loaded {
    load_text("test.rules", text.as_bytes(), &Sources { ids, ..Sources::default() }).unwrap()
}

fn only_rule(loaded: Loaded) -> Rule {
    let [rule] = loaded.rules.try_into().unwrap();
    rule
}

fn suricata(options: &str) -> Rule {
    only_rule(load_as(Some(Ids::Suricata), &format!("alert tcp any any -> any any ({options})")))
}

fn snort3(options: &str) -> Rule {
    only_rule(load_as(None, &format!("alert tcp any any -> any any ({options} rem:\"\";)")))
}

fn snort2(options: &str) -> Rule {
    let rule = format!("alert tcp any any -> any any ({options} threshold:type both;)");
    only_rule(load_as(Some(Ids::Snort), &rule))
}

/// A rule's sections in short: `+` marks a relative check, `@` a skip and `/` a span.
fn outline(rule: &Rule) -> String {
    let section = |section: &Section| {
        let checks: Vec<String> = section.checks.iter().map(outline_check).collect();
        let field = section.field.iter().map(|field| format!(":{field}"));
        let transforms = section.transforms.iter().map(|transform| format!(":{transform:?}"));
        let suffix: String = field.chain(transforms).collect();
        format!("{:?}{suffix}({})", section.buffer, checks.join(" "))
    };
    rule.sections.iter().map(section).collect::<Vec<_>>().join(" ")
}

fn outline_check(check: &Check) -> String {
    let mark = |is_set: bool, mark: &'static str| if is_set { mark } else { "" };
    let marks = |negated, relative| format!("{}{}", mark(negated, "!"), mark(relative, "+"));
    let value = |value: Value| match value {
        Value::Number(number) => number.to_string(),
        Value::Variable(number) => format!("v{number}"),
    };
    match check {
        Check::Content(it) => [
            marks(it.negated, it.relative),
            it.bytes.escape_ascii().to_string(),
            mark(it.nocase, "~").into(),
            if it.skip == Value::Number(0) {
                String::new()
            } else {
                format!("@{}", value(it.skip))
            },
            it.span.map(|span| format!("/{}", value(span))).unwrap_or_default(),
            mark(it.at_end, "$").into(),
        ]
        .concat(),
        Check::Pcre(it) => {
            let source = String::from_utf8_lossy(&it.source);
            format!("{}/{source}/{}", marks(it.negated, it.relative), it.flags)
        }
        Check::DataAt { index, relative, negated } => {
            format!("{}at{}", marks(*negated, *relative), value(*index))
        }
        Check::Length { interval, .. } if interval.high == u64::MAX => {
            format!("{}..", interval.low)
        }
        Check::Length { interval, .. } => format!("{}..={}", interval.low, interval.high),
        Check::ByteTest(_) => "test".into(),
        Check::ByteJump(_) => "jump".into(),
        Check::ByteExtract(_) => "extract".into(),
        Check::Unknown => "?".into(),
    }
}
