//! `generate`: the manual page and the shells' completions, for packagers.

use std::io::Write;

use clap::ValueEnum;
use clap_complete::Shell;
use clap_mangen::Man;

/// What the flags cannot say, in roff.
const CLOSING_SECTIONS: &str = include_str!("../../packaging/manual.roff");

#[derive(clap::Args)]
pub struct Arguments {
    kind: Kind,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Man,
    Bash,
    Zsh,
    Fish,
}

pub fn run(arguments: &Arguments, mut command: clap::Command) -> anyhow::Result<()> {
    let (name, mut text) = (command.get_name().to_owned(), Vec::new());
    match arguments.kind {
        Kind::Man => write_manual(command, &mut text)?,
        Kind::Bash => clap_complete::generate(Shell::Bash, &mut command, name, &mut text),
        Kind::Zsh => clap_complete::generate(Shell::Zsh, &mut command, name, &mut text),
        Kind::Fish => clap_complete::generate(Shell::Fish, &mut command, name, &mut text),
    }
    super::output::print(String::from_utf8_lossy(&text))
}

/// One page, with a section for each subcommand.
fn write_manual(command: clap::Command, page: &mut Vec<u8>) -> std::io::Result<()> {
    let main = Man::new(command.clone());
    main.render_title(page)?;
    main.render_name_section(page)?;
    main.render_synopsis_section(page)?;
    main.render_description_section(page)?;
    main.render_options_section(page)?;
    for subcommand in command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
        let (section, mut text) = (Man::new(subcommand.clone()), Vec::new());
        section.render_description_section(&mut text)?;
        section.render_options_section(&mut text)?;
        writeln!(page, ".SH \"appreal\\-filter {}\"", subcommand.get_name())?;
        let text = String::from_utf8_lossy(&text);
        text.lines()
            .filter(|line| !line.starts_with(".SH"))
            .try_for_each(|line| writeln!(page, "{line}"))?;
    }
    page.write_all(CLOSING_SECTIONS.as_bytes())
}
