//! The subcommands: a variant and a module for each.

mod affiliations;
mod alert;
mod alias;
mod cancel;
mod chat;
mod check;
mod client;
mod demo;
mod init;
mod listen;
mod load;
mod manual;
mod operate;
mod send;
mod serve;
mod token;
mod tunnel;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Start a server and some clients, and send a text and a file to an ad hoc group
    Demo(demo::Args),
    /// Write a working, loopback-only site with a fresh token key
    Init(init::Args),
    /// Run the server
    Serve(serve::Args),
    /// Read all that `serve` would and print what was understood
    Check(check::Args),
    /// Print an access token signed with the site's own key
    Token(token::Args),
    /// Log on, accept communications, print messages and alerts, and save files
    Listen(listen::Args),
    /// Send a text or a file to a user or a group, and show who got it
    Send(send::Args),
    /// Hold an SDS session on standard input and output
    Chat(chat::Args),
    /// Raise or cancel an emergency alert
    Alert(alert::Args),
    /// End the emergency or the imminent peril of a prearranged group
    Cancel(cancel::Args),
    /// Show functional aliases, or bind one to groups
    Alias(alias::Args),
    /// Carry IP packets to and from another user
    Tunnel(tunnel::Args),
    /// Show the groups that a user's clients are affiliated to
    Affiliations(affiliations::Args),
    /// Load a server, check every byte, and print rate and latency
    Load(load::Args),
    /// Show a running server's cores, rates, communications and members
    Status(operate::status::Args),
    /// End a communication on a running server
    End(operate::end::Args),
    /// Log off all of a user's clients
    LogOff(operate::log_off::Args),
    /// Write one user's SIP messages to a running server's log
    Trace(operate::trace::Args),
    /// Print a completion script for a shell
    Completions(manual::CompletionsArgs),
    /// Write the man pages of mcdata and of each command
    Manual(manual::Args),
}

impl Command {
    pub(crate) fn run(self, format: Format) -> anyhow::Result<()> {
        match self {
            Self::Demo(args) => demo::run(args, format),
            Self::Init(args) => init::run(args, format),
            Self::Serve(args) => serve::run(args, format),
            Self::Check(args) => check::run(args, format),
            Self::Token(args) => token::run(args, format),
            Self::Listen(args) => listen::run(args, format),
            Self::Send(args) => send::run(args, format),
            Self::Chat(args) => chat::run(args, format),
            Self::Alert(args) => alert::run(args, format),
            Self::Cancel(args) => cancel::run(args, format),
            Self::Alias(args) => alias::run(args, format),
            Self::Tunnel(args) => tunnel::run(args, format),
            Self::Affiliations(args) => affiliations::run(args, format),
            Self::Load(args) => load::run(args, format),
            Self::Status(args) => operate::status::run(args, format),
            Self::End(args) => operate::end::run(args, format),
            Self::LogOff(args) => operate::log_off::run(args, format),
            Self::Trace(args) => operate::trace::run(args, format),
            Self::Completions(args) => manual::completions(args, format),
            Self::Manual(args) => manual::run(args, format),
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
