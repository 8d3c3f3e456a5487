//! `mcdata send`: one text or one file to an ad hoc group.

use std::path::PathBuf;

use anyhow::Context;
use mcdata_client::{Client, GroupId, McdataId, Sent};
use serde_json::json;

use super::Format;
use super::client::{
    AccountArgs, Line, Recipients, block_on, decline_all, explain, progress_bar, show_progress,
    unless_stopped,
};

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
    let result = block_on(async {
        let client = account.log_on(&user).await?;
        // A transfer outlives its log-on, and reports a lost connection itself.
        let declining = async {
            decline_all(&client).await;
            std::future::pending().await
        };
        let sent = tokio::select! {
            sent = unless_stopped(send(&args, format, &client, &user, &to)) => sent,
            never = declining => never,
        };
        // The outcome stands even if the log-off gets no answer.
        let _ = client.close().await;
        let sent = sent?;
        let what = if args.file.is_some() {
            "file"
        } else {
            "message"
        };
        let group = sent.group.as_ref().map(GroupId::as_str);
        let text = format!(
            "The server accepted the {what} ({} bytes) for delivery.",
            sent.bytes
        );
        let json = json!({ "event": "accepted", "group": group, "bytes": sent.bytes });
        Line::new(text, json).print(format).await
    });
    result.map_err(|error| explain(format, error))
}

async fn send(
    args: &Args,
    format: Format,
    client: &Client,
    user: &McdataId,
    to: &[McdataId],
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
