//! The subcommands: a variant and a module for each.

mod check;
mod init;
mod serve;
mod token;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Write a working, loopback-only site with a fresh token key
    Init(init::Args),
    /// Run the server
    Serve(serve::Args),
    /// Read all that `serve` would and print what was understood
    Check(check::Args),
    /// Print an access token signed with the site's own key
    Token(token::Args),
}

impl Command {
    pub(crate) fn run(self, format: Format) -> anyhow::Result<()> {
        match self {
            Self::Init(args) => init::run(args, format),
            Self::Serve(args) => serve::run(args, format),
            Self::Check(args) => check::run(args, format),
            Self::Token(args) => token::run(args, format),
        }
    }
}

/// How a command prints its results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Text,
    Json,
}

impl Format {
    /// Prints one result. Unlike `println!`, it does not panic on a closed pipe.
    fn print(self, text: impl Display, json: serde_json::Value) -> io::Result<()> {
        match self {
            Self::Text => writeln!(io::stdout(), "{text}"),
            Self::Json => writeln!(io::stdout(), "{json}"),
        }
    }
}

/// The `--config` option, for a command to flatten into its own.
#[derive(clap::Args)]
struct ConfigFile {
    /// The site's configuration file
    #[arg(long = "config", value_name = "FILE", default_value = "./mcdata.toml")]
    path: PathBuf,
}

fn now_unix_secs() -> u64 {
    let elapsed = SystemTime::now().duration_since(UNIX_EPOCH);
    elapsed.unwrap_or_default().as_secs()
}
