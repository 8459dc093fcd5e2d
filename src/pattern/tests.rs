use std::path::Path;

use fastrand::Rng;
use pcre2::bytes::{Regex, RegexBuilder};

use super::list::Listed;
use super::*;

#[rustfmt::skip]
const PLAIN: &[&str] = &[
    "a", "a", "b", "b", "A", "1", "_", " ", "-", ".", ".", "\\n", "\\n", "\\r", "\\x41", "\\x{62}",
    "\\141", "\\12", "\\0", "\\o{55}", "\\cJ", "\\xa0", "\\d", "\\D", "\\s", "\\S", "\\w", "\\W", "\\h",
    "\\H", "\\v", "\\V", "\\N", "\\C", "[ab]", "[^a]", "[^\\n]", "[]a]", "[^]\\W]", "[a-]", "[ -A]",
    "[\\b\\1]", "[[:upper:]]", "[[:^lower:]1]", "[^[:punct:][:space:]]", "[\\x00-\\xff]", "\\Qa.\\E",
    "[\\Qa-\\Eb]", "{", "(?#c)", "#c\n",
];
const ANCHORS: &[&str] = &["^", "^", "$", "$", "\\A", "\\z", "\\Z", "\\b", "\\B", "\\G", "\\K"];
const SETTINGS: &[&str] = &["(?i)", "(?-i)", "(?s)", "(?m)", "(?-m)", "(?x)", "(?xx)", "(?^)"];
const GROUPS: &[&str] = &["(", "(", "(?:", "(?i:", "(?-s:", "(?m:", "(?|", "(?<n>"];
const COUNTS: &[&str] = &["*", "*", "+", "?", "*?", "+?", "{2}", "{0}", "{0,2}", "{1,3}?", "{2,}"];
const WIDE_ITEMS: &[&str] =
    &["\\1", "\\2", "\\k<n>", "\\g{-1}", "\\R", "\\X", "\\pL", "[^\\p{Lu}]", "(?1)", "(*ACCEPT)"];
const WIDE_GROUPS: &[&str] = &["(?=", "(?!", "(?<=", "(?<!", "(?>", "(?(1)", "(?(?=a)"];
const WIDE_COUNTS: &[&str] = &["*+", "?+", "{1,100}", "{,2}", "{1, 2}"];

