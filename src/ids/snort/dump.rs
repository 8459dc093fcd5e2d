//! What `snort --dump-config=all` prints: JSON, with one entry for each policy file.

use anyhow::{Context, Result};
use serde_json::Value as Json;

use crate::ids::settings::{Settings, Value};
use crate::text;

/// The dump would squeeze the white space in these, and Snort would take its time to load them.
const RULE_KEYS: [&str; 3] = ["include", "rules", "states"];
/// So this Lua moves them, in hexadecimal, to variables.
const STASH_RULES: &str = "
    if type(ips) == 'table' then
        ips.variables = ips.variables or { }
        ips.variables.paths = ips.variables.paths or { }
        for _, key in ipairs({ 'include', 'rules', 'states' }) do
            local in_hex = function(byte) return string.format('%02x', byte:byte()) end
            ips.variables.paths['STASHED_' .. key] = 'x' .. string.gsub(ips[key] or '', '.', in_hex)
            ips[key] = nil
        end
    end";
pub const FLAGS: &[&str] = &["--lua", STASH_RULES, "--dump-config=all"];

/// The first policy's settings. If there are more, its binder names them.
pub fn parse(dump: &str) -> Result<Settings> {
    // The configuration's own `print` may come first.
    let json = dump.find("[ { \"filename\"").map_or(dump, |start| &dump[start..]);
    let mut documents = serde_json::Deserializer::from_str(json).into_iter::<Json>();
    let policies = documents.next().context("it printed nothing")?;
    let policies = policies.context("it printed no JSON")?;
    let modules = policies[0]["config"].as_object().context("it printed no configuration")?;
    let mut settings = Settings::default();
    modules.iter().for_each(|(name, module)| add(name, module, &mut settings));
    for key in RULE_KEYS {
        let stash = format!("ips.variables.paths.STASHED_{key}");
        let Some(digits) = settings.text(&stash) else { continue };
        let byte = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        let bytes: Option<Vec<u8>> = (1..digits.len()).step_by(2).map(byte).collect();
        let text = text::to_string(&bytes.context("it printed its rules garbled")?);
        settings.set(&format!("ips.{key}"), Value::of(&text));
        settings.set(&stash, Value::Node);
    }
    Ok(settings)
}

fn add(key: &str, json: &Json, settings: &mut Settings) {
    let value = match json {
        Json::String(text) => Value::of(text),
        Json::Bool(_) | Json::Number(_) => Value::Text(json.to_string()),
        _ => Value::Node,
    };
    settings.set(key, value);
    for (index, item) in json.as_array().into_iter().flatten().enumerate() {
        add(&format!("{key}.{index}"), item, settings);
    }
    for (name, field) in json.as_object().into_iter().flatten() {
        add(&format!("{key}.{name}"), field, settings);
    }
}
