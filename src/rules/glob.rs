//! Wildcards in paths. Suricata leaves them to glob(3), and so does the filter.

use std::ffi::{CStr, CString, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// The paths that exist and fit the pattern, sorted.
pub fn matching(pattern: &Path) -> Vec<PathBuf> {
    let Ok(pattern) = CString::new(pattern.as_os_str().as_bytes()) else { return Vec::new() };
    // SAFETY: A zeroed `glob_t` is what glob(3) starts from. On success it holds `gl_pathc` C
    // strings, which are copied before globfree(3) releases them. That may follow a failure too.
    unsafe {
        let mut found: libc::glob_t = std::mem::zeroed();
        let failed = libc::glob(pattern.as_ptr(), 0, None, &mut found) != 0;
        let path = |index| OsStr::from_bytes(CStr::from_ptr(*found.gl_pathv.add(index)).to_bytes());
        let paths =
            (0..if failed { 0 } else { found.gl_pathc }).map(|it| path(it).into()).collect();
        libc::globfree(&mut found);
        paths
    }
}
