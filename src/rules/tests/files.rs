use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::*;
use crate::ids::{BodyLimit, Reading};

const RULE: &str = "alert tcp $EXTERNAL_NET any -> $HOME_NET $HTTP_PORTS (content:\"a\"; sid:1;)\n";

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

fn configured(folder: &TempDir, name: &str) -> Sources {
    Sources {
        ids_config: Some(folder.path().join(name)),
        reading: Reading::FromFiles,
        ..Sources::default()
    }
}

/// Each configuration below sets the same variables, in its own way.
#[track_caller]
fn assert_variables_apply(loaded: Loaded) {
    assert_eq!(loaded.warnings, [""; 0]);
    let header = only_rule(loaded).header;
    assert_eq!(header.destination.v4.0, [0x0a00_0000..=0x0aff_ffff]);
    assert_eq!(header.source.v4.0, [0..=0x09ff_ffff, 0x0b00_0000..=u32::MAX]);
    assert_eq!(header.destination_ports.0, [80..=81]);
}

#[test]
fn folders_and_includes_give_each_file_once() {
    let folder = folder(&[
        ("a.rules", "include deep/b.txt\nalert ip any any -> any any (sid:2;)"),
        ("deep/b.txt", "include ../a.rules\nalert ip any any -> any any (sid:1;)"),
        ("deep/c.rules", "alert ip any any -> any any (sid:3;)"),
        ("deep/empty.rules", ""),
        ("notes.md", "alert ip any any -> any any (sid:4;)"),
    ]);
    let loaded =
        load(&Sources { paths: vec![folder.path().into()], ..Sources::default() }).unwrap();
    assert_eq!(Vec::from_iter(loaded.rules.iter().filter_map(|rule| rule.sid)), [1, 2, 3]);
}

#[test]
fn snort_lua_gives_variables_and_rules() {
    let main = "HOME_NET = '10.0.0.0/8' -- ours\nEXTERNAL_NET = '!' .. HOME_NET\ninclude 'defaults.lua'\n\
        --[[ HOME_NET = 'any' ]]\nssl = { } ssh = { } wizard = { }\n\
        binder = { { when = { ports = '53' }, use = { type = 'dns' } }, { use = { type = 'wizard' } } }\n\
        ips = { variables = defaults, rules = [[\ninclude $RULE_PATH/a.rules\n]] }\n\
        defaults.ports.HTTP_PORTS = WEB .. ' 81'\nif tweaks ~= nil then include(tweaks .. '.lua') end\n";
    let defaults = "WEB = [[\n 80\n]]\ndefaults = { nets = { HOME_NET = HOME_NET, EXTERNAL_NET = EXTERNAL_NET },\n\
        paths = { RULE_PATH = 'rules' }, ports = { HTTP_PORTS = '1' } }";
    let tuned =
        "include 'snort.lua'\nif os.getenv('LAB') then defaults.nets.HOME_NET = '192.0.2.1' end";
    let folder = folder(&[
        ("snort.lua", main),
        ("defaults.lua", defaults),
        ("tuned.lua", tuned),
        ("rules/a.rules", RULE),
    ]);

    let stock = load(&configured(&folder, "snort.lua")).unwrap();
    assert_eq!(stock.ids, Some(Ids::Snort));
    assert_variables_apply(stock);
    let tuned = load(&configured(&folder, "tuned.lua")).unwrap();
    assert_eq!(only_rule(tuned).widened, ["$HOME_NET is not set"]);
}

#[test]
fn a_lua_field_of_computed_name_may_be_any_variable() {
    let lua = "HOME_NET = '10.0.0.0/8' nets = { HOME_NET = HOME_NET } nets[name()] = 'any'\n\
        ips = { variables = { nets = nets } }";
    let folder = folder(&[("snort.lua", lua)]);
    let sources = configured(&folder, "snort.lua");
    let loaded = load_text("x", b"alert ip $HOME_NET any -> any any ()", &sources).unwrap();
    assert_eq!(only_rule(loaded).widened, ["$HOME_NET is not set"]);
}

