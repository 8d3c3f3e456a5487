//! `mcdata demo`: the main job from end to end, on a temporary site.

mod child;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use indicatif::DecimalBytes;
use mcdata_client::{Client, Error, McdataId, Transport};
use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::child::Server;
use super::Format;
use super::client::{
    Account, Line, Pattern, block_on, explain, progress_bar, show_progress, unless_stopped,
};
use crate::config::{NewSite, write_site};

const CORES: u16 = 2;
const SENDER: &str = "alice";
const RECIPIENTS: [&str; 3] = ["bob", "carol", "dave"];
const TEXT: &str = "Smoke at gate 4. The site map follows.";
/// How long the recipients may take after the server has accepted the content.
const STRAGGLE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file to send [default: a generated one]
    file: Option<PathBuf>,
    /// The size of the generated file
    #[arg(
        long,
        value_name = "BYTES",
        default_value_t = 20_000_000,
        conflicts_with = "file"
    )]
    file_bytes: u64,
    /// Put SIP on this port and MSRP on the next two [default: any free ports]
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..=i64::from(u16::MAX - CORES)))]
    port: Option<u16>,
}

struct User {
    name: &'static str,
    id: McdataId,
    client: Client,
}

struct Demo {
    sender: User,
    recipients: Vec<User>,
    format: Format,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let folder = tempfile::Builder::new().prefix("mcdata-demo-").tempdir()?;
    let result = block_on(unless_stopped(demonstrate(args, folder.path(), format)));
    result.map_err(|error| explain(format, error))
}

async fn demonstrate(args: Args, folder: &Path, format: Format) -> anyhow::Result<()> {
    let file = args
        .file
        .clone()
        .unwrap_or_else(|| folder.join("site-map.bin"));
    if args.file.is_none() {
        Pattern::random().write_file(&file, args.file_bytes).await?;
    }
    let bytes = file
        .metadata()
        .with_context(|| format!("cannot read {}", file.display()))?
        .len();

    let loopback = |port: Option<u16>| SocketAddr::from((Ipv4Addr::LOCALHOST, port.unwrap_or(0)));
    let site = NewSite {
        sip: loopback(args.port),
        msrp: loopback(args.port.map(|port| port + 1)),
        admin: loopback(None),
        cores: Some(CORES.into()),
    };
    let config = write_site(&folder.join("site"), &site)?;
    let (server, address) = Server::start(&config).await?;
    let json = json!({ "event": "started", "sip": address.to_string(), "cores": CORES });
    Line::new(
        format!("A server is running on {address} with {CORES} cores."),
        json,
    )
    .print(format)
    .await?;

    let demo = Demo::log_on(
        &Account::from_site(&config, Some((Transport::Tcp, address)), None)?,
        format,
    )
    .await?;
    demo.send_text().await?;
    demo.send_file(&file, bytes, folder).await?;
    for user in demo.recipients.iter().chain([&demo.sender]) {
        user.client.close().await?;
    }
    let peak = server.peak_bytes();
    server.stop().await?;
    let shown = peak.map_or("unknown".to_owned(), |bytes| {
        DecimalBytes(bytes).to_string()
    });
    let json = json!({ "event": "done", "server-peak-bytes": peak });
    Line::new(
        format!("Every byte arrived. The server's peak memory was {shown}."),
        json,
    )
    .print(format)
    .await
}

impl Demo {
    async fn log_on(account: &Account, format: Format) -> anyhow::Result<Self> {
        let log_on = async |name| {
            let id = account.user(name)?;
            anyhow::Ok(User {
                name,
                client: account.log_on(&id).await?.0,
                id,
            })
        };
        let (sender, mut recipients) = (log_on(SENDER).await?, Vec::new());
        for name in RECIPIENTS {
            recipients.push(log_on(name).await?);
        }
        let text = format!("Logged on: {SENDER}, {}.", RECIPIENTS.join(", "));
        let json = json!({ "event": "logged-on", "sender": SENDER, "recipients": RECIPIENTS });
        Line::new(text, json).print(format).await?;
        Ok(Self {
            sender,
            recipients,
            format,
        })
    }

    fn list(&self) -> Vec<McdataId> {
        self.recipients.iter().map(|user| user.id.clone()).collect()
    }

    async fn send_text(&self) -> anyhow::Result<()> {
        let text = format!("{SENDER} forms an ad hoc group and sends {TEXT:?}");
        Line::new(text, json!({ "event": "sending", "text": TEXT }))
            .print(self.format)
            .await?;
        let start = Instant::now();
        let mut receiving = JoinSet::new();
        for user in &self.recipients {
            let (name, client) = (user.name, user.client.clone());
            let sender = self.sender.id.clone();
            receiving.spawn_local(async move {
                let message = client.incoming().await?.accept()?.receive().await.map_err(Error::Ended)?;
                let seconds = start.elapsed().as_secs_f64();
                ensure!(message.text().as_deref() == Some(TEXT) && message.sender == Some(sender), "{name} got another message");
                let json = json!({ "event": "message", "user": name, "bytes": TEXT.len(), "seconds": seconds });
                Ok(Line::new(format!("  {name:<5} got it after {:.1} ms", seconds * 1e3), json))
            });
        }
        self.sender
            .client
            .send_text(&self.sender.id, &self.list(), TEXT)
            .await?;
        self.show(receiving).await
    }

    async fn send_file(&self, file: &Path, bytes: u64, folder: &Path) -> anyhow::Result<()> {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let text = format!("{SENDER} sends the file {name} ({})", DecimalBytes(bytes));
        Line::new(
            text,
            json!({ "event": "sending", "name": name, "bytes": bytes }),
        )
        .print(self.format)
        .await?;
        let mut receiving = JoinSet::new();
        for user in &self.recipients {
            let (name, client) = (user.name, user.client.clone());
            let downloads = folder.join(name);
            std::fs::create_dir(&downloads)?;
            receiving.spawn_local(async move {
                let incoming = client.incoming().await?;
                let start = Instant::now();
                let saved = incoming.save(&downloads, |_| ()).await.with_context(|| format!("{name} did not get the file"))?;
                let seconds = start.elapsed().as_secs_f64();
                ensure!(saved.hash_verified && saved.size == bytes, "{name} got another file");
                let rate = bytes as f64 / seconds / 1e6;
                let json = json!({ "event": "file", "user": name, "bytes": saved.size, "seconds": seconds });
                Ok(Line::new(format!("  {name:<5} saved it in {seconds:.2} s ({rate:.0} MB/s), hash verified"), json))
            });
        }
        let (bar, list) = (progress_bar(self.format, bytes), self.list());
        let sent = self
            .sender
            .client
            .send_file(&self.sender.id, &list, file, |progress| {
                show_progress(&bar, progress)
            })
            .await;
        drop(bar);
        if sent.is_err() {
            // A recipient's own trouble, such as a full disk, is the better explanation.
            while let Some(received) = receiving.try_join_next() {
                received??;
            }
        }
        sent.with_context(|| format!("cannot send {}", file.display()))?;
        self.show(receiving).await
    }

    async fn show(&self, mut receiving: JoinSet<anyhow::Result<Line>>) -> anyhow::Result<()> {
        while let Some(line) = timeout(STRAGGLE, receiving.join_next())
            .await
            .context("a recipient got nothing")?
        {
            line??.print(self.format).await?;
        }
        Ok(())
    }
}
