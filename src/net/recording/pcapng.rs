//! The pcapng format, in which each interface has a link type and a clock of its own.

use std::time::Duration;

use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{
    BOM_MAGIC, Block, EPB_MAGIC, IDB_MAGIC, InterfaceDescriptionBlock, SHB_MAGIC, SPB_MAGIC,
};

use super::pcap::words;
use super::reader::Packet;
use super::window::{Fault, Window};
use crate::net::format::MAX_SNAP_LENGTH;
use crate::net::{Link, Timestamp};

pub const MAGIC: [u8; 4] = SHB_MAGIC.to_le_bytes();
/// The forerunner of the enhanced packet block, which the crate leaves to us.
const OBSOLETE_PACKET_BLOCK: u32 = 2;
const MIN_BLOCK_BYTES: usize = 12;
/// libpcap's limit.
const MAX_BLOCK_BYTES: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;
/// Where the frame starts in a simple packet block, and in the two others.
const SIMPLE_HEADER_BYTES: usize = 12;
const PACKET_HEADER_BYTES: usize = 28;

#[derive(Default)]
pub struct Pcapng {
    is_big_endian: bool,
    /// Those of the current section.
    interfaces: Vec<Interface>,
    /// The link type of the file's first interface.
    pub first_link: Option<Link>,
    /// Whether any interface so far has had another.
    pub is_mixed: bool,
    /// A simple packet block has no time of its own.
    last_time: Timestamp,
}

impl Pcapng {
    pub fn next(&mut self, window: &mut Window) -> Result<Option<Packet>, Fault> {
        while let Some((kind, length)) = self.peek_block(window)? {
            let packet = self.read_block(kind, window.peek(length)?)?;
            let start = window.consume(length);
            if let Some(packet) = packet {
                let bytes = start + packet.bytes.start..start + packet.bytes.end;
                return Ok(Some(Packet { bytes, ..packet }));
            }
        }
        Ok(None)
    }

    /// Reads up to the first packet, or only up to the first interface.
    pub fn read_head(&mut self, window: &mut Window, whole: bool) -> Result<(), Fault> {
        while (whole || self.first_link.is_none())
            && let Some((kind, length)) = self.peek_block(window)?
            && ![EPB_MAGIC, SPB_MAGIC, OBSOLETE_PACKET_BLOCK].contains(&kind)
        {
            self.read_block(kind, window.peek(length)?)?;
            window.consume(length);
        }
        Ok(())
    }

    /// The next block's type and length.
    fn peek_block(&mut self, window: &mut Window) -> Result<Option<(u32, usize)>, Fault> {
        let Some(start) = window.peek_or_end(MIN_BLOCK_BYTES)? else { return Ok(None) };
        if let [SHB_MAGIC, _, byte_order] = words(start, true) {
            self.is_big_endian = byte_order == BOM_MAGIC;
        }
        let [kind, length] = words(start, self.is_big_endian);
        match length as usize {
            length @ MIN_BLOCK_BYTES..=MAX_BLOCK_BYTES if length % 4 == 0 => {
                Ok(Some((kind, length)))
            }
            _ => Err(Fault::Damaged(format!("a block claims {length} bytes"))),
        }
    }

