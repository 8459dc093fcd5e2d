//! The few commands of bpf(2) that a socket filter with maps takes.

use std::ffi::c_int;
use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::ptr;
use std::time::Duration;

use super::assembler::Instruction;
use crate::net::sys::check;

const MAP_CREATE: c_int = 0;
const MAP_LOOKUP: c_int = 1;
const MAP_UPDATE: c_int = 2;
const MAP_DELETE: c_int = 3;
const PROGRAM_LOAD: c_int = 5;

const HASH: u32 = 1;
const ARRAY: u32 = 2;
const NO_PREALLOCATION: u32 = 1;
const IF_ABSENT: u64 = 1;
const IF_PRESENT: u64 = 2;
const SOCKET_FILTER: u32 = 1;
const SO_ATTACH_BPF: c_int = 50;

/// A type that the kernel may read and write as bytes.
///
/// # Safety
///
/// It has no padding, and any bytes are a valid value of it.
pub unsafe trait Plain: Copy + Default {}

// SAFETY: an integer.
unsafe impl Plain for u32 {}
// SAFETY: an integer.
unsafe impl Plain for u64 {}

#[repr(C)]
struct ElementAttributes {
    map: u32,
    padding: u32,
    key: u64,
    value: u64,
    flags: u64,
}

#[repr(C)]
struct ProgramAttributes {
    kind: u32,
    length: u32,
    instructions: u64,
    licence: u64,
}

pub struct Map<K, V> {
    descriptor: OwnedFd,
    types: PhantomData<(K, V)>,
}

impl<V: Plain> Map<u32, V> {
    /// Its elements start as zeros.
    pub fn array(length: u32) -> io::Result<Self> {
        Self::create(ARRAY, length, 0)
    }
}

impl<K: Plain, V: Plain> Map<K, V> {
    pub fn hash(capacity: u32) -> io::Result<Self> {
        Self::create(HASH, capacity, NO_PREALLOCATION)
    }

    fn create(kind: u32, capacity: u32, flags: u32) -> io::Result<Self> {
        let attributes = [kind, size_of::<K>() as u32, size_of::<V>() as u32, capacity, flags];
        // SAFETY: these attributes hold no pointer, and nothing else owns the new descriptor.
        let descriptor = unsafe { OwnedFd::from_raw_fd(bpf(MAP_CREATE, &attributes)?) };
        Ok(Self { descriptor, types: PhantomData })
    }

    pub fn descriptor(&self) -> RawFd {
        self.descriptor.as_raw_fd()
    }

    pub fn get(&self, key: &K) -> io::Result<V> {
        let mut value = V::default();
        // SAFETY: the kernel writes one value of the map's size, and any bytes are a valid `V`.
        unsafe { self.on_element(MAP_LOOKUP, key, &raw mut value, 0) }?;
        Ok(value)
    }

    /// Fails if the key is there, or the map is full.
    pub fn insert(&self, key: &K, value: &V) -> io::Result<()> {
        // SAFETY: the kernel only reads the value.
        unsafe { self.on_element(MAP_UPDATE, key, value, IF_ABSENT) }
    }

    /// Fails unless the key is there.
    pub fn replace(&self, key: &K, value: &V) -> io::Result<()> {
        // SAFETY: the kernel only reads the value.
        unsafe { self.on_element(MAP_UPDATE, key, value, IF_PRESENT) }
    }

    /// The key need not be there.
    pub fn remove(&self, key: &K) {
        // SAFETY: the command takes no value.
        let _ = unsafe { self.on_element(MAP_DELETE, key, ptr::null(), 0) };
    }

    /// # Safety
    ///
    /// `value` must be valid for what the command does with it.
    unsafe fn on_element(
        &self,
        command: c_int,
        key: &K,
        value: *const V,
        flags: u64,
    ) -> io::Result<()> {
        let (map, key, value) = (self.descriptor() as u32, ptr::from_ref(key) as u64, value as u64);
        // SAFETY: the key has the map's key size, and the caller answers for the value.
        unsafe { bpf(command, &ElementAttributes { map, padding: 0, key, value, flags }) }.map(drop)
    }
}

pub struct Program(OwnedFd);

impl Program {
    pub fn load(instructions: &[Instruction]) -> io::Result<Self> {
        let attributes = ProgramAttributes {
            kind: SOCKET_FILTER,
            length: instructions.len() as u32,
            instructions: instructions.as_ptr() as u64,
            licence: c"MIT OR Apache-2.0".as_ptr() as u64,
        };
        // SAFETY: the kernel only reads the slice and the string, and nothing else owns the new descriptor.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(bpf(PROGRAM_LOAD, &attributes)?) }))
    }

    /// Takes the place of any filter that the socket has. The socket keeps the program alive.
    pub fn attach(&self, socket: &impl AsFd) -> io::Result<()> {
        let (socket, program) = (socket.as_fd().as_raw_fd(), self.0.as_raw_fd());
        let (value, size) = ((&raw const program).cast(), size_of::<RawFd>() as libc::socklen_t);
        // SAFETY: the kernel reads `size` bytes, which is the size of `program`.
        check(unsafe { libc::setsockopt(socket, libc::SOL_SOCKET, SO_ATTACH_BPF, value, size) })
            .map(drop)
    }
}

/// The time by the clock that programs read.
pub fn monotonic_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the kernel writes one `timespec`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// # Safety
///
/// `attributes` must be the start of the command's `bpf_attr`, and the addresses in it must be valid
/// for what the command does with them. The kernel takes the rest for zeros.
unsafe fn bpf<T>(command: c_int, attributes: &T) -> io::Result<c_int> {
    let (attributes, size) = (ptr::from_ref(attributes), size_of::<T>());
    // SAFETY: the caller's promise. None of the commands above writes to its attributes.
    check(unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size) } as c_int)
}
