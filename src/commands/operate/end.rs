//! `mcdata end`: ends a communication.

use serde::Deserialize;
use serde_json::json;

use super::listener::ListenerArgs;
use crate::commands::Format;
use crate::commands::client::{Line, block_on};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Its ID, as `mcdata status` shows it
    id: String,
    /// Do not wait for members to get what the server has accepted
    #[arg(long)]
    cut_off: bool,
    #[command(flatten)]
    listener: ListenerArgs,
}

#[derive(Deserialize)]
struct Outcome {
    communication: String,
}

pub(in crate::commands) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let listener = args.listener.resolve()?;
    block_on(async {
        let order = json!({ "communication": args.id, "cut-off": args.cut_off });
        let Outcome { communication } = listener.post("/end", order).await?;
        let text = match args.cut_off {
            true => format!("Communication {communication} is cut off."),
            false => format!(
                "Communication {communication} ends once its members have what was accepted; --cut-off does not wait."
            ),
        };
        let json = json!({ "event": "ending", "communication": communication });
        Line::new(text, json).print(format).await
    })
}