    /// A packet's place counts from the start of its block.
    fn read_block(&mut self, kind: u32, block: &[u8]) -> Result<Option<Packet>, Fault> {
        let malformed = || Fault::Damaged(format!("a block of type {kind:#x} is malformed"));
        if block[4..8] != block[block.len() - 4..] {
            return Err(malformed());
        }
        if kind == OBSOLETE_PACKET_BLOCK {
            let frame_room =
                block.len().checked_sub(PACKET_HEADER_BYTES + 4).ok_or_else(malformed)?;
            let [_, _, id, high, low, length, wire_length] = words(block, self.is_big_endian);
            let id = if self.is_big_endian { id >> 16 } else { id & 0xffff };
            let length =
                Some(length).filter(|&n| n as usize <= frame_room).ok_or_else(malformed)?;
            return self.packet(id, Some((high, low)), length, wire_length);
        }
        // Names, statistics and secrets are of no use here, so their faults are none of ours.
        if ![SHB_MAGIC, IDB_MAGIC, EPB_MAGIC, SPB_MAGIC].contains(&kind) {
            return Ok(None);
        }
        let parsed = match self.is_big_endian {
            true => pcap_parser::parse_block_be(block),
            false => pcap_parser::parse_block_le(block),
        };
        match parsed.map_err(|_| malformed())?.1 {
            Block::EnhancedPacket(block) => {
                let time = Some((block.ts_high, block.ts_low));
                return self.packet(block.if_id, time, block.caplen, block.origlen);
            }
            Block::SimplePacket(block) => {
                let snap_length = self.interface(0)?.snap_length;
                let length = (block.packet_data().len() as u32).min(snap_length);
                return self.packet(0, None, length, block.origlen);
            }
            Block::InterfaceDescription(block) => self.add_interface(&block)?,
            _ => self.interfaces.clear(),
        }
        Ok(None)
    }

    fn add_interface(&mut self, block: &InterfaceDescriptionBlock) -> Result<(), Fault> {
        if self.interfaces.len() == MAX_INTERFACES {
            return Err(Fault::Damaged(format!("it has over {MAX_INTERFACES} interfaces")));
        }
        let interface = Interface::new(block, self.is_big_endian)?;
        self.is_mixed |= *self.first_link.get_or_insert(interface.link) != interface.link;
        self.interfaces.push(interface);
        Ok(())
    }

    fn interface(&self, id: u32) -> Result<Interface, Fault> {
        let interface = self.interfaces.get(id as usize).copied();
        interface.ok_or_else(|| Fault::Damaged(format!("interface {id} is not described")))
    }

    fn packet(
        &mut self,
        interface: u32,
        time: Option<(u32, u32)>,
        length: u32,
        wire_length: u32,
    ) -> Result<Option<Packet>, Fault> {
        if length > MAX_SNAP_LENGTH {
            return Err(Packet::too_long(length));
        }
        let interface = self.interface(interface)?;
        let start = if time.is_some() { PACKET_HEADER_BYTES } else { SIMPLE_HEADER_BYTES };
        if let Some((high, low)) = time {
            self.last_time = interface.timestamp(u64::from(high) << 32 | u64::from(low));
        }
        let bytes = start..start + length as usize;
        Ok(Some(Packet { link: interface.link, timestamp: self.last_time, wire_length, bytes }))
    }
}

#[derive(Clone, Copy)]
struct Interface {
    link: Link,
    snap_length: u32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    /// The crate's own clock knows neither powers of two nor big-endian offsets.
    fn new(block: &InterfaceDescriptionBlock, is_big_endian: bool) -> Result<Self, Fault> {
        let base: u64 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
        let ticks_per_second = base
            .checked_pow(u32::from(block.if_tsresol & 0x7f))
            .ok_or_else(|| Fault::Damaged("an interface's clock is too fine".into()))?;
        let offset = block.if_tsoffset;
        Ok(Self {
            link: Link::of_file_type(block.linktype.0 as u32),
            snap_length: if block.snaplen == 0 { u32::MAX } else { block.snaplen },
            ticks_per_second,
            offset_seconds: if is_big_endian { offset.swap_bytes() } else { offset },
        })
    }

    /// Seconds wrap at 32 bits, as they will in the output.
    fn timestamp(&self, ticks: u64) -> Timestamp {
        let seconds = (ticks / self.ticks_per_second).wrapping_add_signed(self.offset_seconds);
        let fraction = u128::from(ticks % self.ticks_per_second);
        let nanoseconds = fraction * 1_000_000_000 / u128::from(self.ticks_per_second);
        Duration::new(u64::from(seconds as u32), nanoseconds as u32)
    }
}
