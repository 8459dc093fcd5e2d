//! Has the kernel share live traffic among the workers' sockets.
//!
//! The kernel's own hash includes the ports, which would part a flow from its fragments and FTP
//! data from its control connection. So a classic BPF program hashes the pair of addresses alone.

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsFd, AsRawFd};

use libc::{
    BPF_A, BPF_ADD, BPF_ALU, BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_K,
    BPF_LD, BPF_LDX, BPF_MEM, BPF_MISC, BPF_MUL, BPF_RET, BPF_RSH, BPF_ST, BPF_TAX, BPF_TXA, BPF_W,
    BPF_X, sock_filter,
};

use super::{Link, sys};

const VLAN_TYPES: [u32; 3] = [0x8100, 0x88a8, 0x9100];
const MPLS_TYPES: [u32; 2] = [0x8847, 0x8848];
const IP_TYPES: [u32; 2] = [0x0800, 0x86dd];
const PPPOE_TYPE: u32 = 0x8864;
/// A program cannot loop, so it looks this deep into tags and into labels.
const MAX_DEPTH: usize = 6;
/// 2^32 over the golden ratio, which spreads neighbouring addresses.
const MIXER: u32 = 0x9e37_79b1;

pub fn share<'a, S: AsFd + 'a>(
    mut sockets: impl Iterator<Item = &'a S>,
    link: Link,
) -> io::Result<()> {
    let Some(first) = sockets.next() else { return Ok(()) };
    let kind = libc::PACKET_FANOUT_CBPF;
    set_option(first, libc::PACKET_FANOUT, &((kind | libc::PACKET_FANOUT_FLAG_UNIQUEID) << 16))?;
    let group = fanout_option(first)? & 0xffff;

    let mut code = program(link);
    let program = libc::sock_fprog { len: code.len() as u16, filter: code.as_mut_ptr() };
    set_option(first, libc::PACKET_FANOUT_DATA, &program)?;
    sockets.try_for_each(|socket| set_option(socket, libc::PACKET_FANOUT, &(kind << 16 | group)))
}

fn set_option<T>(socket: &impl AsFd, option: c_int, value: &T) -> io::Result<()> {
    let (socket, size) = (socket.as_fd().as_raw_fd(), size_of::<T>() as libc::socklen_t);
    let value = std::ptr::from_ref(value).cast();
    // SAFETY: the kernel only reads the value and what it points to, and checks those addresses.
    sys::check(unsafe { libc::setsockopt(socket, libc::SOL_PACKET, option, value, size) }).map(drop)
}

fn fanout_option(socket: &impl AsFd) -> io::Result<u32> {
    let (mut value, mut size) = (0u32, size_of::<u32>() as libc::socklen_t);
    let (socket, pointer) = (socket.as_fd().as_raw_fd(), (&raw mut value).cast());
    // SAFETY: the kernel writes at most `size` bytes, which is the size of `value`.
    sys::check(unsafe {
        libc::getsockopt(socket, libc::SOL_PACKET, libc::PACKET_FANOUT, pointer, &mut size)
    })?;
    Ok(value)
}

/// Register X is the offset of the header at hand. What is not IP hashes to 0.
fn program(link: Link) -> Vec<sock_filter> {
    let mut code = Assembler::default();
    if link == Link::ETHERNET {
        code.op(BPF_LDX | BPF_IMM, (libc::SKF_LL_OFF + 14) as u32);
        skip_to_ip(&mut code);
    } else {
        code.op(BPF_LDX | BPF_IMM, libc::SKF_NET_OFF as u32);
    }
    code.place(Label::Ip);
    code.load(BPF_B, 0);
    code.op(BPF_ALU | BPF_RSH | BPF_K, 4);
    code.jump_if(BPF_JEQ, 4, Label::Ipv4);
    code.jump_if(BPF_JEQ, 6, Label::Ipv6);
    code.op(BPF_RET | BPF_K, 0);
    code.place(Label::Ipv4);
    hash_words(&mut code, &[12, 16]);
    code.place(Label::Ipv6);
    hash_words(&mut code, &[8, 12, 16, 20, 24, 28, 32, 36]);
    code.instructions
}

/// Starts behind an EtherType.
fn skip_to_ip(code: &mut Assembler) {
    for _ in 0..MAX_DEPTH {
        code.load(BPF_H, -2);
        IP_TYPES.iter().for_each(|&kind| code.jump_if(BPF_JEQ, kind, Label::Ip));
        MPLS_TYPES.iter().for_each(|&kind| code.jump_if(BPF_JEQ, kind, Label::Mpls));
        code.jump_if(BPF_JEQ, PPPOE_TYPE, Label::Pppoe);
        VLAN_TYPES.iter().for_each(|&kind| code.jump_if(BPF_JEQ, kind, Label::Vlan));
        code.op(BPF_RET | BPF_K, 0);
        code.place(Label::Vlan);
        code.advance(4);
    }
    code.op(BPF_RET | BPF_K, 0);

    code.place(Label::Mpls);
    for _ in 0..MAX_DEPTH {
        code.advance(4);
        code.load(BPF_B, -2);
        code.jump_if(BPF_JSET, 1, Label::Ip); // The bottom of the stack.
    }
    code.op(BPF_RET | BPF_K, 0);

    code.place(Label::Pppoe);
    code.advance(8);
}

/// Returns a hash of the sum of some words, which is the same in both directions.
fn hash_words(code: &mut Assembler, offsets: &[i32]) {
    for (slot, &offset) in (0..).zip(offsets) {
        code.load(BPF_W, offset);
        code.op(BPF_ST, slot);
    }
    for slot in 0..offsets.len() as u32 - 1 {
        code.op(BPF_LDX | BPF_MEM, slot);
        code.op(BPF_ALU | BPF_ADD | BPF_X, 0);
    }
    code.op(BPF_ALU | BPF_MUL | BPF_K, MIXER);
    code.op(BPF_ALU | BPF_RSH | BPF_K, 16);
    code.op(BPF_RET | BPF_A, 0);
}

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Vlan,
    Mpls,
    Pppoe,
    Ip,
    Ipv4,
    Ipv6,
}

/// Jumps go forward only, to the next place of their label.
#[derive(Default)]
struct Assembler {
    instructions: Vec<sock_filter>,
    open_jumps: Vec<(usize, Label)>,
}

impl Assembler {
    fn op(&mut self, code: u32, k: u32) {
        self.instructions.push(sock_filter { code: code as u16, jt: 0, jf: 0, k });
    }

    fn load(&mut self, width: u32, offset: i32) {
        self.op(BPF_LD | width | BPF_IND, offset as u32);
    }

    fn advance(&mut self, bytes: u32) {
        self.op(BPF_MISC | BPF_TXA, 0);
        self.op(BPF_ALU | BPF_ADD | BPF_K, bytes);
        self.op(BPF_MISC | BPF_TAX, 0);
    }

    fn jump_if(&mut self, test: u32, k: u32, label: Label) {
        self.open_jumps.push((self.instructions.len(), label));
        self.op(BPF_JMP | test | BPF_K, k);
    }

    fn place(&mut self, label: Label) {
        let here = self.instructions.len();
        for (jump, _) in self.open_jumps.extract_if(.., |(_, target)| *target == label) {
            self.instructions[jump].jt =
                (here - jump - 1).try_into().expect("the program is short");
        }
    }
}
