//! DNS messages, over UDP and over TCP.

#![no_main]

use appreal_filter::unstable::flow::{self, Kind};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = flow::dns_message(input.get(3..).unwrap_or(input), Kind::Dns.buffers());
    appreal_filter_fuzz::converse(53, input);
});
