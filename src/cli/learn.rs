//! `learn`: a model of the traffic in captures, or of several probes together.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::automata::Nfa;
use crate::filter::Sample;
use crate::model::{Model, Skeleton};
use crate::{net, text};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).multiple(true))]
pub struct Args {
    /// Captures to learn from (`-` is standard input)
    #[arg(long, value_name = "FILE", num_args = 1.., group = "input")]
    read: Vec<PathBuf>,
    /// Saved models to add, such as those of other probes
    #[arg(long, value_name = "MODEL", num_args = 1.., group = "input")]
    merge: Vec<PathBuf>,
    /// A DFA of your own protocol, in place of the built-in one for HTTP
    #[arg(long, value_name = "FILE.fa")]
    skeleton: Option<PathBuf>,
    /// Where to save the model. A name that ends in .pa gets its probabilities as text
    #[arg(short, long, value_name = "MODEL")]
    output: PathBuf,
}

pub fn run(arguments: Args) -> Result<()> {
    let mut model = arguments.skeleton.as_deref().map(read_skeleton).transpose()?.map(Model::new);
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
    for path in &arguments.read {
        net::for_each_frame(path, |link, frame| {
            Sample::of(link, frame).inspect(|sample| model.observe(&sample.payload));
        })?;
    }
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
    eprintln!("{output}: a model of {:.0} payloads", model.payloads());
    Ok(())
}

fn read_skeleton(path: &Path) -> Result<Skeleton> {
    let read = || Skeleton::from_dfa(&Nfa::read_fa(&text::read_string(path)?)?);
    read().with_context(|| format!("cannot use {} as a skeleton", path.display()))
}
