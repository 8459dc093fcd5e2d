//! The files that some paths stand for.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::source::{cannot_open, is_stdin};

pub struct Entry {
    pub path: PathBuf,
    /// It was found in a folder, where it need not be a capture.
    pub is_found: bool,
}

/// Each file once, with the files of each folder and its subfolders, except hidden ones.
pub fn list(paths: &[PathBuf]) -> anyhow::Result<Vec<Entry>> {
    let mut listing = Listing::default();
    paths.iter().try_for_each(|path| listing.add(path, false))?;
    Ok(listing.entries)
}

/// Puts `day.pcap9` before `day.pcap10`, as a rotation numbers them.
pub fn rotation_order(path: &Path) -> (usize, &OsStr) {
    (path.as_os_str().len(), path.as_os_str())
}

#[derive(Default)]
struct Listing {
    entries: Vec<Entry>,
    /// By device and inode, which also ends a loop of links.
    seen: HashSet<(u64, u64)>,
}

impl Listing {
    fn add(&mut self, path: &Path, is_found: bool) -> anyhow::Result<()> {
        if is_stdin(path) {
            if !self.entries.iter().any(|entry| is_stdin(&entry.path)) {
                self.entries.push(Entry { path: path.into(), is_found });
            }
            return Ok(());
        }
        let unreadable = |cause| cannot_open(path, cause);
        let metadata = path.metadata().map_err(unreadable)?;
        if !self.seen.insert((metadata.dev(), metadata.ino())) {
            return Ok(());
        }
        if metadata.is_dir() {
            for entry in path.read_dir().map_err(unreadable)? {
                let entry = entry.map_err(unreadable)?;
                if !entry.file_name().as_bytes().starts_with(b".") {
                    self.add(&entry.path(), true)?;
                }
            }
        } else if metadata.is_file() || !is_found {
            self.entries.push(Entry { path: path.into(), is_found });
        }
        Ok(())
    }
}
