//! Saved models. They hold the skeleton and the counts, never a payload.
//!
//! `docs/model.md` describes the format. Every version that was ever released must keep loading.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::counts::{Counts, END, Model};
use super::skeleton::{Entry, MOST_STATES, Skeleton};
use crate::automata::Pa;

const MAGIC: &[u8; 14] = b"appreal-model\n";
const VERSION: u16 = 1;
const STATE_BYTES: usize = 256 * 2 + 257 * 8;
const LARGEST_FILE: u64 = 256 << 20;
/// Far more than any probe sees, and far from overflowing a sum.
const LARGEST_COUNT: f64 = 1e30;
/// The observations that each state of a `.pa` file stands for, when learning goes on from it.
const WEIGHT_OF_WRITTEN_STATE: f64 = 1e4;

/// The distribution in a saved model, or in a `.pa` file with its weights as written.
pub fn load_automaton(path: &Path) -> Result<Pa> {
    Ok(match read(path)? {
        Stored::Counts(model) => model.automaton(),
        Stored::Weights(pa) => pa,
    })
}

enum Stored {
    Counts(Model),
    Weights(Pa),
}

fn read(path: &Path) -> Result<Stored> {
    let parse = || {
        let mut bytes = Vec::new();
        File::open(path)?.take(LARGEST_FILE).read_to_end(&mut bytes)?;
        ensure!(!bytes.is_empty(), "it is empty; make a model with `appreal-filter learn`");
        if bytes.starts_with(MAGIC) {
            return Model::from_bytes(&bytes).map(Stored::Counts);
        }
        let text = crate::text::read_string(path)?;
        let pa = Pa::read_pa(&text).context("it is neither a saved model nor a .pa file")?;
        Ok(Stored::Weights(pa))
    };
    parse().with_context(|| format!("cannot load the model {}", path.display()))
}

impl Model {
    /// Opens a saved model, or a deterministic `.pa` file.
    pub fn load(path: &Path) -> Result<Self> {
        match read(path)? {
            Stored::Counts(model) => Ok(model),
            Stored::Weights(pa) => Self::from_weights(&pa)
                .with_context(|| format!("cannot learn on from {}", path.display())),
        }
    }

    /// Replaces the file in one step: after a crash it holds either the old model or the new one.
    pub fn save(&self, path: &Path) -> Result<()> {
        let mut unfinished = path.as_os_str().to_owned();
        unfinished.push(".new");
        let replace = || {
            let mut file = File::create(&unfinished)?;
            file.write_all(&self.to_bytes())?;
            file.sync_all()?;
            fs::rename(&unfinished, path)
        };
        replace()
            .inspect_err(|_| drop(fs::remove_file(&unfinished)))
            .with_context(|| format!("cannot save the model to {}", path.display()))
    }

    fn from_weights(pa: &Pa) -> Result<Self> {
        let edges = || {
            let states = (0..).zip(&pa.edges);
            states.flat_map(|(source, edges)| edges.iter().map(move |edge| (source, edge)))
        };
        let moves = edges().map(|(source, edge)| (source, edge.byte, edge.target));
        let skeleton = Skeleton::from_edges(pa.state_count(), pa.initial, moves)?;
        let mut counts = vec![[0.0; 257]; skeleton.next.len()];
        for (source, edge) in edges() {
            counts[source as usize][usize::from(edge.byte)] +=
                edge.probability * WEIGHT_OF_WRITTEN_STATE;
        }
        for (counts, weight) in counts.iter_mut().zip(&pa.final_weights) {
            counts[END] = weight * WEIGHT_OF_WRITTEN_STATE;
        }
        Ok(Self::with_counts(skeleton, counts))
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        let head = [VERSION, self.counts.len() as u16].into_iter().chain(self.skeleton.entries);
        bytes.extend(head.flat_map(u16::to_le_bytes));
        for (next, counts) in self.skeleton.next.iter().zip(&self.counts) {
            bytes.extend(next.iter().flat_map(|state| state.to_le_bytes()));
            bytes.extend(counts.iter().flat_map(|count| count.to_le_bytes()));
        }
        bytes.extend(checksum(&bytes).to_le_bytes());
        bytes
    }

    pub fn from_bytes(file: &[u8]) -> Result<Self> {
        const DAMAGED: &str = "it is damaged; remove it, and a new one will be learned";
        let (checked, sum) = file.split_last_chunk().context(DAMAGED)?;
        let body = checked.strip_prefix(MAGIC).context(DAMAGED)?;
        let (head, states) = body.split_at_checked(2 * (2 + Entry::ALL.len())).context(DAMAGED)?;
        let [version, count, entries @ ..] = numbers::<2, _, 7>(head, u16::from_le_bytes);
        if version > VERSION {
            bail!("its format, version {version}, is newer than this program; upgrade the program");
        }
        let count = usize::from(count);
        ensure!(version == VERSION && checksum(checked) == u32::from_le_bytes(*sum), DAMAGED);
        ensure!(count <= MOST_STATES && states.len() == count * STATE_BYTES, DAMAGED);

        let (next, counts): (Vec<[u16; 256]>, Vec<Counts>) = states
            .chunks_exact(STATE_BYTES)
            .map(|state| state.split_at(256 * 2))
            .map(|(next, counts)| {
                (numbers(next, u16::from_le_bytes), numbers(counts, f64::from_le_bytes))
            })
            .unzip();
        let mut targets = next.iter().flatten().chain(&entries);
        ensure!(targets.all(|&state| usize::from(state) < count), DAMAGED);
        ensure!(counts.iter().flatten().all(|count| (0.0..LARGEST_COUNT).contains(count)), DAMAGED);
        Ok(Self::with_counts(Skeleton { next, entries }, counts))
    }
}

/// The caller has checked that the bytes are enough.
fn numbers<const SIZE: usize, T, const COUNT: usize>(
    bytes: &[u8],
    read: fn([u8; SIZE]) -> T,
) -> [T; COUNT] {
    let (chunks, _) = bytes.as_chunks();
    std::array::from_fn(|index| read(chunks[index]))
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}
