//! HTTP connections, with their framing, codings and normalisation.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| appreal_filter_fuzz::converse(80, input));
