//! `mcdata send`: one text or one file, and who got it.

mod reports;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use mcdata_client::{Client, McdataId, SdsDispositionRequest, Sent, Target};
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
    /// Send the text over MSRP even if it fits a SIP MESSAGE
    #[arg(long)]
    msrp: bool,
    /// Wait this long for the reports of all who are named; 0 asks for none [default: up to 6, and
    /// only until the server has passed on those that it has gathered]
    #[arg(long, value_name = "SECS")]
    wait: Option<u32>,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let addressed = args.recipients.resolve(&account, None)?;
    let wait = args.wait.map(|secs| Duration::from_secs(secs.into()));
    let wants_reports = wait != Some(Duration::ZERO);
    let mut to = addressed.target.clone();
    if wants_reports {
        to = to.ask_for_dispositions(SdsDispositionRequest::DeliveryAndRead);
    }
    if args.msrp {
        to = to.over_msrp();
    }
    run_once(&account, &user, format, async |client| {
        addressed.prepare(client, &user).await?;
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
        Line::about(&sent.details, text, json).print(format).await?;
        if wants_reports {
            let named = match sent.details.peer {
                Some(callee) => vec![callee],
                None => (addressed.named.iter().filter(|it| **it != user).cloned()).collect(),
            };
            reports::show(client, sent.message, named, wait, format).await?;
        }
        Ok(Vec::new())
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
