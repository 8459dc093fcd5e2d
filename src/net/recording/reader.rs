//! The packets of one capture, whatever its format.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::anyhow;

use super::pcap::Pcap;
use super::pcapng::{self, Pcapng};
use super::source::Source;
use super::window::{Fault, Window};
use crate::net::format::MAX_SNAP_LENGTH;
use crate::net::{Format, Link, Resolution, Timestamp};

/// How long a pipe is given to describe more interfaces, as its first packet may be far off.
const HEAD_TIME: Duration = Duration::from_millis(100);

pub struct Packet {
    pub link: Link,
    pub timestamp: Timestamp,
    pub wire_length: u32,
    /// Its place in the reader's window.
    pub bytes: Range<usize>,
}

impl Packet {
    pub fn too_long(length: u32) -> Fault {
        Fault::Damaged(format!("a packet claims {length} bytes"))
    }
}

pub struct Reader {
    pub name: String,
    pub window: Window,
    layout: Layout,
    packets_read: u64,
}

enum Layout {
    Pcap(Pcap),
    Pcapng(Pcapng),
}

impl Reader {
    /// Waits for the capture's header.
    pub fn open(name: String, source: Source) -> Result<Self, Fault> {
        let mut window = Window::new(source);
        let layout = match window.peek_or_end(pcapng::MAGIC.len())? {
            None => return Err(Fault::Empty),
            Some(magic) if magic != pcapng::MAGIC => Layout::Pcap(Pcap::open(&mut window)?),
            Some(_) => {
                let mut pcapng = Pcapng::default();
                pcapng.read_head(&mut window, false)?;
                window.deadline = Some(Instant::now() + HEAD_TIME);
                match pcapng.read_head(&mut window, true) {
                    Ok(()) | Err(Fault::Paused) => window.deadline = None,
                    Err(fault) => return Err(fault),
                }
                Layout::Pcapng(pcapng)
            }
        };
        Ok(Self { name, window, layout, packets_read: 0 })
    }

    /// The format of a pcap file that can hold the packets, as far as is known yet.
    pub fn format(&self) -> Format {
        match &self.layout {
            Layout::Pcap(pcap) => pcap.format,
            Layout::Pcapng(pcapng) => Format {
                link: pcapng.first_link.filter(|_| !pcapng.is_mixed).unwrap_or(Link::ETHERNET),
                snap_length: MAX_SNAP_LENGTH,
                resolution: Resolution::Nanoseconds,
            },
        }
    }

    /// Whether its header has settled the format for good.
    pub fn is_pcap(&self) -> bool {
        matches!(self.layout, Layout::Pcap(_))
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<Packet>, Fault> {
        let packet = match &mut self.layout {
            Layout::Pcap(pcap) => pcap.next(&mut self.window)?,
            Layout::Pcapng(pcapng) => pcapng.next(&mut self.window)?,
        };
        self.packets_read += u64::from(packet.is_some());
        Ok(packet)
    }

    pub fn explain(&self, fault: Fault) -> anyhow::Error {
        explain(&self.name, self.packets_read, fault)
    }
}

pub fn explain(name: &str, packets: u64, fault: Fault) -> anyhow::Error {
    match fault {
        Fault::Paused => anyhow!("{name} has paused"),
        Fault::Empty => anyhow!("{name} is empty; give a pcap or pcapng file"),
        Fault::NoCapture => {
            anyhow!("cannot read {name}: unknown file format; give a pcap or pcapng file")
        }
        Fault::Truncated => anyhow!(
            "{name} is truncated after {packets} packets; copy it again, or let its writer finish"
        ),
        Fault::Damaged(cause) => anyhow!(
            "{name} is damaged after {packets} packets ({cause}); copy it again, or try pcapfix"
        ),
        Fault::Unreadable(cause) => anyhow!(
            "cannot read {name} past packet {packets}: {cause}; copy it again or, if it is \
             compressed, decompress it into a pipe"
        ),
    }
}
