//! The socket filter. It drops a packet only if the flow has an entry and the packet is plain.
//!
//! Plain means TCP with no flag but ACK and PSH and no option but a timestamp, in a whole datagram
//! without options or extension headers, straight in an Ethernet frame with at most one VLAN tag.

use std::mem::offset_of;
use std::os::fd::RawFd;

use super::HEARTBEAT;
use super::assembler::Operation::{Add, And, Multiply, ShiftRight, Subtract};
use super::assembler::Register::{self, R0, R1, R2, R3, R4, Stack};
use super::assembler::Size::{U8, U16, U32, U64};
use super::assembler::Test::{Above, AnyBitOf, Below, Equal, Unequal};
use super::assembler::{Address, Assembler, Helper, Instruction, Size};
use super::maps::{BUCKET_BITS, Dropped, Entry, MIXER, Maps};

/// The registers that outlast calls. Offsets count from the start of the frame.
const PACKET: Register = Register::R6;
const TCP_OFFSET: Register = Register::R7;
const END_OFFSET: Register = Register::R8;
const ENTRY: Register = Register::R9;

/// Fields of the kernel's `__sk_buff`. It has taken the outer VLAN tag off the frame.
const LENGTH: Address = (PACKET, 0);
const PACKET_TYPE: Address = (PACKET, 4);
const HAS_TAG: Address = (PACKET, 20);
const TAG: Address = (PACKET, 24);
const INTERFACE: Address = (PACKET, 40);

/// Places on the stack. The EtherType lies just before the IP header.
const KEY: i16 = -40;
const ENDS: [i16; 2] = [KEY, KEY + 20];
const SPARE: i16 = -48;
const TCP: i16 = -72;
const IP: i16 = -112;

const ETHERNET_BYTES: i32 = 14;
const LOOPBACK: i32 = 1;
const FIN_SYN_RST: i32 = 0x07;
const PSH: i32 = 0x08;
const ACK: i32 = 0x10;
/// Two fillers, and the start of a timestamp.
const TIMESTAMP_OPTION: i32 = i32::from_ne_bytes([1, 1, 8, 10]);

#[derive(PartialEq)]
enum Label {
    Next,
    Ipv6,
    Transport,
    Swap,
    Ordered,
    Drop,
    Heartbeat,
    Opaque,
    Forget,
    Pass,
}

type Code = Assembler<Label>;

pub fn assemble(maps: &Maps) -> Vec<Instruction> {
    let mut code = Code::new();
    code.set(PACKET, R1);
    skip_loopback_copy(&mut code);
    read_ip(&mut code);
    read_tcp(&mut code);
    look_up(&mut code, maps.flows.descriptor(), KEY);
    code.set(ENTRY, R0);
    check_entry(&mut code, maps);
    check_time(&mut code);
    check_plainness(&mut code);

    code.place(Label::Drop);
    count_drop(&mut code, maps);
    code.exit_with(0);

    code.place(Label::Heartbeat);
    code.store(entry(offset_of!(Entry, last_passed)), U64, R0);
    code.jump(Label::Pass);

    code.place(Label::Opaque);
    look_up_bucket(&mut code, maps);
    code.set(R1, 1);
    code.add_atomically((R0, 0), R1);
    code.jump(Label::Pass);

    code.place(Label::Forget);
    code.point_at_map(R1, maps.flows.descriptor());
    code.point_at(R2, (Stack, KEY));
    code.call(Helper::MapDelete);

    // The result is the number of bytes to keep.
    code.place(Label::Pass);
    code.exit_with(i32::MAX);
    code.finish()
}

/// The socket gets each packet on loopback twice, and libpcap discards the outgoing copy.
fn skip_loopback_copy(code: &mut Code) {
    code.load(R1, U32, INTERFACE);
    code.jump_if(R1, Unequal, LOOPBACK, Label::Next);
    code.load(R1, U32, PACKET_TYPE);
    code.jump_if(R1, Equal, i32::from(libc::PACKET_OUTGOING), Label::Pass);
    code.place(Label::Next);
}

