//! Frames of every link type, with tunnels, fragments and TCP reassembly.

#![no_main]

use appreal_filter::unstable::net::Link;
use appreal_filter_fuzz::{filter, pieces};

const LINKS: [i32; 9] = [1, 0, 9, 12, 50, 104, 108, 113, 276];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some((&link, frames)) = input.split_first() {
        filter(Link(LINKS[usize::from(link) % LINKS.len()]), &pieces(frames));
    }
});
