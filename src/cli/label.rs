//! `label`: the error bound of cutting an automaton at each of its states.

use anyhow::{Result, ensure};

use super::output::print;
use super::paper::{Input, Labelling, Traffic};
use crate::reduce::{Budget, Labeller};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    traffic: Traffic,
    #[command(flatten)]
    labelling: Labelling,
}

pub fn run(Args { input, traffic, labelling }: Args) -> Result<()> {
    let (nfa, numbers) = input.load()?;
    let labeller = traffic.load(Labeller::checked)?;
    let budget = traffic.budget_or(Budget::PATIENT);
    let labels = labeller.exact_labels(&nfa, labelling.method, labelling.label, &budget);
    let line =
        |(number, label): (&u64, &Option<f64>)| Some(format!("{number}\t{:.9e}\n", (*label)?));
    print(numbers.iter().zip(&labels).filter_map(line).collect::<String>())?;

    let missing = labels.iter().filter(|label| label.is_none()).count();
    ensure!(
        missing == 0,
        "{missing} of {} labels are over {budget}, and were left out; raise --budget, or use `reduce`, \
         which makes do with looser bounds",
        labels.len()
    );
    Ok(())
}
