//! Many captures as one, compressed ones, and capture filters.

use std::io::Write;

use crate::errors::assert_refused;
use crate::files::pcapng;
use crate::support::capture::{self, Record, payloads};
use crate::support::{Folder, source};

const FORMS: [(&str, &str); 5] =
    [("gz", "gzip"), ("xz", "xz"), ("zst", "zstd"), ("bz2", "bzip2"), ("lz4", "lz4")];

/// A connection whose match spans two segments, beside a harmless one.
fn two_connections() -> Vec<Record> {
    let mut all = [capture::tcp(1, &["att", "ack-1"]), capture::tcp(2, &["harmless"])].concat();
    capture::space_out(&mut all, 100);
    all
}

pub fn with_tags(record: &Record, tags: &[(u16, u16)]) -> Record {
    let tags = tags.iter().flat_map(|(kind, id)| [kind.to_be_bytes(), id.to_be_bytes()]).flatten();
    let mut bytes = record.bytes.clone();
    bytes.splice(12..12, tags);
    Record { wire_length: bytes.len() as u32, bytes, ..record.clone() }
}

#[test]
fn rotated_files_give_the_same_output_as_one() {
    let folder = Folder::new();
    let (expected, _) = folder.filter("-r example.pcap --rules example.rules");
    folder.run("mkdir -p day/late; echo notes > day/README; touch day/newest.pcap day/.lock");
    let all = capture::parse(&folder.read("example.pcap"));
    // The names are in no order, and there are more files than descriptors.
    for (index, part) in all.chunks(all.len() / 150).enumerate() {
        let place = if index % 3 == 0 { "day/late" } else { "day" };
        folder.write(&format!("{place}/{}.pcap", index * 7919 % 1000), capture::file(part));
    }
    folder.write("list.yaml", "read: [day/late, day]");
    for input in ["-r day", "-r day/*.pcap -r day/late", "--config list.yaml"] {
        let line =
            format!("ulimit -n 30; appreal-filter {input} --rules example.rules -w out.pcap");
        assert!(folder.run(&line).contains("hold"), "the files that are no captures are named");
        assert!(folder.read("out.pcap") == expected, "{input}");
    }
}

#[test]
fn files_of_the_same_time_follow_their_numbers() {
    let folder = Folder::new();
    let all: Vec<_> = (0..12).map(|client| capture::udp(client, "attack-1")).collect();
    for (index, part) in all.chunks(1).enumerate() {
        folder.write(&format!("part{index}"), capture::file(part));
    }
    assert!(folder.filter("--rules test.rules --read part*").0 == capture::file(&all));
}

#[test]
fn captures_that_overlap_are_merged_in_time() {
    let folder = Folder::new();
    let mut all: Vec<_> = (0..2000).map(|n| capture::udp(n, &"attack-1".repeat(100))).collect();
    capture::space_out(&mut all, 10);
    for count in [2, 100] {
        for first in 0..count {
            let part: Vec<_> = all[first..].iter().step_by(count).cloned().collect();
            folder.write(&format!("{count}.{first}"), capture::file(&part));
        }
    }
    for input in ["2.1 --read 2.0", "2.1 <(gzip < 2.0)", "100.*"] {
        folder.run(&format!("ulimit -n 60; appreal-filter --rules test.rules -w out -r {input}"));
        assert!(folder.read("out") == capture::file(&all), "{input}");
    }
}

#[test]
fn a_damaged_file_does_not_keep_the_later_ones_from_being_read() {
    let folder = Folder::new();
    let mut all = ["attack-1", "attack-2", "attack-3"].map(|text| capture::udp(1, text));
    capture::space_out(&mut all, 10);
    folder.write("first", capture::file(&all[..2]).split_last().unwrap().1);
    folder.write("second", capture::file(&all[2..]));
    let line = "appreal-filter --rules test.rules -w out.pcap -r first second";
    assert_refused(&folder, line, "first is truncated after 1 packets", "copy it again");
    assert_eq!(payloads(&folder.read("out.pcap")), ["attack-1", "attack-3"]);
}

#[test]
fn different_link_types_become_ethernet() {
    let folder = Folder::new();
    let raw = Record::new(capture::udp(1, "attack-1").bytes[14..].into());
    let [raw_part, ethernet_part] = [(101, raw), (1, capture::udp(2, "attack-2"))]
        .map(|(link, record)| pcapng(&[link], &[record]));
    folder.write("a", &raw_part);
    folder.write("b", &ethernet_part);
    folder.write("joined", [raw_part, ethernet_part].concat());
    for input in ["a b", "joined"] {
        let (output, _) = folder.filter(&format!("--rules test.rules -r {input}"));
        assert_eq!(payloads(&output), ["attack-1", "attack-2"]);
    }
    let piped = "appreal-filter --rules test.rules -r <(cat joined)";
    assert_refused(&folder, piped, "from link type RAW to EN10MB", "save it to a file");
}

#[test]
fn what_is_written_compressed_is_read_back() {
    let folder = Folder::new();
    let (expected, _) = folder.filter("-r example.pcap --rules example.rules");
    for (extension, _) in FORMS {
        let name = format!("packed.pcap.{extension}");
        folder.run(&format!("appreal-filter -r example.pcap --rules example.rules -w {name}"));
        assert!(folder.read(&name).len() < expected.len() * 3 / 4, "{name}");
        for input in [name.clone(), format!("<(cat {name})")] {
            assert!(folder.filter(&format!("--rules example.rules -r {input}")).0 == expected);
        }
        let cut = format!("head -c -20 {name} > cut; appreal-filter --rules example.rules -r cut");
        assert_refused(&folder, &cut, "cut is truncated", "copy it again");
    }
}

