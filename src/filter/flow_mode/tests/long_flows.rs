//! What goes out of long flows, thinned or spliced.

use etherparse::{SlicedPacket, TransportSlice};

use super::*;

const MEGABYTE: usize = 1 << 20;
const SEGMENT: usize = 1400;

/// Sends the bytes down, with an acknowledgement after every second segment.
fn stream(tcp: Tcp, bytes: &[u8]) -> Tcp {
    bytes
        .chunks(2 * SEGMENT)
        .fold(tcp, |tcp, pair| tcp.in_pieces(1, pair, SEGMENT).flagged(0, 0x10, b""))
}

/// Six megabytes, with the word after each of these.
fn text_with(word: &str, megabytes: &[usize]) -> Vec<u8> {
    let mut text = vec![b'.'; 6 * MEGABYTE];
    for megabyte in megabytes {
        text[megabyte * MEGABYTE..][..word.len()].copy_from_slice(word.as_bytes());
    }
    text
}

fn run(matchers: Arc<Matchers>, packets: &[Vec<u8>]) -> Probe {
    let mut probe = Probe::new(matchers, true);
    for batch in packets.chunks(100) {
        probe.send(batch);
        assert!(probe.filter.gauges().held_bytes < 2 * MEGABYTE);
    }
    probe.filter.finish(Ending::InputEnded, &mut probe.output);
    probe
}

fn share(probe: &Probe, packets: &[Vec<u8>]) -> f64 {
    probe.frames().map(Vec::len).sum::<usize>() as f64
        / packets.iter().map(Vec::len).sum::<usize>() as f64
}

/// The sequence number and the payload of each of the server's segments that went out.
fn sent_down(probe: &Probe) -> Vec<(u32, &[u8])> {
    let mut segments = Vec::new();
    for frame in probe.frames() {
        if let Some(TransportSlice::Tcp(tcp)) = SlicedPacket::from_ip(frame).unwrap().transport
            && tcp.destination_port() == 40_000
            && !tcp.payload().is_empty()
        {
            segments.push((tcp.sequence_number(), tcp.payload()));
        }
    }
    segments
}

fn bytes_down(probe: &Probe) -> Vec<u8> {
    sent_down(probe).into_iter().flat_map(|(_, payload)| payload).copied().collect()
}

fn count(word: &str, bytes: &[u8]) -> usize {
    memchr::memmem::find_iter(bytes, word).count()
}

fn download(body: &[u8]) -> Tcp {
    let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body.len());
    stream(Tcp::to(80).up(get("/")), &[head.as_bytes(), body].concat())
}

fn spliced(rules: &str) -> Arc<Matchers> {
    compile(Ids::Snort, rules, Limits { long_flows: LongFlows::Splice, ..Limits::default() })
}

#[test]
fn only_the_head_and_the_windows_of_a_raw_flow_go_out() {
    let rule = r#"alert tcp any any -> any any (flow:established; content:"needle"; sid:1;)"#;
    let packets = stream(Tcp::to(9000).up([0x99; 9]), &text_with("needle", &[1, 5])).packets;
    for ids in [Ids::Snort, Ids::Suricata] {
        let probe = run(compile(ids, rule, Limits::default()), &packets);
        assert!(probe.frames().take(4).eq(&packets[..4]));
        let mut originals = packets.iter();
        assert!(probe.frames().all(|frame| originals.any(|original| original == frame)));
        assert_eq!(count("needle", &bytes_down(&probe)), 2);
        assert!(share(&probe, &packets) < 0.1, "{ids:?}");
    }
}

#[test]
fn a_bit_that_is_set_in_a_clean_part_goes_out() {
    let rules = r#"
alert tcp any any -> any any (content:"knock"; flowbits:set,knocked; flowbits:noalert; sid:1;)
alert tcp any any -> any any (flowbits:isset,knocked; content:"come in"; sid:2;)"#;
    let tcp = stream(Tcp::to(9000).up([0x99; 9]), &text_with("knock", &[2]));
    let packets = stream(tcp, b"come in").packets;
    let probe = run(compile(Ids::Snort, rules, Limits::default()), &packets);
    let bytes = bytes_down(&probe);
    assert_eq!((count("knock", &bytes), count("come in", &bytes)), (1, 1));
    assert!(share(&probe, &packets) < 0.1);
}

