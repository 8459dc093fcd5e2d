//! More input, and more workers.

use anyhow::Result;

use crate::command::{self, Ids};
use crate::{CAPTURES, Data};

pub fn table(data: &Data) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let scratch = folder.path();
    let arguments = Ids::Snort.filter_arguments(data)?;
    let two_workers = [&arguments[..], &["--workers=2".to_owned()]].concat();
    println!("| capture | time for ten times the input | memory for it | speed of two workers |");
    println!("| --- | ---: | ---: | ---: |");
    for name in CAPTURES {
        let (short, long) = (
            command::repeat(&data.capture(name), 2, scratch)?,
            command::repeat(&data.capture(name), 20, scratch)?,
        );
        let (short, one) = (
            command::filter(&arguments, &short, scratch)?,
            command::filter(&arguments, &long, scratch)?,
        );
        let two = command::filter(&two_workers, &long, scratch)?;
        println!(
            "| {name} | {:.1}x | {:.2}x | {:.2}x |",
            one.seconds() / short.seconds(),
            one.usage.peak_megabytes / short.usage.peak_megabytes,
            one.seconds() / two.seconds(),
        );
    }
    Ok(())
}
