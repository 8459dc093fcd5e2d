//! Payloads made of the rules' own prefixes, which wake the banks as often as can be.

use std::fs;
use std::path::Path;

use anyhow::Result;
use appreal_filter::unstable::automata::Nfa;
use appreal_filter::unstable::filter::load_nfa;
use etherparse::PacketBuilder;

use crate::command::{self, Ids, Timed};
use crate::{Data, stem};

const PACKETS: u32 = 30_000;
const PACKETS_A_FLOW: u32 = 20;
const PAYLOAD: usize = 1400;
const LONGEST_PREFIX: usize = 40;

pub fn table(data: &Data) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let scratch = folder.path();
    let (usual, hostile) =
        (command::repeat(&data.capture("web"), 5, scratch)?, scratch.join("hostile.pcap"));
    // The model is the usual traffic's, as it is when an attack begins.
    let model = scratch.join("model");
    let mut learn = std::process::Command::new(env!("CARGO_BIN_EXE_appreal-filter"));
    command::measure(learn.args(["learn", "-o"]).arg(&model).arg("--read").arg(&usual), scratch)?;

    let mut cases = Vec::new();
    for list in data.pattern_lists()? {
        cases.push((vec![format!("--rules={}", list.display())], list));
    }
    for ids in [Ids::Snort, Ids::Suricata] {
        cases.push((ids.filter_arguments(data)?, ids.rules(data)));
    }
    println!("| rules | time for a byte, against web | forwarded |");
    println!("| --- | ---: | ---: |");
    for (mut arguments, rules) in cases {
        arguments.push(format!("--model={}", model.display()));
        write_capture(&load_nfa(std::slice::from_ref(&rules))?, &hostile)?;
        let (usual, hostile) = command::race(
            || command::filter(&arguments, &usual, scratch),
            || command::filter(&arguments, &hostile, scratch),
        )?;
        let slowdown =
            hostile.seconds() / hostile.figure("bytes") / (usual.seconds() / usual.figure("bytes"));
        let forwarded = 100.0 * hostile.figure("forwarded_bytes") / hostile.figure("bytes");
        println!("| {} | {slowdown:.1}x | {forwarded:.0}% |", stem(&rules));
    }
    Ok(())
}

/// Random walks through the NFA that stop short of a match.
fn payload(nfa: &Nfa, rng: &mut fastrand::Rng) -> Vec<u8> {
    let mut payload = Vec::new();
    while payload.len() < PAYLOAD {
        let mut state = nfa.initial()[rng.usize(..nfa.initial().len())];
        for _ in 0..LONGEST_PREFIX {
            let Some(edge) = rng.choice(nfa.edges(state)).filter(|edge| !nfa.is_final(edge.target))
            else {
                break;
            };
            payload.extend(edge.bytes.iter().nth(rng.usize(..edge.bytes.len())));
            state = edge.target;
        }
        payload.push(b'~');
    }
    payload.truncate(PAYLOAD);
    payload
}

fn write_capture(nfa: &Nfa, path: &Path) -> Result<()> {
    let mut rng = fastrand::Rng::with_seed(0);
    // A pcap file's header: version 2.4, Ethernet.
    let mut file: Vec<u8> = [0xa1b2_c3d4_u32, 0x0004_0002, 0, 0, 65535, 1]
        .into_iter()
        .flat_map(u32::to_le_bytes)
        .collect();
    for number in 0..PACKETS {
        let (port, sequence) = (20_000 + (number / PACKETS_A_FLOW) as u16, number * PAYLOAD as u32);
        let headers = PacketBuilder::ethernet2([2; 6], [4; 6])
            .ipv4([10, 0, 0, 1], [192, 0, 2, 1], 64)
            .tcp(port, 80, sequence, 1000)
            .ack(1);
        let length = headers.size(PAYLOAD) as u32;
        file.extend([number, 0, length, length].into_iter().flat_map(u32::to_le_bytes));
        headers.write(&mut file, &payload(nfa, &mut rng))?;
    }
    Ok(fs::write(path, file)?)
}
