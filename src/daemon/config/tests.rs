use std::fs;

use super::values::{duration, size};
use super::*;

const EXAMPLE: &str = include_str!("../../../config/config.yaml");

fn error_of(text: &str) -> String {
    format!("{:#}", file::parse(text).unwrap_err())
}

/// A file system of its own, with these files.
fn root_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for (path, text) in files {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    root
}

fn live() -> Options {
    Options { iface: vec!["eth0".parse().unwrap()], ..Options::default() }
}

#[test]
fn the_example_file_changes_nothing_until_it_is_edited() {
    assert_eq!(file::parse(EXAMPLE).unwrap(), Options::default());
    assert_eq!(file::parse("").unwrap(), Options::default());
}

#[test]
fn the_example_file_and_the_manual_show_every_key() {
    let manual = include_str!("../../../docs/configuration.md");
    for (key, _) in file::KEYS {
        let start =
            EXAMPLE.find(&format!("\n#{key}:")).unwrap_or_else(|| panic!("{key} has no example"));
        let mut lines =
            EXAMPLE[start + 1..].lines().map(|line| line.strip_prefix('#').unwrap_or(""));
        let first = lines.next().into_iter();
        let setting: Vec<_> =
            first.chain(lines.take_while(|line| line.starts_with("  "))).collect();
        assert_ne!(file::parse(&setting.join("\n")).unwrap(), Options::default(), "{key}");
        assert!(manual.contains(&format!("| `{key}` |")), "{key} is not in the manual");
    }
}

#[test]
fn the_example_file_shows_the_real_defaults() {
    let shown = |key: &str| {
        EXAMPLE.lines().find_map(|line| line.strip_prefix(&format!("#{key}: "))).unwrap()
    };
    let limits = Settings::default().limits;
    assert_eq!(size(shown("memory")), Ok(limits.memory));
    assert_eq!(size(shown("hold_per_flow")), Ok(limits.held_per_flow));
    assert_eq!(duration(shown("hold_time")), Ok(limits.hold_time));
    assert_eq!(size(shown("capture_buffer")), Ok(DEFAULT_CAPTURE_BUFFER));
    assert_eq!(duration(shown("relearn_every")), Ok(DEFAULT_RELEARN_EVERY));
}

#[test]
fn an_unknown_key_names_the_nearest() {
    for (typo, meant) in [
        ("workrs", "workers"),
        ("max-states", "max_states"),
        ("rule", "rules"),
        ("interface", "iface"),
        ("relearn_evry", "relearn_every"),
        ("METRICS", "metrics"),
    ] {
        let expected = format!("line 2: unknown key `{typo}`; did you mean `{meant}`?");
        assert_eq!(error_of(&format!("bpf: tcp\n{typo}: 1\n")), expected);
    }
}

#[test]
fn a_bad_value_gets_its_line_and_what_is_expected() {
    for (text, expected) in [
        ("\nworkers: 0", "line 2: workers: expected a whole number from 1 to 256"),
        ("audit_rate: .nan", "line 1: audit_rate: expected a number from 0 to 1"),
        ("mode: fast", "line 1: mode: expected one of flow, packet"),
        ("memory: 1e99GiB", "line 1: memory: expected a size"),
        ("hold_per_flow: 4GiB", "of at most 1GiB"),
        ("relearn_every: 0", "line 1: relearn_every: expected a duration"),
        ("workers: 1\nworkers: 2", "line 1: workers: it takes one value"),
        ("vars:\n  HOME_NET: [10.0.0.0/8]", "put a value with brackets or a colon in quotes"),
        ("vars:\n  EXTERNAL_NET: !$HOME_NET", "starts with ! in quotes"),
        ("max_states: 9\nmax_error: 0.1", "exclude each other"),
        ("mode:\u{a0}flow\nworkers: 1", "no-break space in line 1"),
        ("just some words", "lines of the form `key: value`"),
    ] {
        assert!(error_of(text).contains(expected), "{text}: {}", error_of(text));
    }
}

