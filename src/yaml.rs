//! The one file that knows the YAML library, which is no longer developed.

use std::fmt;

use serde::de::{
    self, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, VariantAccess,
};

/// Aliases let a small document stand for a huge one.
const MAX_SCALAR_BYTES: usize = 64 << 20;
/// The scanner's time for each token grows with the depth of nesting, which this bounds.
const MAX_BRACKETS: usize = 4096;

#[derive(Debug, PartialEq)]
pub struct Scalar {
    /// The keys that lead to it, joined by dots, with `[]` for each sequence on the way.
    pub path: String,
    /// `include` for `!include`.
    pub tag: Option<String>,
    pub value: String,
}

/// A document's scalars in order. Keys may repeat, as they do in a suricata.yaml.
pub fn scalars(text: &str) -> Result<Vec<Scalar>, String> {
    read(text, Found::default())
}

/// Like [`scalars`], but items are numbered, as in `a.0.b`, and each map and sequence comes before
/// what it holds, with an empty value.
pub fn nodes(text: &str) -> Result<Vec<Scalar>, String> {
    read(text, Found { has_all_nodes: true, ..Found::default() })
}

fn read(text: &str, mut found: Found) -> Result<Vec<Scalar>, String> {
    if text.matches(['[', '{']).count() > MAX_BRACKETS {
        return Err(format!("it opens more than {MAX_BRACKETS} brackets"));
    }
    // YAML takes a line of blanks with a tab in it for wrong indentation.
    let text: String = text.lines().flat_map(|line| [line.trim_end(), "\n"]).collect();
    let walk = Walk { path: String::new(), tag: None, found: &mut found };
    walk.deserialize(serde_yaml::Deserializer::from_str(&text))
        .map_err(|error| error.to_string())?;
    Ok(found.scalars)
}

#[derive(Default)]
struct Found {
    scalars: Vec<Scalar>,
    bytes: usize,
    has_all_nodes: bool,
}

struct Walk<'a> {
    path: String,
    tag: Option<String>,
    found: &'a mut Found,
}

impl Walk<'_> {
    fn inner(&mut self, path: String) -> Walk<'_> {
        Walk { path, tag: None, found: self.found }
    }

    fn open<E: de::Error>(&mut self) -> Result<(), E> {
        if self.found.has_all_nodes && !self.path.is_empty() {
            self.inner(self.path.clone()).scalar("")?;
        }
        Ok(())
    }

    fn scalar<E: de::Error>(self, value: impl ToString) -> Result<(), E> {
        let scalar = Scalar { path: self.path, tag: self.tag, value: value.to_string() };
        self.found.bytes += size_of::<Scalar>() + scalar.path.len() + scalar.value.len();
        if self.found.bytes > MAX_SCALAR_BYTES {
            return Err(E::custom("it expands to over 64 MiB"));
        }
        self.found.scalars.push(scalar);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> de::Visitor<'de> for Walk<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a YAML value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.scalar("")
    }

    fn visit_none<E: de::Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        self.open()?;
        for index in 0.. {
            let step = if self.found.has_all_nodes { &format!(".{index}") } else { "[]" };
            if items.next_element_seed(self.inner(format!("{}{step}", self.path)))?.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<(), A::Error> {
        self.open()?;
        while let Some(key) = entries.next_key::<String>()? {
            let path = if self.path.is_empty() { key } else { format!("{}.{key}", self.path) };
            entries.next_value_seed(self.inner(path))?;
        }
        Ok(())
    }

    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        let (tag, value) = tagged.variant()?;
        value.newtype_variant_seed(Self { tag: Some(tag), ..self })
    }
}
