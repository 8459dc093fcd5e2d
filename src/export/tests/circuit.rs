//! The circuit under Icarus Verilog, against the software matcher.

use std::fs;
use std::path::Path;
use std::process::Command;

use fastrand::Rng;

use crate::automata::tests::{for_seeds, random_nfa, words_up_to};
use crate::automata::{ByteSet, Nfa, Pa};
use crate::export::Verilog;
use crate::filter::read_payloads;
use crate::matcher::{Kernel, Outlook, Program, Scratch};
use crate::reduce::{Budget, Labeller, Reducer, Target};

const RESET: u64 = 1 << 38;
const VALID: u64 = 1 << 37;
const LAST: u64 = 1 << 36;

/// The inputs at each clock, with all that a bus may do: pauses, noise on unused wires, empty last
/// beats, and a reset that abandons a payload.
fn beats(payloads: &[Vec<u8>], lanes: usize, rng: &mut Rng) -> Vec<u64> {
    let mut beats = Vec::new();
    for payload in payloads {
        let mut chunks: Vec<&[u8]> = payload.chunks(lanes).collect();
        if payload.len() % lanes == 0 && (payload.is_empty() || rng.bool()) {
            chunks.push(&[]);
        }
        let abandoned = rng.u8(..16) == 0;
        for ending in [RESET | LAST, LAST].into_iter().skip(usize::from(!abandoned)) {
            for (index, chunk) in chunks.iter().enumerate() {
                if rng.u8(..8) == 0 {
                    beats.push(rng.u64(..VALID));
                }
                let mut data = rng.u32(..).to_le_bytes();
                data[..chunk.len()].copy_from_slice(chunk);
                let keep = (1 << chunk.len()) - 1;
                let end = if index + 1 == chunks.len() { ending } else { 0 };
                beats.push(VALID | end | keep << 32 | u64::from(u32::from_le_bytes(data)));
            }
        }
    }
    beats
}

fn run(folder: &Path, command: &str) -> String {
    let mut words = command.split(' ');
    let output = Command::new(words.next().unwrap()).args(words).current_dir(folder).output();
    let output = output.expect("iverilog should be installed");
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaints.is_empty(), "{command}: {complaints}");
    String::from_utf8(output.stdout).unwrap()
}

/// Returns how many of the payloads match.
fn assert_same_verdicts(nfa: &Nfa, payloads: &[Vec<u8>], rng: &mut Rng) -> usize {
    let expected: Vec<bool> = payloads.iter().map(|payload| nfa.accepts(payload)).collect();
    let matcher =
        Program::compile([(0, nfa)], Outlook { rate: &|_| 0.001, sample: &[] }, Kernel::best());
    let mut scratch = Scratch::unlimited();
    assert!(payloads.iter().map(|p| matcher.accepts(p, &mut scratch)).eq(expected.clone()));

    let numbers: Vec<u64> = nfa.states().map(u64::from).collect();
    let folder = tempfile::tempdir().unwrap();
    let save = |name: &str, text: String| fs::write(folder.path().join(name), text).unwrap();
    for lanes in [1, 4] {
        let beats = beats(payloads, lanes, rng);
        save("nfa.v", Verilog::new(nfa, &numbers, lanes).to_string());
        save("bench.v", include_str!("bench.v").into());
        save("beats.hex", beats.iter().map(|beat| format!("{beat:010x}\n")).collect());
        let sizes = format!("-Pbench.LANES={lanes} -Pbench.BEATS={}", beats.len());
        run(folder.path(), &format!("iverilog -g2001 -Wall {sizes} -o simulation nfa.v bench.v"));
        let found = run(folder.path(), "vvp simulation");

        assert_eq!(found.len(), payloads.len());
        for ((payload, &expected), found) in payloads.iter().zip(&expected).zip(found.chars()) {
            let shown = payload.escape_ascii();
            assert_eq!(found, if expected { '1' } else { '0' }, "{lanes} lanes, on {shown}");
        }
    }
    expected.into_iter().filter(|&matches| matches).count()
}

/// A random run's word. One in two is then damaged, and so is likely to be a near miss.
fn walk(nfa: &Nfa, rng: &mut Rng) -> Vec<u8> {
    let (mut word, mut state) = (Vec::new(), nfa.initial()[0]);
    while word.len() < 400 && !(nfa.is_final(state) && rng.bool()) {
        let Some(edge) = rng.choice(nfa.edges(state)) else { break };
        word.extend(edge.bytes.iter().nth(rng.usize(..edge.bytes.len())));
        state = edge.target;
    }
    let place = rng.usize(..word.len());
    match rng.u8(..4) {
        0 => word[place] ^= 1 << rng.u8(..8),
        1 => word.truncate(place),
        _ => {}
    }
    word
}

#[test]
#[ignore = "needs iverilog"]
fn small_circuits_agree_on_every_short_word() {
    for_seeds(30, |rng| {
        assert_same_verdicts(&random_nfa(rng), &words_up_to(5), rng);
    });
    assert_eq!(assert_same_verdicts(&Nfa::default(), &words_up_to(2), &mut Rng::with_seed(0)), 0);
}

#[test]
#[ignore = "needs iverilog"]
fn decoders_agree_on_every_byte() {
    for_seeds(8, |rng| {
        let density = rng.u8(..);
        let scattered: ByteSet = (0..=255).filter(|_| rng.u8(..) < density).collect();
        let mut nfa = Nfa::with_states(2);
        nfa.add_edge(0, scattered | ByteSet::range(rng.u8(..)..=rng.u8(..)), 1);
        nfa.set_initial(0);
        nfa.set_final(1);
        let bytes: Vec<Vec<u8>> = (0..=255).map(|byte| vec![byte]).collect();
        assert_eq!(assert_same_verdicts(&nfa, &bytes, rng), nfa.edges(0)[0].bytes.len());
    });
}

#[test]
#[ignore = "needs iverilog and ../shared"]
fn the_papers_automata_agree_whole_and_reduced() {
    let shared = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    let text = |name: &str| fs::read_to_string(shared.join("paper").join(name)).unwrap();
    let labeller = Labeller::new(&Pa::read_pa(&text("http-model.pa")).unwrap());
    let captured = read_payloads(&shared.join("captures/http-train.pcap")).unwrap();
    let rng = &mut Rng::with_seed(1);
    for name in ["http-malicious.fa", "http-attacks.fa", "http-backdoor.fa"] {
        let whole = Nfa::read_fa(&text(name)).unwrap();
        let reducer = Reducer::new(&whole, &labeller, Default::default(), true, &Budget::default());
        let mut payloads: Vec<Vec<u8>> = (0..2000).map(|_| walk(&whole, rng)).collect();
        payloads.extend(captured.iter().take(100).cloned());
        for nfa in [&whole, &reducer.reduce(Target::Error(3.4e-8)).nfa] {
            let matches = assert_same_verdicts(nfa, &payloads, rng);
            println!("{name}, {} states: {matches} of {} match", nfa.state_count(), payloads.len());
            assert!((200..payloads.len() - 200).contains(&matches));
        }
    }
}
