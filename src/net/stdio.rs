//! A C `FILE` that reads from any Rust reader.
//!
//! libpcap reads captures from a `FILE` only. This is how it gets to read one that is being
//! decompressed, or whose first bytes have already been looked at.

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_void};
use std::io::{self, Read};
use std::ptr::NonNull;
use std::rc::Rc;

/// Large enough to make system calls rare, small enough to stay in the second-level cache.
const BUFFER_BYTES: usize = 128 << 10;
const FSETLOCKING_BYCALLER: c_int = 2;

#[repr(C)]
struct CookieFunctions {
    read: unsafe extern "C" fn(*mut c_void, *mut c_char, usize) -> isize,
    write: *const c_void,
    seek: *const c_void,
    close: unsafe extern "C" fn(*mut c_void) -> c_int,
}

unsafe extern "C" {
    fn fopencookie(
        cookie: *mut c_void,
        mode: *const c_char,
        io: CookieFunctions,
    ) -> *mut libc::FILE;
    fn __fsetlocking(file: *mut libc::FILE, kind: c_int) -> c_int;
}

/// The reader's last error, which C can only report as a number.
pub type ReadError = Rc<Cell<Option<io::Error>>>;

struct Cookie {
    reader: Box<dyn Read>,
    error: ReadError,
    buffer: Box<[u8]>,
}

/// Opens a `FILE` over `reader`. It must stay on this thread, and `fclose` drops the reader.
pub fn open(reader: Box<dyn Read>, error: ReadError) -> io::Result<NonNull<libc::FILE>> {
    let buffer = vec![0; BUFFER_BYTES].into();
    let cookie = Box::into_raw(Box::new(Cookie { reader, error, buffer }));
    let functions =
        CookieFunctions { read, write: std::ptr::null(), seek: std::ptr::null(), close };
    // SAFETY: the cookie, and the buffer in it, live until `close`, which is the stream's last
    // use of either. The stream stays on one thread, so it needs no lock.
    unsafe {
        let Some(file) = NonNull::new(fopencookie(cookie.cast(), c"r".as_ptr(), functions)) else {
            drop(Box::from_raw(cookie));
            return Err(io::ErrorKind::OutOfMemory.into());
        };
        let buffer = (*cookie).buffer.as_mut_ptr().cast();
        libc::setvbuf(file.as_ptr(), buffer, libc::_IOFBF, BUFFER_BYTES);
        __fsetlocking(file.as_ptr(), FSETLOCKING_BYCALLER);
        Ok(file)
    }
}

unsafe extern "C" fn read(cookie: *mut c_void, buffer: *mut c_char, length: usize) -> isize {
    let cookie = cookie.cast::<Cookie>();
    // SAFETY: the C library passes the cookie of `open`, and `length` bytes that are ours to fill.
    let (reader, error, buffer) = unsafe {
        let buffer = std::slice::from_raw_parts_mut(buffer.cast::<u8>(), length);
        (&mut (*cookie).reader, &(*cookie).error, buffer)
    };
    loop {
        match reader.read(buffer) {
            Ok(count) => return count as isize,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => {
                error.set(Some(cause));
                return -1;
            }
        }
    }
}

unsafe extern "C" fn close(cookie: *mut c_void) -> c_int {
    // SAFETY: the C library calls this once, with the box that `open` gave it.
    drop(unsafe { Box::from_raw(cookie.cast::<Cookie>()) });
    0
}
