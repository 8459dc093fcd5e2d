use super::*;

fn load_header(source: &str, ports: &str) -> Loaded {
    let variables = [
        ("HOME", "[10.0.0.0/8, fd00::/8]"),
        ("AWAY", "!$HOME"),
        ("WEB", "80 8000:8010"),
        ("LOOP", "$LOOP"),
    ];
    let variables = variables.map(|(name, value)| (name.into(), value.into())).into();
    let text = format!("alert tcp {source} any -> any {ports} (sid:1;)");
    load_text("x", text.as_bytes(), &Sources { variables, ..Sources::default() }).unwrap()
}

#[test]
fn addresses_follow_lists_and_negations() {
    let probes = ["10.0.0.1", "10.1.0.1", "192.0.2.1", "fd00::1", "2001:db8::1"];
    for (source, expected) in [
        ("$HOME", "11010"),
        ("$AWAY", "00101"),
        ("!$AWAY", "11010"),
        ("[$HOME, !10.1.0.0/255.255.0.0]", "10010"),
        ("![10.0.0.1, [192.0.2.0-192.0.2.9]]", "01011"),
        ("[!10.0.0.1,!fd00::1]", "01101"),
        ("![$HOME,!10.1.0.1]", "01101"),
        // Snort flattens this into one list, so all of $HOME counts.
        ("[192.0.2.1,!$AWAY]", "11110"),
        ("0.0.0.0/0", "11111"),
        ("$UNSET", "11111"),
        ("!$UNSET", "11111"),
        ("!any", "11111"),
        ("$LOOP", "11111"),
    ] {
        let header = only_rule(load_header(source, "any")).header;
        let holds =
            |probe: &str| if header.source.contains(probe.parse().unwrap()) { '1' } else { '0' };
        assert_eq!(String::from_iter(probes.map(holds)), expected, "{source}");
    }
}

#[test]
fn ports_follow_ranges_and_negations() {
    for (ports, expected) in [
        ("$WEB", vec![80..=80, 8000..=8010]),
        ("[:10,!5,65000:]", vec![0..=4, 6..=10, 65000..=65535]),
        ("![0:1023,65535]", vec![1024..=65534]),
        ("!$UNSET", vec![0..=65535]),
        ("99999", vec![0..=65535]),
    ] {
        assert_eq!(
            only_rule(load_header("any", ports)).header.destination_ports.0,
            expected,
            "{ports}"
        );
    }
}

#[test]
fn an_unset_variable_is_reported_once() {
    let loaded = load_header("$UNSET", "$UNSET");
    assert_eq!(loaded.rules[0].widened, ["$UNSET is not set"]);
    assert_eq!(loaded.warnings.len(), 1);
}
