//! The configuration file.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};

use super::Options;
use super::values::{
    choice, duration, probability, size, size_of_flow, states, switch, variable, workers,
};
use crate::text;
use crate::yaml::{self, Scalar};

const MAX_FILE_BYTES: usize = 1 << 20;
/// Bounds the nesting before the YAML scanner sees it: its time for each token grows with the depth.
const MAX_BRACKETS: usize = 1000;

type Setter = fn(&mut Options, &str) -> Result<(), String>;

pub(super) const KEYS: &[(&str, Setter)] = &[
    ("iface", |o, v| add(&mut o.iface, v.parse())),
    ("read", |o, v| add(&mut o.read, Ok(v.into()))),
    ("bpf", |o, v| set(&mut o.bpf, Ok(v.into()))),
    ("bpf_file", |o, v| set(&mut o.bpf_file, Ok(v.into()))),
    ("kernel_filter", |o, v| set(&mut o.kernel_filter, choice(v))),
    ("capture_buffer", |o, v| set(&mut o.tuning.capture_buffer, size(v))),
    ("keep_offload", |o, v| set(&mut o.tuning.keep_offload, switch(v))),
    ("write", |o, v| set(&mut o.write, Ok(v.into()))),
    ("out_iface", |o, v| set(&mut o.out_iface, v.parse())),
    ("rules", |o, v| add(&mut o.rules, Ok(v.into()))),
    ("ids", |o, v| set(&mut o.ids, choice(v))),
    ("ids_config", |o, v| set(&mut o.ids_config, Ok(v.into()))),
    ("ids_args", |o, v| set(&mut o.ids_args, v.parse())),
    ("vars", |o, v| add(&mut o.vars, variable(v))),
    ("mode", |o, v| set(&mut o.mode, choice(v))),
    ("confirm", |o, v| set(&mut o.confirm, choice(v))),
    ("workers", |o, v| set(&mut o.workers, workers(v))),
    ("kernel", |o, v| set(&mut o.tuning.kernel, choice(v))),
    ("memory", |o, v| set(&mut o.memory, size(v))),
    ("long_flows", |o, v| set(&mut o.long_flows, choice(v))),
    ("protocol_events", |o, v| set(&mut o.protocol_events, choice(v))),
    ("keep_logs", |o, v| v.split(',').try_for_each(|it| add(&mut o.keep_logs, choice(it.trim())))),
    ("hold_per_flow", |o, v| set(&mut o.tuning.hold_per_flow, size_of_flow(v))),
    ("hold_time", |o, v| set(&mut o.tuning.hold_time, duration(v))),
    ("inspect_encrypted", |o, v| set(&mut o.tuning.inspect_encrypted, switch(v))),
    ("max_states", |o, v| set(&mut o.max_states, states(v))),
    ("max_error", |o, v| set(&mut o.max_error, probability(v))),
    ("model", |o, v| set(&mut o.model, Ok(v.into()))),
    ("relearn_every", |o, v| set(&mut o.relearn_every, duration(v))),
    ("method", |o, v| set(&mut o.tuning.method, choice(v))),
    ("allow_pruning", |o, v| set(&mut o.tuning.allow_pruning, switch(v))),
    ("label", |o, v| set(&mut o.tuning.label, choice(v))),
    ("simplify", |o, v| set(&mut o.tuning.simplify, switch(v))),
    ("audit_rate", |o, v| set(&mut o.audit_rate, probability(v))),
    ("ids_alerts", |o, v| set(&mut o.ids_alerts, Ok(v.into()))),
    ("control_rate", |o, v| set(&mut o.control_rate, probability(v))),
    ("control_grace", |o, v| set(&mut o.tuning.control_grace, duration(v))),
    ("metrics", |o, v| set(&mut o.metrics, v.parse())),
    ("summary", |o, v| set(&mut o.summary, Ok(v.into()))),
];

fn set<T>(slot: &mut Option<T>, value: Result<T, String>) -> Result<(), String> {
    slot.replace(value?).map_or(Ok(()), |_| Err("it takes one value".into()))
}

fn add<T>(list: &mut Vec<T>, value: Result<T, String>) -> Result<(), String> {
    value.map(|value| list.push(value))
}

