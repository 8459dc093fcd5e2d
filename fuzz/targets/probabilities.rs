//! `.pa` files. What is read can be written and read again.

#![no_main]

use appreal_filter::unstable::automata::Pa;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(pa) = Pa::read_pa(text) {
        Pa::read_pa(&pa.write_pa()).unwrap();
    }
});
