//! Finds the rules of an IDS that is installed in its usual place.

use std::path::{Path, PathBuf};

use crate::rules::Ids;

/// Each IDS's configuration, and where its rules are kept. Suricata's /etc/suricata/rules is left
/// out: it has only the rules for decoder events.
const LAYOUTS: [(Ids, &str, &str); 6] = [
    (Ids::Snort, "usr/local/etc/snort/snort.lua", "usr/local/etc/rules"),
    (Ids::Snort, "usr/local/etc/snort/snort.lua", "usr/local/etc/snort/rules"),
    (Ids::Snort, "etc/snort/snort.lua", "etc/snort/rules"),
    (Ids::Snort, "etc/snort/snort.conf", "etc/snort/rules"),
    (Ids::Suricata, "etc/suricata/suricata.yaml", "var/lib/suricata/rules"),
    (Ids::Suricata, "usr/local/etc/suricata/suricata.yaml", "usr/local/var/lib/suricata/rules"),
];

/// The IDS's configuration, and the rules to load if that may not name them: Snort 3 is often given
/// its rules on the command line.
pub fn find(root: &Path, wanted: Option<Ids>) -> Option<(PathBuf, Vec<PathBuf>)> {
    let (config, rules) = LAYOUTS
        .into_iter()
        .filter(|(ids, ..)| wanted.is_none_or(|wanted| wanted == *ids))
        .map(|(_, config, rules)| (root.join(config), root.join(rules)))
        .find(|(config, rules)| config.is_file() && has_rules(rules))?;
    let rules = Vec::from_iter(config.ends_with("snort.lua").then_some(rules));
    Some((config, rules))
}

fn has_rules(folder: &Path) -> bool {
    let mut files = folder.read_dir().into_iter().flatten().flatten();
    files.any(|file| file.path().extension().is_some_and(|extension| extension == "rules"))
}
