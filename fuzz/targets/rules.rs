//! Rule files, and the exact stage on whatever they yield.

#![no_main]

use appreal_filter::unstable::exact::{Checks, Subject};
use appreal_filter::unstable::filter::{Ruleset, Settings};
use appreal_filter::unstable::rules::{self, Sources};
use appreal_filter::unstable::text;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if appreal_filter_fuzz::names_files(input) {
        return;
    }
    let sources = Sources::default();
    let Ok(loaded) = rules::load_text("fuzz.rules", input, &sources) else { return };
    for section in loaded.rules.into_iter().flat_map(|rule| rule.sections) {
        Checks::new(section.checks).confirm(Subject::whole(input), &mut 100_000);
    }
    // Grouping the rules takes most of the time, so only some inputs go that far.
    if input.len().is_multiple_of(16) {
        let text = text::to_string(input);
        let _ = Ruleset::from_text("fuzz.rules", &text, &sources, &Settings::default());
    }
});
