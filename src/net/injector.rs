//! Sending frames on an interface that the IDS listens to.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;

use anyhow::{anyhow, bail, ensure};

use super::{Format, Frame, Interface, Link, sys};

/// The largest that a TAP device takes. An IDS may size its capture by the MTU, and cut short
/// the frames that receive offload has merged.
const TAP_MTU: libc::c_int = 65_521;

pub struct Injector {
    /// The far end of a TAP device, or a packet socket. Each write is one frame.
    device: File,
    interface: Interface,
    index: libc::c_int,
}

impl Injector {
    /// Opens the interface, or creates a TAP device of that name, which outlives the process.
    pub fn open(interface: &Interface, format: Format) -> anyhow::Result<Self> {
        ensure!(
            format.link == Link::ETHERNET,
            "--out-iface carries Ethernet frames, but the input is {}; capture on one Ethernet \
             interface, or use --write",
            format.link_name()
        );
        let device = match interface.index() {
            Ok(index) => open_existing(interface, index),
            Err(_) => create_tap(interface),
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

    pub fn send(&mut self, frame: &Frame) -> anyhow::Result<()> {
        let Err(cause) = self.device.write(frame.bytes) else { return Ok(()) };
        let interface = &self.interface;
        let cure = match cause.raw_os_error() {
            Some(libc::EMSGSIZE) => "raise its MTU, or turn off receive offload on the input",
            Some(libc::ENOBUFS) => "it is too slow for the traffic, or has no carrier",
            _ => "check that it is up",
        };
        bail!("cannot send a frame of {} bytes on {interface}: {cause}; {cure}", frame.bytes.len())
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

fn open_existing(interface: &Interface, index: libc::c_int) -> io::Result<File> {
    let Ok(tap) = open_tap(interface) else { return packet_socket(index) };
    if !interface.is_up() {
        interface.add_flags(libc::IFF_UP)?;
    }
    Ok(tap)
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
fn packet_socket(index: libc::c_int) -> io::Result<File> {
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
    Ok(socket.into())
}
