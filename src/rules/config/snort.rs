//! What a snort.lua or a snort.conf says.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use super::lua::{GLOBALS, Lua, Value};
use super::{Configuration, IdsSettings};

/// The inspectors that the stock binder ties to ports.
const STOCK_BINDINGS: [(&str, &str); 8] = [
    ("dns", "53"),
    ("rpc_decode", "111"),
    ("modbus", "502"),
    ("gtp_inspect", "2123 2152 3386"),
    ("iec104", "2404"),
    ("cip", "2222"),
    ("cip", "44818"),
    ("opcua", "4840"),
];
const FILE_DECODERS: [&str; 4] =
    ["decompress_pdf", "decompress_swf", "decompress_zip", "normalize_javascript"];
const URI_SETTINGS: [&str; 11] = [
    "backslash_to_slash",
    "bad_characters",
    "ignore_unreserved",
    "iis_double_decode",
    "iis_unicode",
    "iis_unicode_map_file",
    "percent_u",
    "plus_to_space",
    "simplify_path",
    "utf8",
    "utf8_bare_byte",
];
const TUNNEL_PORTS: [&str; 4] =
    ["udp.vxlan_ports", "udp.geneve_ports", "udp.gtp_ports", "udp.deep_teredo_inspection"];
const STOCK_ENCRYPTED_SSH_PACKETS: u32 = 25;

pub fn read_lua(path: &Path, text: &str, configuration: &mut Configuration) -> Result<()> {
    let lua = Lua::evaluate(path, text)?;
    let global = |path: &str| lua.get(&GLOBALS, path);
    let mut warn = |text: &str| configuration.warnings.push(format!("{}: {text}", path.display()));
    if lua.missed_an_include {
        warn("it includes a file by a computed name, which is not read; check the variables");
    }
    let has_policies = has_setting(&lua, &["ips_policy", "inspection_policy"])
        || bindings(&lua).any(|binding| matches!(lua.get(binding, "use.file"), Value::Text(_)));
    if has_policies {
        warn("it binds other policies, so its nets and ports are not used; give --rules for all");
    }
    configuration.variables = variables(&lua, has_policies);
    for name in ["ips.include", "ips.rules"] {
        match global(name) {
            Value::Text(file) if name == "ips.include" => {
                configuration.rule_files.push(file.to_string())
            }
            Value::Text(rules) => configuration.inline_rules = Some(rules.as_bytes().to_vec()),
            Value::Unknown => configuration.warnings.push(format!(
                "{}: {name} is computed, and is not read; give those rules with --rules",
                path.display()
            )),
            _ => {}
        }
    }

    let stops_in_ssh = match global("ssh.max_encrypted_packets") {
        Value::Text(count) => count.parse().is_ok_and(|it: u32| it <= STOCK_ENCRYPTED_SSH_PACKETS),
        other => other == Value::Nil,
    };
    let is_on = |name: &str| matches!(global(name), Value::Table(_));
    let is_given = |name: &str| global(name) != Value::Nil;
    configuration.settings = IdsSettings {
        inspects_encrypted: has_policies
            || !(is_on("ssl") && is_on("ssh") && is_on("wizard") && stops_in_ssh),
        decodes_files: has_policies
            || has_setting(&lua, &FILE_DECODERS)
            || global("http_inspect") == Value::Unknown,
        binds_services: global("binder") == Value::Unknown
            || is_given("hosts")
            || is_given("attribute_table")
            || bindings(&lua).any(|binding| !is_stock_binding(&lua, binding)),
        tunes_http: has_policies
            || URI_SETTINGS.iter().any(|name| is_given(&format!("http_inspect.{name}"))),
        moves_tunnels: TUNNEL_PORTS.into_iter().any(is_given),
    };
    Ok(())
}

/// The globals in capitals, under those that `ips.variables` hands to the rules.
fn variables(lua: &Lua, only_paths: bool) -> Vec<(String, String)> {
    let group = |name: &str| lua.get(&GLOBALS, &format!("ips.variables.{name}"));
    let mut tables = vec![group("paths")];
    if !only_paths && ![group("nets"), group("ports")].contains(&Value::Unknown) {
        tables.splice(..0, [GLOBALS, group("nets"), group("ports")]);
    }
    let mut variables = BTreeMap::new();
    for table in &tables {
        for name in lua.table(table).iter().flat_map(|table| table.fields.keys()) {
            if *table != GLOBALS || !name.contains(char::is_lowercase) {
                variables.insert(name, lua.field(table, name));
            }
        }
    }
    let known = variables.into_iter().filter_map(|(name, value)| match value {
        Value::Text(value) => Some((name.to_string(), value.to_string())),
        _ => None,
    });
    known.collect()
}

/// Whether any table, wherever it is used, switches one of these on.
fn has_setting(lua: &Lua, names: &[&str]) -> bool {
    let values =
        lua.tables.iter().flat_map(|it| names.iter().filter_map(|&name| it.fields.get(name)));
    values.into_iter().any(|value| !matches!(value, Value::Nil | Value::Bool(false)))
}

fn bindings(lua: &Lua) -> impl Iterator<Item = &Value> {
    lua.table(&lua.get(&GLOBALS, "binder")).into_iter().flat_map(|binder| &binder.items)
}

fn is_stock_binding(lua: &Lua, binding: &Value) -> bool {
    let text = |path| match lua.get(binding, path) {
        Value::Text(text) => Some(text),
        _ => None,
    };
    let (inspector, ports) = (text("use.type").unwrap_or_default(), text("when.ports"));
    lua.get(binding, "use.service") == Value::Nil
        && (text("when.service").is_some()
            || &*inspector == "wizard"
            || ports.is_some_and(|ports| STOCK_BINDINGS.contains(&(&inspector, ports.trim()))))
}

impl IdsSettings {
    /// From the `preprocessor` and `config` lines of a snort.conf.
    pub fn of_snort2(lines: &[String]) -> Self {
        let mentions = |word: &str| lines.iter().any(|line| line.contains(word));
        Self {
            // Snort 2 goes by ports alone, so it inspects TLS on any port that is not listed.
            inspects_encrypted: true,
            decodes_files: FILE_DECODERS.into_iter().any(mentions) || mentions("file_decomp"),
            binds_services: true,
            tunes_http: mentions("http_inspect_server"),
            moves_tunnels: mentions("enable_deep_teredo_inspection"),
        }
    }
}
