//! Live capture on one interface, or on the ports of a tap.

use std::time::Duration;

use anyhow::{Context, ensure};

use super::ring::{Drops, Ring, RingSize};
use super::tap_merge::{self, TapMerge};
use super::{Format, Frame, Interface, KernelFilter, fanout, now, sys};

/// One worker's share of the traffic.
pub struct LiveCapture {
    /// One for each interface.
    rings: Vec<Ring>,
    size: RingSize,
    /// Only for several interfaces. The frames of a single one are never copied.
    merge: Option<TapMerge>,
}

impl LiveCapture {
    /// Opens `count` captures. Each sees all the traffic of some pairs of addresses.
    pub fn open(
        interfaces: &[Interface],
        bpf: Option<&str>,
        size: RingSize,
        count: usize,
    ) -> anyhow::Result<Vec<Self>> {
        let open_one = |_| Self::open_one(interfaces, bpf, size);
        let mut captures = (0..count).map(open_one).collect::<anyhow::Result<Vec<_>>>()?;
        if let [first, _, ..] = &captures[..] {
            // The rings join in the same order on each interface, so a pair of addresses reaches the
            // same worker from all of them.
            for (port, interface) in interfaces.iter().enumerate() {
                let rings = captures.iter().map(|capture| &capture.rings[port]);
                fanout::share(rings, first.format().link).with_context(|| {
                    format!("the kernel cannot share {interface} among workers; use --workers 1")
                })?;
            }
            let shared_since = Some(now());
            let rings = captures.iter_mut().flat_map(|capture| &mut capture.rings);
            rings.for_each(|ring| ring.shared_since = shared_since);
        }
        Ok(captures)
    }

    fn open_one(
        interfaces: &[Interface],
        bpf: Option<&str>,
        size: RingSize,
    ) -> anyhow::Result<Self> {
        let rings = interfaces.iter().map(|interface| Ring::open(interface, bpf, size));
        let rings = rings.collect::<anyhow::Result<Vec<_>>>()?;
        for (ring, interface) in rings.iter().zip(interfaces) {
            ensure!(
                ring.format == rings[0].format,
                "{} is {}, but {interface} is {}; give each a filter of its own",
                interfaces[0],
                rings[0].format.link.name(),
                ring.format.link.name()
            );
        }
        let merge = (rings.len() > 1).then(|| TapMerge::new(rings.len(), size));
        Ok(Self { rings, size, merge })
    }

    /// It takes the place of any capture filter.
    pub fn attach_kernel_filter(&self) -> std::io::Result<KernelFilter> {
        KernelFilter::attach(&self.rings)
    }

    pub fn format(&self) -> Format {
        self.rings[0].format
    }

    /// The longest that a frame takes from its arrival until it can be read.
    pub fn latency(&self) -> Duration {
        self.size.latency() + tap_merge::STEP
    }

    /// Waits until there may be frames to read.
    pub fn wait(&self, timeout: Duration) {
        let has_room = |port| self.merge.as_ref().is_none_or(|merge| merge.has_room(port));
        let rings = self.rings.iter().enumerate().filter(|&(port, _)| has_room(port));
        let mut interests: Vec<_> =
            rings.map(|(_, ring)| sys::interest(ring, libc::POLLIN)).collect();
        let is_holding = self.merge.as_ref().is_some_and(|merge| !merge.is_empty());
        sys::poll(&mut interests, if is_holding { timeout.min(tap_merge::STEP) } else { timeout });
    }

    /// Visits up to `limit` of the frames that have arrived, in the order of their arrival.
    pub fn read(&mut self, limit: usize, visit: impl FnMut(&Frame)) -> anyhow::Result<usize> {
        let Some(merge) = &mut self.merge else { return self.rings[0].read(limit, visit) };
        let start = now();
        for (port, ring) in self.rings.iter_mut().enumerate() {
            merge.fill(port, start, |batch| ring.read(limit, |frame| batch.push(frame)))?;
        }
        Ok(merge.release(limit, now(), visit))
    }

    /// Since the last call.
    pub fn new_drops(&mut self) -> Drops {
        self.rings.iter_mut().map(Ring::new_drops).fold(Drops::default(), |sum, drops| Drops {
            ring: sum.ring + drops.ring,
            interface: sum.interface + drops.interface,
        })
    }
}
