//! The filter beside its peers, in one run. `docs/performance.md` has the method and the results.
//!
//! ```text
//! cargo bench --features hyperscan --bench speed [-- matcher | link | flows | scaling | hostile | reduction | loop | skeleton]
//! ```
//!
//! Rules and captures come from `rules/` and `captures/` in `$APPREAL_DATA`, or in `../shared`.

mod command;
mod flows;
mod hostile;
mod learning;
mod link;
mod matcher;
mod reduction;
mod scaling;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

const CAPTURES: [&str; 2] = ["web", "apps"];

pub struct Data(PathBuf);

impl Data {
    fn rules(&self, name: &str) -> PathBuf {
        self.0.join("rules").join(name)
    }

    fn capture(&self, name: &str) -> PathBuf {
        self.0.join("captures").join(name).with_extension("pcap")
    }

    /// The `.pcre` lists, the shortest first.
    fn pattern_lists(&self) -> Result<Vec<PathBuf>> {
        let mut lists: Vec<PathBuf> =
            self.rules("").read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
        lists.retain(|path| path.extension().is_some_and(|extension| extension == "pcre"));
        lists.sort_by_key(|path| path.metadata().map_or(0, |metadata| metadata.len()));
        Ok(lists)
    }
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn main() -> Result<()> {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    let data = Data(std::env::var_os("APPREAL_DATA").map_or_else(beside, PathBuf::from));
    ensure!(data.rules("").is_dir(), "{} has no rules/; set APPREAL_DATA", data.0.display());

    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    type Table = fn(&Data) -> Result<()>;
    let tables: [(&str, Table); 8] = [
        ("matcher", matcher::table),
        ("link", link::table),
        ("flows", flows::table),
        ("scaling", scaling::table),
        ("hostile", hostile::table),
        ("reduction", reduction::table),
        ("loop", learning::closed_loop),
        ("skeleton", learning::skeletons),
    ];
    for (name, table) in tables {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            table(&data)?;
            println!();
        }
    }
    Ok(())
}
