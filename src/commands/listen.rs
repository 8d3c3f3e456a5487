//! `mcdata listen`: accepts every communication, prints messages and notices, and saves files.

use std::num::NonZeroU64;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::Duration;

use anyhow::Context;
use mcdata_client::{
    Client, EndCause, Error, GroupId, Incoming, Kind, McdataId, Priority, SessionIdentity,
    ShortMessage,
};
use serde_json::json;
use tokio::sync::{Notify, mpsc};
use tokio::task::spawn_local;
use tokio::time::timeout;

use super::Format;
use super::client::{
    AccountArgs, LAST_LINES, Line, block_on, explain, origin, print_last_notices, print_notices,
    stop_signal,
};

/// Lines that wait to be printed. Past it the communications are not read.
const QUEUED_LINES: usize = 64;
/// How long the log-off waits for the last of `--count` to be printed, and so reported as read.
const LAST_PRINT: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    account: AccountArgs,
    /// Where files are saved; it is created if need be
    #[arg(long, value_name = "DIR", default_value = "downloads")]
    download_dir: PathBuf,
    /// Decline every file
    #[arg(long, conflicts_with = "download_dir")]
    decline_files: bool,
    /// Exit after this many messages and files
    #[arg(long, value_name = "N")]
    count: Option<NonZeroU64>,
}

enum Report {
    /// A message or a file.
    Received(Line, Option<Box<ShortMessage>>),
    Note(Line),
}

/// Prints reports until no more can come, and signals `enough` once `count` is reached. What has
/// arrived beyond that is printed too, since the server has been told that it was delivered.
async fn print_all(
    client: &Client,
    mut reports: mpsc::Receiver<Report>,
    count: Option<NonZeroU64>,
    enough: &Notify,
    format: Format,
) -> anyhow::Result<()> {
    let mut left = count.map_or(u64::MAX, NonZeroU64::get);
    while let Some(report) = reports.recv().await {
        match report {
            Report::Received(line, message) => {
                left = left.saturating_sub(1);
                let mut printing = pin!(line.print(format));
                match timeout(LAST_PRINT, &mut printing).await {
                    Ok(printed) => printed?,
                    Err(_) if left > 0 => printing.await?,
                    Err(_) => {
                        enough.notify_one();
                        printing.await?;
                    }
                }
                if let Some(message) = message {
                    client.mark_read(&message);
                }
                if left == 0 {
                    enough.notify_one();
                }
            }
            Report::Note(line) if left > 0 => line.print(format).await?,
            Report::Note(_) => {}
        }
    }
    Ok(())
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (account, user) = args.account.resolve()?;
    let result = block_on(async {
        let (client, granted) = account.log_on(&user).await?;
        let stop = stop_signal()?;
        let json = json!({ "event": "logged-on", "user": user.as_str(), "multiple-devices": granted.multiple_devices });
        let others = if granted.multiple_devices {
            ", who has other clients too"
        } else {
            ""
        };
        let folder = (!args.decline_files).then_some(args.download_dir.as_path());
        let files = folder.map_or("are declined".to_owned(), |it| {
            format!("go to {}", it.display())
        });
        let text = format!("Logged on as {user}{others}. Files {files}.");
        Line::new(text, json).print(format).await?;

        let (report, reports) = mpsc::channel(QUEUED_LINES);
        let enough = Notify::new();
        let mut printing = pin!(print_all(&client, reports, args.count, &enough, format));
        let (result, printed) = tokio::select! {
            biased;
            error = accept_all(&client, folder, report) => (Err(error.into()), false),
            result = &mut printing => (result, true),
            Err(error) = print_notices(&client, format) => (Err(error), false),
            error = account.renew(&client, &user) => (Err(error), false),
            () = enough.notified() => (Ok(()), false),
            () = stop => (Ok(()), false),
        };
        // An unanswered log-off changes nothing: the server also sees the flow end.
        let _ = client.close().await;
        if !printed {
            timeout(LAST_LINES, printing).await.context(
                "messages that had arrived are lost: standard output is not being read",
            )??;
        }
        result.and(print_last_notices(&client, format).await)
    });
    result.map_err(|error| explain(format, error))
}

