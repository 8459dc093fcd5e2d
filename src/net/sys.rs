//! The system calls that the standard library lacks.

use std::ffi::{c_int, c_short};
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

pub fn check(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub fn socket(domain: c_int, kind: c_int) -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and nothing else owns the descriptor that it returns.
    unsafe { Ok(OwnedFd::from_raw_fd(check(libc::socket(domain, kind | libc::SOCK_CLOEXEC, 0))?)) }
}

pub fn interest(file: &impl AsFd, events: c_short) -> libc::pollfd {
    libc::pollfd { fd: file.as_fd().as_raw_fd(), events, revents: 0 }
}

/// Waits for any of the events. A signal or an error counts as a timeout.
pub fn poll(interests: &mut [libc::pollfd], timeout: Duration) {
    let milliseconds = timeout.as_millis().try_into().unwrap_or(c_int::MAX);
    // SAFETY: the pointer and the length are those of a slice that we may write to.
    unsafe { libc::poll(interests.as_mut_ptr(), interests.len() as libc::nfds_t, milliseconds) };
}
