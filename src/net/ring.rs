//! One of the kernel's capture rings, through libpcap.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use anyhow::anyhow;
use pcap::{Active, Capture};

use super::format::{MAX_SNAP_LENGTH, pcap_message};
use super::{Format, Frame, Interface, Link, Resolution, Timestamp, bpf, sys};

/// libpcap makes each block of a ring as large as the largest frame.
const BLOCK_BYTES: usize = MAX_SNAP_LENGTH as usize;
/// How much light traffic a ring should hold, as far as these timeouts allow.
const WANTED_SPAN: Duration = Duration::from_secs(2);
const MIN_BLOCK_TIMEOUT: Duration = Duration::from_millis(10);
const MAX_BLOCK_TIMEOUT: Duration = Duration::from_millis(100);
/// The kernel's timers may be late by this much.
const TIMER_SLACK: Duration = Duration::from_millis(30);

/// The kernel hands over a block when it is full, or else after a timeout. So a ring is limited in
/// time as well as in bytes, and a small one needs a longer timeout.
#[derive(Clone, Copy)]
pub struct RingSize {
    pub bytes: usize,
}

impl RingSize {
    /// How long the ring lasts unread, however light the traffic.
    pub fn span(self) -> Duration {
        self.block_timeout() * self.blocks()
    }

    /// The longest that the kernel keeps a frame to itself.
    pub fn latency(self) -> Duration {
        2 * self.block_timeout() + TIMER_SLACK
    }

    fn blocks(self) -> u32 {
        (self.bytes / BLOCK_BYTES).max(1) as u32
    }

    fn block_timeout(self) -> Duration {
        (WANTED_SPAN / self.blocks()).clamp(MIN_BLOCK_TIMEOUT, MAX_BLOCK_TIMEOUT)
    }
}

/// Frames that were lost before they could be read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Drops {
    /// For lack of room in the ring.
    pub ring: u64,
    /// By the card. Every ring on the interface reports the same ones.
    pub interface: u64,
}

impl Drops {
    /// From two readings of libpcap's totals, which wrap. The second also falls when a driver
    /// resets its counters.
    fn between(before: (u32, u32), after: (u32, u32)) -> Self {
        let by_interface = after.1.wrapping_sub(before.1).cast_signed();
        Self { ring: after.0.wrapping_sub(before.0).into(), interface: by_interface.max(0) as u64 }
    }
}

pub struct Ring {
    capture: Capture<Active>,
    interface: Interface,
    pub format: Format,
    /// Frames older than this came before the traffic was shared out, so every worker has a copy.
    pub shared_since: Option<Timestamp>,
    frames_read: u64,
    drops_seen: (u32, u32),
}

impl Ring {
    pub fn open(interface: &Interface, bpf: Option<&str>, size: RingSize) -> anyhow::Result<Self> {
        let activate = || {
            Capture::from_device(interface.name())?
                .promisc(!interface.is_any())
                .snaplen(MAX_SNAP_LENGTH as i32)
                .buffer_size(size.bytes.try_into().unwrap_or(i32::MAX))
                .timeout(size.block_timeout().as_millis() as i32)
                .open()?
                .setnonblock()
        };
        let mut capture = activate().map_err(|error| explain(interface, pcap_message(error)))?;
        if let Some(expression) = bpf {
            capture.filter(expression, true).map_err(|error| bpf::explain(expression, error))?;
        }
        let format = Format {
            link: Link(capture.get_datalink().0),
            snap_length: MAX_SNAP_LENGTH,
            resolution: Resolution::Microseconds,
        };
        let interface = interface.clone();
        Ok(Self {
            capture,
            interface,
            format,
            shared_since: None,
            frames_read: 0,
            drops_seen: (0, 0),
        })
    }

    /// Visits up to `limit` of the frames that have arrived, where they lie. Only a count of zero
    /// means that there are no more. An interface that is down is no error: libpcap resumes when it
    /// comes back.
    pub fn read(&mut self, limit: usize, mut visit: impl FnMut(&Frame)) -> anyhow::Result<usize> {
        let result = self.capture.dispatch(Some(limit), |packet| {
            let frame = self.format.frame(self.frames_read + 1, &packet);
            if self.shared_since.is_none_or(|since| frame.timestamp >= since) {
                self.shared_since = None;
                self.frames_read += 1;
                visit(&frame);
            }
        });
        result.map_err(|error| {
            let (interface, cause) = (&self.interface, pcap_message(error));
            anyhow!(
                "capture on {interface} has ended: {cause}; start again once the interface is back"
            )
        })
    }

    /// Since the last call.
    pub fn new_drops(&mut self) -> Drops {
        let Ok(stats) = self.capture.stats() else { return Drops::default() };
        let totals = (stats.dropped, stats.if_dropped);
        Drops::between(std::mem::replace(&mut self.drops_seen, totals), totals)
    }
}

impl AsFd for Ring {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.capture.as_fd()
    }
}

fn explain(interface: &Interface, message: String) -> anyhow::Error {
    if !interface.is_any() && interface.index().is_err() {
        anyhow!("there is no interface {interface}; `ip link` lists the ones there are")
    } else if sys::socket(libc::AF_PACKET, libc::SOCK_RAW).is_err() {
        anyhow!(
            "no permission to capture on {interface}; run as root, or grant CAP_NET_RAW with \
             `setcap cap_net_raw,cap_net_admin=ep $(which appreal-filter)`"
        )
    } else if !interface.is_any() && !interface.is_up() {
        anyhow!("interface {interface} is down; bring it up with `ip link set {interface} up`")
    } else {
        anyhow!(
            "cannot capture on {interface}: {message}; see whether `tcpdump -i {interface}` can"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_card_that_resets_its_counter_has_dropped_nothing() {
        // The card had counted 1,000 before the capture began, so libpcap's total goes below zero.
        let reset = 5u32.wrapping_sub(1005);
        assert_eq!(Drops::between((0, 5), (0, reset)), Drops::default());
        assert_eq!(Drops::between((0, reset), (0, reset + 7)).interface, 7);
        assert_eq!(Drops::between((u32::MAX, u32::MAX), (2, 3)), Drops { ring: 3, interface: 4 });
    }
}