#[test]
fn a_rule_that_counts_a_flow_s_packets_gets_them_all() {
    let rule = "alert tcp any any -> any any (flow.pkts_toclient:>9000; content:\"x\"; sid:1;)";
    let packets = stream(Tcp::to(9000).up([0x99; 9]), &text_with("x", &[5])).packets;
    assert!(verdict_under(Ids::Suricata, rule, &packets).is_some());
}

#[test]
fn snort_gets_a_long_body_whole_or_spliced() {
    let rules = r#"
alert tcp any 80 -> any any (file_data; content:"needle"; sid:1;)
alert tcp any any -> any 80 (flow:stateless; ack:0; flags:FPS; content:"AAAA"; service:http; sid:2;)"#;
    let packets = download(&text_with("needle", &[3])).packets;
    assert_eq!(verdict_under(Ids::Snort, rules, &packets), MATCH);

    let probe = run(spliced(rules), &packets);
    assert!(share(&probe, &packets) < 0.1);
    let segments = sent_down(&probe);
    assert!(segments.windows(2).all(|pair| pair[0].0 + pair[0].1.len() as u32 == pair[1].0));
    let response = String::from_utf8(bytes_down(&probe)).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert_eq!(head.rsplit(' ').next().unwrap().parse(), Ok(body.len()));
    assert!(body.contains("needle"));
}

#[test]
fn suricata_gets_no_gap_in_a_body_whose_file_data_it_matches() {
    let packets = download(&text_with("evil-script", &[5])).packets;
    let mut probe = Probe::new(stock(Ids::Suricata), true);
    probe.send(&packets);
    probe.filter.finish(Ending::InputEnded, &mut probe.output);
    assert!(bytes_down(&probe).len() > 5 * MEGABYTE);
}

fn smb(command: u8, is_response: bool, body: &[u8]) -> Vec<u8> {
    let mut header = [0; 64];
    header[..5].copy_from_slice(b"\xfeSMB\x40");
    (header[12], header[16], header[36], header[40]) = (command, is_response.into(), 7, 9);
    [&(64 + body.len() as u32).to_be_bytes()[..], &header, body].concat()
}

/// Reads the text in quarters of a megabyte from a share of this type.
fn smb_reads(share_type: u8, text: &[u8]) -> Tcp {
    let tree = Tcp::to(445).up(smb(3, false, &[9; 9])).down(smb(3, true, &[16, 0, share_type, 0]));
    text.chunks(MEGABYTE / 4).fold(tree, |tcp, data| {
        let body =
            [&[17, 0, 80, 0][..], &(data.len() as u32).to_le_bytes(), &[0; 8], data].concat();
        stream(tcp.up(smb(8, false, &[49; 49])), &smb(8, true, &body))
    })
}

#[test]
fn a_disk_s_data_is_spliced_by_whole_pieces_and_a_pipe_s_is_forwarded() {
    let rules = r#"
alert tcp any any -> any any (content:"needle"; sid:1;)
alert tcp any any -> any 445 (dce_iface:uuid 4b324fc8-1670-01d3-1278-5a47bf6ee188; sid:2;)"#;
    let mut text = text_with("", &[]);
    let before_needle = 100_000;
    text[3 * MEGABYTE + before_needle..][..6].copy_from_slice(b"needle");
    let packets = smb_reads(1, &text).packets;
    let probe = run(spliced(rules), &packets);
    assert!(share(&probe, &packets) < 0.1);
    let bytes = bytes_down(&probe);
    let needle = memchr::memmem::find(&bytes, b"needle").unwrap();
    let data = memchr::memmem::rfind(&bytes[..needle], b"\xfeSMB").unwrap() + 80;
    let piece = crate::protocol::LONGEST_PIECE.next_multiple_of(SEGMENT);
    assert!(needle - data < before_needle);
    assert_eq!((needle - data) % piece, before_needle % piece);

    let packets = smb_reads(2, &text[..MEGABYTE]).packets;
    assert_eq!(count(".", &bytes_down(&run(spliced(rules), &packets))), MEGABYTE);
}