#[test]
#[ignore = "needs xz, zstd, bzip2 and lz4"]
fn each_compressor_is_understood_and_understands() {
    let folder = Folder::new();
    let (expected, _) = folder.filter("-r example.pcap --rules example.rules");
    for (extension, tool) in FORMS {
        // Two streams, joined in the middle of a packet.
        folder.run(&format!(
            "(head -c 9999 example.pcap | {tool}; tail -c +10000 example.pcap | {tool}) > in
             appreal-filter -r in --rules example.rules -w out.{extension}
             {tool} -d < out.{extension} > out"
        ));
        assert!(folder.read("out") == expected, "{tool}");
    }
    for greedy in ["zstd --long=31", "xz --lzma2=preset=0,dict=200MiB"] {
        let line =
            format!("cat example.pcap | {greedy} > in; appreal-filter -r in --rules test.rules");
        assert_refused(&folder, &line, "memory", "decompress it into a pipe");
    }
}

#[test]
fn an_input_that_expands_without_end_costs_bounded_memory() {
    let folder = Folder::new();
    let packed = |bytes: &[u8]| zstd::encode_all(bytes, 1).unwrap();
    let frames = capture::udp(1, &"harmless".repeat(8000)).encode().repeat(100);
    let mut unknown_block = [0xbad_u32, 4 << 20].map(u32::to_le_bytes).concat();
    unknown_block.resize((4 << 20) - 4, 0);
    unknown_block.extend((4u32 << 20).to_le_bytes());
    for (head, body, flags) in [
        (capture::HEADER.to_vec(), &frames, ""),
        (capture::HEADER.to_vec(), &frames, "--bpf tcp"),
        (pcapng(&[1], &[]), &unknown_block, ""),
    ] {
        let mut file = std::fs::File::create(folder.path("bomb")).unwrap();
        file.write_all(&[packed(&head), packed(body).repeat(100)].concat()).unwrap();
        // Each input holds over 400 MB, and this limits what the process may allocate. The
        // limit also counts addresses that the allocator only reserves, so it reserves few at a time.
        for input in ["bomb", "<(cat bomb)"] {
            folder.run(&format!(
                "ulimit -d 150000; export MIMALLOC_ARENA_RESERVE=32MiB
                 appreal-filter --rules test.pcre {flags} -r {input}"
            ));
        }
    }
}

#[test]
fn a_capture_filter_from_a_file_sees_through_a_vlan_tag() {
    let folder = Folder::new();
    let all: Vec<_> = [&[][..], &[(0x8100, 10)], &[(0x88a8, 20)]]
        .iter()
        .flat_map(|tags| [1, 2].map(|client| with_tags(&capture::udp(client, "attack-1"), tags)))
        .collect();
    folder.write("in.pcap", capture::file(&all));
    for (expression, selected) in [
        (&b"# \x8a\xb0\r\nnot host # backups\r\n  127.1.0.1\r\n"[..], &[1, 3, 5][..]),
        (b"host 127.1.0.1 and vlan", &[2, 4]),
        (b"not vlan 10", &[0, 1, 4, 5]),
        (b"# nothing yet", &[0, 1, 2, 3, 4, 5]),
    ] {
        folder.write("filter.bpf", expression);
        let (output, _) = folder.filter("-r in.pcap --rules test.pcre --bpf-file filter.bpf");
        let expected: Vec<_> = selected.iter().map(|&index| all[index].clone()).collect();
        assert!(output == capture::file(&expected), "{}", expression.escape_ascii());
    }
}

#[test]
fn inputs_add_up_and_other_flags_keep_their_last_value() {
    let folder = Folder::new();
    folder.write("legacy.yaml", b"# \x8a\xb0\x89\xc0\x95\x5c\nmemory: 1KiB # \x1b$B4A\x1b(B\n");
    folder.write("in.pcap", capture::file(&two_connections()));
    let run = |flags: &str| {
        let flags = format!("-r in.pcap --config legacy.yaml -w first.pcap {flags}");
        payloads(&folder.filter(&format!("{flags} --rules test.rules example.rules")).0)
    };
    assert_eq!(run(""), ["att", "ack-1", "harmless"]);
    assert_eq!(run("--memory 1KiB --memory 64MiB"), ["att", "ack-1"]);
    assert!(!folder.path("first.pcap").exists());
}

#[test]
fn what_is_undecided_at_the_end_is_not_in_the_forwarded_share() {
    let folder = Folder::new();
    let mut daemon = folder.start("appreal-filter --rules test.rules --read -");
    capture::tcp(1, &["undecided"]).iter().for_each(|record| daemon.feed(&record.encode()));
    daemon.stop();
    let log = daemon.log();
    let row = |label: &str| log.lines().find(|line| line.starts_with(label)).unwrap();
    assert!(row("Forwarded").contains(" 0.0%") && row("Undecided").contains("100.0%"), "{log}");
}

#[test]
#[ignore = "needs ../shared"]
fn the_shared_inputs_are_read() {
    let folder = Folder::new();
    folder.run(&format!("cp {}/*.* .", source("../shared/inputs").display()));
    folder.write("all.rules", "alert ip any any -> any any (sid:1;)");
    for (input, packets) in [
        ("capture.pcap.xz", 24),
        ("two-link-types.pcapng", 24),
        ("two-snap-lengths.pcapng", 24),
        ("vlan-port-873.pcap --config shift-jis-comment.yaml", 10),
        ("vlan-port-873.pcap --bpf-file commented.bpf", 0),
    ] {
        let (output, summary) = folder.filter(&format!("--rules all.rules -r {input}"));
        assert_eq!(summary["packets"], packets, "{input}");
        let records = capture::parse(&output);
        assert_eq!(records.len(), packets, "{input}");
        assert_eq!(records.iter().any(|record| !record.payload().is_empty()), packets > 0);
    }
}