/// Puts the addresses in the key, and sets both offsets. Goes on only for TCP.
fn read_ip(code: &mut Code) {
    code.set(R1, 0);
    (0..5).for_each(|part| code.store((Stack, KEY + 8 * part), U64, R1));
    code.set(R2, ETHERNET_BYTES - 2);
    read_bytes(code, IP - 2, 22, Label::Pass);
    code.load_big_endian_u16(R1, (Stack, IP - 2));
    code.jump_if(R1, Equal, libc::ETH_P_IPV6, Label::Ipv6);
    code.jump_if(R1, Unequal, libc::ETH_P_IP, Label::Pass);

    take_addresses(code, 4, 12, 1);
    code.load(R3, U8, (Stack, IP + 9));
    pass_unless_it_may_hold_tcp(code);
    code.load(R1, U8, (Stack, IP));
    code.jump_if(R1, Unequal, 0x45, Label::Opaque);
    code.load_big_endian_u16(R1, (Stack, IP + 6));
    code.jump_if(R1, AnyBitOf, 0xbfff, Label::Opaque); // Any but "do not fragment".
    code.set(TCP_OFFSET, ETHERNET_BYTES + 20);
    code.load_big_endian_u16(END_OFFSET, (Stack, IP + 2));
    code.compute(END_OFFSET, Add, ETHERNET_BYTES);
    code.jump(Label::Transport);

    code.place(Label::Ipv6);
    code.set(R2, ETHERNET_BYTES);
    read_bytes(code, IP, 40, Label::Pass);
    take_addresses(code, 6, 8, 4);
    code.load(R3, U8, (Stack, IP + 6));
    pass_unless_it_may_hold_tcp(code);
    code.load(R1, U8, (Stack, IP));
    code.compute(R1, ShiftRight, 4);
    code.jump_if(R1, Unequal, 6, Label::Opaque);
    code.set(TCP_OFFSET, ETHERNET_BYTES + 40);
    code.load_big_endian_u16(END_OFFSET, (Stack, IP + 4));
    code.compute(END_OFFSET, Add, TCP_OFFSET);

    code.place(Label::Transport);
    code.jump_if(R3, Unequal, libc::IPPROTO_TCP, Label::Opaque);
}

/// The protocol is in R3.
fn pass_unless_it_may_hold_tcp(code: &mut Code) {
    for protocol in [libc::IPPROTO_UDP, libc::IPPROTO_ICMP, libc::IPPROTO_ICMPV6, libc::IPPROTO_ESP]
    {
        code.jump_if(R3, Equal, protocol, Label::Pass);
    }
}

/// Each address has so many `words`, and the first lies at `start` in the IP header.
fn take_addresses(code: &mut Code, version: i32, start: i16, words: i16) {
    for (end, address) in ENDS.into_iter().zip([IP + start, IP + start + 4 * words]) {
        (0..words).for_each(|word| copy(code, end + 4 * word, U32, address + 4 * word));
        code.set(R1, version);
        code.store((Stack, end + 18), U8, R1);
    }
}

/// Completes the key.
fn read_tcp(code: &mut Code) {
    code.set(R2, TCP_OFFSET);
    read_bytes(code, TCP, 20, Label::Opaque);
    copy(code, ENDS[0] + 16, U16, TCP);
    copy(code, ENDS[1] + 16, U16, TCP + 2);

    let pairs = [0, 4, 8, 12, 16].map(|offset| ENDS.map(|end| (Stack, end + offset)));
    for [first, second] in pairs {
        code.load(R1, U32, first);
        code.load(R2, U32, second);
        code.jump_if(R1, Below, R2, Label::Ordered);
        code.jump_if(R1, Above, R2, Label::Swap);
    }
    code.place(Label::Swap);
    for [first, second] in pairs {
        code.load(R1, U32, first);
        code.load(R2, U32, second);
        code.store(first, U32, R2);
        code.store(second, U32, R1);
    }
    code.place(Label::Ordered);
}

/// What follows may be another connection. The worker would learn of that too late.
fn check_entry(code: &mut Code, maps: &Maps) {
    code.load(R1, U8, (Stack, TCP + 13));
    code.jump_if(R1, AnyBitOf, FIN_SYN_RST, Label::Forget);

    code.load(R1, U32, TAG);
    code.compute(R1, And, 0x0fff);
    code.load(R2, U32, HAS_TAG);
    code.compute(R1, Multiply, R2);
    code.load(R2, U64, entry(offset_of!(Entry, vlan)));
    code.jump_if(R1, Unequal, R2, Label::Forget);

    look_up_bucket(code, maps);
    code.load(R1, U64, (R0, 0));
    code.load(R2, U64, entry(offset_of!(Entry, opaque_packets)));
    code.jump_if(R1, Unequal, R2, Label::Forget);
}

