//! The flow table of one worker, with a deadline for each flow.

use std::collections::{BTreeSet, HashMap};
use std::hash::{Hash, Hasher};
use std::net::IpAddr;

use crate::net::{Datagram, Ip, Timestamp};

/// Names a flow, whichever way a packet goes.
///
/// VLANs and tunnels are left out. Flows that differ only there are held and forwarded together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    pub addresses: [IpAddr; 2],
    pub ports: [u16; 2],
    pub protocol: u8,
}

impl Key {
    /// The datagram's key, and the end of it that sent the datagram.
    #[inline]
    pub fn of(datagram: &Datagram) -> (Self, usize) {
        Self::between(&datagram.ip, datagram.transport.ports().unwrap_or_default())
    }

    #[inline]
    pub fn between(ip: &Ip, ports: [u16; 2]) -> (Self, usize) {
        let key = Self { addresses: [ip.source, ip.destination], ports, protocol: ip.protocol };
        if (number(ip.source), ports[0]) <= (number(ip.destination), ports[1]) {
            (key, 0)
        } else {
            (Self { addresses: [ip.destination, ip.source], ports: [ports[1], ports[0]], ..key }, 1)
        }
    }
}

#[inline]
fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

impl Hash for Key {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.addresses.iter().for_each(|&address| hasher.write_u128(number(address)));
        hasher.write_u64(
            u64::from(self.ports[0]) << 24
                | u64::from(self.ports[1]) << 8
                | u64::from(self.protocol),
        );
    }
}

/// A flow's place in the table, for as long as it is there.
pub type Slot = u32;

pub struct Table<T> {
    /// Seeded at random, so that nobody can send keys that collide.
    slots: HashMap<Key, Slot, foldhash::fast::RandomState>,
    entries: Vec<Option<Box<Entry<T>>>>,
    vacant: Vec<Slot>,
    deadlines: BTreeSet<(Timestamp, Slot)>,
    /// No deadline is earlier, which spares most packets a look into the tree.
    earliest: Timestamp,
}

struct Entry<T> {
    key: Key,
    deadline: Timestamp,
    flow: T,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self {
            slots: HashMap::default(),
            entries: Vec::new(),
            vacant: Vec::new(),
            deadlines: BTreeSet::new(),
            earliest: Timestamp::MAX,
        }
    }
}

impl<T> Table<T> {
    /// The memory that one flow takes, with the slack of the growing collections.
    pub const BYTES_A_FLOW: usize = size_of::<Entry<T>>() + 4 * size_of::<(Key, Slot)>() + 128;

    pub fn count(&self) -> usize {
        self.slots.len()
    }

    #[inline]
    pub fn find(&self, key: &Key) -> Option<Slot> {
        self.slots.get(key).copied()
    }

    #[inline]
    pub fn get(&mut self, slot: Slot) -> Option<&mut T> {
        Some(&mut self.entries.get_mut(slot as usize)?.as_mut()?.flow)
    }

    /// Every slot that is or was in use.
    pub fn slots(&self) -> std::ops::Range<Slot> {
        0..self.entries.len() as Slot
    }

    /// The flow has no deadline until [`wake_by`](Self::wake_by) gives it one.
    pub fn insert(&mut self, key: Key, flow: T) -> Slot {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() as Slot - 1
        });
        self.entries[slot as usize] = Some(Box::new(Entry { key, deadline: Timestamp::MAX, flow }));
        self.slots.insert(key, slot);
        slot
    }

    pub fn remove(&mut self, slot: Slot) -> Option<T> {
        let entry = self.entries.get_mut(slot as usize)?.take()?;
        self.slots.remove(&entry.key);
        self.deadlines.remove(&(entry.deadline, slot));
        self.vacant.push(slot);
        Some(entry.flow)
    }

    /// Brings the flow's deadline forward. A flow that wakes too early asks again.
    #[inline]
    pub fn wake_by(&mut self, slot: Slot, deadline: Timestamp) {
        if let Some(Some(entry)) = self.entries.get_mut(slot as usize)
            && deadline < entry.deadline
        {
            self.deadlines.remove(&(entry.deadline, slot));
            self.deadlines.insert((deadline, slot));
            entry.deadline = deadline;
            self.earliest = self.earliest.min(deadline);
        }
    }

    /// The flows whose deadlines are no later than this.
    pub fn due_by(&self, time: Timestamp) -> Vec<Slot> {
        self.deadlines.range(..=(time, Slot::MAX)).map(|&(_, slot)| slot).collect()
    }

    /// Takes away the earliest deadline if it has come, and returns its flow's slot.
    #[inline]
    pub fn pop_due(&mut self, now: Timestamp) -> Option<Slot> {
        if now < self.earliest {
            return None;
        }
        self.earliest = self.deadlines.first().map_or(Timestamp::MAX, |&(deadline, _)| deadline);
        let (_, slot) = (self.earliest <= now).then(|| self.deadlines.pop_first())??;
        self.entries[slot as usize].as_mut()?.deadline = Timestamp::MAX;
        Some(slot)
    }
}
