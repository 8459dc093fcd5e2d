//! The system calls that the standard library lacks.

use std::ffi::{c_int, c_short};
use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

pub fn check(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub fn socket(domain: c_int, kind: c_int) -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and nothing else owns the descriptor that it returns.
    unsafe { Ok(OwnedFd::from_raw_fd(check(libc::socket(domain, kind | libc::SOCK_CLOEXEC, 0))?)) }
}

/// Gives a pipe the largest size that Linux allows a user by default. Says whether it has it now.
pub fn enlarge_pipe(pipe: &impl AsFd) -> bool {
    const BYTES: c_int = 1 << 20;
    let pipe = pipe.as_fd().as_raw_fd();
    // SAFETY: these commands take no pointer, and fail on anything but a pipe.
    unsafe {
        libc::fcntl(pipe, libc::F_GETPIPE_SZ) >= BYTES
            || libc::fcntl(pipe, libc::F_SETPIPE_SZ, BYTES) >= BYTES
    }
}

/// Sends each buffer as a message, in one call, and counts those that were sent. A failure after
/// the first shows only as a low count.
pub fn send_many(socket: &impl AsFd, buffers: &[IoSlice]) -> io::Result<usize> {
    let message = |buffer: &IoSlice| {
        // SAFETY: zeros are a valid value of this C structure.
        let mut message: libc::mmsghdr = unsafe { std::mem::zeroed() };
        message.msg_hdr.msg_iov = std::ptr::from_ref(buffer).cast_mut().cast();
        message.msg_hdr.msg_iovlen = 1;
        message
    };
    let mut messages: Vec<_> =
        buffers.iter().take(libc::UIO_MAXIOV as usize).map(message).collect();
    let (socket, count) = (socket.as_fd().as_raw_fd(), messages.len() as libc::c_uint);
    // SAFETY: an `IoSlice` is an `iovec`. The kernel only reads those and their bytes, which outlive
    // the call, and writes to the `count` messages.
    check(unsafe { libc::sendmmsg(socket, messages.as_mut_ptr(), count, 0) })
        .map(|sent| sent as usize)
}

pub fn interest(file: &impl AsFd, events: c_short) -> libc::pollfd {
    libc::pollfd { fd: file.as_fd().as_raw_fd(), events, revents: 0 }
}

/// Waits for any of the events. A signal or an error counts as a timeout.
pub fn poll(interests: &mut [libc::pollfd], timeout: Duration) {
    let milliseconds = timeout.as_micros().div_ceil(1000).try_into().unwrap_or(c_int::MAX);
    // SAFETY: the pointer and the length are those of a slice that we may write to.
    unsafe { libc::poll(interests.as_mut_ptr(), interests.len() as libc::nfds_t, milliseconds) };
}
