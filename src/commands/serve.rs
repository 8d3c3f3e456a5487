//! `mcdata serve`

use std::path::Path;

use anyhow::anyhow;
use sd_notify::NotifyState;
use serde_json::json;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::{ConfigFile, Format};
use crate::config::{Config, Site};
use crate::host;
use crate::journal::Journal;
use crate::server::{Operator, Server};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: ConfigFile,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(serve(&args.config.path, format));
    // A reload may be stuck in a file that never ends.
    runtime.shutdown_background();
    result
}

async fn serve(path: &Path, format: Format) -> anyhow::Result<()> {
    // Before the site is read, which can take a while: SIGHUP would otherwise kill.
    let reloads = signal(SignalKind::hangup())?;
    let (site, inventory) = Site::inspect(path)?;
    let mut stops = Stops([
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    ]);
    let (journal, writers) = Journal::start(&site.config.log)?;
    journal.install()?;
    journal.abort_on_panic();
    inventory.log_passed_over();
    prepare_host(&site.config);

    let server = Server::start(site, journal)?;
    let operator = server.operator.clone();
    announce(&server, format)?;
    notify(&[NotifyState::Ready, NotifyState::Status("serving")]);
    tokio::spawn(feed_watchdog(operator.clone()));
    tokio::select! {
        () = reload_on(reloads, &operator, path) => {}
        () = stops.next() => {}
    }

    notify(&[NotifyState::Stopping, NotifyState::Status("draining")]);
    let drained = tokio::select! {
        drained = operator.drain() => drained.map_err(anyhow::Error::from),
        () = stops.next() => {
            operator.hurry().await;
            Err(anyhow!("a second signal stopped the server before it had drained"))
        }
    };
    match drained {
        Ok(()) => drop(server),
        // Dropping it would wait for a core that may be stuck.
        Err(_) => std::mem::forget(server),
    }
    tracing::info!("stopped");
    if !writers.finish() {
        // Standard error may be what is stuck, so nothing more is printed.
        std::process::exit(1);
    }
    drained
}

/// SIGTERM and SIGINT.
struct Stops([Signal; 2]);

impl Stops {
    async fn next(&mut self) {
        let [one, other] = &mut self.0;
        tokio::select! {
            _ = one.recv() => {}
            _ = other.recv() => {}
        }
    }
}

/// Signals that come during a reload bring one more.
async fn reload_on(mut signals: Signal, operator: &Operator, path: &Path) {
    while signals.recv().await.is_some() {
        let mut reloading = vec![NotifyState::Reloading];
        reloading.extend(NotifyState::monotonic_usec_now());
        notify(&reloading);
        let status = match operator.reload(path.into()).await {
            None => "serving",
            Some(_) => "serving, but the last reload failed",
        };
        notify(&[NotifyState::Ready, NotifyState::Status(status)]);
    }
}

/// A core that hangs is as dead as one that panics, and the service manager sees to it.
async fn feed_watchdog(operator: Operator) {
    let Some(patience) = sd_notify::watchdog_enabled() else {
        return;
    };
    loop {
        match operator.health().await {
            Ok(()) => notify(&[NotifyState::Watchdog]),
            Err(error) => tracing::error!("{error}"),
        }
        tokio::time::sleep(patience / 4).await;
    }
}

/// Does nothing unless a service manager has set `NOTIFY_SOCKET`.
fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!(%error, "cannot notify the service manager");
    }
}

fn prepare_host(config: &Config) {
    // A site that only this machine can reach, such as the demo's, is seldom loaded to its limits.
    let sip = config.sip.listen.iter().map(|it| &it.address);
    let is_local = sip
        .chain(&config.msrp.listen)
        .all(|it| it.ip().is_loopback());
    for warning in host::prepare(config) {
        if is_local {
            tracing::info!("{warning}");
        } else {
            tracing::warn!("{warning}");
        }
    }
}

fn announce(server: &Server, format: Format) -> std::io::Result<()> {
    let (addresses, io) = (&server.addresses, server.operator.io());
    let sip: Vec<_> = addresses.sip.iter().map(ToString::to_string).collect();
    let msrp: Vec<_> = addresses
        .msrp
        .iter()
        .flatten()
        .map(|address| format!("tcp:{address}"))
        .collect();
    let (admin, cores) = (addresses.admin, addresses.msrp.len());
    let text = format!(
        "mcdata is ready on {cores} core{}, with {io}\n  SIP    {}\n  MSRP   {}\n  admin  {}",
        if cores == 1 { "" } else { "s" },
        sip.join(" "),
        msrp.join(" "),
        admin.map_or("off".into(), |address| format!("http://{address}/")),
    );
    format.print(
        text,
        json!({ "sip": sip, "msrp": msrp, "admin": admin, "cores": cores, "io": io }),
    )
}
