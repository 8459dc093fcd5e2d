//! Has the kernel share live traffic among the workers' sockets.
//!
//! The kernel's own hash includes the ports, which would part a flow from its fragments and FTP
//! data from its control connection. So a classic BPF program hashes a pair of addresses alone:
//! the innermost, since the two directions of a mirrored flow can come in different tunnels.

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsFd, AsRawFd};

use libc::{
    BPF_A, BPF_ADD, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JA, BPF_JEQ, BPF_JGE,
    BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_LDX, BPF_MEM, BPF_MISC, BPF_MUL, BPF_RET, BPF_RSH,
    BPF_ST, BPF_STX, BPF_TAX, BPF_TXA, BPF_W, BPF_X, sock_filter,
};

use super::decode::{GENEVE_PORT, GTP_PORTS, VXLAN_PORTS};
use super::{Link, sys};

const VLAN_TYPES: [u32; 3] = [0x8100, 0x88a8, 0x9100];
const MPLS_TYPES: [u32; 2] = [0x8847, 0x8848];
const IP_TYPES: [u32; 2] = [0x0800, 0x86dd];
const PPPOE_TYPE: u32 = 0x8864;
/// A program cannot loop, so it looks this deep into tags and into labels.
const MAX_DEPTH: usize = 4;
/// And this deep into datagrams: a tunnel, the packet in it, and the one that this quotes.
const MAX_DATAGRAMS: usize = 3;
const BRIDGED: u32 = 0x6558;
const GRE_SEQUENCE: u32 = 0x1000;
/// Words of the program's memory. The first eight take addresses.
const FLAGS: u32 = 13;
const SPARE: u32 = 14;
const HASH: u32 = 15;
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
    code.op(BPF_LD | BPF_IMM, 0);
    [HASH, SPARE, FLAGS].into_iter().for_each(|word| code.op(BPF_ST, word));
    if link == Link::ETHERNET {
        code.op(BPF_LDX | BPF_IMM, (libc::SKF_LL_OFF + 14) as u32);
    } else {
        code.op(BPF_LDX | BPF_IMM, libc::SKF_NET_OFF as u32);
        code.jump(Label::Ip);
    }
    for _ in 0..MAX_DATAGRAMS {
        code.place(Label::Typed);
        skip_to_ip(&mut code);
        hash_addresses(&mut code);
        open_tunnel(&mut code);
    }
    [Label::Typed, Label::Ip, Label::Done].into_iter().for_each(|label| code.place(label));
    code.op(BPF_LD | BPF_MEM, HASH);
    code.op(BPF_ALU | BPF_MUL | BPF_K, MIXER);
    code.op(BPF_ALU | BPF_RSH | BPF_K, 16);
    code.op(BPF_RET | BPF_A, 0);
    code.instructions
}

/// Starts behind an EtherType.
fn skip_to_ip(code: &mut Assembler) {
    for _ in 0..MAX_DEPTH {
        code.load(BPF_H, -2);
        code.jump_on(&IP_TYPES, Label::Ip);
        code.jump_on(&MPLS_TYPES, Label::Mpls);
        code.jump_on(&[PPPOE_TYPE], Label::Pppoe);
        code.jump_on(&VLAN_TYPES, Label::Vlan);
        code.jump(Label::Done);
        code.place(Label::Vlan);
        code.advance(4);
    }
    code.jump(Label::Done);

    code.place(Label::Mpls);
    for _ in 0..MAX_DEPTH {
        code.advance(4);
        code.load(BPF_B, -2);
        code.jump_if(BPF_JSET, 1, Label::Ip); // The bottom of the stack.
    }
    code.jump(Label::Done);

    code.place(Label::Pppoe);
    code.advance(8);
}