/// Leaves the time in R0 for a heartbeat.
fn check_time(code: &mut Code) {
    // Read before the clock, so that another processor cannot make it the later of the two.
    code.load(R1, U64, entry(offset_of!(Entry, last_passed)));
    code.store((Stack, SPARE), U64, R1);
    code.call(Helper::Nanoseconds);
    code.set(R1, R0);
    code.load(R2, U64, (Stack, SPARE));
    code.compute(R1, Subtract, R2);
    code.load(R2, U64, entry(offset_of!(Entry, longest_silence)));
    code.jump_if(R2, Equal, 0, Label::Pass);
    code.jump_if(R1, Above, R2, Label::Forget);
    code.jump_if(R1, Above, HEARTBEAT.as_nanos() as i32, Label::Heartbeat);
}

fn check_plainness(code: &mut Code) {
    code.load(R1, U8, (Stack, TCP + 13));
    code.compute(R1, And, !PSH);
    code.jump_if(R1, Unequal, ACK, Label::Pass);
    code.load(R1, U32, LENGTH);
    code.jump_if(END_OFFSET, Above, R1, Label::Pass);

    // The header's length in words, and four reserved bits.
    code.load(R1, U8, (Stack, TCP + 12));
    code.set(R2, R1);
    code.compute(R2, ShiftRight, 2);
    code.compute(R2, Add, TCP_OFFSET);
    code.jump_if(R2, Above, END_OFFSET, Label::Pass);
    code.jump_if(R1, Equal, 0x50, Label::Drop);
    code.jump_if(R1, Unequal, 0x80, Label::Pass);
    code.set(R2, TCP_OFFSET);
    code.compute(R2, Add, 20);
    read_bytes(code, TCP + 20, 4, Label::Pass);
    code.load(R1, U32, (Stack, TCP + 20));
    code.jump_if(R1, Unequal, TIMESTAMP_OPTION, Label::Pass);
}

/// Counts the tag too, which libpcap puts back.
fn count_drop(code: &mut Code, maps: &Maps) {
    code.set(R1, 0);
    code.store((Stack, SPARE), U64, R1);
    look_up(code, maps.dropped.descriptor(), SPARE);
    code.set(R1, 1);
    code.add_atomically((R0, offset_of!(Dropped, packets) as i16), R1);
    code.load(R1, U32, HAS_TAG);
    code.compute(R1, Multiply, 4);
    code.load(R2, U32, LENGTH);
    code.compute(R1, Add, R2);
    code.add_atomically((R0, offset_of!(Dropped, bytes) as i16), R1);
}

/// Computes `FlowKey::bucket`.
fn look_up_bucket(code: &mut Code, maps: &Maps) {
    code.set(R1, 0);
    for word in ENDS.into_iter().flat_map(|end| [0, 4, 8, 12].map(|offset| end + offset)) {
        code.load(R2, U32, (Stack, word));
        code.compute(R1, Add, R2);
    }
    code.compute(R1, Multiply, MIXER.cast_signed());
    code.compute(R1, ShiftRight, 32 - BUCKET_BITS as i32);
    code.compute(R1, And, (1 << BUCKET_BITS) - 1);
    code.store((Stack, SPARE), U32, R1);
    look_up(code, maps.opaque_packets.descriptor(), SPARE);
}

/// Points R0 at the value. If there is none, the packet passes.
fn look_up(code: &mut Code, map: RawFd, key: i16) {
    code.point_at_map(R1, map);
    code.point_at(R2, (Stack, key));
    code.call(Helper::MapLookup);
    code.jump_if(R0, Equal, 0, Label::Pass);
}

/// Copies from the offset in R2 to the stack.
fn read_bytes(code: &mut Code, to: i16, count: i32, if_short: Label) {
    code.set(R1, PACKET);
    code.point_at(R3, (Stack, to));
    code.set(R4, count);
    code.call(Helper::LoadBytes);
    code.jump_if(R0, Unequal, 0, if_short);
}

fn copy(code: &mut Code, to: i16, size: Size, from: i16) {
    code.load(R1, size, (Stack, from));
    code.store((Stack, to), size, R1);
}

fn entry(field: usize) -> Address {
    (ENTRY, field as i16)
}
