//! The metrics and the status page, as Prometheus and a browser see them.

use std::time::Duration;

use serde_json::Value;

use crate::support::network::{ON_LOOPBACK, browse, get, in_namespace};
use crate::support::{Folder, Process, capture, source, wait_for, wait_until};

/// A rule whose message tries to be a label, a terminal command and markup.
const UNRULY: &str = concat!(
    r#"alert tcp any any -> any any (msg:"a\"} 1 \\n "#,
    "\x1b[2J",
    r#" <img src=x onerror=alert(1)>"; content:"attack-"; sid:7;)"#,
);

const ON_HTTP: &str = "alert http any any -> any any (http.uri; content:\"/absent\"; sid:8;)\n";

fn config_text(name: &str) -> String {
    std::fs::read_to_string(source("config").join(name)).unwrap()
}

fn start_unruly(folder: &Folder) -> Process {
    folder.write("unruly.rules", UNRULY);
    let daemon = folder.start(&format!("{ON_LOOPBACK} --rules unruly.rules --audit-rate 1"));
    browse("/attack-1");
    daemon.wait_for_metric("forwarded_packets_total", 1.0);
    daemon
}

/// The names of metrics in a text.
fn names(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_lowercase() && !"_:".contains(c))
        .filter(|word| word.starts_with("appreal_"))
}

#[test]
fn labels_are_bounded_rules_stay_text_and_every_metric_is_documented() {
    let folder = Folder::new();
    let rule =
        |sid| format!("alert udp any any -> any any (content:\"rule-{sid}.\"; sid:{sid};)\n");
    folder.write("many.rules", (100..150).map(rule).collect::<String>() + ON_HTTP + UNRULY);
    let mut daemon = folder.start("appreal-filter --read - --rules many.rules --max-error 0.01");
    let mut records = capture::tcp(1, &["attack-1"]);
    records.extend((100..150).map(|sid| capture::udp(sid, &format!("rule-{sid}."))));
    // A request that breaks the standard is forwarded with a named cause.
    records.extend(capture::tcp(2, &["GET / HTTP/1.1\r\nno colon\r\nContent-Length: x\r\n\r\n"]));
    records.iter().for_each(|record| daemon.feed(&record.encode()));
    daemon.wait_for_metric("forwarded_packets_total", records.len() as f64);

    let (_, page) = daemon.get("/metrics");
    assert_eq!(page.matches("appreal_rule_bytes_total{").count(), 10);
    assert!(page.contains(r#"a\"} 1 "#) && !page.contains('\x1b'), "{page}");
    let detail = page.split_once("detail=\"").unwrap().1.split('"').next().unwrap();
    daemon.stop();
    assert!(daemon.log().contains(&format!("\n    {detail} ")));
    assert!(daemon.log().contains("<img src") && !daemon.log().contains('\x1b'));

    let manual = std::fs::read_to_string(source("docs/metrics.md")).unwrap();
    let used =
        [config_text("alerts.yml"), config_text("grafana-dashboard.json"), manual.clone()].concat();
    names(&page).for_each(|name| {
        assert!(names(&manual).any(|other| other == name), "{name} is not documented")
    });
    names(&used).for_each(|name| assert!(page.contains(name), "there is no {name}"));
}

#[test]
#[ignore = "needs promtool"]
fn the_alerts_fire_when_they_should() {
    let folder = Folder::new();
    folder.run(&format!("promtool check config {}", source("config/prometheus.yml").display()));
    folder.run(&format!("promtool test rules {}", source("config/alerts-test.yml").display()));
}

#[test]
#[ignore = "needs root and Prometheus"]
fn prometheus_answers_every_query_of_the_dashboard() {
    in_namespace(|folder| {
        let daemon = start_unruly(folder);
        folder.write("metrics", daemon.get("/metrics").1);
        assert_eq!(folder.run("promtool check metrics < metrics"), "");

        let scrape = config_text("prometheus.yml")
            .replace("15s", "500ms")
            .replace("127.0.0.1:9747", &daemon.address);
        folder.write("prometheus.yml", scrape);
        folder.write("alerts.yml", config_text("alerts.yml"));
        let _prometheus = folder
            .spawn("exec prometheus --config.file prometheus.yml --storage.tsdb.path data --web.listen-address 127.0.0.1:9090");

        let dashboard: Value =
            serde_json::from_str(&config_text("grafana-dashboard.json")).unwrap();
        let panels = dashboard["panels"].as_array().unwrap();
        let titles = Vec::from_iter(panels[..3].iter().map(|panel| &panel["title"]));
        assert_eq!(titles, ["Alerts missed", "Traffic removed", "Misclassification rate"]);
        for target in panels.iter().flat_map(|panel| panel["targets"].as_array().unwrap()) {
            let query = target["expr"].as_str().unwrap().replace("$instance", ".*");
            let query = query.replace("$__rate_interval", "1m").replace("$__range", "1h");
            let encoded: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
            wait_for(&query, || {
                browse("/harmless");
                let (_, body) =
                    get("127.0.0.1:9090", &format!("/api/v1/query?query={encoded}")).ok()?;
                let answer: Value = serde_json::from_str(&body).ok()?;
                answer["data"]["result"][0]["value"][1]
                    .as_str()?
                    .parse()
                    .ok()
                    .filter(|value: &f64| value.is_finite())
            });
        }
    });
}

#[test]
fn the_report_leads_with_three_figures_and_says_what_would_help() {
    let folder = Folder::new();
    folder.write("wide.rules", "alert tcp any any -> any any (sid:5;)");
    let report =
        folder.run("appreal-filter --read example.pcap --rules wide.rules --max-error 0.01");
    let labels = Vec::from_iter(report.lines().take(3).filter_map(|line| line.split(' ').next()));
    assert_eq!(labels, ["Missed", "Removed", "Error"], "{report}");
    for words in ["budget of 1.0%", "predicted", "loses nothing", "Rule 5 causes 100%"] {
        assert!(report.contains(words), "{report}");
    }
}

/// The namespace has no route out, so the page can have loaded nothing from elsewhere.
#[test]
#[ignore = "needs root and Chromium"]
fn the_status_page_draws_itself_in_a_browser() {
    in_namespace(|folder| {
        let daemon = start_unruly(folder);
        wait_until("some history", || {
            browse("/harmless");
            std::thread::sleep(Duration::from_millis(200));
            daemon.get("/status.json").1.matches("\"time\"").count() > 4
        });
        let page = folder.run(&format!(
            "chromium --headless --no-sandbox --disable-gpu --no-first-run --disable-background-networking \
             --disable-component-update --user-data-dir=browser --virtual-time-budget=1500 --dump-dom \
             http://{}/ 2> /dev/null",
            daemon.address
        ));
        let drawn = page.split_once("<script>").unwrap().0;
        assert!(drawn.contains(">Healthy<") && drawn.contains("lo · 1 rule"), "{drawn}");
        assert!(drawn.contains("Not measured"), "{drawn}");
        assert_eq!(drawn.matches("<path class=\"measured\" d=\"M").count(), 2, "{drawn}");
        assert!(
            drawn.contains("&lt;img src=x") && !drawn.contains("<img") && !drawn.contains("NaN"),
            "{drawn}"
        );
    });
}
