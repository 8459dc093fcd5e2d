//! An eBPF socket filter that drops the plain packets of shunted flows before they reach the ring.
//!
//! The worker is always somewhat behind the kernel, and must not have it drop the start of a new
//! connection between the same ends. So the program itself forgets a flow at any sign of one, and a
//! flow is shunted in two steps: the program only watches it until the worker has read all that
//! came before the watch began.

mod assembler;
mod maps;
mod program;
mod sys;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::time::Duration;

use foldhash::fast::RandomState;

pub use maps::Dropped;

use super::{Frame, Timestamp, now};
use maps::{Entry, FlowKey, MOST_FLOWS, Maps};
use sys::Program;

/// A packet of each flow passes this often, so that the worker knows that the flow lives.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// Packets from different processors reach the ring out of order by less than this.
const DISORDER: Duration = Duration::from_micros(200);

/// A TCP flow whose plain packets nobody needs.
pub struct Shunt<'a> {
    pub ends: [SocketAddr; 2],
    /// The last of its frames that was read.
    pub frame: &'a Frame<'a>,
    /// What comes after a longer silence is needed again.
    pub longest_silence: Duration,
}

/// When to offer a flow again, if its packets keep coming.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    Soon,
    Later,
}

/// One worker's program and maps.
pub struct KernelFilter {
    maps: Maps,
    /// The program may have forgotten some of these.
    flows: HashMap<FlowKey, Stage, RandomState>,
    reported: Dropped,
}

#[derive(Clone, Copy)]
enum Stage {
    Watched { since: Timestamp, entry: Entry },
    Dropping { since: Timestamp },
}

impl KernelFilter {
    /// The sockets capture Ethernet frames, and have no filter.
    pub(super) fn attach(sockets: &[impl AsFd]) -> io::Result<Self> {
        let maps = Maps::create()?;
        let program = Program::load(&program::assemble(&maps))?;
        sockets.iter().try_for_each(|socket| program.attach(socket))?;
        Ok(Self { maps, flows: HashMap::default(), reported: Dropped::default() })
    }

    /// Takes the flow's next step. Where the kernel refuses, the packets just keep coming.
    pub fn shunt(&mut self, shunt: &Shunt) -> Retry {
        let (key, stamp) = (FlowKey::new(shunt.ends), shunt.frame.timestamp);
        match self.flows.get(&key).copied() {
            Some(Stage::Watched { since, .. }) if stamp <= since + DISORDER => Retry::Soon,
            Some(Stage::Watched { entry, .. }) => {
                self.start_dropping(key, entry, shunt);
                Retry::Later
            }
            Some(Stage::Dropping { since }) if stamp <= since => Retry::Later,
            None if self.flows.len() >= MOST_FLOWS as usize => Retry::Later,
            _ => self.watch(key, shunt).map_or(Retry::Later, |()| Retry::Soon),
        }
    }

    pub fn unshunt(&mut self, ends: [SocketAddr; 2]) {
        let key = FlowKey::new(ends);
        if self.flows.remove(&key).is_some() {
            self.maps.flows.remove(&key);
        }
    }

    /// Since the last call.
    pub fn newly_dropped(&mut self) -> Dropped {
        let total = self.maps.dropped.get(&0).unwrap_or(self.reported);
        let before = std::mem::replace(&mut self.reported, total);
        Dropped {
            packets: total.packets.wrapping_sub(before.packets),
            bytes: total.bytes.wrapping_sub(before.bytes),
        }
    }

    /// Does nothing if the program still has the flow.
    fn watch(&mut self, key: FlowKey, shunt: &Shunt) -> Option<()> {
        let vlan = vlan_of(shunt.frame).filter(|_| shunt.longest_silence > 2 * HEARTBEAT)?;
        let opaque_packets = self.maps.opaque_packets.get(&key.bucket()).ok()?;
        let entry = Entry { vlan: vlan.into(), opaque_packets, ..Entry::default() };
        self.maps.flows.insert(&key, &entry).ok()?;
        self.flows.insert(key, Stage::Watched { since: now(), entry });
        Some(())
    }

    /// Has no effect if the program has forgotten the flow meanwhile.
    fn start_dropping(&mut self, key: FlowKey, entry: Entry, shunt: &Shunt) {
        let nanoseconds = |time: Duration| time.as_nanos().try_into().unwrap_or(u64::MAX);
        let age = now().saturating_sub(shunt.frame.timestamp);
        let entry = Entry {
            longest_silence: nanoseconds(shunt.longest_silence),
            last_passed: nanoseconds(sys::monotonic_time().saturating_sub(age)),
            ..entry
        };
        let _ = self.maps.flows.replace(&key, &entry);
        self.flows.insert(key, Stage::Dropping { since: now() });
    }
}

/// Zero without a tag. `None` if the program would not find the IP header.
fn vlan_of(frame: &Frame) -> Option<u16> {
    match frame.bytes.get(12..)? {
        [0x08, 0x00, ..] | [0x86, 0xdd, ..] => Some(0),
        [0x81, 0x00, high, low, rest @ ..] | [0x88, 0xa8, high, low, rest @ ..] => {
            matches!(rest, [0x08, 0x00, ..] | [0x86, 0xdd, ..])
                .then_some(u16::from_be_bytes([*high, *low]) & 0x0fff)
        }
        _ => None,
    }
}
