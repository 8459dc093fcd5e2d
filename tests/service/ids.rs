//! The recipes of `docs/ids.md`, run as they are written, with curl and a real web server.

use std::time::Duration;

use crate::support::network::{get, in_namespace};
use crate::support::{Folder, Process, source, wait_until};

const SURICATA_CONFIG: &str = "/etc/suricata/suricata.yaml";
const SNORT_CONFIG: &str = "$(dirname $(realpath $(which snort)))/../etc/snort/snort.lua";

/// Starts the first block of commands under a heading of the guide.
fn start_recipe(folder: &Folder, heading: &str, config: &str) -> Process {
    let guide = std::fs::read_to_string(source("docs/ids.md")).unwrap();
    let section = guide.split_once(&format!("# {heading}\n")).unwrap().1;
    let recipe = section.split_once("```sh\n").unwrap().1.split_once("```").unwrap().0;
    folder.spawn(&format!("IFACE=lo RULES=$PWD/example.rules CONFIG={config}; exec >&2\n{recipe}"))
}

fn curl(folder: &Folder, arguments: &str) {
    folder.run(&format!("curl --silent --fail --noproxy '*' --output /dev/null {arguments}"));
}

fn has_alert(folder: &Folder, message: &str) -> bool {
    ["fast.log", "alert_fast.txt"].iter().any(|log| folder.text(log).contains(message))
}

/// Attacks until the IDS, which takes a while to start, raises the alert.
fn attack(folder: &Folder) {
    wait_until("an alert", || {
        curl(folder, "--user-agent EvilBot/1.0 http://127.0.0.1/test.pcre");
        std::thread::sleep(Duration::from_millis(300));
        has_alert(folder, "EXAMPLE user agent of a known bot")
    });
}

/// `afterwards` runs while the IDS still does.
fn try_recipe(heading: &str, config: &str, afterwards: impl FnOnce(&Folder) + Send) {
    in_namespace(|folder| {
        folder.write("download.txt", "a harmless download\n".repeat(20_000));
        let _server = folder.spawn("exec python3 -m http.server --bind 127.0.0.1 80");
        wait_until("the web server", || get("127.0.0.1:80", "/test.pcre").is_ok());
        let mut recipe = start_recipe(folder, heading, config);
        recipe.wait_for_port();
        attack(folder);

        let forwarded = recipe.metric("forwarded_bytes_total");
        curl(folder, "http://127.0.0.1/download.txt");
        // The match is at the end of a frame as large as receive offload makes them.
        curl(
            folder,
            &format!(
                "-H 'A: {}' -H 'B: ${{jndi:dns:x}}' http://127.0.0.1/test.pcre",
                "a".repeat(20_000)
            ),
        );
        wait_until("the alert for a large frame", || has_alert(folder, "EXAMPLE JNDI"));
        recipe.wait_for_metric("bytes_total", 400_000.0);
        assert!(recipe.metric("forwarded_bytes_total") < forwarded + 40_000.0);
        afterwards(folder);
    });
}

fn suricata_saw_no_download(folder: &Folder) {
    let events = folder.text("eve.json");
    assert!(events.contains("\"url\":\"/test.pcre\"") && !events.contains("download.txt"));
}

#[test]
#[ignore = "needs root, curl and Suricata"]
fn suricata_on_a_tap_device() {
    try_recipe("Suricata on a TAP device", SURICATA_CONFIG, suricata_saw_no_download);
}

#[test]
#[ignore = "needs root, curl and Suricata"]
fn suricata_on_a_pipe() {
    try_recipe("Suricata on a pipe", SURICATA_CONFIG, suricata_saw_no_download);
}

#[test]
#[ignore = "needs root, curl and Snort 3"]
fn real_snort_on_a_tap_device() {
    try_recipe("Snort 3 on a TAP device", SNORT_CONFIG, |_| {});
}

#[test]
#[ignore = "needs root, curl and Snort 3"]
fn real_snort_on_a_pipe() {
    try_recipe("Snort 3 on a pipe", SNORT_CONFIG, |_| {});
}
