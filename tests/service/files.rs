//! Captures in, captures out.

use std::io::Read;

use serde_json::Value;

use crate::support::capture::{self, Record, payloads};
use crate::support::{Folder, wait_until};

const EXAMPLE: &str = "--read example.pcap --rules example.rules";

/// Many flows at once, with long lives. Every fifth matches, but only near its end.
fn interleaved_flows() -> (Vec<Record>, Vec<Record>) {
    let filler = "harmless ".repeat(100);
    let flow = |client: u16| {
        let mut segments = vec![filler.as_str(); 40];
        segments[30 + usize::from(client % 7)] =
            if client.is_multiple_of(5) { "attack-1" } else { "nothing" };
        capture::tcp(client, &segments)
    };
    let flows: Vec<_> = (0..100).map(flow).collect();
    let mut all: Vec<_> =
        (0..flows[0].len()).flat_map(|i| flows.iter().map(move |flow| flow[i].clone())).collect();
    capture::space_out(&mut all, 10);
    let matching = all.iter().step_by(5).cloned().collect();
    (all, matching)
}

#[test]
fn the_example_keeps_the_attacks_and_reports_on_them() {
    let folder = Folder::new();
    let (output, summary) = folder.filter(EXAMPLE);
    let requests: Vec<_> =
        payloads(&output).into_iter().filter(|payload| payload.starts_with("GET")).collect();
    let expected = ["/etc/passwd", "UNION+SELECT", "EvilBot/1.0", "/backup.sql", "/status.txt"];
    assert_eq!(requests.len(), expected.len(), "{requests:?}");
    assert!(requests.iter().zip(expected).all(|(request, text)| request.contains(text)));

    let size = |records: &[Record]| records.iter().map(|record| record.bytes.len()).sum::<usize>();
    let (input, output) = (capture::parse(&folder.read("example.pcap")), capture::parse(&output));
    assert!(
        output.iter().all(|record| input.contains(record)),
        "bytes and timestamps are unchanged"
    );
    for (key, value) in [
        ("packets", input.len()),
        ("bytes", size(&input)),
        ("forwarded_packets", output.len()),
        ("forwarded_bytes", size(&output)),
        ("capture_drops", 0),
        ("false_negatives", 0),
        ("reductions", 1),
    ] {
        assert_eq!(summary[key], value, "{key}");
    }
    let numbers = "states_original states_reduced error_bound audited false_positives traffic_error \
                   startup_seconds filtering_seconds";
    assert!(
        numbers.split(' ').all(|key| summary[key].is_number()) && summary["kernel"].is_string()
    );

    let report = folder.run(&format!("appreal-filter {EXAMPLE}"));
    assert!(
        report.contains("Forwarded") && report.contains("EXAMPLE user agent of a known bot"),
        "{report}"
    );
}

#[test]
fn the_output_is_in_capture_order_with_any_number_of_workers() {
    let folder = Folder::new();
    let (all, matching) = interleaved_flows();
    folder.write("in.pcap", capture::file(&all));
    for workers in [1, 2, 5] {
        let (output, summary) =
            folder.filter(&format!("--read in.pcap --rules test.rules --workers {workers}"));
        assert!(output == capture::file(&matching), "{workers} workers");
        assert_eq!(summary["packets"], all.len());
    }
}

#[test]
fn an_old_undecided_flow_is_forwarded_when_too_much_waits_behind_it() {
    let folder = Folder::new();
    let attack = format!("attack-1 {}", "x".repeat(1000));
    let mut all = capture::tcp(0, &["undecided"]);
    all.extend((0..25_000).map(|index| capture::udp(1 + index % 50, &attack)));
    capture::space_out(&mut all, 1);
    folder.write("in.pcap", capture::file(&all));
    folder.write("small.yaml", "memory: 8MiB");
    for workers in [1, 2] {
        let arguments = format!("--read in.pcap --rules test.rules --workers {workers}");
        assert!(folder.filter(&arguments).0 == capture::file(&all[4..]));
        assert!(
            folder.filter(&format!("{arguments} --config small.yaml")).0 == capture::file(&all)
        );
    }
}

