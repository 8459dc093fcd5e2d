//! IP defragmentation. The fragments' frames stay together, to be held with their flow.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::time::Duration;

use super::held::{Held, Packet};
use crate::net::{Datagram, Fragment, Frame, Ip, Timestamp};

/// Both IDSs wait this long for a datagram's fragments.
const PATIENCE: Duration = Duration::from_secs(60);
const LARGEST_DATAGRAM: usize = 65535;
const MOST_FRAGMENTS: usize = 1024;
const OVERHEAD: usize = 768;

/// IPv6 names the protocol only in the first fragment, so there it is 0.
type Key = (IpAddr, IpAddr, u32, u8);

pub struct Reassembled {
    /// The first fragment's header, if that came.
    pub ip: Option<Ip<'static>>,
    pub vlans: u32,
    pub payload: Vec<u8>,
    pub frames: Held,
    /// False if fragments were missing or in conflict, or if the caller cast doubt on one.
    pub is_certain: bool,
}

struct Partial {
    so_far: Reassembled,
    /// The ranges of the payload that have come.
    received: Vec<(usize, usize)>,
    length: Option<usize>,
    began: Timestamp,
    /// Its key in `by_age`.
    age: (u64, usize),
}

#[derive(Default)]
pub struct Defragmenter {
    partial: HashMap<Key, Partial, foldhash::fast::RandomState>,
    /// By the number of the first frame, and then by arrival.
    by_age: BTreeMap<(u64, usize), Key>,
    arrivals: usize,
    footprint: usize,
}

impl Defragmenter {
    /// Takes a fragment and the frames that carried it. Returns the datagram if that completes it.
    pub fn add(
        &mut self,
        datagram: &Datagram,
        fragment: Fragment,
        frames: &[Frame],
        now: Timestamp,
        is_doubtful: bool,
    ) -> Option<Reassembled> {
        let key = key_of(&datagram.ip);
        let mut partial = self.take(&key).unwrap_or_else(|| Partial::new(now));
        frames.iter().for_each(|frame| partial.so_far.frames.push(frame, Packet::default()));
        partial.so_far.is_certain &= !is_doubtful;
        partial.add(datagram, fragment);
        if partial.is_complete() || partial.received.len() > MOST_FRAGMENTS {
            partial.so_far.is_certain &= partial.is_complete();
            return Some(partial.so_far);
        }
        self.arrivals += 1;
        partial.age = (partial.so_far.frames.oldest().unwrap_or(u64::MAX), self.arrivals);
        self.footprint += partial.footprint();
        self.by_age.insert(partial.age, key);
        self.partial.insert(key, partial);
        None
    }

    /// Whether the first fragment of this one's datagram has come here.
    pub fn has_plain_start(&self, datagram: &Datagram) -> bool {
        self.partial.get(&key_of(&datagram.ip)).is_some_and(|partial| partial.so_far.ip.is_some())
    }

    /// Gives up on the oldest datagram if it has waited too long by `now`.
    #[inline]
    pub fn pop_overdue(&mut self, now: Timestamp) -> Option<Reassembled> {
        let key = *self.by_age.first_key_value()?.1;
        let is_overdue = now.saturating_sub(self.partial.get(&key)?.began) > PATIENCE;
        let partial = is_overdue.then(|| self.take(&key))??;
        Some(Reassembled { is_certain: false, ..partial.so_far })
    }

    pub fn oldest_held(&self) -> Option<u64> {
        self.by_age.first_key_value().map(|(&(number, _), _)| number).filter(|&it| it < u64::MAX)
    }

    pub fn footprint(&self) -> usize {
        self.footprint
    }

    fn take(&mut self, key: &Key) -> Option<Partial> {
        let partial = self.partial.remove(key)?;
        self.by_age.remove(&partial.age);
        self.footprint -= partial.footprint();
        Some(partial)
    }
}

fn key_of(ip: &Ip) -> Key {
    (ip.source, ip.destination, ip.id, if ip.source.is_ipv4() { ip.protocol } else { 0 })
}

impl Partial {
    fn new(began: Timestamp) -> Self {
        let so_far = Reassembled {
            ip: None,
            vlans: 0,
            payload: Vec::new(),
            frames: Held::default(),
            is_certain: true,
        };
        Self { so_far, received: Vec::new(), length: None, began, age: (0, 0) }
    }

    fn add(&mut self, datagram: &Datagram, Fragment { offset, is_last }: Fragment) {
        let so_far = &mut self.so_far;
        let end = offset + datagram.payload.len();
        if offset == 0 {
            so_far.is_certain &=
                so_far.ip.is_none_or(|known| known.protocol == datagram.ip.protocol);
            so_far.vlans = datagram.vlans;
            so_far.ip = Some(Ip { options: &[], ..datagram.ip });
        }
        if is_last {
            so_far.is_certain &= self.length.replace(end).is_none_or(|known| known == end);
        }
        if end > so_far.payload.len() {
            so_far.payload.resize(end, 0);
        }
        let place = &mut so_far.payload[offset..end];
        let is_copy = self.received.contains(&(offset, end)) && place == datagram.payload;
        let overlaps = self.received.iter().any(|&(from, to)| from < end && offset < to);
        place.copy_from_slice(datagram.payload);
        so_far.is_certain &= (is_copy || !overlaps)
            && (is_last || end.is_multiple_of(8))
            && so_far.payload.len()
                <= self.length.unwrap_or(LARGEST_DATAGRAM).min(LARGEST_DATAGRAM);
        self.received
            .insert(self.received.partition_point(|&(from, _)| from < offset), (offset, end));
    }

    fn is_complete(&self) -> bool {
        let covered =
            self.received.iter().fold(
                0,
                |covered, &(from, to)| if from <= covered { covered.max(to) } else { covered },
            );
        self.so_far.ip.is_some() && self.length.is_some_and(|length| covered >= length)
    }

    fn footprint(&self) -> usize {
        OVERHEAD
            + self.so_far.payload.capacity()
            + self.so_far.frames.footprint()
            + 16 * self.received.capacity()
    }
}
