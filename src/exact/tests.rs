use fastrand::Rng;

use super::*;
use crate::rules::{self, Ids, Sources};

fn checks(options: &str) -> Checks {
    let (checks, widened) = load(options);
    assert_eq!(widened, [""; 0], "{options}");
    checks
}

/// The checks, and the ways in which they are wider than the options.
fn load(options: &str) -> (Checks, Vec<String>) {
    let text = format!("alert tcp any any -> any any ({options} sid:1;)");
    let sources = Sources { ids: Some(Ids::Snort), ..Sources::default() };
    let mut rule = rules::load_text("test", text.as_bytes(), &sources).unwrap().rules.remove(0);
    (Checks::new(rule.sections.remove(0).checks), rule.widened)
}

fn holds(checks: &Checks, subject: Subject) -> bool {
    checks.confirm(subject, &mut 1_000_000_000) != Answer::No
}

#[test]
fn options_mean_what_the_manuals_say() {
    let cases: &[(&str, &[u8], &[u8])] = &[
        (r#"content:"ab", offset 1, depth 3;"#, b"xxab", b"xxxab"),
        (r#"content:"AB", nocase;"#, b"xaB", b"xa B"),
        (r#"content:"a"; content:"b", distance 1, within 2;"#, b"a...a..b", b"ab..b"),
        (r#"content:"b"; content:"a", distance -3, within 1;"#, b"a.b", b".ab"),
        (r#"content:"a"; content:!"b", within 2;"#, b"ab a..b", b"a.b"),
        (r#"content:"k="; pcre:"/^\d+$/R";"#, b"k=x k=12", b"k=12x"),
        (r#"pcre:"/a./"; content:"z", within 1;"#, b"ab acz", b"ab z"),
        (r#"pcre:!"/x/"; content:"a";"#, b"a", b"ax"),
        (r#"content:"n"; byte_test:2,>,258,0,relative;"#, b"n\x01\x03", b"n\x01\x02"),
        (r#"byte_test:2,=,258,0,little;"#, b"\x02\x01", b"\x01\x02"),
        (r#"byte_test:3,>,99,0,string,dec;"#, b"100", b"99x"),
        (r#"byte_test:1,=,5,0,bitmask 0xf0;"#, b"\x5a", b"\x05"),
        (r#"byte_jump:1,0,align; content:"!", within 1;"#, b"\x03....!", b"\x03...!."),
        (r#"byte_extract:1,0,n; content:"!", distance n, within 1;"#, b"\x02..!", b"\x02.!."),
        (r#"content:"a", nocase; isdataat:2,relative;"#, b"a123", b"a12"),
        (r#"content:"a"; isdataat:!1,relative;"#, b"a1", b"a12"),
        (r#"bufferlen:3;"#, b"abc", b"abcd"),
    ];
    for &(options, matching, other) in cases {
        let checks = checks(options);
        assert!(holds(&checks, Subject::whole(matching)), "{options} should hold");
        assert!(!holds(&checks, Subject::whole(other)), "{options} should fail");
    }
}

#[test]
fn a_piece_starts_only_at_a_cut() {
    let checks = checks(r#"content:"GO", depth 2;"#);
    let subject = |cuts, from: Option<usize>| Subject {
        bytes: b"...GO...",
        cuts,
        loose: from.map(|from| Loose { from, shortest: 0 }),
    };
    assert!(holds(&checks, subject(&[3], None)));
    assert!(!holds(&checks, subject(&[2, 4], None)));
    assert!(holds(&checks, subject(&[], Some(2))));
    assert!(!holds(&checks, subject(&[], Some(4))));
}

#[test]
fn whatever_holds_on_some_piece_holds_on_the_stream() {
    const OPTIONS: &[&str] = &[
        r#"content:"ab";"#,
        r#"content:"a", depth 2;"#,
        r#"content:"b", offset 2;"#,
        r#"content:"1", distance 1, within 3;"#,
        r#"content:"a", distance -3;"#,
        r#"content:"b", distance 0;"#,
        r#"content:!"b";"#,
        r#"content:!"a", within 2;"#,
        r#"content:!"1", distance -3, within 2;"#,
        r#"pcre:"/^a+/";"#,
        r#"pcre:"/b1$/";"#,
        r#"pcre:"/^b/m";"#,
        r#"pcre:"/^[ab]+/R";"#,
        r#"pcre:"/a.*1/";"#,
        r#"pcre:"/\ba\b/";"#,
        r#"pcre:"/(?<!a)b(?!1)/";"#,
        r#"pcre:!"/a$/";"#,
        r#"pcre:!"/^1/R";"#,
        r#"byte_test:1,=,97,1;"#,
        r#"byte_test:1,>,60,-2,relative;"#,
        r#"byte_test:2,<,5,0,relative,string,dec;"#,
        r#"byte_jump:1,0,relative,bitmask 0x03;"#,
        r#"byte_jump:1,0,relative,from_beginning,bitmask 0x03;"#,
        r#"byte_jump:0,0,from_end,post_offset -2;"#,
        r#"isdataat:3;"#,
        r#"isdataat:!1,relative;"#,
        r#"isdataat:!3;"#,
        r#"bufferlen:4;"#,
        r#"bufferlen:<2,relative;"#,
    ];
    let mut rng = Rng::with_seed(7);
    let (mut matched, mut rejected) = (0, 0);
    for _ in 0..1500 {
        let options: String =
            (0..rng.usize(1..5)).map(|_| OPTIONS[rng.usize(..OPTIONS.len())]).collect();
        let (checks, widened) = load(&options);
        // These only add a check, so all of the options are still there to test.
        let added =
            ["a relative pcre after a negated one", "relative match from an uncertain place"];
        assert!(widened.iter().all(|it| added.contains(&&**it)), "{options}");
        for _ in 0..20 {
            let bytes: Vec<u8> = (0..rng.usize(1..14)).map(|_| b"aab1\n"[rng.usize(..5)]).collect();
            let cuts: Vec<u32> = (1..bytes.len() as u32).filter(|_| rng.u8(..4) == 0).collect();
            let loose_from = (rng.u8(..4) == 0).then(|| rng.usize(..bytes.len()));
            let is_cut = |&at: &usize| {
                at == 0
                    || at == bytes.len()
                    || cuts.contains(&(at as u32))
                    || loose_from.is_some_and(|from| at >= from)
            };
            let places: Vec<usize> = (0..=bytes.len()).filter(is_cut).collect();
            let mut pieces = places
                .iter()
                .flat_map(|&a| places.iter().filter(move |&&b| b > a).map(move |&b| a..b));
            let piece = pieces.find(|piece| holds(&checks, Subject::whole(&bytes[piece.clone()])));
            let on_stream = holds(
                &checks,
                Subject {
                    bytes: &bytes,
                    cuts: &cuts,
                    loose: loose_from.map(|from| Loose { from, shortest: 0 }),
                },
            );
            assert!(
                on_stream || piece.is_none(),
                "{options} on {} {cuts:?} {loose_from:?} {piece:?}",
                bytes.escape_ascii()
            );
            matched += usize::from(piece.is_some());
            rejected += usize::from(!on_stream);
        }
    }
    assert!(matched > 5000 && rejected > 5000, "{matched} matched, {rejected} rejected");
}

#[test]
fn only_the_last_piece_is_shorter_than_the_shortest() {
    let checks = checks(r#"isdataat:!1; content:"x", nocase;"#);
    let subject = |bytes| Subject { bytes, cuts: &[], loose: Some(Loose { from: 0, shortest: 4 }) };
    assert!(holds(&checks, subject(b"......x")) && !holds(&checks, subject(b"x..x...")));
}

#[test]
fn a_search_finds_the_first_occurrence() {
    let mut rng = Rng::with_seed(8);
    let mut word = |longest| {
        (0..rng.usize(1..longest)).map(|_| b"aAbz@`"[rng.usize(..6)]).collect::<Vec<u8>>()
    };
    for _ in 0..5000 {
        let (haystack, needle) = (word(200), word(5));
        assert_eq!(
            find(&haystack, &needle, false),
            haystack.windows(needle.len()).position(|here| here == needle)
        );
        assert_eq!(
            find(&haystack, &needle, true),
            haystack.windows(needle.len()).position(|here| here.eq_ignore_ascii_case(&needle))
        );
    }
}

#[test]
fn running_out_of_work_is_unknown() {
    let checks = checks(r#"content:"a"; content:"a", distance 0; content:"b", within 1;"#);
    assert_eq!(checks.confirm(Subject::whole(&[b'a'; 5000]), &mut 100_000), Answer::Unknown);
    assert_eq!(
        checks.confirm(Subject::whole(&[b'a'; 5000]), &mut 1_000_000),
        Answer::No,
        "the work is linear"
    );
}

#[test]
fn flags_and_bytes_reach_pcre2() {
    let finds = |source: &[u8], flags, subject: &[u8]| {
        matches!(Regex::new(source, flags).unwrap().find(subject, 0), Ok(Some(_)))
    };
    assert!(
        finds(b"a$", "", b"a\n") && !finds(b"a$", "E", b"a\n") && finds(b"[]$]\\$", "E", b"$$")
    );
    assert!(finds(b"\\iw[\\m]", "", b"iwm"));
    assert!(finds(b"b|c", "A", b"cx") && !finds(b"b|c", "A", b"xc"));
    assert!(finds(b"\xe9\\\xe9\\Q\xe9.\\E", "", b"\xe9\xe9\xe9."));
}

#[test]
fn a_byte_that_may_be_white_space_leaves_the_match_unknown() {
    let find = |source: &[u8], flags| Regex::new(source, flags).unwrap().find(b"ab a\x85b", 0).ok();
    assert_eq!([find(b"a\x85b", "x"), find(b"(?ix)a\x85b", "")], [None, None]);
    assert_eq!([find(b"a\x85b", ""), find(br"a\x85b", "x")], [Some(Some(3..6)), Some(Some(3..6))]);
}

#[test]
fn a_negated_pattern_holds_where_snort_runs_out_of_steps() {
    let checks = checks(r#"pcre:!"/^.*?(Referer|Origin):/s"; rem:"";"#);
    let after = |padding: usize| [&b"x".repeat(padding), &b"Origin:"[..]].concat();
    assert!(!holds(&checks, Subject::whole(&after(20))));
    assert!(holds(&checks, Subject::whole(&after(2000))));
}
