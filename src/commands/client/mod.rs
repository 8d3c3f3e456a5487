//! What the commands that act as clients share.

mod account;
mod advice;
mod output;
mod pattern;
mod terminal;

use std::time::Duration;

use mcdata_client::{Client, Error};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::LocalSet;

pub(super) use self::account::{Account, AccountArgs, Recipients, ServerArgs};
pub(super) use self::advice::explain;
pub(super) use self::output::{Line, progress_bar, show_progress};
pub(super) use self::pattern::Pattern;

/// For file I/O, hashing and output.
const BLOCKING_THREADS: usize = 8;
/// Lets a download that was cut short remove its file, but does not wait for a blocked pipe.
const SHUTDOWN: Duration = Duration::from_secs(2);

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

/// Spares other callers the wait for an answer, for which the server would hold their content.
/// Returns when the log-on ends.
pub(super) async fn decline_all(client: &Client) -> Error {
    loop {
        match client.incoming().await {
            Ok(incoming) => incoming.decline(),
            Err(error) => return error,
        }
    }
}
