//! `mcdata trace`: switches the trace of one user's SIP messages on or off.

use serde::Deserialize;
use serde_json::json;

use super::listener::ListenerArgs;
use super::units;
use crate::commands::Format;
use crate::commands::client::{Line, block_on};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An MCData ID; `alice` stands for sip:alice@DOMAIN
    #[arg(required_unless_present = "off")]
    user: Option<String>,
    /// How long to trace, up to a day [default: 600]
    #[arg(long, value_name = "N")]
    seconds: Option<u64>,
    /// Switch the trace off
    #[arg(long, conflicts_with_all = ["user", "seconds"])]
    off: bool,
    #[command(flatten)]
    listener: ListenerArgs,
}

#[derive(Deserialize)]
struct Outcome {
    user: Option<String>,
    seconds: u64,
}

pub(in crate::commands) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let listener = args.listener.resolve()?;
    block_on(async {
        let order = json!({ "user": args.user, "seconds": args.seconds });
        let Outcome { user, seconds } = listener.post("/trace", order).await?;
        let line = match user {
            Some(user) => Line::new(
                format!(
                    "The SIP messages of {user} go into the server's log for {}.",
                    units::duration(seconds as f64)
                ),
                json!({ "event": "tracing", "user": user, "seconds": seconds }),
            ),
            None => Line::new("The trace is off.", json!({ "event": "trace-off" })),
        };
        line.print(format).await
    })
}
