//! `learn`: a model of the traffic in captures, or of several probes together.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::automata::Nfa;
use crate::filter::Sample;
use crate::model::{Model, Skeleton};
use crate::{net, text};

/// What `--skeleton` takes in place of a file.
const LEARNED: &str = "learned";
/// A skeleton is learned from at most this much payload, which is held in memory.
const SKELETON_BYTES: usize = 16 << 20;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).multiple(true))]
pub struct Args {
    /// Captures to learn from (`-` is standard input)
    #[arg(long, value_name = "FILE", num_args = 1.., group = "input")]
    read: Vec<PathBuf>,
    /// Saved models to add, such as those of other probes
    #[arg(long, value_name = "MODEL", num_args = 1.., group = "input")]
    merge: Vec<PathBuf>,
    /// In place of the built-in automaton for HTTP: a DFA of your own protocol, or `learned` to
    /// build one from the captures
    #[arg(long, value_name = "FILE.fa|learned")]
    skeleton: Option<PathBuf>,
    /// Where to save the model. A name that ends in .pa gets its probabilities as text
    #[arg(short, long, value_name = "MODEL")]
    output: PathBuf,
}

pub fn run(arguments: Args) -> Result<()> {
    let model = match arguments.skeleton.as_deref() {
        Some(word) if word.as_os_str() == LEARNED => on_learned_skeleton(&arguments)?,
        file => on_given_skeleton(file, &arguments)?,
    };
    ensure!(
        model.payloads() > 0.0,
        "there is no TCP or UDP payload to learn from; give a capture that has some"
    );

    let output = arguments.output.display();
    if arguments.output.extension().is_some_and(|extension| extension == "pa") {
        std::fs::write(&arguments.output, model.automaton().write_pa())
            .with_context(|| format!("cannot write {output}"))?;
    } else {
        model.save(&arguments.output)?;
    }
    eprintln!(
        "{output}: a model of {:.0} payloads, with {} states",
        model.payloads(),
        model.states()
    );
    Ok(())
}

fn on_given_skeleton(file: Option<&Path>, arguments: &Args) -> Result<Model> {
    let mut model = file.map(read_skeleton).transpose()?.map(Model::new);
    for path in &arguments.merge {
        let other = Model::load(path)?;
        match &mut model {
            Some(model) => {
                model.merge(&other).with_context(|| format!("cannot merge {}", path.display()))?
            }
            None => model = Some(other),
        }
    }
    let mut model = model.unwrap_or_else(Model::prior);
    for_each_payload(&arguments.read, |payload| model.observe(&payload))?;
    Ok(model)
}

/// Standard input can be read only once, so the first payloads wait until they have given the skeleton.
fn on_learned_skeleton(arguments: &Args) -> Result<Model> {
    ensure!(
        arguments.merge.is_empty(),
        "a saved model has its own skeleton; leave out --skeleton to learn on from it"
    );
    let start = |payloads: &[Vec<u8>]| {
        let mut model = Model::new(Skeleton::learned(payloads));
        payloads.iter().for_each(|payload| model.observe(payload));
        model
    };
    let (mut model, mut waiting, mut bytes) = (None::<Model>, Vec::new(), 0);
    for_each_payload(&arguments.read, |payload| match &mut model {
        Some(model) => model.observe(&payload),
        None => {
            bytes += size_of_val(&payload) + payload.len();
            waiting.push(payload);
            model = (bytes >= SKELETON_BYTES).then(|| start(&std::mem::take(&mut waiting)));
        }
    })?;
    Ok(model.unwrap_or_else(|| start(&waiting)))
}

fn for_each_payload(captures: &[PathBuf], mut take: impl FnMut(Vec<u8>)) -> Result<()> {
    captures.iter().try_for_each(|path| {
        net::for_each_frame(path, |link, frame| {
            Sample::of(link, frame).into_iter().for_each(|sample| take(sample.payload))
        })
    })
}

fn read_skeleton(path: &Path) -> Result<Skeleton> {
    let read = || Skeleton::from_dfa(&Nfa::read_fa(&text::read_string(path)?)?);
    read().with_context(|| format!("cannot use {} as a skeleton", path.display()))
}
