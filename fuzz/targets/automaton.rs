//! `.fa` files. What is read can be written and read again.

#![no_main]

use appreal_filter::unstable::automata::Nfa;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(nfa) = Nfa::read_fa(text) {
        let again = Nfa::read_fa(&nfa.write_fa()).unwrap();
        for word in text.lines().map(str::as_bytes) {
            assert_eq!(nfa.accepts(word), again.accepts(word));
        }
    }
});
