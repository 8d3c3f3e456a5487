//! `mcdata send`: one text or one file to an ad hoc group.

use std::path::PathBuf;

use anyhow::Context;
use mcdata_client::{Client, McdataId, Sent, Target};
use serde_json::json;

use super::Format;
use super::client::{AccountArgs, Line, Recipients, progress_bar, run_once, show_progress};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    account: AccountArgs,
    #[command(flatten)]
    recipients: Recipients,
    /// The message
    #[arg(required_unless_present = "file")]
    text: Option<String>,
    /// Send this file instead of a text
    #[arg(long, value_name = "PATH", conflicts_with = "text")]
    file: Option<PathBuf>,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let to = args.recipients.resolve(&account)?;
    run_once(&account, &user, format, async |client| {
        let sent = send(&args, format, client, &user, to).await?;
        let what = if args.file.is_some() {
            "file"
        } else {
            "message"
        };
        let text = format!(
            "The server accepted the {what} ({} bytes) for delivery.",
            sent.bytes
        );
        let json = json!({ "event": "accepted", "bytes": sent.bytes });
        Ok(vec![Line::about(&sent.details, text, json)])
    })
}

async fn send(
    args: &Args,
    format: Format,
    client: &Client,
    user: &McdataId,
    to: Target,
) -> anyhow::Result<Sent> {
    let Some(path) = &args.file else {
        return Ok(client
            .send_text(user, to, args.text.as_deref().unwrap_or_default())
            .await?);
    };
    let bar = progress_bar(format, path.metadata().map_or(0, |file| file.len()));
    let sent = client
        .send_file(user, to, path, |progress| show_progress(&bar, progress))
        .await;
    sent.with_context(|| format!("cannot send {}", path.display()))
}
