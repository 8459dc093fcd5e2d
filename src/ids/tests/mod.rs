mod installed;
pub mod snort;
mod suricata;

use std::fs;
use std::path::Path;
use std::time::Duration;

use super::*;

fn read(path: &Path, arguments: &str, reading: Reading) -> Configuration {
    let Words(words) = arguments.parse().unwrap();
    Configuration::read(path, Format::of(path).unwrap(), &words, reading).unwrap()
}

/// The first file is the configuration.
fn profile_of(files: &[(&str, &str)], arguments: &str) -> Profile {
    let folder = tempfile::TempDir::new().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    read(&folder.path().join(files[0].0), arguments, Reading::FromFiles).profile
}

fn unknown(profile: &Profile) -> Vec<(&str, Affected)> {
    profile.unknown.iter().map(|it| (&*it.name, it.forwards.clone())).collect()
}

#[test]
fn arguments_are_split_as_in_a_shell_and_each_has_a_role() {
    let Words(words) = "-q -ieth0 --daq=afpacket -R 'my rules' --novel x -Q".parse().unwrap();
    let configuration = Configuration::of_arguments(Some(Ids::Snort), &words);
    assert_eq!(configuration.rules, [RuleSource::Pattern("my rules".into())]);
    let expected = [("--novel x", Affected::Everything), ("-Q", Affected::Everything)];
    assert_eq!(unknown(&configuration.profile), expected);
    assert!("--lua 'open".parse::<Words>().is_err());
}

#[test]
fn a_setting_on_the_command_line_needs_the_configuration() {
    let Words(words) = "--tweaks security".parse().unwrap();
    let warnings = Configuration::of_arguments(None, &words).profile.warnings();
    let expected =
        "all traffic is forwarded, because the filter does not model the IDS's `--tweaks security`";
    assert_eq!(warnings, [expected]);
}

#[test]
fn a_program_that_fails_or_hangs_gives_an_error() {
    let run = |script: &str| {
        program::output_within(Duration::from_secs(2), Path::new("/bin/sh"), &["-c", script])
            .map_err(|error| error.to_string())
    };
    assert_eq!(run("echo yes"), Ok("yes\n".into()));
    assert_eq!(run("echo no >&2; false"), Err("no".into()));
    assert_eq!(run("exec sleep 60"), Err("it did not answer in 2 s".into()));
}
