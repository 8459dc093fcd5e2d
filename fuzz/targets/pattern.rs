//! Pattern lists. Whatever PCRE2 finds in the list's own lines, the automaton must accept.

#![no_main]

use std::path::Path;

use appreal_filter::unstable::exact::Regex;
use appreal_filter::unstable::pattern::{self, Scope};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let _ = pattern::compile(text, "x", Scope::Fragment);
    for listed in pattern::parse_list(text, Path::new("fuzz.pcre")).unwrap_or_default() {
        let nfa = pattern::compile(&listed.source, &listed.flags, Scope::Whole).unwrap().nfa;
        let Ok(regex) = Regex::new(&listed.source, &listed.flags) else { continue };
        for subject in text.split_inclusive(|&byte| byte == b'\n').take(8) {
            let subject = subject.strip_prefix(b"#").unwrap_or(subject);
            assert!(!matches!(regex.find(subject, 0), Ok(Some(_))) || nfa.accepts(subject));
        }
    }
});
