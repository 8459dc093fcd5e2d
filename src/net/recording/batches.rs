//! One pass over a recording, in rounds of about the same size.
//!
//! A round ends at the same frame however the packets were stored, cut or piped. So all of those
//! give the same output.

use std::time::Instant;

use anyhow::ensure;

use super::ethernet;
use super::merge::{Merge, Next};
use super::reader::{Packet, Reader};
use super::window::Fault;
use crate::net::batch::Record;
use crate::net::bpf::CaptureFilter;
use crate::net::format::MAX_SNAP_LENGTH;
use crate::net::{Batch, Frame, Link};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filled {
    /// The round is complete.
    Round,
    /// The deadline has passed, and the next batch goes on with this round.
    Paused,
    Ended,
}

pub struct Batches {
    input: Input,
    frames_read: u64,
    /// What the round's frames so far take up in a pcap file.
    round_bytes: usize,
}

enum Input {
    /// A single pcap file or pipe, all of whose frames stay where they were read to.
    InPlace(Reader),
    Copied {
        merge: Merge,
        link: Link,
        filter: Option<CaptureFilter>,
        converted: Vec<u8>,
    },
}

impl Batches {
    pub(super) fn in_place(reader: Reader) -> Self {
        Self { input: Input::InPlace(reader), frames_read: 0, round_bytes: 0 }
    }

    pub(super) fn copied(merge: Merge, link: Link, filter: Option<CaptureFilter>) -> Self {
        let input = Input::Copied { merge, link, filter, converted: Vec::new() };
        Self { input, frames_read: 0, round_bytes: 0 }
    }

    /// Replaces the batch's frames by the next, until the round takes up `size` bytes of a pcap
    /// file. Only a pipe heeds the deadline. After an error, the batch has the frames before it.
    pub fn fill(
        &mut self,
        batch: &mut Batch,
        size: usize,
        deadline: Option<Instant>,
    ) -> anyhow::Result<Filled> {
        let Self { input, frames_read, round_bytes } = self;
        match input {
            Input::InPlace(reader) => {
                let wanted = size.saturating_sub(*round_bytes);
                batch.forget_frames();
                reader.window.deadline = deadline;
                reader.window.pin(wanted);
                let indexed = index(reader, wanted, frames_read, &mut batch.records);
                *round_bytes += reader.window.pinned_bytes();
                reader.window.unpin_into(&mut batch.bytes);
                match indexed {
                    Ok(Filled::Round) => {}
                    Ok(other) => return Ok(other),
                    Err(Fault::Paused) => return Ok(Filled::Paused),
                    Err(fault) => return Err(reader.explain(fault)),
                }
            }
            Input::Copied { merge, link, filter, converted } => {
                batch.clear();
                while *round_bytes < size {
                    let (reader, packet) = match merge.next(deadline)? {
                        Next::Packet(reader, packet) => (reader, packet),
                        Next::Paused => return Ok(Filled::Paused),
                        Next::Ended => return Ok(Filled::Ended),
                    };
                    let frame = frame_of(reader, packet, *link, converted)?;
                    if filter.as_mut().is_none_or(|bpf| bpf.accepts(frame.bytes, frame.wire_length))
                    {
                        *frames_read += 1;
                        *round_bytes += frame.size_in_file();
                        batch.push(&Frame { number: *frames_read, ..frame });
                    }
                }
            }
        }
        *round_bytes = 0;
        Ok(Filled::Round)
    }
}

fn index(
    reader: &mut Reader,
    size: usize,
    frames_read: &mut u64,
    records: &mut Vec<Record>,
) -> Result<Filled, Fault> {
    while reader.window.pinned_bytes() < size {
        let Some(Packet { timestamp, wire_length, bytes, .. }) = reader.next()? else {
            return Ok(Filled::Ended);
        };
        *frames_read += 1;
        records.push(Record { number: *frames_read, timestamp, wire_length, bytes });
    }
    Ok(Filled::Round)
}

/// The packet in the recording's link type, without a number yet.
fn frame_of<'a>(
    reader: &'a Reader,
    packet: &Packet,
    link: Link,
    converted: &'a mut Vec<u8>,
) -> anyhow::Result<Frame<'a>> {
    let bytes = reader.window.get(packet.bytes.clone());
    let frame =
        Frame { number: 0, timestamp: packet.timestamp, wire_length: packet.wire_length, bytes };
    if packet.link == link {
        return Ok(frame);
    }
    ensure!(
        link == Link::ETHERNET,
        "{} changes from link type {} to {} on the way; save it to a file, and read that",
        reader.name,
        link.name(),
        packet.link.name()
    );
    ensure!(
        ethernet::convert(packet.link, bytes, converted),
        "{} has packets of link type {}, which cannot share a capture with other types; take them \
         out with `tshark -r FILE -Y frame.interface_id!=N -w REST`, or read them alone",
        reader.name,
        packet.link.name()
    );
    let missing = packet.wire_length.saturating_sub(bytes.len() as u32);
    let wire_length = missing.saturating_add(converted.len() as u32);
    converted.truncate(MAX_SNAP_LENGTH as usize);
    Ok(Frame { wire_length, bytes: converted, ..frame })
}
