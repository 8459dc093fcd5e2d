//! Time, swaps and bounds.

use super::*;

#[test]
fn live_flows_are_judged_in_good_time() {
    let mut probe = Probe::new(stock(Ids::Snort), false);
    probe.send(&Tcp::to(9000).up([b'.'; 900]).up("attack-word").packets);
    probe.wait(1);
    assert_eq!(probe.output.0.len(), 5);

    let mut probe = Probe::new(stock(Ids::Snort), false);
    probe.send(&Tcp::to(9000).up("fine").flagged(0, 0x11, b"").flagged(1, 0x11, b"").packets);
    probe.wait(6);
    assert_eq!((probe.filter.gauges(), probe.reason()), (Gauges::default(), None));
}

#[test]
fn evidence_goes_out_before_a_leap_of_the_clock_makes_the_ids_forget_its_flow() {
    let mut probe = Probe::new(stock(Ids::Snort), false);
    let tcp = Tcp::to(9000).up("attack-word").flagged(1, 0x10, b"");
    let later = [samples::udp([1, 2], b"datagram-attack")];
    probe.send(&tcp.packets);
    probe.now += Duration::from_secs(7200);
    probe.send(&later);
    assert!(probe.frames().eq(tcp.packets.iter().chain(&later)));
}

#[test]
fn a_match_may_span_a_swap_and_a_reload_forwards() {
    let tcp = Tcp::to(9000).up("attack").up("-word");
    let relearned = Learner::new(Model::prior()).reduce(stock(Ids::Snort).ruleset(), 2).matchers;
    for (next, expected) in [(relearned, Reason::Match), (stock(Ids::Suricata), Reason::Reload)] {
        let mut probe = Probe::new(stock(Ids::Snort), true);
        probe.send(&tcp.packets[..4]);
        probe.filter.swap(next, &mut probe.output);
        probe.send(&tcp.packets[4..]);
        probe.filter.finish(Ending::InputEnded, &mut probe.output);
        assert_eq!((probe.output.0.len(), probe.reason()), (5, Some(expected)));
    }
}

#[test]
fn every_bound_forwards() {
    let limits = Limits {
        memory: 1 << 20,
        held_per_flow: 100_000,
        hold_time: Duration::from_secs(30),
        long_flows: LongFlows::Whole,
        ..Limits::default()
    };
    let matchers = matchers(Ids::Snort, limits);
    let run = |packets: &[Vec<u8>]| {
        let mut probe = Probe::new(matchers.clone(), true);
        probe.send(packets);
        probe
    };

    let endless = Tcp::to(9000).in_pieces(1, &[b'.'; 200_000], 1000);
    let probe = run(&endless.packets);
    assert_eq!(
        (probe.output.0.len(), probe.reason()),
        (endless.packets.len(), Some(Reason::HoldSize))
    );

    let bomb = Tcp::to(80).up(get("/")).down(chunked_gzip_response(&[0; 1_000_000]));
    assert_eq!(run(&bomb.packets).reason(), Some(Reason::HoldSize));

    let slow = Tcp::to(9000).up("a").up("b");
    let mut probe = run(&slow.packets[..4]);
    probe.wait(31);
    probe.send(&slow.packets[4..]);
    assert_eq!((probe.output.0.len(), probe.reason()), (5, Some(Reason::HoldTime)));

    // The first flow is pushed out of the table, and must still be forwarded afterwards.
    let many: Vec<Vec<u8>> =
        (10_001..30_000).chain([10_001]).map(|port| samples::udp([port, 9], b"open")).collect();
    let mut probe = run(&many);
    assert!(probe.filter.gauges().flows < 2000);
    assert_eq!(probe.frames().filter(|&frame| *frame == many[0]).count(), 2);
    probe.filter.finish(Ending::Interrupted, &mut probe.output);
    assert_eq!((probe.output.0.len(), probe.reason()), (many.len(), Some(Reason::Memory)));
}

#[test]
fn an_encrypted_flow_that_snort_may_have_forgotten_starts_without_its_head() {
    let rule = r#"alert tcp any any -> any any (content:"attack-word"; sid:1;)"#;
    let tcp = tls_data(tls_session(true)).up("attack-word");
    let (last, before) = tcp.packets.split_last().unwrap();
    let gets_head = |between: &[Vec<u8>]| {
        let mut probe = Probe::new(configured("stream_tcp.idle_timeout = 30", rule), true);
        probe.send(before);
        probe.now += Duration::from_secs(60);
        probe.send(between);
        probe.send(std::slice::from_ref(last));
        probe.filter.finish(Ending::InputEnded, &mut probe.output);
        assert!(probe.frames().any(|frame| frame == last));
        probe.frames().any(|frame| frame == &before[0])
    };
    assert!(gets_head(&[]));
    assert!(!gets_head(&[samples::udp([1, 2], b"other")]));
}