/// Keeps the sum of the addresses, which is the same in both directions. Leaves the protocol in A.
fn hash_addresses(code: &mut Assembler) {
    code.place(Label::Ip);
    code.load(BPF_B, 0);
    code.op(BPF_ALU | BPF_RSH | BPF_K, 4);
    code.jump_on(&[4], Label::Ipv4);
    code.jump_on(&[6], Label::Ipv6);
    code.jump(Label::Done);

    code.place(Label::Ipv4);
    code.sum_words(&[12, 16]);
    code.load(BPF_H, 6);
    code.jump_if(BPF_JSET, 0x1fff, Label::Done); // A fragment other than the first.
    code.load(BPF_B, 9);
    code.op(BPF_ST, SPARE);
    code.load(BPF_B, 0);
    code.advance_by_words(0x0f);
    code.jump(Label::Transport);

    code.place(Label::Ipv6);
    code.sum_words(&[8, 12, 16, 20, 24, 28, 32, 36]);
    code.load(BPF_B, 6);
    code.op(BPF_ST, SPARE);
    code.advance(40);
    code.place(Label::Transport);
    code.op(BPF_LD | BPF_MEM, SPARE);
}

/// Goes on to the datagram in a tunnel, or to the one that an ICMP error quotes.
fn open_tunnel(code: &mut Assembler) {
    code.jump_on(&[6], Label::Done);
    code.jump_on(&[17], Label::Udp);
    code.jump_on(&[4, 41], Label::Ip);
    code.jump_on(&[47], Label::Gre);
    for (protocol, errors) in [(1, &[3, 4, 5, 11, 12][..]), (58, &[1, 2, 3, 4])] {
        code.op(BPF_LD | BPF_MEM, SPARE);
        code.jump_unless(BPF_JEQ, protocol, Label::Next);
        code.load(BPF_B, 0);
        code.jump_on(errors, Label::AfterEightBytes);
        code.place(Label::Next);
    }
    code.jump(Label::Done);

    code.place(Label::Gre);
    code.load(BPF_H, 2);
    code.op(BPF_ST, SPARE);
    code.load(BPF_H, 0);
    code.op(BPF_ST, FLAGS);
    code.advance(4);
    for flag in [0x8000, 0x2000, GRE_SEQUENCE] {
        code.op(BPF_LD | BPF_MEM, FLAGS);
        code.advance_if(flag, 4);
    }
    code.op(BPF_LD | BPF_MEM, SPARE);
    code.jump_on(&IP_TYPES, Label::Ip);
    code.jump_on(&[BRIDGED], Label::Ethernet);
    // ERSPAN I has no header of its own and no sequence number; II and III have both.
    code.jump_unless(BPF_JEQ, 0x88be, Label::Next);
    code.op(BPF_LD | BPF_MEM, FLAGS);
    code.advance_if(GRE_SEQUENCE, 8);
    code.jump(Label::Ethernet);
    code.place(Label::Next);
    code.jump_unless(BPF_JEQ, 0x22eb, Label::Done);
    code.load(BPF_H, 10);
    code.advance_if(1, 8);
    code.advance(12);
    code.jump(Label::Ethernet);

    open_udp_tunnel(code);
    code.place(Label::AfterEightBytes);
    code.advance(8);
    code.jump(Label::Ip);
    code.place(Label::Ethernet);
    code.advance(14);
}

