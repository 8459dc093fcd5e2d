//! What a rule's `tag` asks for after a match: the next packets of the flow, or of its hosts.

use std::net::IpAddr;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::filter::Why;
use crate::flow::Key;
use crate::net::Timestamp;
use crate::rules::{Tag, TagLength};

/// Both IDSs drop a tag that has seen no packet for this long.
const LONGEST: Duration = Duration::from_secs(600);
/// A count of bytes is followed as so many of the smallest packets.
const SMALLEST_PACKET: u64 = 40;
const MOST_TAGS: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Subject {
    Flow(Key),
    Host(IpAddr),
}

struct Open {
    why: Why,
    packets: u64,
    until: Timestamp,
}

#[derive(Default)]
pub struct Tags(FxHashMap<Subject, Open>);

impl Tags {
    pub fn add(&mut self, tag: Tag, key: &Key, why: Why, now: Timestamp) {
        let (packets, time) = match tag.length {
            TagLength::Packets(count) => (count, LONGEST),
            TagLength::Bytes(count) => (count.div_ceil(SMALLEST_PACKET), LONGEST),
            TagLength::Seconds(count) => (u64::MAX, Duration::from_secs(count.saturating_add(1))),
        };
        if self.0.len() >= MOST_TAGS {
            self.0.retain(|_, open| open.until > now);
        }
        let subjects = if tag.is_for_host {
            key.addresses.map(Subject::Host)
        } else {
            [Subject::Flow(*key); 2]
        };
        for subject in subjects.into_iter().take(MOST_TAGS.saturating_sub(self.0.len())) {
            // The packet that matched is counted too.
            self.0.insert(
                subject,
                Open { why, packets: packets.saturating_add(1), until: now.saturating_add(time) },
            );
        }
    }

    /// Why the next packet of this flow is asked for, if it is.
    #[inline]
    pub fn covers(&mut self, key: &Key, now: Timestamp) -> Option<Why> {
        if self.0.is_empty() {
            return None;
        }
        let [first, second] = key.addresses.map(Subject::Host);
        [Subject::Flow(*key), first, second].into_iter().find_map(|subject| {
            let open = self.0.get_mut(&subject)?;
            let why = (open.packets > 0 && now <= open.until).then_some(open.why);
            open.packets = open.packets.saturating_sub(1);
            why.or_else(|| self.0.remove(&subject).and(None))
        })
    }

    pub fn has_flow(&self, key: &Key) -> bool {
        self.0.contains_key(&Subject::Flow(*key))
    }

    /// The rules are about to change their numbers.
    pub fn forget_rules(&mut self) {
        self.0.values_mut().for_each(|open| open.why.rule = None);
    }
}
