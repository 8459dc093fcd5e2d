//! What `snort --dump-config=all` prints: JSON, with one entry for each policy file.

use anyhow::{Context, Result};
use serde_json::Value as Json;

use crate::ids::settings::{Settings, Value};

/// The first policy's settings. If there are more, its binder names them.
pub fn parse(dump: &str) -> Result<Settings> {
    // The configuration's own `print` may come first.
    let json = dump.find("[ { \"filename\"").map_or(dump, |start| &dump[start..]);
    let json = escape_controls(json);
    let mut documents = serde_json::Deserializer::from_str(&json).into_iter::<Json>();
    let policies = documents.next().context("it printed nothing")?;
    let policies = policies.context("it printed no JSON")?;
    let modules = policies[0]["config"].as_object().context("it printed no configuration")?;
    let mut settings = Settings::default();
    modules.iter().for_each(|(name, module)| add(name, module, &mut settings));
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

/// Snort leaves the line ends in its strings as they are.
fn escape_controls(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    let (mut in_string, mut after_backslash) = (false, false);
    for character in json.chars() {
        match character {
            ..' ' if in_string => escaped += &format!("\\u{:04x}", u32::from(character)),
            _ => escaped.push(character),
        }
        in_string ^= character == '"' && !after_backslash;
        after_backslash = character == '\\' && !after_backslash;
    }
    escaped
}
