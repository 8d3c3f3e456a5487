//! `mcdata log-off`: logs off all of a user's clients.

use anyhow::ensure;
use serde::Deserialize;
use serde_json::json;

use super::listener::ListenerArgs;
use super::units;
use crate::commands::Format;
use crate::commands::client::{Line, block_on};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An MCData ID; `alice` stands for sip:alice@DOMAIN
    user: String,
    #[command(flatten)]
    listener: ListenerArgs,
}

#[derive(Deserialize)]
struct Outcome {
    user: String,
    clients: u64,
}

pub(in crate::commands) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let listener = args.listener.resolve()?;
    block_on(async {
        let order = json!({ "user": args.user });
        let Outcome { user, clients } = listener.post("/log-off", order).await?;
        // A mistyped name must not pass for success.
        ensure!(clients > 0, "{user:?} is not logged on");
        let text = format!(
            "Logged off {} of {user}. To keep the user off, set `enabled = false` in the directory.",
            units::count_of(clients, "client")
        );
        let json = json!({ "event": "logged-off", "user": user, "clients": clients });
        Line::new(text, json).print(format).await
    })
}
