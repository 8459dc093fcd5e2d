//! The settings of a snort.lua, as far as they can be told without running it.

use std::path::Path;

use anyhow::{Result, ensure};

use super::classes;
use super::lua::{self, GLOBALS, Lua};
use crate::ids::arguments::Argument;
use crate::ids::settings::{self, Class, Settings, Value};
use crate::ids::{Affected, Configuration};

/// Tables may hold each other, so a small file can stand for any number of settings.
const MAX_SETTINGS: usize = 200_000;
const MAX_DEPTH: usize = 8;

pub fn read(
    path: &Path,
    arguments: &[Argument],
    configuration: &mut Configuration,
) -> Result<Settings> {
    let values = |flag: &'static str| {
        arguments.iter().filter(move |it| it.flag == flag).map(|it| it.value.as_str())
    };
    let mut lua =
        Lua::new(path, values("--include-path").next_back(), values("--tweaks").next_back());
    lua.run_file(path)?;
    values("--lua").try_for_each(|chunk| lua.run(Path::new("--lua"), chunk, 0))?;
    for call in &lua.unfollowed {
        let name = format!("{call}(...), which only Snort itself can follow");
        configuration.profile.add_unknown(&name, Affected::Everything);
    }

    let mut flattener = Flattener { lua: &lua, settings: Settings::default(), count: 0 };
    for name in lua.tables[0].fields.keys() {
        let value = lua.field(&GLOBALS, name);
        if is_module(&lua, name, &value) {
            flattener.add(name, &value, 0);
        } else if let lua::Value::Text(text) = value
            && !name.contains(char::is_lowercase)
            && has_plain_variables(&lua)
        {
            configuration.variables.push((name.to_string(), text.to_string()));
        }
    }
    ensure!(
        flattener.count < MAX_SETTINGS,
        "{} has over {MAX_SETTINGS} settings; check that no table holds itself",
        path.display()
    );
    let mut settings = flattener.settings;
    // A variable that is computed is not set, whatever a global of that name says.
    let is_computed = |name: &str| {
        ["nets", "ports", "paths"]
            .iter()
            .any(|it| settings.is_computed(&format!("ips.variables.{it}.{name}")))
    };
    configuration.variables.retain(|(name, _)| !is_computed(name));
    if lua.tables[0].is_opaque {
        settings.set("a global of computed name", Value::Computed);
    }
    Ok(settings)
}

/// Snort takes each global table for a module, if it has one of that name. It may have, by a
/// plugin, unless the table only serves to build others.
fn is_module(lua: &Lua, name: &str, value: &lua::Value) -> bool {
    let has_part =
        classes::TABLE.iter().any(|part| part.keys.split_whitespace().any(|it| it == name));
    let is_held = || {
        lua.tables[1..]
            .iter()
            .any(|it| it.fields.values().chain(&it.items).any(|held| held == value))
            || lua.tables[0].fields.iter().any(|(other, held)| **other != *name && held == value)
    };
    match value {
        lua::Value::Table(_) => has_part || !(name.starts_with("default_") || is_held()),
        lua::Value::Unknown => has_part,
        _ => false,
    }
}

fn has_plain_variables(lua: &Lua) -> bool {
    ["nets", "ports"].iter().all(|group| {
        let group = lua.get(&GLOBALS, &format!("ips.variables.{group}"));
        group != lua::Value::Unknown && !lua.table(&group).is_some_and(|table| table.is_opaque)
    })
}

struct Flattener<'a> {
    lua: &'a Lua,
    settings: Settings,
    count: usize,
}

impl Flattener<'_> {
    fn add(&mut self, key: &str, value: &lua::Value, depth: usize) {
        self.count += 1;
        let flat = match value {
            lua::Value::Nil => return,
            lua::Value::Bool(truth) => Value::Text(truth.to_string()),
            lua::Value::Text(text) => Value::of(text),
            lua::Value::Table(index) if !self.lua.tables[*index].is_opaque && depth < MAX_DEPTH => {
                Value::Node
            }
            // A module that may or may not be there is not harmless, whatever its settings are.
            _ if depth == 0 && is_needed(key) => {
                return self.settings.set(&format!("a computed {key}"), Value::Computed);
            }
            _ => Value::Computed,
        };
        let table =
            self.lua.table(value).filter(|_| flat == Value::Node && self.count < MAX_SETTINGS);
        self.settings.set(key, flat);
        let Some(table) = table else { return };
        for (index, item) in table.items.iter().enumerate() {
            self.add(&format!("{key}.{index}"), item, depth + 1);
        }
        for (name, field) in &table.fields {
            self.add(&format!("{key}.{name}"), field, depth + 1);
        }
    }
}

/// Whether the profile depends on anything in this module.
fn is_needed(module: &str) -> bool {
    !matches!(settings::classify(module, classes::TABLE).0, Class::Harmless)
}
