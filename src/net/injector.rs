//! Sending frames on an interface that the IDS listens to.

use std::fs::File;
use std::io::{self, IoSlice, Write};
use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::{anyhow, ensure};

use super::{Format, Interface, Link, Records, sys};

/// The largest that a TAP device takes. An IDS may size its capture by the MTU, and cut short
/// the frames that receive offload has merged.
const TAP_MTU: libc::c_int = 65_521;

pub struct Injector {
    device: Device,
    interface: Interface,
    index: libc::c_int,
}

enum Device {
    /// The far end of a TAP device. It takes one frame a call, but from any number of threads.
    Tap(File),
    Socket(OwnedFd),
}

/// The frames of a batch that could not be sent.
#[derive(Debug)]
pub struct Refused {
    pub frames: u64,
    pub first: anyhow::Error,
}

impl Injector {
    /// Opens the interface, or creates a TAP device of that name, which outlives the process.
    pub fn open(interface: &Interface, format: Format) -> anyhow::Result<Self> {
        ensure!(
            format.link == Link::ETHERNET,
            "--out-iface carries Ethernet frames, but the input is {}; capture on one Ethernet \
             interface, or use --write",
            format.link.name()
        );
        let device = match interface.index() {
            Ok(index) => open_existing(interface, index),
            Err(_) => create_tap(interface).map(Device::Tap),
        };
        let device = device.map_err(|cause| match cause.kind() {
            io::ErrorKind::PermissionDenied => anyhow!(
                "no permission to send on {interface}; run as root, or with CAP_NET_RAW, CAP_NET_ADMIN \
                 and access to /dev/net/tun"
            ),
            io::ErrorKind::NotFound => anyhow!("there is no /dev/net/tun for {interface}; run `modprobe tun`"),
            _ => anyhow!("cannot send on {interface}: {cause}; choose another --out-iface"),
        })?;
        ensure!(
            interface.is_up(),
            "interface {interface} is down; bring it up with `ip link set {interface} up`"
        );
        Ok(Self { device, interface: interface.clone(), index: interface.index()? })
    }

    /// One for another thread, which will not have to wait for this one.
    pub fn try_clone(&self) -> anyhow::Result<Self> {
        let device = match &self.device {
            Device::Tap(tap) => Device::Tap(tap.try_clone()?),
            Device::Socket(_) => packet_socket(self.index)?,
        };
        Ok(Self { device, interface: self.interface.clone(), index: self.index })
    }

    /// Tries each frame, whatever became of those before it.
    pub fn send(&self, records: &Records) -> Result<(), Refused> {
        let frames: Vec<_> = records.frames().map(IoSlice::new).collect();
        let (mut rest, mut refused) = (&frames[..], None);
        while let [frame, ..] = rest {
            let sent = match &self.device {
                Device::Tap(tap) => (&*tap).write(frame).map(|_| 1),
                Device::Socket(socket) => sys::send_many(socket, rest),
            };
            let done = match sent {
                Ok(count) => count,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => 0,
                Err(cause) => {
                    let first = || Refused { frames: 0, first: self.explain(frame.len(), cause) };
                    refused.get_or_insert_with(first).frames += 1;
                    1
                }
            };
            rest = &rest[done..];
        }
        refused.map_or(Ok(()), Err)
    }

    fn explain(&self, length: usize, cause: io::Error) -> anyhow::Error {
        let cure = match cause.raw_os_error() {
            Some(libc::EMSGSIZE) => "raise its MTU, or turn off receive offload on the input",
            Some(libc::ENOBUFS) => "it is too slow for the traffic, or has no carrier",
            _ => "check that it is up",
        };
        anyhow!("cannot send a frame of {length} bytes on {}: {cause}; {cure}", self.interface)
    }

    /// Fails if the interface is gone. One of the same name would not be the one that we hold.
    pub fn check(&self) -> anyhow::Result<()> {
        let interface = &self.interface;
        let gone = match interface.index() {
            Ok(index) => index != self.index,
            Err(cause) => cause.raw_os_error() == Some(libc::ENODEV),
        };
        ensure!(
            !gone,
            "the output interface {interface} has disappeared; start again, and the IDS too"
        );
        Ok(())
    }
}

fn open_existing(interface: &Interface, index: libc::c_int) -> io::Result<Device> {
    let Ok(tap) = open_tap(interface) else { return packet_socket(index) };
    if !interface.is_up() {
        interface.add_flags(libc::IFF_UP)?;
    }
    Ok(Device::Tap(tap))
}

fn open_tap(interface: &Interface) -> io::Result<File> {
    let tun = File::options().read(true).write(true).open("/dev/net/tun")?;
    interface.attach_tap(&tun)?;
    Ok(tun)
}

fn create_tap(interface: &Interface) -> io::Result<File> {
    let tap = open_tap(interface)?;
    interface.set_mtu(TAP_MTU)?;
    // The host receives what we write. It must not take mirrored router advertisements, ARP
    // requests and broadcasts for its own.
    for setting in
        [format!("ipv6/conf/{interface}/disable_ipv6"), format!("ipv4/conf/{interface}/rp_filter")]
    {
        match std::fs::write(format!("/proc/sys/net/{setting}"), "1") {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => tracing::warn!(
                "this host may act on mirrored broadcasts ({cause}); run `sysctl net/{setting}=1`"
            ),
            _ => {}
        }
    }
    interface.add_flags(libc::IFF_UP | libc::IFF_NOARP)?;
    // SAFETY: this command takes a number, not a pointer.
    sys::check(unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETPERSIST, 1usize) })?;
    Ok(tap)
}

/// Bound to protocol 0, it receives nothing.
fn packet_socket(index: libc::c_int) -> io::Result<Device> {
    let socket = sys::socket(libc::AF_PACKET, libc::SOCK_RAW)?;
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: 0,
        sll_ifindex: index,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let size = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the kernel reads `size` bytes, which is the size of `address`.
    sys::check(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size) })?;
    Ok(Device::Socket(socket))
}