#[test]
fn relearning_on_a_file_gives_the_same_output_each_time() {
    let folder = Folder::new();
    let example = capture::parse(&folder.read("example.pcap"));
    let mut all: Vec<_> = example.iter().cycle().take(20 * example.len()).cloned().collect();
    capture::space_out(&mut all, 1000);
    folder.write("in.pcap", capture::file(&all));
    for workers in [1, 3] {
        let arguments = format!(
            "--read in.pcap --rules example.pcre --confirm off --max-states 20 --relearn-every 1s --workers {workers}"
        );
        let [(first, summary), (second, again)] = [(); 2].map(|()| folder.filter(&arguments));
        assert!(first == second && summary["error_bound"] == again["error_bound"]);
        assert!(summary["reductions"].as_u64() > Some(3), "{summary}");
    }
}

#[test]
fn an_explicit_audit_rate_is_obeyed() {
    let folder = Folder::new();
    let all: Vec<_> = (0..20_000).map(|index| capture::udp(index, "harmless")).collect();
    folder.write("in.pcap", capture::file(&all));
    let audited = |rate: f64| {
        let (_, summary) = folder
            .filter(&format!("--read in.pcap --rules test.pcre --workers 2 --audit-rate {rate}"));
        summary["audited"].as_u64().unwrap()
    };
    assert_eq!((audited(0.0), audited(1.0)), (0, 20_000));
    assert!((1700..2300).contains(&audited(0.1)));
}

#[test]
fn a_false_negative_is_loud() {
    let folder = Folder::new();
    folder.write("in.pcap", capture::file(&[capture::udp(1, "attack-1")]));
    folder.write("prune.yaml", "method: prune\nallow_pruning: true\nmax_states: 2");
    let log = folder
        .run("appreal-filter --read in.pcap --rules test.pcre --config prune.yaml --audit-rate 1");
    assert!(log.contains("error: FALSE NEGATIVE") && log.contains("1 false negative"), "{log}");
}

fn with_words_swapped(file: &[u8]) -> Vec<u8> {
    let swap = |words: &[u8]| -> Vec<u8> {
        words.chunks(4).flat_map(|word| word.iter().rev().copied()).collect()
    };
    let mut swapped = [swap(&file[..4]), vec![0, 2, 0, 4], swap(&file[8..24])].concat();
    for record in capture::parse(file) {
        swapped.extend([swap(&record.encode()[..16]), record.bytes].concat());
    }
    swapped
}

fn in_nanoseconds(records: &[Record]) -> Vec<u8> {
    let finer =
        |record: &Record| Record { fraction: record.fraction * 1000 + 789, ..record.clone() };
    let mut file = capture::file(&records.iter().map(finer).collect::<Vec<_>>());
    file[..4].copy_from_slice(&0xa1b2_3c4d_u32.to_le_bytes());
    file
}

/// A pcapng file with an interface of each link type, in nanoseconds. The frames are on the first.
pub fn pcapng(link_types: &[u32], records: &[Record]) -> Vec<u8> {
    let block = |kind: u32, words: &[u32], bytes: &[u8]| {
        let padded = bytes.len().next_multiple_of(4);
        let length = [(12 + 4 * words.len() + padded) as u32];
        let encode =
            |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
        [
            encode(&[&[kind], &length, words].concat()),
            bytes.into(),
            vec![0; padded - bytes.len()],
            encode(&length),
        ]
        .concat()
    };
    let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, !0, !0], &[]);
    file.extend(
        link_types.iter().flat_map(|&link| block(1, &[link, 262_144, 1 << 16 | 9, 9, 0], &[])),
    );
    for Record { seconds, fraction, wire_length, bytes } in records {
        let time = u64::from(*seconds) * 1_000_000_000 + u64::from(*fraction);
        file.extend(block(
            6,
            &[0, (time >> 32) as u32, time as u32, bytes.len() as u32, *wire_length],
            bytes,
        ));
    }
    file
}

#[test]
fn every_form_of_a_capture_gives_the_same_packets() {
    let folder = Folder::new();
    let (plain, (expected, _)) = (folder.read("example.pcap"), folder.filter(EXAMPLE));
    let (fine, expected_fine) =
        (in_nanoseconds(&capture::parse(&plain)), in_nanoseconds(&capture::parse(&expected)));
    for (name, input, expected) in [
        ("plain", plain.clone(), &expected),
        ("big-endian", with_words_swapped(&plain), &expected),
        ("nanoseconds", fine.clone(), &expected_fine),
        ("big-endian nanoseconds", with_words_swapped(&fine), &expected_fine),
        ("pcapng", pcapng(&[1], &capture::parse(&fine)), &expected_fine),
    ] {
        folder.write("in", input);
        folder.run("gzip < in > in.gz");
        for read in ["in", "in.gz", "- < in", "- < <(cat in.gz)", "<(cat in)"] {
            let (output, _) = folder.filter(&format!("--rules example.rules --read {read}"));
            assert!(output == *expected, "{name}, read as {read}");
        }
    }
}