#[test]
fn snort_conf_gives_variables_and_rules() {
    let conf = "ipvar HOME_NET 10.0.0.0/8 # ours\nipvar EXTERNAL_NET !$HOME_NET\nportvar HTTP_PORTS 80\n\
        portvar HTTP_PORTS [$HTTP_PORTS,81]\nvar RULE_PATH rules\nconfig checksum_mode: all\n\
        preprocessor ssl: ports { 443 }, \\\n  noinspect_encrypted\ninclude classification.config\n\
        include $RULE_PATH/a.rules\n";
    let folder = folder(&[("snort.conf", conf), ("rules/a.rules", RULE), ("other.rules", RULE)]);
    let sources = configured(&folder, "snort.conf");
    assert_variables_apply(load(&sources).unwrap());
    let mut other =
        load(&Sources { paths: vec![folder.path().join("other.rules")], ..sources }).unwrap();
    assert!(other.warnings.remove(0).contains("a.rules, which the IDS's configuration loads"));
    assert_variables_apply(other);
}

#[test]
fn suricata_yaml_gives_variables_and_rules() {
    let main = "%YAML 1.1\n---\nvars:\n  address-groups: !include nets.yaml\n  port-groups:\n    HTTP_PORTS: 1\n\
        default-rule-path: rules\nrule-files:\n  - '*.rules'\ninclude: ports.yaml\ninclude: tunnels.yaml\n";
    let folder = folder(&[
        ("suricata.yaml", main),
        ("nets.yaml", "HOME_NET: \"[10.0.0.0/8]\"\nEXTERNAL_NET: \"!$HOME_NET\""),
        ("ports.yaml", "vars.port-groups.HTTP_PORTS: \"[80,81]\""),
        ("tunnels.yaml", "decoder: { teredo: { enabled: no } }"),
        ("rules/a.rules", RULE),
    ]);
    let mut sources = configured(&folder, "suricata.yaml");
    let loaded = load(&sources).unwrap();
    assert_eq!(loaded.ids, Some(Ids::Suricata));
    assert_variables_apply(loaded);

    sources.variables.push(("HTTP_PORTS".into(), "8080".into()));
    assert_eq!(only_rule(load(&sources).unwrap()).header.destination_ports.0, [8080..=8080]);
}

fn sids(loaded: &Loaded) -> Vec<u32> {
    loaded.rules.iter().filter_map(|rule| rule.sid).collect()
}

fn rule(action: &str, sid: u32) -> String {
    format!("{action} ip any any -> any any (ttl:1; sid:{sid};)\n")
}

#[test]
fn wildcards_mean_what_they_do_to_suricata() {
    let yaml =
        "default-rule-path: .\nrule-files: ['*/local.rules', 'v[[:digit:]]?.rules', gone.rules]";
    let folder = folder(&[
        ("suricata.yaml", yaml),
        ("site/local.rules", &rule("alert", 1)),
        ("v1a.rules", &rule("alert", 2)),
        ("vxa.rules", &rule("alert", 3)),
    ]);
    let loaded = load(&configured(&folder, "suricata.yaml")).unwrap();
    assert_eq!(sids(&loaded), [1, 2]);
    assert!(loaded.warnings.concat().contains("gone.rules does not exist"));

    let paths = vec![folder.path().join("v*.rules")];
    let loaded = load(&Sources { paths, ..configured(&folder, "suricata.yaml") }).unwrap();
    assert_eq!(sids(&loaded), [2, 3]);
    assert!(loaded.warnings.concat().contains("local.rules, which the IDS's configuration loads"));
}

#[test]
fn snort_loads_its_configured_rules_beside_the_given_ones() {
    let lua = format!("ips = {{ include = 'a.rules', rules = [[{}]] }}", rule("alert", 3));
    let folder = folder(&[
        ("snort.lua", &lua),
        ("a.rules", &rule("alert", 2)),
        ("b.rules", &rule("alert", 1)),
    ]);
    let sources = Sources {
        paths: vec![folder.path().join("b.rules")],
        ids_args: vec!["--rule".into(), rule("alert", 4)],
        ..configured(&folder, "snort.lua")
    };
    let loaded = load(&sources).unwrap();
    assert_eq!(sids(&loaded), [1, 2, 3, 4]);
    assert!(loaded.warnings[0].contains("a.rules and 2 more; the IDS loads them"));
}

