//! DNS messages, over UDP and over TCP.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    appreal_filter_fuzz::converse(53, input);
});