#[test]
fn the_link_type_and_late_dates_survive() {
    let folder = Folder::new();
    let raw_ip = Record::new(capture::udp(1, "attack-1").bytes[14..].into());
    let mut file = capture::file(&[Record { seconds: u32::MAX, fraction: 999_999, ..raw_ip }]);
    file[20] = 101;
    folder.write("in.pcap", &file);
    assert_eq!(folder.filter("--read in.pcap --rules test.pcre").0, file);
}

#[test]
fn what_cannot_be_judged_is_forwarded() {
    let folder = Folder::new();
    let mut cut_short = capture::udp(1, &"harmless".repeat(20));
    cut_short.bytes.truncate(60);
    let huge = capture::udp(2, &format!("{}attack-1", "x".repeat(65_000)));
    let all = [cut_short, Record::new(vec![1, 2, 3]), huge, capture::udp(3, "harmless")];
    folder.write("in.pcap", capture::file(&all));
    assert!(folder.filter("--read in.pcap --rules test.pcre").0 == capture::file(&all[..3]));
}

#[test]
fn a_capture_filter_hides_packets() {
    let folder = Folder::new();
    folder.write(
        "in.pcap",
        capture::file(&[capture::udp(1, "attack-1"), capture::udp(2, "attack-2")]),
    );
    let (output, summary) =
        folder.filter("--read in.pcap --rules test.pcre --bpf 'host 127.1.0.2'");
    assert_eq!(
        (payloads(&output), &summary["packets"]),
        (vec!["attack-2".into()], &Value::from(1))
    );
}

#[test]
fn a_pipe_is_flushed_while_its_writer_pauses_in_the_middle_of_a_frame() {
    for workers in [1, 2] {
        let folder = Folder::new();
        let mut daemon = folder.start(&format!(
            "appreal-filter --read - --rules test.pcre --write - --workers {workers}"
        ));
        let attack = capture::udp(1, "attack-1");
        daemon.feed(&[attack.encode(), attack.encode()[..20].into()].concat());
        let (expected, mut stdout) = (capture::file(&[attack]), daemon.take_stdout());
        let mut output = vec![0; expected.len()];
        let reader =
            std::thread::spawn(move || stdout.read_exact(&mut output).map(|()| (output, stdout)));
        wait_until("the output", || reader.is_finished());
        let (output, _stdout) = reader.join().unwrap().unwrap();
        assert_eq!(output, expected);
        daemon.stop();
    }
}

#[test]
fn settings_and_patterns_may_be_saved_by_any_editor() {
    let folder = Folder::new();
    let (expected, _) =
        folder.filter("--read example.pcap --rules example.pcre --confirm off --max-states 9");
    let (settings, patterns) = (
        "read: example.pcap\nrules:\n  - saved.pcre\nconfirm: off\nmax_states: 9\n",
        folder.text("example.pcre"),
    );
    let editors: [fn(&str) -> Vec<u8>; 5] = [
        |text| text.replace('\n', "\r\n").into(),
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', " \t\n\n \t\n").into(),
        |text| {
            format!("\u{feff}{text}")
                .replace('\n', "\r\n")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for save in editors {
        folder.write("saved.yaml", save(settings));
        folder.write("saved.pcre", save(&patterns));
        assert!(folder.filter("--config saved.yaml").0 == expected);
    }
}

#[test]
#[ignore = "needs script(1)"]
fn a_long_run_shows_progress_on_a_terminal_only() {
    let folder = Folder::new();
    let attack = capture::udp(1, &"attack-1".repeat(100));
    folder.write("in.pcap", capture::file(&vec![attack; 5000]));
    // A reader that dawdles makes the run long.
    let run =
        "appreal-filter --read in.pcap --rules test.pcre --write - | (sleep 3; cat > /dev/null)";
    assert!(folder.run(&format!("TERM=xterm script -qec '{run}' /dev/null")).contains(" left"));
    assert!(!folder.run(run).contains(" left"));
}
