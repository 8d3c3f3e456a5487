//! `mcdata completions` and `mcdata manual`: the command line described to shells and to `man`.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;
use serde_json::json;

use super::Format;
use crate::Cli;

#[derive(clap::Args)]
pub(crate) struct CompletionsArgs {
    /// The shell that will read the script
    shell: Shell,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to write the pages; made if it is missing
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

pub(super) fn completions(args: CompletionsArgs, format: Format) -> anyhow::Result<()> {
    // The generator panics if its writer fails, as a closed pipe would.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "mcdata", &mut script);
    match format {
        Format::Text => io::stdout().write_all(&script)?,
        Format::Json => format.print("", json!({ "script": String::from_utf8(script)? }))?,
    }
    Ok(())
}

pub(super) fn run(Args { directory }: Args, format: Format) -> anyhow::Result<()> {
    fs::create_dir_all(&directory)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &directory))
        .with_context(|| format!("cannot write the manual to {}", directory.display()))?;
    let page = directory.join("mcdata.1").display().to_string();
    let text = format!("Wrote a page for each command. Start with: man -l {page}");
    Ok(format.print(text, json!({ "page": page }))?)
}