#[test]
fn a_file_beyond_the_limits_is_refused() {
    assert!(
        error_of(&format!("rules: {}", "[".repeat(500_000))).contains("more than 1000 brackets")
    );
    assert!(error_of(&format!("rules:\n{}x", "- ".repeat(100_000))).contains("recursion limit"));
    assert!(error_of(&"#".repeat(2 << 20)).contains("larger than 1 MiB"));
    let repeats =
        format!("bpf: &big {}\nrules: [{}]", "x".repeat(100_000), "*big,".repeat(100_000));
    assert!(error_of(&repeats).contains("over 64 MiB"));
}

#[test]
fn values_are_read_as_people_write_them() {
    assert_eq!([size("1536"), size("1.5k"), size("1.5 KiB")], [Ok(1536), Ok(1536), Ok(1536)]);
    assert_eq!(
        [duration("90"), duration("1m 30s"), duration("1.5m")],
        [90; 3].map(|s| Ok(Duration::from_secs(s)))
    );
    for text in ["9100", ":9100", "127.0.0.1:9100", "localhost:9100"] {
        assert_eq!(text.parse(), Ok(Listen::At(([127, 0, 0, 1], 9100).into())));
    }
}

#[test]
fn flags_override_the_file() {
    let file =
        "read: a.pcap\nrules: [a, b]\nworkers: 4\nmax_states: 9\nvars: {A: 1, B: 2}\nconfirm: off";
    let flags = Options {
        rules: vec!["c".into()],
        max_error: Some(0.5),
        vars: vec![("A".into(), "3".into())],
        ..live()
    };
    let expected = Options {
        workers: Some(4),
        confirm: Some(Switch::Off),
        vars: vec![("B".into(), "2".into()), ("A".into(), "3".into())],
        ..flags.clone()
    };
    assert_eq!(flags.over(file::parse(file).unwrap()), expected);
}

#[test]
fn rules_come_from_the_system_file_then_an_ids_then_the_examples() {
    let files = [
        (SYSTEM_FILE, "rules: own.rules"),
        ("etc/snort/snort.lua", ""),
        ("etc/snort/rules/local.rules", ""),
        ("var/lib/suricata/rules/suricata.rules", ""),
        ("etc/suricata/suricata.yaml", ""),
    ];
    for (first, expected) in [
        (0, "/etc/appreal-filter/own.rules, settings from /etc/appreal-filter/config.yaml"),
        (1, "/etc/snort/rules, variables from /etc/snort/snort.lua"),
        (2, "/etc/suricata/suricata.yaml"),
        (4, "the built-in examples"),
    ] {
        let root = root_with(&files[first..]);
        let origin = Config::resolve_under(root.path(), live()).unwrap().origin();
        assert_eq!(origin.replace(root.path().to_str().unwrap(), ""), expected);
    }
}

#[test]
fn a_capture_tried_by_hand_never_reaches_the_services_output() {
    let root = root_with(&[(
        SYSTEM_FILE,
        "iface: eth0\nrules: /own.rules\nout_iface: ids0\nmodel: /model",
    )]);
    let flags = Options { read: vec!["a.pcap".into()], ..Options::default() };
    let config = Config::resolve_under(root.path(), flags).unwrap();
    assert_eq!(config.options.rules, [Path::new("/own.rules")]);
    assert_eq!(
        (config.is_live(), config.options.out_iface, config.options.model),
        (false, None, None)
    );
}

#[test]
fn what_would_blind_the_ids_is_refused() {
    for (file, expected) in [
        ("write: out.pcap", "built-in examples"),
        ("out_iface: ids0", "built-in examples"),
        ("rules: a.rules\nmethod: prune", "allow_pruning"),
        ("rules: a.rules\nout_iface: eth0", "captured again"),
        ("rules: a.rules\nwrite: ./a.rules", "would be overwritten"),
    ] {
        let root = root_with(&[(SYSTEM_FILE, file), ("etc/appreal-filter/a.rules", "")]);
        let error = Config::resolve_under(root.path(), live()).err().unwrap().to_string();
        assert!(error.contains(expected), "{error}");
    }
}
