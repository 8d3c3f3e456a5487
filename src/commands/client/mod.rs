//! What the commands that act as clients share.

mod account;
mod advice;
mod attendant;
mod input;
mod notices;
mod output;
mod pattern;
mod presence;
mod recipients;

use std::time::Duration;

use anyhow::Context;
use mcdata_client::{Client, EndCause, Error, Incoming, McdataId};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::LocalSet;

pub(super) use self::account::{Account, AccountArgs, ServerArgs};
pub(super) use self::advice::{explain, refusal_json};
use self::attendant::Attendant;
pub(super) use self::input::read_lines;
pub(super) use self::notices::priority_name;
pub(super) use self::output::{Line, origin, progress_bar, show_progress};
pub(super) use self::pattern::Pattern;
pub(super) use self::presence::affiliate_also;
pub(super) use self::recipients::{Addressed, Recipients};
use super::Format;

/// For file I/O, hashing and output.
const BLOCKING_THREADS: usize = 8;
/// Lets a download that was cut short remove its file, but does not wait for a blocked pipe.
const SHUTDOWN: Duration = Duration::from_secs(2);
/// How long what has already arrived may take to be printed once we stop.
pub(super) const LAST_LINES: Duration = Duration::from_secs(5);
/// How long what has arrived may take to print, once the connection has closed.
const LAST_WORDS: Duration = Duration::from_secs(2);

/// Runs a command on this thread.
pub(super) fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(BLOCKING_THREADS)
        .build()?;
    let result = LocalSet::new().block_on(&runtime, command);
    runtime.shutdown_timeout(SHUTDOWN);
    result
}

/// Catches Ctrl-C and SIGTERM from now on, and resolves at the first.
pub(super) fn stop_signal() -> anyhow::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Runs `work` unless a signal comes first, which is then the error.
pub(super) async fn unless_stopped<T>(
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    let stop = stop_signal()?;
    tokio::select! {
        result = work => result,
        () = stop => anyhow::bail!("interrupted"),
    }
}

/// Logs on, does `work`, logs off and prints the results.
pub(super) fn run_once(
    account: &Account,
    user: &McdataId,
    format: Format,
    work: impl AsyncFnOnce(&Client) -> anyhow::Result<Vec<Line>>,
) -> anyhow::Result<()> {
    let result = block_on(async {
        let (client, _) = account.log_on(user).await?;
        let attendant = Attendant::start(&client, format, Some);
        // A transfer outlives its log-on, and reports a lost connection itself.
        let lines = unless_stopped(work(&client)).await;
        // The outcome stands even if the log-off gets no answer.
        let _ = client.close().await;
        attendant.finish().await?;
        for line in lines? {
            line.print(format).await?;
        }
        Ok(())
    });
    result.map_err(|error| explain(format, error))
}

/// Logs on, does `work` for as long as it takes and the log-on lasts, and logs off. `take` returns
/// the invitations that it does not want.
pub(super) fn run_attended(
    account: &Account,
    user: &McdataId,
    format: Format,
    take: impl FnMut(Incoming) -> Option<Incoming> + 'static,
    work: impl AsyncFnOnce(&Client) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let result = block_on(async {
        let (client, _) = account.log_on(user).await?;
        let mut attendant = Attendant::start(&client, format, take);
        let result = {
            let mut working = std::pin::pin!(work(&client));
            tokio::select! {
                result = &mut working => result,
                error = account.renew(&client, user) => Err(error),
                // A server that stops closes right after its last messages and its BYE.
                error = attendant.failure() => match tokio::time::timeout(LAST_WORDS, working).await {
                    Ok(Err(ended)) if matches!(ended.downcast_ref(), Some(Error::Ended(EndCause::Bye(_)))) => Err(ended),
                    _ => Err(error),
                },
            }
        };
        // The outcome stands even if the log-off gets no answer.
        let _ = client.close().await;
        result.and(attendant.finish().await)
    });
    result.map_err(|error| explain(format, error))
}

/// Returns once the connection is closed and every notice that came on it is printed.
pub(super) async fn print_notices(client: &Client, format: Format) -> anyhow::Result<()> {
    loop {
        let line = match client.next_notice().await {
            Ok(notice) => match Line::notice(&notice) {
                Some(line) => line,
                None => continue,
            },
            Err(error @ Error::Limit(_)) => Line::new(
                format!("* some alerts or other notices are not shown: {error}"),
                json!({ "event": "failed", "reason": error.to_string() }),
            ),
            Err(_) => return Ok(()),
        };
        line.print(format).await?;
    }
}

/// After the client is closed: the server has been told that these were delivered.
pub(super) async fn print_last_notices(client: &Client, format: Format) -> anyhow::Result<()> {
    let printed = tokio::time::timeout(LAST_LINES, print_notices(client, format)).await;
    printed.context("alerts that had arrived are lost: standard output is not being read")?
}
