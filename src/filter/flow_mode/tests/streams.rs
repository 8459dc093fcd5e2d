//! Segments and fragments.

use super::*;

#[test]
fn a_flow_is_dropped_if_clean_and_forwarded_whole_if_not() {
    let talk = |word: &str| Tcp::to(9000).up("hello").down("hi").up(word).down("bye");
    assert_eq!(talk("harmless").verdict(Ids::Snort), None);
    assert_eq!(talk("an attack-word").verdict(Ids::Snort), MATCH);
    assert_eq!(Tcp::to(9000).down("attack-word").verdict(Ids::Snort), None, "the direction counts");
    let from_the_middle =
        |ports| Tcp::from_the_middle(ports).down("attack-word").verdict(Ids::Snort);
    assert_eq!(
        [from_the_middle([1, 2]), from_the_middle([2, 1])],
        [MATCH, None],
        "the higher port is the client's"
    );
}

#[test]
fn segments_may_come_split_reordered_and_repeated() {
    let text = [&[b'.'; 300][..], b"attack-word", &[b'.'; 30]].concat();
    let mut rng = fastrand::Rng::with_seed(1);
    for size in 1..20 {
        let mut tcp = Tcp::to(9000).in_pieces(0, &text, size);
        assert_eq!(tcp.verdict(Ids::Snort), MATCH);
        tcp.packets.extend_from_within(5..9);
        rng.shuffle(&mut tcp.packets[3..]);
        assert_eq!(tcp.verdict(Ids::Snort), MATCH);
    }
}

#[test]
fn segments_that_disagree_forward_the_flow() {
    let mut tcp = Tcp::to(9000).up("one thing");
    tcp.next[0] = tcp.next[0].wrapping_sub(5);
    assert_eq!(tcp.up("other").verdict(Ids::Snort), Some(Reason::Reassembly));
}

#[test]
fn bytes_behind_a_lost_segment_are_matched() {
    for (word, expected) in [("attack-word", MATCH), ("harmless", None)] {
        let mut tcp = Tcp::to(9000).up("first").up("lost").up(word);
        tcp.packets.remove(4);
        assert_eq!(tcp.verdict(Ids::Snort), expected);
    }
}

#[test]
fn depth_counts_from_any_segment() {
    assert_eq!(Tcp::to(7000).up("padding").up("\x01\x02.").up("go").verdict(Ids::Snort), MATCH);
    assert_eq!(Tcp::to(7000).up("padding\x01\x02.go").verdict(Ids::Snort), None);
}

#[test]
fn fragments_are_put_together() {
    for (word, expected) in
        [("a datagram-attack in pieces", MATCH), ("a harmless one in pieces", None)]
    {
        let mut fragments = samples::fragments(&samples::udp([1, 2], word.as_bytes()), 8);
        fragments.reverse();
        assert_eq!(verdict(Ids::Snort, &fragments), expected);
        assert_eq!(verdict(Ids::Snort, &fragments[1..]), Some(Reason::Fragment));
    }
}

#[test]
fn a_new_connection_after_a_reset_is_forwarded_with_the_old() {
    let tcp = Tcp::to(9000).up("old").flagged(0, 0x04, b"").flagged(0, 0x02, b"");
    assert_eq!(tcp.verdict(Ids::Snort), Some(Reason::Reassembly));
}

#[test]
fn held_frames_come_out_as_they_came_in() {
    let mut tcp = Tcp::to(9000).up("padded").down("in fragments").up("late").up("early");
    tcp = tcp.down("plain").up("attack-word");
    tcp.packets[3].extend(b"\xaa\xbb trailer");
    tcp.packets.swap(5, 6);
    tcp.packets.insert(8, tcp.packets[7].clone());
    let fragments = samples::fragments(&tcp.packets[4], 24);
    tcp.packets.splice(4..5, fragments);
    assert_eq!(tcp.verdict(Ids::Snort), MATCH);
}
