//! Finds a server's admin listener and its token, and makes requests to it.

use std::io::ErrorKind;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http1;
use hyper::{Method, Request, StatusCode, header};
use hyper_util::rt::TokioIo;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::commands::ConfigFile;
use crate::config::{AdminToken, Config, reach_locally, read_text};
use crate::terminal;

/// Longer than the server gives a request.
const PATIENCE: Duration = Duration::from_secs(15);
/// Room for a communication of 100,000 members with the longest IDs.
const ANSWER_BYTES: usize = 64 << 20;

#[derive(clap::Args)]
pub(super) struct ListenerArgs {
    #[command(flatten)]
    config: ConfigFile,
    /// The admin listener, as HOST:PORT. No site is read then [default: the site's admin.listen]
    #[arg(long, value_name = "ADDRESS")]
    admin: Option<String>,
    /// A file that holds the admin token [default: the site's admin.token-file]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

pub(super) struct Listener {
    address: SocketAddr,
    token: Option<AdminToken>,
}

impl ListenerArgs {
    pub(super) fn resolve(&self) -> anyhow::Result<Listener> {
        let mut token = self.token_file.as_deref().map(read_token).transpose()?;
        // The site's token goes only to the site's own listener.
        let address = match &self.admin {
            Some(address) => look_up(address)?,
            None => {
                let site = Config::load(&self.config.path)?;
                if token.is_none() {
                    token = site.admin.token()?;
                }
                own_listener(&site, &self.config.path)?
            }
        };
        let address = reach_locally(address);
        Ok(Listener { address, token })
    }
}

fn read_token(path: &Path) -> anyhow::Result<AdminToken> {
    (read_text(path)?.parse()).map_err(|why| anyhow!("{}: {why}", path.display()))
}

fn look_up(address: &str) -> anyhow::Result<SocketAddr> {
    // A name such as localhost has both kinds, and a new site listens on IPv4.
    (address.to_socket_addrs().ok())
        .and_then(|found| found.min_by_key(SocketAddr::is_ipv6))
        .with_context(|| format!("cannot find the listener {address:?}; write it as HOST:PORT"))
}

fn own_listener(site: &Config, path: &Path) -> anyhow::Result<SocketAddr> {
    let address = site.admin.listen.with_context(|| {
        let path = path.display();
        format!("{path} has no admin listener; set `listen` under [admin] and restart the server")
    })?;
    ensure!(
        address.port() != 0,
        "the admin listener takes any free port; name the one that `mcdata serve` printed with --admin"
    );
    Ok(address)
}

impl Listener {
    pub(super) async fn get<T: DeserializeOwned>(&self, target: &str) -> anyhow::Result<T> {
        self.ask(Method::GET, target, String::new()).await
    }

    pub(super) async fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        body: Value,
    ) -> anyhow::Result<T> {
        self.ask(Method::POST, path, body.to_string()).await
    }

    async fn ask<T: DeserializeOwned>(
        &self,
        method: Method,
        target: &str,
        body: String,
    ) -> anyhow::Result<T> {
        let address = self.address;
        let mut request = Request::builder()
            .method(method)
            .uri(target)
            .header(header::HOST, address.to_string())
            .header(header::CONTENT_TYPE, "application/json");
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {}", token.expose()));
        }
        let (status, body) = timeout(PATIENCE, self.exchange(request.body(body.into())?))
            .await
            .map_err(|_| anyhow!("{address} did not answer within {PATIENCE:?}"))??;
        if status != StatusCode::OK {
            return Err(self.refusal(status, &body));
        }
        serde_json::from_slice(&body).map_err(|_| self.stranger("its answer is not what we expect"))
    }

    async fn exchange(&self, request: Request<Full<Bytes>>) -> anyhow::Result<(StatusCode, Bytes)> {
        let address = self.address;
        let stream = match TcpStream::connect(address).await {
            Ok(stream) => stream,
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
                bail!("nothing listens on {address}; is `mcdata serve` running?")
            }
            Err(error) => bail!("cannot connect to {address}: {error}"),
        };
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        // Its errors reach the request too.
        tokio::spawn(connection);
        let response = sender.send_request(request).await;
        let (head, body) = (response.map_err(|error| self.stranger(error))?).into_parts();
        let body = Limited::new(body, ANSWER_BYTES).collect().await;
        let body = body.map_err(|error| anyhow!("cannot read the answer of {address}: {error}"))?;
        Ok((head.status, body.to_bytes()))
    }

    fn refusal(&self, status: StatusCode, body: &[u8]) -> anyhow::Error {
        let address = self.address;
        let answer: Value = serde_json::from_slice(body).unwrap_or_default();
        match (status, answer["error"].as_str()) {
            (StatusCode::UNAUTHORIZED, _) if self.token.is_none() => {
                anyhow!("{address} needs the admin token; name its file with --token-file")
            }
            (StatusCode::UNAUTHORIZED, _) => anyhow!(
                "{address} does not accept this admin token; \
                 it has what was in admin.token-file at its start or last reload"
            ),
            (_, Some(why)) => anyhow!("{}", terminal::escape(why)),
            (_, None) => self.stranger(format!("it answers {status}")),
        }
    }

    fn stranger(&self, sign: impl std::fmt::Display) -> anyhow::Error {
        let address = self.address;
        anyhow!("is {address} the admin listener of this version of mcdata? {sign}")
    }
}
