//! Live capture through libpcap.

use std::time::Duration;

use anyhow::{Context, anyhow};
use pcap::{Active, Capture};

use super::format::{MAX_SNAP_LENGTH, pcap_message, set_bpf};
use super::{Format, Frame, Interface, Link, Resolution, Timestamp, fanout, now, sys};

/// The longest that the kernel keeps a frame to itself, hoping to fill a block of its ring.
pub const BLOCK_TIMEOUT: Duration = Duration::from_millis(10);

/// One worker's share of an interface's traffic.
pub struct LiveCapture {
    capture: Capture<Active>,
    interface: Interface,
    format: Format,
    frames_read: u64,
    /// Frames older than this came before the traffic was shared out, so every worker has a copy.
    shared_since: Option<Timestamp>,
    drops_seen: (u32, u32),
}

impl LiveCapture {
    /// Opens `count` captures. Each sees all the traffic of some pairs of addresses.
    pub fn open(
        interface: &Interface,
        bpf: Option<&str>,
        ring_bytes: usize,
        count: usize,
    ) -> anyhow::Result<Vec<Self>> {
        let open_one = |_| Self::open_one(interface, bpf, ring_bytes);
        let mut captures = (0..count).map(open_one).collect::<anyhow::Result<Vec<_>>>()?;
        if let [first, _, ..] = &captures[..] {
            fanout::share(captures.iter().map(|live| &live.capture), first.format.link)
                .with_context(|| {
                    format!("the kernel cannot share {interface} among workers; use --workers 1")
                })?;
            let shared_since = Some(now());
            captures.iter_mut().for_each(|live| live.shared_since = shared_since);
        }
        Ok(captures)
    }

    fn open_one(
        interface: &Interface,
        bpf: Option<&str>,
        ring_bytes: usize,
    ) -> anyhow::Result<Self> {
        let activate = || {
            Capture::from_device(interface.name())?
                .promisc(!interface.is_any())
                .snaplen(MAX_SNAP_LENGTH as i32)
                .buffer_size(ring_bytes.try_into().unwrap_or(i32::MAX))
                .timeout(BLOCK_TIMEOUT.as_millis() as i32)
                .open()?
                .setnonblock()
        };
        let mut capture = activate().map_err(|error| explain(interface, pcap_message(error)))?;
        set_bpf(&mut capture, bpf)?;
        let link = Link(capture.get_datalink().0);
        Ok(Self {
            capture,
            interface: interface.clone(),
            format: Format {
                link,
                snap_length: MAX_SNAP_LENGTH,
                resolution: Resolution::Microseconds,
            },
            frames_read: 0,
            shared_since: None,
            drops_seen: (0, 0),
        })
    }

    pub fn format(&self) -> Format {
        self.format
    }

    /// Waits until there may be frames to read.
    pub fn wait(&self, timeout: Duration) {
        sys::poll(&mut [sys::interest(&self.capture, libc::POLLIN)], timeout);
    }

    /// Visits up to `limit` of the frames that have arrived, straight from the kernel's ring.
    /// An interface that is down is no error: libpcap resumes when it comes back.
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

    /// The frames lost since the last call: for lack of room in this ring, and by the interface.
    pub fn new_drops(&mut self) -> (u64, u64) {
        let Ok(stats) = self.capture.stats() else { return (0, 0) };
        let (ring, interface) =
            std::mem::replace(&mut self.drops_seen, (stats.dropped, stats.if_dropped));
        // An interface's counters start again from zero when its driver is reset.
        (stats.dropped.wrapping_sub(ring).into(), stats.if_dropped.saturating_sub(interface).into())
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
