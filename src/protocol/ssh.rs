//! SSH up to the point where it is encrypted.

use super::decoder::{Context, Decoder, Input, Probe, Progress};
use super::events::odd;
use super::oddity::Oddity;
use super::reader::Reader;

const GREETING: Oddity = odd("ssh_greeting");
const LENGTH: Oddity = odd("ssh_packet_length");

const NEW_KEYS: u8 = 21;
const KEY_EXCHANGE_INIT: u8 = 20;
const LONGEST_GREETING: usize = 256;
const LONGEST_PACKET: usize = 35_000;

pub fn probe(probe: &Probe) -> Option<bool> {
    Some(probe.opens_stream && probe.bytes.starts_with(b"SSH-"))
}

pub fn decoder() -> Box<dyn Decoder> {
    Box::<Ssh>::default()
}

#[derive(Default)]
struct Ssh {
    phases: [Phase; 2],
    encrypted_segments: usize,
    /// For each end, where Suricata takes the next encrypted packet to begin.
    next_packet: [u64; 2],
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Greeting,
    Greeted,
    ExchangingKeys,
    /// From this position on.
    Encrypted(u64),
}

impl Decoder for Ssh {
    fn begin(&mut self, from: usize) {
        self.phases[from] = Phase::Greeting;
    }

    /// Cuts the stream after the greeting and after each plain packet, as Snort does.
    fn advance(&mut self, input: &mut Input, context: &mut Context) -> Result<Progress, Oddity> {
        let from = context.from;
        let is_encrypted = |phase: &Phase| matches!(phase, Phase::Encrypted(_));
        if self.phases.iter().all(is_encrypted) {
            self.encrypted_segments += 1;
            let most = context.profile.encryption.ssh_packets;
            if most.is_some_and(|most| self.encrypted_segments > most) {
                context.findings.stop = context.findings.stop.or(context.mark(input.position));
            }
        }
        loop {
            let (length, next) = match self.phases[from] {
                Phase::Encrypted(start) => {
                    if context.is_watched {
                        self.check_lengths(from, start, input)?;
                    }
                    input.take(input.rest.len());
                    // The IDS counts the first packets, and must see enough of them.
                    if context.profile.encryption.ssh_packets.is_none() {
                        context.grow_bulk(start, u64::MAX, 0);
                    }
                    return Ok(Progress::GoesOn);
                }
                Phase::Greeting => match greeting(input.rest) {
                    Some(step) => step,
                    None => return Ok(Progress::GoesOn),
                },
                phase => match packet(input, phase) {
                    Some(step) => step,
                    None => return Ok(Progress::GoesOn),
                },
            };
            let bytes = input.take(length);
            let has_stray_return = || bytes.windows(2).any(|it| it[0] == b'\r' && it[1] != b'\n');
            GREETING
                .when(context.is_watched && next == Some(Phase::Greeted) && has_stray_return())?;
            input.cut();
            context.findings.head_end[from] = input.position;
            // What is not SSH 2 may keep the IDS matching.
            let Some(next) = next else {
                context.findings.is_irregular = true;
                return Ok(Progress::Lost);
            };
            self.phases[from] = next;
        }
    }
}

impl Ssh {
    /// Suricata may read on into what is encrypted, and reports a length of less than 2.
    fn check_lengths(&mut self, from: usize, start: u64, input: &Input) -> Result<(), Oddity> {
        let next = &mut self.next_packet[from];
        *next = start.max(*next);
        while *next < input.position + input.rest.len() as u64 {
            let index = next.checked_sub(input.position).ok_or(LENGTH)? as usize;
            let length = Reader(&input.rest[index..]).number(4).filter(|&length| length > 1);
            *next += 4 + length.ok_or(LENGTH)? as u64;
        }
        Ok(())
    }
}

/// A length to step over, and the phase after it. `None` there if it is not SSH 2.
type Step = (usize, Option<Phase>);

fn greeting(bytes: &[u8]) -> Option<Step> {
    match memchr::memchr(b'\n', &bytes[..bytes.len().min(LONGEST_GREETING)]) {
        Some(end) => Some((end + 1, bytes.starts_with(b"SSH-2.0-").then_some(Phase::Greeted))),
        None => (bytes.len() >= LONGEST_GREETING).then_some((0, None)),
    }
}

fn packet(input: &Input, phase: Phase) -> Option<Step> {
    if Reader(input.rest).number(4)? > LONGEST_PACKET {
        return Some((0, None));
    }
    let Reader(packet) = Reader(input.rest).counted(4)?;
    let length = 4 + packet.len();
    let next = match (packet.get(1).copied(), phase) {
        (Some(KEY_EXCHANGE_INIT), _) | (Some(30..=34), Phase::ExchangingKeys) => {
            Some(Phase::ExchangingKeys)
        }
        (Some(NEW_KEYS), Phase::ExchangingKeys) => {
            Some(Phase::Encrypted(input.position + length as u64))
        }
        _ => None,
    };
    Some((length, next))
}
