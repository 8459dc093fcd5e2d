//! snort.lua, snort.conf and suricata.yaml.

#![no_main]

use std::sync::LazyLock;

use appreal_filter::unstable::ids::Reading;
use appreal_filter::unstable::rules::{self, Sources};
use tempfile::TempDir;

const RULE: &[u8] = b"alert tcp $EXTERNAL_NET any -> $HOME_NET $HTTP_PORTS (sid:1;)";
static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if appreal_filter_fuzz::names_files(input) {
        return;
    }
    for name in ["snort.lua", "snort.conf", "suricata.yaml"] {
        let path = FOLDER.path().join(name);
        std::fs::write(&path, input).unwrap();
        let sources =
            Sources { ids_config: Some(path), reading: Reading::FromFiles, ..Sources::default() };
        let _ = rules::load_text("fuzz.rules", RULE, &sources);
    }
});