#[test]
fn a_setting_can_turn_a_pass_into_an_alert() {
    let rules = rule("pass", 7) + &rule("pass", 8);
    let filter = "rate_filter gen_id 1, sig_id 7, track by_src, count 1, new_action alert";
    for (name, text, expected) in [
        ("snort.lua", "ips = { }", [false, false]),
        ("snort.lua", "ips = { states = 'alert ( sid:7; enable:yes; )' }", [true, false]),
        ("snort.lua", "rate_filter = { { sid = 8, new_action = 'alert' } }", [false, true]),
        ("snort.lua", "ips = { action_override = 'alert' }", [true, true]),
        (
            "snort.lua",
            "ips = { action_map = { { replace = 'pass', with = 'alert' } } }",
            [true, true],
        ),
        ("suricata.yaml", "threshold-file: limits.config", [true, false]),
    ] {
        let folder = folder(&[(name, text), ("limits.config", filter)]);
        let loaded = load_text("x", rules.as_bytes(), &configured(&folder, name)).unwrap();
        assert_eq!(Vec::from_iter(loaded.rules.iter().map(|rule| rule.alerts)), expected, "{text}");
    }
}

#[test]
fn a_rule_that_stores_files_lifts_the_limits() {
    let yaml =
        "stream.reassembly.depth: 1mb\noutputs: [{file-store: {enabled: yes, stream-depth: 0}}]";
    let folder = folder(&[("suricata.yaml", yaml)]);
    let limits = |options: &str| {
        let text = format!("alert http any any -> any any ({options})");
        let profile =
            load_text("x", text.as_bytes(), &configured(&folder, "suricata.yaml")).unwrap().profile;
        (profile.flows.stream_depth, profile.http.body_limits[1])
    };
    assert_eq!(limits("sid:1;"), (Some(1 << 20), BodyLimit::Certain(4096)));
    assert_eq!(limits("filestore;"), (None, BodyLimit::Possible(4096)));
}

#[test]
fn what_cannot_be_loaded_is_an_error_with_its_cure() {
    let folder = folder(&[
        ("empty.rules", "# none\n"),
        ("gone.rules", "\ninclude nowhere.rules"),
        ("path.rules", "include $P/a.rules"),
    ]);
    for (name, expected) in [
        ("empty.rules", "empty.rules; point --rules at"),
        ("gone.rules", "gone.rules:2: cannot find the included file"),
        ("path.rules", "path.rules:1: $P is not set; add --var"),
        ("missing.rules", "No such file"),
    ] {
        let error = load(&Sources { paths: vec![folder.path().join(name)], ..Sources::default() })
            .unwrap_err();
        assert!(format!("{error:#}").contains(expected), "{error:#}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_public_rule_sets_load_whole() {
    let shared = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/rules");
    for (name, vars, count, ids) in [
        ("snort3-community.rules", "snort.vars", 4017, Some(Ids::Snort)),
        ("snort2-gpl.rules", "suricata.vars", 2766, None),
        ("et-open.rules", "suricata.vars", 24_827, Some(Ids::Suricata)),
    ] {
        let vars = ["snort.vars", vars]
            .map(|vars| fs::read_to_string(shared.join(vars)).unwrap())
            .concat();
        let variables = vars.lines().filter_map(|line| line.split_once('='));
        let variables = variables.map(|(name, value)| (name.into(), value.into())).collect();
        let loaded =
            load(&Sources { paths: vec![shared.join(name)], variables, ..Sources::default() })
                .unwrap();
        assert_eq!(loaded.warnings, [""; 0], "{name}");
        assert_eq!((loaded.rules.len(), loaded.ids), (count, ids));
        assert!(loaded.rules.iter().all(|rule| rule.sid.is_some()));
    }
}
