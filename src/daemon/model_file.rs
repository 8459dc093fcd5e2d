//! The file behind `--model`: when it is read, set aside and written.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};

use crate::model::Model;

/// The model to start from, and where to save what is learned.
///
/// A `.pa` file is somebody's input, and so is any model that a run on a capture finds: neither is
/// ever overwritten.
pub fn load(path: Option<&Path>, live: bool) -> anyhow::Result<(Model, Option<PathBuf>)> {
    let Some(path) = path else { return Ok((Model::prior(), None)) };
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("pa")) {
        return Ok((Model::load(path)?, None));
    }
    let name = path.display();
    match File::open(path).and_then(|file| file.metadata()) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            tracing::info!("there is no model {name} yet; starting from the built-in one");
        }
        Err(cause) => bail!("cannot read the model {name}: {cause}; check its permissions"),
        Ok(file) => {
            ensure!(
                file.is_file(),
                "the model {name} is not a regular file; name a file, old or new"
            );
            match Model::load(path) {
                Ok(model) => return Ok((model, live.then(|| path.into()))),
                Err(damage) if !set_aside(path, &damage) => return Ok((Model::prior(), None)),
                Err(_) => {}
            }
        }
    }
    Ok((Model::prior(), Some(path.into())))
}

/// Says whether the name is now free.
fn set_aside(path: &Path, damage: &anyhow::Error) -> bool {
    let mut aside = path.as_os_str().to_owned();
    aside.push(".damaged");
    let moved = fs::rename(path, &aside);
    match &moved {
        Ok(()) => tracing::warn!(
            "set the model aside as {}, and starting afresh: {damage:#}",
            aside.display()
        ),
        Err(cause) => {
            tracing::warn!("starting afresh, and cannot set the model aside ({cause}): {damage:#}")
        }
    }
    moved.is_ok()
}
