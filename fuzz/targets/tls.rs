//! TLS connections, with their hellos and certificates.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| appreal_filter_fuzz::converse(443, input));
