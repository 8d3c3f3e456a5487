//! `mcdata serve`

use std::io::{self, BufWriter, IsTerminal, Write};
use std::time::Duration;

use anyhow::Context;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;

use super::{ConfigFile, Format};
use crate::config::{Config, Site};
use crate::host;
use crate::server::{Addresses, Server};

/// Lines waiting for standard error. Further ones are dropped and counted: no core waits for it.
const LOG_LINES: usize = 16_384;
const LOG_REST: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: ConfigFile,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let site = Site::load(&args.config.path)?;
    let (_flush_on_exit, dropped_log_lines) = start_logging()?;
    prepare_host(&site.config);
    // A thread that panics must take the process with it, not leave its share unserved.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(async {
            let (mut terminate, mut interrupt) = (
                signal(SignalKind::terminate())?,
                signal(SignalKind::interrupt())?,
            );
            let server = Server::start(site, dropped_log_lines)?;
            announce(&server.addresses, format)?;
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            tracing::info!("stopping");
            Ok(())
        })
}

/// Rests after each flush. The lines of that time then queue without waking the log's thread,
/// which would cost a core more than making them does.
struct Unhurried<W>(W);

impl<W: Write> Write for Unhurried<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush().inspect(|()| std::thread::sleep(LOG_REST))
    }
}

fn start_logging() -> anyhow::Result<(WorkerGuard, ErrorCounter)> {
    let filter = std::env::var("MCDATA_LOG").unwrap_or_else(|_| "info".into());
    let filter =
        EnvFilter::try_new(filter).context("MCDATA_LOG is not a filter such as `debug`")?;
    let (writer, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(LOG_LINES)
        .finish(Unhurried(BufWriter::new(io::stderr())));
    let dropped = writer.error_counter();
    let colour = io::stderr().is_terminal();
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_ansi(colour)
        .with_writer(writer)
        .init();
    Ok((guard, dropped))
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

fn announce(addresses: &Addresses, format: Format) -> std::io::Result<()> {
    let sip: Vec<_> = addresses.sip.iter().map(ToString::to_string).collect();
    let msrp: Vec<_> = addresses
        .msrp
        .iter()
        .flatten()
        .map(|address| format!("tcp:{address}"))
        .collect();
    let (admin, cores) = (addresses.admin, addresses.msrp.len());
    let text = format!(
        "mcdata is ready on {cores} core{}\n  SIP    {}\n  MSRP   {}\n  admin  {}",
        if cores == 1 { "" } else { "s" },
        sip.join(" "),
        msrp.join(" "),
        admin.map_or("off".into(), |address| format!("http://{address}/metrics")),
    );
    format.print(
        text,
        json!({ "sip": sip, "msrp": msrp, "admin": admin, "cores": cores }),
    )
}
