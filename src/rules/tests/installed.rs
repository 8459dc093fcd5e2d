//! The table of keywords against what the installed IDSs list.

use std::path::Path;

use super::keywords;
use crate::ids::output_of;

#[track_caller]
fn assert_all_have_a_class<'a>(names: impl Iterator<Item = &'a str>) {
    let names: Vec<&str> = names.collect();
    assert!(names.len() > 100, "{names:?}");
    let unknown: Vec<_> = names.into_iter().filter(|name| keywords::find(name).is_none()).collect();
    assert_eq!(unknown, [""; 0]);
}

#[test]
#[ignore = "needs Suricata"]
fn every_keyword_of_suricata_has_a_class() {
    let list = output_of(Path::new("suricata"), &["--list-keywords"]).unwrap();
    assert_all_have_a_class(
        list.lines().filter_map(|line| line.strip_prefix("- ")?.split(' ').next()),
    );
}

#[test]
#[ignore = "needs Snort 3"]
fn real_snort_has_no_keyword_without_a_class() {
    let list = output_of(Path::new("snort"), &["--list-plugins"]).unwrap();
    let options =
        list.lines().filter_map(|line| line.strip_prefix("ips_option::")?.split(' ').next());
    assert_all_have_a_class(options);
}