fn pick(rng: &mut Rng, choices: &[&'static str]) -> &'static str {
    choices[rng.usize(..choices.len())]
}

fn random_pattern(rng: &mut Rng, depth: usize, wide: bool) -> String {
    let mut pattern = String::new();
    for _ in 0..rng.usize(1..5) {
        let mut either = |plain, widened| {
            let choices = if wide && rng.u8(..3) == 0 { widened } else { plain };
            pick(rng, choices)
        };
        let (item, group) = (either(PLAIN, WIDE_ITEMS), either(GROUPS, WIDE_GROUPS));
        let count = either(COUNTS, WIDE_COUNTS);
        let count = if rng.u8(..3) == 0 { count } else { "" };
        pattern += &match rng.u8(..16) {
            0..3 => pick(rng, ANCHORS).to_owned(),
            3 => pick(rng, SETTINGS).to_owned(),
            4 => format!("{item}|"),
            5..8 if depth > 0 => format!("{group}{}){count}", random_pattern(rng, depth - 1, wide)),
            _ => format!("{item}{count}"),
        };
    }
    pattern
}

fn random_subject(rng: &mut Rng) -> Vec<u8> {
    let alphabet: &[u8] = if rng.bool() { b"aab\n" } else { b"abAB1_ -.]{\n\r\t\0\x85\xa0" };
    (0..rng.usize(..7)).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

fn oracle(source: &str, flags: &str) -> Option<Regex> {
    // PCRE2's shortcuts miss a few matches that its manual promises, such as `\R?\s` in a newline.
    let source = format!("(*NO_AUTO_POSSESS)(*NO_START_OPT)(*NO_DOTSTAR_ANCHOR){source}");
    let mut builder = RegexBuilder::new();
    builder.caseless(flags.contains('i')).dotall(flags.contains('s'));
    builder.multi_line(flags.contains('m')).extended(flags.contains('x')).build(&source).ok()
}

/// Holds the pattern's automata to PCRE2. Returns whether PCRE2 took the pattern.
fn check_against_pcre2(source: &str, rng: &mut Rng) -> bool {
    let flags: String = "ismxA".chars().filter(|_| rng.u8(..4) == 0).collect();
    let whole = compile(source.as_bytes(), &flags, Scope::Whole);
    let Some(regex) = oracle(source, &flags) else { return false };
    let whole = whole.unwrap_or_else(|error| panic!("{source:?} {flags}: {error}"));
    let fragment = compile(source.as_bytes(), &flags, Scope::Fragment).unwrap();
    for _ in 0..60 {
        let subject = random_subject(rng);
        let Ok(found) = regex.find(&subject) else { continue };
        if flags.contains('A') && source.contains("\\K") {
            continue;
        }
        let expected = found.is_some_and(|found| !flags.contains('A') || found.start() == 0);
        let case = || format!("{source:?} {flags} on \"{}\"", subject.escape_ascii());
        if expected || whole.widened.is_empty() {
            assert_eq!(whole.nfa.accepts(&subject), expected, "{}", case());
        }
        let embedded = [b"a", &subject[..], b"a"].concat();
        assert!(!expected || fragment.nfa.accepts(&embedded), "fragment {}", case());
    }
    true
}

#[test]
fn random_patterns_agree_with_pcre2_or_accept_more_where_widened() {
    let mut rng = Rng::with_seed(1);
    let valid = (0..8_000)
        .filter(|round| check_against_pcre2(&random_pattern(&mut rng, 2, round % 3 == 0), &mut rng))
        .count();
    assert!(valid > 4_800, "{valid}");
}

#[test]
fn jumbled_syntax_is_read_as_pcre2_reads_it() {
    let mut rng = Rng::with_seed(2);
    let characters = b"aab\\\\\\[[]]^$-(())?*+{},:|.#<>=! \n0128QExcbgkdsiP'";
    let mut valid = 0;
    for _ in 0..24_000 {
        let length = rng.usize(1..10);
        let source: String =
            (0..length).map(|_| char::from(characters[rng.usize(..characters.len())])).collect();
        valid += usize::from(check_against_pcre2(&source, &mut rng));
    }
    assert!(valid > 4_000, "{valid}");
}

fn nfa(source: &str, flags: &str) -> Nfa {
    compile(source.as_bytes(), flags, Scope::Whole).unwrap().nfa
}

#[test]
fn what_a_search_does_not_need_is_dropped() {
    let plain = literal(b"foo", false, None);
    assert_eq!(plain.state_count(), 4);
    assert!(plain.loops_on_every_byte(0) && plain.accepts_any_rest(3));
    for (source, flags) in
        [(".*foo[\\x00-\\xff]*", ""), ("^.*foo.*$", "s"), ("^.*foo.*$", "m"), ("(a|)f+oo{1,9}", "")]
    {
        assert_eq!(nfa(source, flags), plain, "{source}");
    }
}

#[test]
fn an_anchored_pattern_has_no_loop_at_its_start() {
    let anchored = nfa("^foo", "");
    assert_eq!((anchored.state_count(), anchored.initial()), (4, &[0][..]));
    assert!(!anchored.loops_on_every_byte(0));
    assert_eq!(nfa("foo", "A"), anchored);
}

#[test]
fn flag_e_keeps_the_dollar_from_a_last_newline() {
    assert!(nfa("a$", "").accepts(b"a\n"));
    assert!(!nfa("a$", "E").accepts(b"a\n"));
    assert!(nfa("a$", "Em").accepts(b"a\nb"));
}

#[test]
fn a_literal_starts_after_the_skipped_bytes() {
    let whole = literal(b"ab", false, Some(&Place { skipped: 0..=0, ends_subject: true }));
    assert!(whole.accepts(b"ab") && !whole.accepts(b"ab\n") && !whole.accepts(b"aab"));
    let placed = literal(b"Ab", true, Some(&Place { skipped: 2..=4, ends_subject: false }));
    let far =
        literal(b"ab", false, Some(&Place { skipped: 1000..=usize::MAX, ends_subject: false }));
    for skipped in [0, 1, 2, 3, 4, 5, 1000, 5000] {
        let subject = "-".repeat(skipped) + "ab-";
        assert_eq!(placed.accepts(subject.as_bytes()), (2..=4).contains(&skipped));
        assert_eq!(far.accepts(subject.as_bytes()), skipped >= 1000);
    }
}

#[test]
fn sizes_stay_bounded() {
    let nested = compile(b"x((a{999}){999}){999}y", "", Scope::Whole).unwrap();
    assert_eq!(nested.widened, ["large count"]);
    assert!(nested.nfa.state_count() < 300);
    let dense = format!("x({})*y", ["ab"; 2000].join("|"));
    assert_eq!(compile(dense.as_bytes(), "", Scope::Whole).unwrap().widened, ["large pattern"]);
    assert!(nfa(&format!("x{}a{}y", "(".repeat(250), ")+".repeat(250)), "").accepts(b"xaay"));
    assert_eq!(compile(&[b'('; 9999], "", Scope::Whole).unwrap_err().column, 251);
}

#[test]
fn a_list_skips_comments_and_ignores_buffer_flags() {
    let list = parse_list(b"# one\n\n  /a/b/Ui  \n", Path::new("x.pcre")).unwrap();
    assert_eq!(list, [Listed { source: b"a/b".into(), flags: "i".into(), line: 3, column: 4 }]);
}

#[test]
fn a_bad_list_names_the_place() {
    for (text, expected) in [
        ("/ok/\n/ab(c/", "x.pcre:2:4: this ( is never closed"),
        ("/a[z-a]/", "x.pcre:1:4: this range is out of order"),
        ("/a/q", "x.pcre:1:4: 'q' is no flag"),
        ("abc", "x.pcre:1:1: a pattern stands between slashes"),
        ("/a\\l/", "x.pcre:1:3: no such escape"),
        ("# nothing\n", "x.pcre holds no patterns; write"),
    ] {
        let error = parse_list(text.as_bytes(), Path::new("x.pcre")).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn escapes_that_only_pcre1_accepts_are_letters() {
    let [listed] = parse_list(br"/\iw\T/", Path::new("x.pcre")).unwrap().try_into().unwrap();
    assert!(compile(&listed.source, "", Scope::Whole).unwrap().nfa.accepts(b"iwT"));
}

#[test]
#[ignore = "needs ../shared"]
fn the_public_lists_load_whole() {
    let shared = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/rules");
    for (name, count) in [("http-backdoor", 49), ("snort-spyware", 452), ("snort-http", 2365)] {
        let path = shared.join(format!("{name}.pcre"));
        assert_eq!(parse_list(&crate::text::read(&path).unwrap(), &path).unwrap().len(), count);
    }
}
