//! The tables of settings against the stock configurations of the installed IDSs.

use std::path::PathBuf;

use super::*;

/// The configuration that was installed with the program.
fn stock(name: &str, file: &str) -> PathBuf {
    let program = program::find(name).unwrap().canonicalize().unwrap();
    let prefix = program.ancestors().nth(2).unwrap();
    let places = [prefix, Path::new("/")].map(|it| it.join("etc").join(name).join(file));
    places.into_iter().find(|path| path.exists()).unwrap()
}

/// Every key of the IDS's dump has a class, and the files alone give the same.
#[track_caller]
fn understood(path: &Path, arguments: &str) -> Profile {
    let [asked, read] = [Reading::ByIds, Reading::FromFiles].map(|it| read(path, arguments, it));
    assert_eq!(asked.warnings, [""; 0], "{arguments}");
    assert_eq!(unknown(&asked.profile), [], "{arguments}");
    assert_eq!(asked.profile, read.profile, "{arguments}");
    assert!(asked.variables.len() > 10);
    assert!(asked.variables.iter().all(|it| read.variables.iter().any(|other| other.0 == it.0)));
    asked.profile
}

#[test]
#[ignore = "needs Suricata"]
fn every_stock_setting_of_suricata_has_a_class() {
    let path = stock("suricata", "suricata.yaml");
    let profile = understood(&path, "");
    assert_eq!(profile.flows.stream_depth, Some(1 << 20));
    assert_eq!(profile.http.body_limits, [BodyLimit::Certain(100 << 10); 2]);
    assert_eq!(profile.logs, ["dns", "tls", "quic", "ssh", "http"]);
    assert_eq!(understood(&path, "--set stream.reassembly.depth=0").flows.stream_depth, None);
    let invented = read(&path, "--set stream.novel=1", Reading::ByIds).profile;
    assert_eq!(unknown(&invented), [("stream.novel", Affected::Everything)]);
}

#[test]
#[ignore = "needs Snort 3"]
fn real_snort_has_no_stock_setting_without_a_class() {
    let path = stock("snort", "snort.lua");
    let (profile, assumed) = (understood(&path, ""), Profile::assumed(Some(Ids::Snort)));
    assert_eq!((profile.matching, profile.services), (assumed.matching, assumed.services));
    assert_eq!((profile.http, profile.encryption), (assumed.http, assumed.encryption));
    for tweaks in ["balanced", "connectivity", "security", "max_detect"] {
        assert_ne!(
            understood(&path, &format!("--tweaks {tweaks}")).http,
            understood(&path, "").http
        );
    }
}

#[test]
#[ignore = "needs Snort 3"]
fn real_snort_runs_the_lua_and_gives_its_rules_unchanged() {
    let folder = tempfile::TempDir::new().unwrap();
    let (main, rules) = (folder.path().join("snort.lua"), "# none\ninclude  'two  spaces.rules'\n");
    let path = format!("package.path = '{}/?.lua'", folder.path().display());
    fs::write(&main, format!("{path} require('site')")).unwrap();
    fs::write(folder.path().join("site.lua"), format!("ips = {{ rules = [[{rules}]] }}")).unwrap();
    let configuration = read(&main, "", Reading::ByIds);
    assert_eq!(configuration.rules, [RuleSource::Text(rules.into())]);
    assert_eq!(unknown(&configuration.profile), []);
}
