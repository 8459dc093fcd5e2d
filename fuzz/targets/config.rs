//! The filter's own YAML file.

#![no_main]

use appreal_filter::unstable::{daemon, text};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = daemon::config::file::parse(&text::to_string(&text::normalize(bytes.to_vec())));
});