/// Reads a file. Its relative paths start from its own folder.
pub fn read(path: &Path) -> anyhow::Result<Options> {
    let text = text::read_settings(path)?;
    let mut options = parse(&text).with_context(|| path.display().to_string())?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let Options { read, bpf_file, write, rules, ids_config, model, ids_alerts, summary, .. } =
        &mut options;
    let paths = [bpf_file, write, ids_config, model, ids_alerts, summary].into_iter().flatten();
    paths
        .chain(read)
        .chain(rules)
        .filter(|path| *path != Path::new("-"))
        .for_each(|path: &mut PathBuf| *path = folder.join(&*path));
    Ok(Options { config: Some(path.into()), ..options })
}

pub fn parse(text: &str) -> anyhow::Result<Options> {
    ensure!(
        text.len() <= MAX_FILE_BYTES,
        "it is larger than 1 MiB; check that it is the right file"
    );
    ensure!(
        text.matches(['[', '{']).count() <= MAX_BRACKETS,
        "it opens more than {MAX_BRACKETS} brackets; keep long lists of variables in `ids_config`"
    );
    let scalars = yaml::scalars(text).map_err(|cause| anyhow!("{cause}; {}", yaml_cure(text)))?;
    let mut options = Options::default();
    for scalar in
        scalars.iter().filter(|scalar| !scalar.path.is_empty() || !scalar.value.is_empty())
    {
        let key = scalar.path.split(['.', '[']).next().unwrap_or_default();
        apply(&mut options, key, scalar)
            .map_err(|cause| anyhow!("{}{cause}", place_of(key, text)))?;
    }
    ensure!(
        options.iface.is_empty() || options.read.is_empty(),
        "iface and read exclude each other; keep one"
    );
    ensure!(
        options.bpf.is_none() || options.bpf_file.is_none(),
        "bpf and bpf_file exclude each other; keep one"
    );
    ensure!(
        options.max_states.is_none() || options.max_error.is_none(),
        "max_states and max_error exclude each other; keep one"
    );
    Ok(options)
}

/// Hands a scalar to its key's setter as the text that a flag would have: the items of a list one
/// by one, and the entries of a map as `NAME=VALUE`.
fn apply(options: &mut Options, key: &str, scalar: &Scalar) -> Result<(), String> {
    if [&scalar.path, &scalar.value].iter().any(|text| text.contains(text::UNREADABLE)) {
        return Err(text::NOT_UNICODE.into());
    }
    if key.is_empty() {
        return Err("expected lines of the form `key: value`".into());
    }
    let Some((_, setter)) = KEYS.iter().find(|(known, _)| *known == key) else {
        let key: String = key.chars().take(60).collect();
        return Err(format!("unknown key `{key}`; did you mean `{}`?", nearest_key(&key)));
    };
    let Scalar { path, tag, value } = scalar;
    let result = match &path[key.len()..] {
        _ if tag.is_some() => Err("put a value that starts with ! in quotes".into()),
        // A key without a value keeps its default.
        "" if value.is_empty() => Ok(()),
        "" | "[]" => setter(options, value),
        inner if key == "vars" && !inner.contains('[') => {
            setter(options, &format!("{}={value}", &inner[1..]))
        }
        _ => Err("expected text; put a value with brackets or a colon in quotes".into()),
    };
    result.map_err(|cause| format!("{key}: {cause}"))
}

/// Text that was copied from a web page has spaces that only look right.
fn yaml_cure(text: &str) -> String {
    let is_odd = |line: &str| line.split('#').next().is_some_and(|code| code.contains('\u{a0}'));
    text.lines().position(is_odd).map_or("mend the YAML".into(), |index| {
        format!("replace the no-break space in line {} by a plain one", index + 1)
    })
}

fn nearest_key(typed: &str) -> &'static str {
    let typed = typed.to_lowercase();
    // People seldom get the first letter wrong.
    let likeness = |known: &&str| {
        let same_initial = known.chars().next() == typed.chars().next();
        (1000.0 * strsim::normalized_damerau_levenshtein(known, &typed)) as u32
            + 150 * u32::from(same_initial)
    };
    KEYS.iter().map(|(known, _)| *known).max_by_key(likeness).unwrap_or_default()
}

/// "line 7: ", if the key starts a line.
fn place_of(key: &str, text: &str) -> String {
    let starts = |line: &str| line.strip_prefix(key).is_some_and(|rest| rest.starts_with(':'));
    text.lines().position(starts).map_or(String::new(), |index| format!("line {}: ", index + 1))
}
