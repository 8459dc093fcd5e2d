//! The settings of a suricata.yaml and of the files that it includes.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};

use crate::ids::arguments::Argument;
use crate::ids::settings::{Settings, Value};
use crate::{text, yaml};

const MAX_FILES: usize = 64;

pub fn read(path: &Path, arguments: &[Argument]) -> Result<Settings> {
    let folder = path.parent().unwrap_or(path);
    let mut reader = Reader { settings: Settings::default(), folder, files: 0 };
    let values =
        |flag: &'static str| arguments.iter().filter(move |it| it.flag == flag).map(|it| &it.value);
    reader.add_file(path, "")?;
    values("--include").try_for_each(|name| reader.add_file(&folder.join(name), ""))?;
    for (key, value) in values("--set").filter_map(|setting| setting.split_once('=')) {
        reader.settings.set(key.trim(), Value::of(value.trim()));
    }
    Ok(reader.settings)
}

struct Reader<'a> {
    settings: Settings,
    folder: &'a Path,
    files: usize,
}

impl Reader<'_> {
    /// A key that is given again loses all that it had, as in Suricata.
    fn add_file(&mut self, path: &Path, prefix: &str) -> Result<()> {
        self.files += 1;
        ensure!(
            self.files <= MAX_FILES,
            "{}: too many includes; check that no file includes itself",
            path.display()
        );
        let nodes = yaml::nodes(&text::read_string(path)?)
            .map_err(|error| anyhow!("{} is not valid YAML: {error}", path.display()))?;
        for yaml::Scalar { path: key, tag, value } in nodes {
            let is_include = key.split('.').next() == Some("include");
            let key = format!("{prefix}{key}");
            // But for the names of variables, `_` is an older spelling of `-`.
            let key = if key.starts_with("vars.") { key } else { key.replace('_', "-") };
            match tag.as_deref() {
                _ if is_include && value.is_empty() => {}
                _ if is_include => self.add_file(&self.folder.join(value), prefix)?,
                Some("include") => self.add_file(&self.folder.join(value), &format!("{key}."))?,
                _ => self.settings.set(&key, Value::of(&value)),
            }
        }
        Ok(())
    }
}