/// With no `folder`, files are declined.
async fn accept_all(client: &Client, folder: Option<&Path>, report: mpsc::Sender<Report>) -> Error {
    loop {
        match client.incoming().await {
            Ok(incoming) => drop(spawn_local(receive(
                incoming,
                folder.map(Path::to_owned),
                report.clone(),
            ))),
            Err(error) => return error,
        }
    }
}

async fn receive(incoming: Incoming, folder: Option<PathBuf>, report: mpsc::Sender<Report>) {
    let invitation = incoming.invitation().clone();
    let from = invitation.caller.as_ref().map(McdataId::as_str);
    let group = invitation.details.group.as_ref().map(GroupId::as_str);
    let session = invitation
        .details
        .session
        .as_ref()
        .map(SessionIdentity::as_str);
    let name = from.unwrap_or("an unknown user");
    let caller = origin(name, &invitation.details);
    if invitation.kind == Kind::Session && invitation.details.priority != Priority::Normal {
        // Its first message may be long in coming.
        let text = format!("* invited to the session of {caller}");
        let json = json!({ "event": "invited", "from": from });
        let _ = (report.send(Report::Note(Line::about(&invitation.details, text, json)))).await;
    }
    let note = |event: &str, text: String, reason: String| {
        let json = json!({ "event": event, "from": from, "group": group, "session": session, "reason": reason });
        Report::Note(Line::new(format!("* {text}: {reason}"), json))
    };
    let last = match (&invitation.kind, folder) {
        (Kind::File(file), None) => {
            incoming.decline();
            let name = file.name.clone().unwrap_or_default();
            let json = json!({ "event": "declined", "from": from, "name": file.name });
            let text = format!("* declined a file from {caller}: {name}");
            Report::Note(Line::about(&invitation.details, text, json))
        }
        (Kind::File(file), Some(folder)) => match save(incoming, &folder).await {
            Ok(saved) => {
                let checked = if saved.hash_verified {
                    "hash verified"
                } else {
                    "no hash to verify"
                };
                let (path, bytes) = (saved.path.to_string_lossy(), saved.size);
                let json = json!({
                    "event": "file", "from": from, "name": file.name,
                    "path": path, "bytes": bytes, "hash-verified": saved.hash_verified,
                });
                let text = format!("* file from {caller}: {path} ({bytes} bytes, {checked})");
                Report::Received(Line::about(&invitation.details, text, json), None)
            }
            Err(error) => note(
                "failed",
                format!("a file from {caller} was not saved"),
                format!("{error:#}"),
            ),
        },
        (kind, _) => match (relay(incoming, &report).await, kind) {
            ((_, 1..), Kind::Standalone) => return,
            ((end, _), Kind::Standalone) => note(
                "failed",
                format!("a message from {caller} did not arrive"),
                end.to_string(),
            ),
            ((end, _), _) => note(
                "ended",
                format!("the session of {name} is over"),
                end.to_string(),
            ),
        },
    };
    // Nobody prints any more once the output has failed.
    let _ = report.send(last).await;
}

async fn save(incoming: Incoming, folder: &Path) -> anyhow::Result<mcdata_client::SavedFile> {
    let created = tokio::fs::create_dir_all(folder).await;
    created.with_context(|| format!("cannot create {}", folder.display()))?;
    Ok(incoming.save(folder, |_| ()).await?)
}

/// Reports each message. Returns why no more came, and how many did.
async fn relay(incoming: Incoming, report: &mpsc::Sender<Report>) -> (Error, u64) {
    let session = match incoming.accept() {
        Ok(session) => session,
        Err(error) => return (error, 0),
    };
    let mut count = 0;
    loop {
        let received = match session.receive().await {
            Ok(message) => Report::Received(
                Line::message(&message, &session.details()),
                Some(Box::new(message)),
            ),
            Err(cause) => return (Error::Ended(cause), count),
        };
        count += 1;
        if report.send(received).await.is_err() {
            return (Error::Ended(EndCause::Left), count);
        }
    }
}