#[test]
fn a_rule_that_snort_follows_far_keeps_its_start_whichever_pattern_is_rarer() {
    let options = r#"content:"Content-Type: text"; content:"qzjxkvwq", distance 200000, within 9;"#;
    let rule = format!("alert tcp any any -> any any ({options} sid:1;)");
    let mut text = text_with("Content-Type: text", &[3]);
    text[3 * MEGABYTE + 200_018..][..8].copy_from_slice(b"qzjxkvwq");
    let packets = stream(Tcp::to(9000).up([0x99; 9]), &text).packets;
    let probe = run(compile(Ids::Snort, &rule, Limits::default()), &packets);
    let bytes = bytes_down(&probe);
    assert_eq!([count("Content-Type", &bytes), count("qzjxkvwq", &bytes)], [1, 1]);
    assert!(share(&probe, &packets) < 0.1);
}

#[test]
fn a_flow_is_still_filtered_after_a_reload() {
    let packets = stream(Tcp::to(9000).up([0x99; 9]), &text_with("needle", &[5])).packets;
    let rules = |word: &str| {
        let rule = format!("alert tcp any any -> any any (content:\"{word}\"; sid:1;)");
        compile(Ids::Snort, &rule, Limits::default())
    };
    let mut probe = Probe::new(rules("other"), true);
    probe.send(&packets[..2000]);
    let sent = probe.output.0.len();
    probe.filter.swap(rules("other"), &mut probe.output);
    assert_eq!(probe.output.0.len(), sent, "unchanged rules send nothing");
    probe.filter.swap(rules("needle"), &mut probe.output);
    probe.send(&packets[2000..]);
    probe.filter.finish(Ending::InputEnded, &mut probe.output);
    assert_eq!(count("needle", &bytes_down(&probe)), 1);
    assert!(share(&probe, &packets) < 0.1);
}

#[test]
fn a_forwarded_flow_is_not_charged_to_a_rule_of_another_set() {
    let whole = Limits { long_flows: LongFlows::Whole, ..Limits::default() };
    let packets = Tcp::to(9000).up("attack-word").up("more").packets;
    let mut probe = Probe::new(matchers(Ids::Snort, whole), true);
    probe.send(&packets[..4]);
    assert!(probe.output.0[3].1.rule.is_some());
    probe.filter.swap(matchers(Ids::Suricata, whole), &mut probe.output);
    probe.send(&packets[4..]);
    assert_eq!(probe.output.0[4].1.rule, None);
}

#[test]
fn short_of_memory_finished_flows_go_first_and_cost_nothing() {
    let limits = Limits { memory: 4 * MEGABYTE, ..Limits::default() };
    let mut probe = Probe::new(matchers(Ids::Snort, limits), true);
    probe.send(&Tcp::to(8000).up("an old flow that is still open").packets);
    for port in 9000..9100 {
        let tcp = stream(Tcp::to(port).up([0x99; 9]), &[b'.'; 40_000]);
        probe.send(&tcp.flagged(0, 0x11, b"").flagged(1, 0x11, b"").packets);
        probe.now += Duration::from_millis(60);
    }
    assert!(probe.filter.gauges().flows < 80);
    assert_eq!(probe.reason(), None);
}

#[test]
fn short_of_memory_a_flow_with_a_small_skeleton_is_shed_before_an_older_one() {
    let limits = Limits { memory: MEGABYTE, ..Limits::default() };
    let mut probe = Probe::new(matchers(Ids::Snort, limits), true);
    probe.send(&download(&[b'.'; 100_000]).packets);
    for port in 9000..9010 {
        probe.send(&vec![samples::udp([port, 9], &[b'-'; 1000]); 100]);
        probe.wait(2);
    }
    assert_eq!(probe.reason(), Some(Reason::Memory));
    assert!(bytes_down(&probe).is_empty() && probe.frames().count() <= 20);
}

#[test]
fn a_clean_download_of_middling_size_is_dropped_whole() {
    assert_eq!(download(&vec![b'.'; MEGABYTE / 2]).verdict(Ids::Suricata), None);
}

#[test]
fn a_clean_download_that_bears_no_gap_is_held_for_longer() {
    let head = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n200000\r\n";
    let response = [head.as_bytes(), &vec![b'.'; 2 * MEGABYTE], b"\r\n0\r\n\r\n"].concat();
    assert_eq!(stream(Tcp::to(80).up(get("/")), &response).verdict(Ids::Suricata), None);
}