fn open_udp_tunnel(code: &mut Assembler) {
    code.place(Label::Udp);
    // A load beyond the packet would end the program, and so part a plain flow's short packets from it.
    code.load(BPF_H, 4);
    code.jump_unless(BPF_JGE, 44, Label::Done);
    code.advance(8);
    for port in [-6, -8] {
        code.load(BPF_H, port);
        code.jump_on(&VXLAN_PORTS.map(u32::from), Label::Vxlan);
        code.jump_on(&[GENEVE_PORT.into()], Label::Geneve);
        code.jump_on(&GTP_PORTS.map(u32::from), Label::Gtp);
    }
    code.jump(Label::Done);

    code.place(Label::Vxlan);
    code.load(BPF_B, 0);
    code.jump_unless(BPF_JSET, 0x08, Label::Done);
    code.advance(8);
    code.jump(Label::Ethernet);

    code.place(Label::Geneve);
    code.load(BPF_H, 2);
    code.op(BPF_ST, SPARE);
    code.load(BPF_B, 0);
    code.advance_by_words(0x3f);
    code.advance(8);
    code.op(BPF_LD | BPF_MEM, SPARE);
    code.jump_on(&IP_TYPES, Label::Ip);
    code.jump_on(&[BRIDGED], Label::Ethernet);
    code.jump(Label::Done);

    code.place(Label::Gtp);
    code.load(BPF_B, 1);
    code.jump_unless(BPF_JEQ, 0xff, Label::Done);
    code.load(BPF_B, 0);
    code.jump_unless(BPF_JSET, 0x07, Label::AfterEightBytes);
    code.advance(12);
    // Each extension header begins with its length in words, and ends with the next one's type.
    for _ in 0..2 {
        code.load(BPF_B, -1);
        code.jump_on(&[0], Label::Ip);
        code.load(BPF_B, 0);
        code.advance_by_words(0xff);
    }
    code.jump(Label::Ip);
}

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Ethernet,
    /// Behind an EtherType.
    Typed,
    Vlan,
    Mpls,
    Pppoe,
    Ip,
    Ipv4,
    Ipv6,
    Transport,
    Gre,
    Udp,
    Vxlan,
    Geneve,
    Gtp,
    AfterEightBytes,
    Next,
    Done,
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

    /// Advances if A has one of these bits.
    fn advance_if(&mut self, bits: u32, bytes: u32) {
        self.instructions.push(sock_filter {
            code: (BPF_JMP | BPF_JSET | BPF_K) as u16,
            jt: 0,
            jf: 3,
            k: bits,
        });
        self.advance(bytes);
    }

    /// Advances by four bytes for each unit in these bits of A.
    fn advance_by_words(&mut self, bits: u32) {
        self.op(BPF_ALU | BPF_AND | BPF_K, bits);
        self.op(BPF_ALU | BPF_MUL | BPF_K, 4);
        self.op(BPF_ALU | BPF_ADD | BPF_X, 0);
        self.op(BPF_MISC | BPF_TAX, 0);
    }

    fn sum_words(&mut self, offsets: &[i32]) {
        for (slot, &offset) in (0..).zip(offsets) {
            self.load(BPF_W, offset);
            self.op(BPF_ST, slot);
        }
        self.op(BPF_STX, SPARE);
        for slot in 0..offsets.len() as u32 - 1 {
            self.op(BPF_LDX | BPF_MEM, slot);
            self.op(BPF_ALU | BPF_ADD | BPF_X, 0);
        }
        self.op(BPF_ST, HASH);
        self.op(BPF_LDX | BPF_MEM, SPARE);
    }

    fn jump(&mut self, label: Label) {
        self.open_jumps.push((self.instructions.len(), label));
        self.op(BPF_JMP | BPF_JA, 0);
    }

    /// A test itself can skip only 255 instructions, so it skips or takes a plain jump.
    fn jump_by_test(&mut self, test: u32, k: u32, holds: bool, label: Label) {
        let (jt, jf) = (u8::from(!holds), u8::from(holds));
        self.instructions.push(sock_filter { code: (BPF_JMP | test | BPF_K) as u16, jt, jf, k });
        self.jump(label);
    }

    fn jump_if(&mut self, test: u32, k: u32, label: Label) {
        self.jump_by_test(test, k, true, label);
    }

    fn jump_unless(&mut self, test: u32, k: u32, label: Label) {
        self.jump_by_test(test, k, false, label);
    }

    fn jump_on(&mut self, values: &[u32], label: Label) {
        values.iter().for_each(|&value| self.jump_if(BPF_JEQ, value, label));
    }

    fn place(&mut self, label: Label) {
        let here = self.instructions.len();
        for (jump, _) in self.open_jumps.extract_if(.., |(_, target)| *target == label) {
            self.instructions[jump].k = (here - jump - 1) as u32;
        }
    }
}
