//! An IDS's settings in one flat form, and the classes that they are sorted into.

use std::collections::BTreeMap;

use super::{Affected, UnknownSetting};

/// Values by their dotted keys. The items of a list are numbered from 0, as in `binder.0.use.type`.
#[derive(Debug, Default)]
pub struct Settings(BTreeMap<String, Value>);

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// The key only exists, or has keys below it.
    Node,
    Text(String),
    /// By Lua that was read and not run.
    Computed,
}

#[derive(Clone, Copy, Debug)]
pub enum Class {
    /// No value lets the IDS alert on something that the filter would drop.
    Harmless,
    /// The profile follows its value.
    Modelled,
    /// Harmless with one of these values, which `|` sets apart.
    Stock(&'static str),
    /// Harmless at this size or above.
    AtLeast(u64),
    /// Harmless if it lists no other words than these.
    Among(&'static str),
    Unknown,
}

/// The settings of one part of the IDS. The first row that fits a key gives its class.
pub struct Part {
    /// Any of these keys, and all below them. `*` is any one name or number.
    pub keys: &'static str,
    /// What an unknown setting here forwards.
    pub affects: Affected,
    /// Keys below the part's own, written in the same way. `.` is any.
    pub rows: &'static [(&'static str, Class)],
}

/// What is left of the key after the first of these patterns that it is, or is below.
fn below<'a>(patterns: &str, key: &'a str) -> Option<&'a str> {
    patterns.split_whitespace().find_map(|pattern| {
        pattern.split('.').filter(|name| !name.is_empty()).try_fold(key, |rest, name| {
            let (first, rest) = rest.split_once('.').unwrap_or((rest, ""));
            (name == first || name == "*" && !first.is_empty()).then_some(rest)
        })
    })
}

pub fn classify(key: &str, table: &[Part]) -> (Class, Affected) {
    let class_in = |part: &Part| {
        let rest = below(part.keys, key)?;
        let row = part.rows.iter().find(|(patterns, _)| below(patterns, rest).is_some());
        Some((row.map_or(Class::Unknown, |row| row.1), part.affects.clone()))
    };
    table.iter().find_map(class_in).unwrap_or((Class::Unknown, Affected::Everything))
}

impl Settings {
    /// Takes the place of the key's value, and of all below it.
    pub fn set(&mut self, key: &str, value: Value) {
        let stale: Vec<String> = self.under(key).map(|(rest, _)| format!("{key}.{rest}")).collect();
        stale.iter().for_each(|key| _ = self.0.remove(key));
        self.0.insert(key.to_owned(), value);
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.contains_key(key) || self.under(key).next().is_some()
    }

    pub fn is_computed(&self, key: &str) -> bool {
        self.0.get(key) == Some(&Value::Computed)
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.text()
    }

    pub fn switch(&self, key: &str) -> Option<bool> {
        self.text(key).map(is_true)
    }

    pub fn is_on(&self, key: &str) -> bool {
        self.switch(key) == Some(true)
    }

    /// A number, which may have a unit.
    pub fn size(&self, key: &str) -> Option<u64> {
        size(self.text(key)?)
    }

    /// All that is below the key, each with the rest of its own key.
    pub fn under(&self, key: &str) -> impl Iterator<Item = (&str, &Value)> + use<'_> {
        let prefix = format!("{key}.");
        let later = self.0.range(prefix.clone()..);
        later.map_while(move |(key, value)| Some((key.strip_prefix(&prefix)?, value)))
    }

    /// The keys right below this one, in full. Items come in their order.
    pub fn children(&self, key: &str) -> Vec<String> {
        let mut names: Vec<&str> =
            self.under(key).filter_map(|(rest, _)| rest.split('.').next()).collect();
        names.sort_by_key(|name| (name.parse::<usize>().ok(), *name));
        names.dedup();
        names.into_iter().map(|name| format!("{key}.{name}")).collect()
    }

    /// The texts at and below the keys that fit one of these patterns.
    pub fn matching<'a>(&'a self, patterns: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        let fitting = self.0.iter().filter(|(key, _)| below(patterns, key).is_some());
        fitting.filter_map(|(key, value)| Some((key.as_str(), value.text()?)))
    }

    /// Those that the table does not vouch for.
    pub fn unknown(&self, table: &[Part]) -> Vec<UnknownSetting> {
        let unknown = self.0.iter().filter_map(|(key, value)| {
            let (class, forwards) = classify(key, table);
            let is_known = match (class, value) {
                (Class::Harmless, _) | (_, Value::Node) => true,
                (Class::Unknown, _) | (_, Value::Computed) => false,
                (Class::Modelled, _) => true,
                (Class::Stock(stock), Value::Text(text)) => {
                    stock.split('|').any(|stock| is_same(stock, text))
                }
                (Class::AtLeast(least), Value::Text(text)) => size(text) >= Some(least),
                (Class::Among(known), Value::Text(text)) => text
                    .split_whitespace()
                    .all(|word| known.split_whitespace().any(|it| it == word)),
            };
            (!is_known).then(|| UnknownSetting { name: key.clone(), forwards })
        });
        unknown.collect()
    }
}

impl Value {
    pub fn of(text: &str) -> Self {
        if text.is_empty() { Self::Node } else { Self::Text(text.to_owned()) }
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

fn is_true(text: &str) -> bool {
    ["yes", "true", "on", "1"].iter().any(|word| word.eq_ignore_ascii_case(text))
}

pub fn is_same(stock: &str, text: &str) -> bool {
    match stock {
        "true" => is_true(text),
        "false" => ["no", "false", "off", "0"].iter().any(|word| word.eq_ignore_ascii_case(text)),
        _ => stock.split_whitespace().eq(text.to_ascii_lowercase().split_whitespace()),
    }
}

/// `4096`, `100kb` or `1.5 MiB`.
fn size(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let number = text.trim_end_matches(char::is_alphabetic);
    let shift = match &text[number.len()..] {
        "" => 0,
        "kb" | "kib" => 10,
        "mb" | "mib" => 20,
        "gb" | "gib" => 30,
        _ => return None,
    };
    let number: f64 = number.trim().parse().ok().filter(|number| (0.0..1e12).contains(number))?;
    Some((number * (1_u64 << shift) as f64).min(1e15) as u64)
}
