//! The captures that `verify` makes: one that both programs can read, and one for each lost flow.

use std::collections::{BTreeSet, HashMap};
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::Interrupt;
use crate::alert::FlowId;
use crate::net::{self, Frame, Layers, PcapWriter, Recording, Transport};

/// Little-endian pcap, in microseconds and in nanoseconds.
const PLAIN_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];
/// Well below the usual limit on open files.
const FLOWS_PER_PASS: usize = 500;

/// The captures as one plain pcap file. Anything else is unpacked to `copy`.
pub fn as_plain_pcap(paths: &[PathBuf], copy: &Path, interrupt: &Interrupt) -> Result<PathBuf> {
    if let [path] = paths
        && is_plain_pcap(path)
    {
        return Ok(path.clone());
    }
    let input = Recording::open(paths, None)?;
    let mut writer = PcapWriter::create(copy, input.format())?;
    input.try_for_each_frame(|frame| interrupt.check().and_then(|()| write(&mut writer, frame)))?;
    writer.flush()?;
    Ok(copy.into())
}

fn is_plain_pcap(path: &Path) -> bool {
    let mut magic = [0; 4];
    path != Path::new("-")
        && path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && PLAIN_MAGICS.contains(&u32::from_le_bytes(magic))
}

/// The bytes of all frames.
pub fn count_bytes(capture: &Path) -> Result<u64> {
    let mut bytes = 0;
    net::for_each_frame(capture, |_, frame| bytes += frame.bytes.len() as u64)?;
    Ok(bytes)
}

/// Writes each flow's frames to a file of its own, with all fragments between its two hosts.
pub fn save_flows(
    capture: &Path,
    flows: &BTreeSet<FlowId>,
    folder: &Path,
    interrupt: &Interrupt,
) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    let flows = Vec::from_iter(flows.iter().copied());
    flows.chunks(FLOWS_PER_PASS).try_for_each(|flows| save_some(capture, flows, folder, interrupt))
}

fn save_some(capture: &Path, flows: &[FlowId], folder: &Path, interrupt: &Interrupt) -> Result<()> {
    let input = Recording::open(&[capture.into()], None)?;
    let format = input.format();
    let mut by_hosts = HashMap::<FlowId, Vec<(FlowId, PcapWriter)>>::new();
    for &flow in flows {
        let writer = PcapWriter::create(&folder.join(format!("{flow}.pcap")), format)?;
        by_hosts.entry(flow.without_ports()).or_default().push((flow, writer));
    }
    input.try_for_each_frame(|frame| {
        interrupt.check()?;
        let mut layers = Layers::new();
        // The layers above one that cannot be decoded still name a flow.
        let _ = net::decode(format.link, frame.bytes, &mut layers);
        for datagram in &layers {
            let own = FlowId::of(datagram);
            let is_fragment = matches!(datagram.transport, Transport::Fragment(_));
            let saved = by_hosts.get_mut(&own.without_ports()).into_iter().flatten();
            saved
                .filter(|(flow, _)| is_fragment || *flow == own)
                .try_for_each(|(_, writer)| write(writer, frame))?;
        }
        Ok(())
    })?;
    by_hosts.values_mut().flatten().try_for_each(|(_, writer)| writer.flush())
}

fn write(writer: &mut PcapWriter, frame: &Frame) -> Result<()> {
    writer.push(frame);
    if writer.is_full() { writer.flush() } else { Ok(()) }
}
