//! A network interface's name, state and settings.

use std::ffi::{c_char, c_int, c_short};
use std::os::fd::{AsFd, AsRawFd};
use std::str::FromStr;
use std::{fmt, io};

use super::{ethtool, sys};

/// A name that the kernel would accept. The interface need not exist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface(String);

impl FromStr for Interface {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        // The kernel would replace `%d` by a number of its choice.
        let forbidden = |c: char| c.is_whitespace() || c.is_control() || "/%".contains(c);
        if matches!(name, "" | "." | "..") || name.contains(forbidden) {
            return Err("not an interface's name; `ip link` lists them".into());
        }
        Ok(Self(name.into()))
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Interface {
    pub fn name(&self) -> &str {
        &self.0
    }

    /// libpcap's name for all interfaces at once.
    pub fn is_any(&self) -> bool {
        self.0 == "any"
    }

    /// Whether capturing on both would give some frames twice.
    pub fn overlaps(&self, other: &Self) -> bool {
        self == other || self.is_any() || other.is_any()
    }

    /// Whether it is up and has a carrier.
    pub fn is_running(&self) -> bool {
        // The flag follows the carrier up to a second late, as on a TAP device that was just opened.
        self.is_any()
            || self.flags().is_ok_and(|flags| flags & libc::IFF_RUNNING != 0)
            || ethtool::has_carrier(self).unwrap_or(false)
    }

    pub(super) fn is_up(&self) -> bool {
        self.flags().is_ok_and(|flags| flags & libc::IFF_UP != 0)
    }

    pub(super) fn index(&self) -> io::Result<c_int> {
        let reply = control(libc::SIOCGIFINDEX, self.request()?)?;
        // SAFETY: the union began as zeros, and any bytes make an integer.
        Ok(unsafe { reply.ifr_ifru.ifru_ifindex })
    }

    /// Whether frames sent on this interface arrive on `other`: it is the same, or its veth peer.
    pub fn leads_to(&self, other: &Self) -> bool {
        let points_at = |from: &Self, to: &Self| {
            to.is_in_sysfs() && from.sysfs_number("iflink") == to.index().ok()
        };
        self == other || (points_at(self, other) && points_at(other, self))
    }

    /// This interface, and those that it is built on: a bond's or a bridge's ports, a VLAN's card.
    pub(super) fn with_lower_devices(&self) -> Vec<Self> {
        let entries = std::fs::read_dir(format!("/sys/class/net/{self}")).into_iter().flatten();
        let lower = entries.flatten().filter_map(|entry| {
            entry.file_name().to_str()?.strip_prefix("lower_")?.parse::<Self>().ok()
        });
        let lower = lower.filter(|lower| self.is_in_sysfs() && lower.is_in_sysfs());
        std::iter::once(self.clone())
            .chain(lower.flat_map(|lower| lower.with_lower_devices()))
            .collect()
    }

    /// /sys may show another network namespace, so it has to agree with ours on the index.
    fn is_in_sysfs(&self) -> bool {
        self.index().is_ok_and(|index| self.sysfs_number("ifindex") == Some(index))
    }

    fn sysfs_number(&self, file: &str) -> Option<c_int> {
        std::fs::read_to_string(format!("/sys/class/net/{self}/{file}")).ok()?.trim().parse().ok()
    }

    /// Hands the driver a request, which its reply overwrites.
    ///
    /// # Safety
    /// `words` must be as long as the command in the first of them reads and writes.
    pub(super) unsafe fn ethtool(&self, words: &mut [u32]) -> io::Result<()> {
        let mut request = self.request()?;
        request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
        let socket = sys::socket(libc::AF_UNIX, libc::SOCK_DGRAM)?;
        // SAFETY: the kernel reads one `ifreq`, and the caller answers for what that points to.
        sys::check(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL, &raw mut request) })
            .map(drop)
    }

    pub(super) fn add_flags(&self, flags: c_int) -> io::Result<()> {
        let mut request = self.request()?;
        request.ifr_ifru.ifru_flags = (self.flags()? | flags) as c_short;
        control(libc::SIOCSIFFLAGS, request).map(drop)
    }

    pub(super) fn set_mtu(&self, mtu: c_int) -> io::Result<()> {
        let mut request = self.request()?;
        request.ifr_ifru.ifru_mtu = mtu;
        control(libc::SIOCSIFMTU, request).map(drop)
    }

    /// Makes `tun`, an open /dev/net/tun, the far end of the TAP device of this name, which is
    /// created if need be.
    pub(super) fn attach_tap(&self, tun: &impl AsFd) -> io::Result<()> {
        let mut request = self.request()?;
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as c_short;
        ioctl(tun, libc::TUNSETIFF, request).map(drop)
    }

    fn flags(&self) -> io::Result<c_int> {
        let reply = control(libc::SIOCGIFFLAGS, self.request()?)?;
        // SAFETY: the union began as zeros, and any bytes make an integer.
        Ok(unsafe { reply.ifr_ifru.ifru_flags }.into())
    }

    fn request(&self) -> io::Result<libc::ifreq> {
        if self.0.len() >= libc::IFNAMSIZ {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "a name has at most 15 bytes"));
        }
        // SAFETY: zeros are a valid value of this C structure.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        for (slot, byte) in request.ifr_name.iter_mut().zip(self.0.bytes()) {
            *slot = byte as c_char;
        }
        Ok(request)
    }
}

fn control(command: libc::Ioctl, request: libc::ifreq) -> io::Result<libc::ifreq> {
    ioctl(&sys::socket(libc::AF_UNIX, libc::SOCK_DGRAM)?, command, request)
}

fn ioctl(
    file: &impl AsFd,
    command: libc::Ioctl,
    mut request: libc::ifreq,
) -> io::Result<libc::ifreq> {
    // SAFETY: each command that comes here reads or writes one `ifreq`, and follows no pointer in it.
    sys::check(unsafe { libc::ioctl(file.as_fd().as_raw_fd(), command, &raw mut request) })?;
    Ok(request)
}
