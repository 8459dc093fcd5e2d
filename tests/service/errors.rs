//! Each mistake gets one line with its cause and its cure, and a failing exit.

use crate::files::pcapng;
use crate::support::network::in_namespace;
use crate::support::{Folder, capture};

#[track_caller]
pub fn assert_refused(folder: &Folder, line: &str, cause: &str, cure: &str) {
    let output = folder.shell(line).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), message.lines().count()), (Some(1), 1), "{line}: {message}");
    assert!(message.contains(cause) && message.contains(cure), "{line}: {message}");
}

#[test]
fn mistakes_are_explained() {
    let folder = Folder::new();
    folder.run("touch empty.rules empty.pcre empty.pcap; echo 'workrs: 2' > typo.yaml");
    folder.run("mkdir nothing; printf 'bpf: \\x8a\\xb0' > legacy.yaml");
    folder.write("radio.pcapng", pcapng(&[127, 1], &[capture::udp(1, "x")]));
    let mut cooked = capture::file(&[]);
    cooked[20] = 113;
    folder.write("cooked.pcap", cooked);
    for (arguments, cause, cure) in [
        ("--iface nosuch0 --rules test.rules", "no interface nosuch0", "ip link"),
        ("--rules test.rules", "no input", "--read"),
        ("--read example.pcap --rules empty.rules", "empty.rules", "; "),
        ("--read example.pcap --rules empty.pcre", "empty.pcre", "; "),
        ("--read example.pcap --rules nosuch.rules", "nosuch.rules", "check the path"),
        ("--read nosuch.pcap --rules test.rules", "nosuch.pcap", "check the path"),
        ("--read empty.pcap --rules test.rules", "is empty", "give a pcap"),
        ("--read test.rules --rules test.rules", "unknown file format", "give a pcap"),
        ("--read nothing --rules test.rules", "no capture in nothing", "give a pcap"),
        ("--read . --rules test.rules --write example.pcap", "overwritten", "another folder"),
        ("-i lo -i lo --rules test.rules", "captured twice", "once"),
        ("--read example.pcap --config legacy.yaml", "line 1: this is not UTF-8", "Shift-JIS"),
        ("--read example.pcap --rules test.rules -F legacy.yaml", "line 1", "as UTF-8"),
        ("--read radio.pcapng --rules test.rules", "link type IEEE802_11_RADIO", "tshark"),
        ("--read example.pcap --rules test.rules --bpf 'port of'", "capture filter", "pcap-filter"),
        (
            "--read example.pcap --config typo.yaml",
            "typo.yaml: line 1: unknown key `workrs`",
            "`workers`",
        ),
        (
            "--read example.pcap --rules test.rules --write no/out.pcap",
            "no/out.pcap",
            "folder exists",
        ),
        (
            "--read example.pcap --rules test.rules --write ./example.pcap",
            "overwritten",
            "another file",
        ),
        ("--read cooked.pcap --rules test.rules --out-iface ids0", "LINUX_SLL", "--write"),
        ("--read $'two\\nlines' --rules test.rules", "two\\nlines", "check the path"),
    ] {
        assert_refused(&folder, &format!("appreal-filter {arguments}"), cause, cure);
    }
}

#[test]
fn what_precedes_a_truncation_is_still_written() {
    let folder = Folder::new();
    let mut records = capture::tcp(1, &["undecided"]);
    records.extend([capture::udp(2, "attack-1"), capture::udp(3, "attack-2")]);
    let whole = capture::file(&records);
    folder.write("cut.pcap", &whole[..whole.len() - 3]);
    for read in ["cut.pcap", "cut.pcap --workers 2", "- < <(cat cut.pcap)"] {
        let line = format!(
            "appreal-filter --rules test.rules --write out.pcap --summary summary.json --read {read}"
        );
        assert_refused(&folder, &line, "truncated after 5 packets", "copy it again");
        let mut payloads = capture::payloads(&folder.read("out.pcap"));
        payloads.sort();
        assert_eq!(payloads, ["attack-1", "undecided"]);
        assert_eq!(folder.json("summary.json")["packets"], 5);
    }

    folder.run("gzip < example.pcap | head -c -1000 > cut.gz");
    assert_refused(
        &folder,
        "appreal-filter --read cut.gz --rules example.pcre --write out.pcap",
        "truncated",
        "copy",
    );
    assert!(folder.text("out.pcap").contains("/etc/passwd"));
}

#[test]
#[ignore = "needs root"]
fn interfaces_that_cannot_be_used_are_explained() {
    in_namespace(|folder| {
        folder.run("ip link add left type veth peer name right");
        let filter = "appreal-filter --rules test.rules";
        let powerless = format!("setpriv --bounding-set -all {filter}");
        let taken = std::net::TcpListener::bind("127.0.0.1:9000").unwrap();
        for (line, cause, cure) in [
            (format!("{powerless} --iface lo"), "no permission to capture on lo", "CAP_NET_RAW"),
            (
                format!("{powerless} --read example.pcap --out-iface ids0"),
                "no permission",
                "CAP_NET_ADMIN",
            ),
            (format!("{filter} --iface left"), "left is down", "ip link set left up"),
            (
                format!("{filter} --iface lo --out-iface left"),
                "left is down",
                "ip link set left up",
            ),
            (
                format!("{filter} --iface lo --out-iface lo"),
                "captured again",
                "another --out-iface",
            ),
            (format!("{filter} --iface any --out-iface ids0"), "LINUX_SLL", "--write"),
            (format!("{filter} --iface lo --metrics 9000"), "127.0.0.1:9000", "another --metrics"),
        ] {
            assert_refused(folder, &line, cause, cure);
        }
        drop(taken);
        let peers = format!(
            "unshare --mount sh -c 'mount -t sysfs none /sys; {filter} --iface left --out-iface right'"
        );
        assert_refused(folder, &peers, "captured again", "another --out-iface");
    });
}
