use crate::rules::config::IdsSettings;
use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::*;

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
    Sources { ids_config: Some(folder.path().join(name)), ..Sources::default() }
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
fn snort_lua_gives_variables_rules_and_settings() {
    let main = "HOME_NET = '10.0.0.0/8' -- ours\nEXTERNAL_NET = '!' .. HOME_NET\ninclude 'defaults.lua'\n\
        --[[ HOME_NET = 'any' ]]\nssl = { } ssh = { } wizard = { }\n\
        binder = { { when = { ports = '53' }, use = { type = 'dns' } }, { use = { type = 'wizard' } } }\n\
        ips = { variables = defaults, rules = [[\ninclude $RULE_PATH/a.rules\n]] }\n\
        defaults.ports.HTTP_PORTS = WEB .. ' 81'\nif tweaks ~= nil then include(tweaks .. '.lua') end\n";
    let defaults = "WEB = [[\n 80\n]]\ndefaults = { nets = { HOME_NET = HOME_NET, EXTERNAL_NET = EXTERNAL_NET },\n\
        paths = { RULE_PATH = 'rules' }, ports = { HTTP_PORTS = '1' } }";
    let tuned = "include 'snort.lua'\nssl = nil\nhttp_inspect = { decompress_pdf = true }\n\
        table.insert(binder, { when = { ports = '81' }, use = { type = 'http_inspect' } })\n\
        if os.getenv('LAB') then defaults.nets.HOME_NET = '192.0.2.1' end";
    let folder = folder(&[
        ("snort.lua", main),
        ("defaults.lua", defaults),
        ("tuned.lua", tuned),
        ("rules/a.rules", RULE),
    ]);

    let stock = load(&configured(&folder, "snort.lua")).unwrap();
    assert_eq!(
        (stock.ids, stock.ids_is_certain, stock.settings),
        (Ids::Snort, true, IdsSettings::default())
    );
    assert_variables_apply(stock);
    let tuned = load(&configured(&folder, "tuned.lua")).unwrap();
    let expected = IdsSettings {
        inspects_encrypted: true,
        decodes_files: true,
        binds_services: true,
        ..IdsSettings::default()
    };
    assert_eq!(tuned.settings, expected);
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
    assert_variables_apply(
        load(&Sources { paths: vec![folder.path().join("other.rules")], ..sources }).unwrap(),
    );
}

#[test]
fn suricata_yaml_gives_variables_rules_and_settings() {
    let main = "%YAML 1.1\n---\nvars:\n  address-groups: !include nets.yaml\n  port-groups:\n    HTTP_PORTS: 1\n\
        default-rule-path: rules\nrule-files:\n  - '*.rules'\ninclude: ports.yaml\ninclude: tls.yaml\n";
    let folder = folder(&[
        ("suricata.yaml", main),
        ("nets.yaml", "HOME_NET: \"[10.0.0.0/8]\"\nEXTERNAL_NET: \"!$HOME_NET\""),
        ("ports.yaml", "vars.port-groups.HTTP_PORTS: \"[80,81]\""),
        ("tls.yaml", "app-layer: { protocols: { tls: { encryption-handling: full } } }"),
        ("rules/a.rules", RULE),
    ]);
    let mut sources = configured(&folder, "suricata.yaml");
    let loaded = load(&sources).unwrap();
    let expected = IdsSettings { inspects_encrypted: true, ..IdsSettings::default() };
    assert_eq!((loaded.ids, loaded.settings), (Ids::Suricata, expected));
    assert_variables_apply(loaded);

    sources.variables.push(("HTTP_PORTS".into(), "8080".into()));
    assert_eq!(only_rule(load(&sources).unwrap()).header.destination_ports.0, [8080..=8080]);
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
        assert_eq!((loaded.rules.len(), loaded.ids_is_certain.then_some(loaded.ids)), (count, ids));
        assert!(loaded.rules.iter().all(|rule| rule.sid.is_some()));
    }
}
