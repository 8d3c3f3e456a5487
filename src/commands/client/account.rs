//! Which server a command talks to, as whom, and with which token.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use mcdata_bodies::PublicIdentity;
use mcdata_client::{
    AccessToken, Client, FunctionalAlias, GroupId, LogOn, McdataId, Point, Target, Transport,
};
use mcdata_security::{Signer, unverified_mcdata_id};
use mcdata_sip::Uri;

use super::presence::PresenceArgs;
use crate::commands::{ConfigFile, now_unix_secs};
use crate::config::{self, Config, Host, read_text, user_id};

const SIP_PORT: u16 = 5060;
const TOKEN_LIFETIME_SECS: u64 = 24 * 3600;
/// How often a command that keeps running makes a new token, or looks for one in its file.
const MINT_EVERY: Duration = Duration::from_secs(3600);
const REREAD_EVERY: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(in crate::commands) struct ServerArgs {
    #[command(flatten)]
    config: ConfigFile,
    /// The server, as [tcp:|udp:]HOST[:PORT] [default: the site's own listener]
    #[arg(long, value_name = "ADDRESS")]
    server: Option<String>,
    /// An address besides the server's to which MSRP connections and tunnels may go
    #[arg(long, value_name = "IP")]
    msrp_host: Vec<IpAddr>,
}

#[derive(clap::Args)]
pub(in crate::commands) struct AccountArgs {
    /// The user to log on as; `alice` stands for sip:alice@DOMAIN
    #[arg(long = "as", value_name = "USER")]
    user: String,
    #[command(flatten)]
    server: ServerArgs,
    /// A file that holds the user's access token [default: sign one with the site's key]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The server's public service identity [default: the site's, or sip:mcdata@DOMAIN]
    #[arg(long, value_name = "URI")]
    psi: Option<PublicIdentity>,
    #[command(flatten)]
    presence: PresenceArgs,
}

enum Tokens {
    Key(Box<Signer>),
    File(PathBuf),
}

/// All that logging on takes.
pub(in crate::commands) struct Account {
    pub(in crate::commands) config: mcdata_client::Config,
    domain: Host,
    tokens: Tokens,
    presence: PresenceArgs,
}

impl ServerArgs {
    /// The account of whoever holds the site's key.
    pub(in crate::commands) fn site_account(&self) -> anyhow::Result<Account> {
        self.account(None)
    }

    fn account(&self, token_file: Option<&Path>) -> anyhow::Result<Account> {
        let server = self.server.as_deref().map(resolve).transpose()?;
        let mut account = match (server, token_file) {
            (Some(server), Some(path)) => Account::from_token(server, path)?,
            _ => Account::from_site(&self.config.path, server, token_file)?,
        };
        account.config.msrp_hosts.extend(&self.msrp_host);
        Ok(account)
    }
}

impl AccountArgs {
    pub(in crate::commands) fn resolve(&self) -> anyhow::Result<(Account, McdataId)> {
        let mut account = self.server.account(self.token_file.as_deref())?;
        if let Some(psi) = &self.psi {
            account.config.psi = psi.clone();
        }
        self.presence.configure(&mut account.config);
        account.presence = self.presence.clone();
        let user = account.user(&self.user)?;
        Ok((account, user))
    }
}

impl Account {
    pub(in crate::commands) fn from_site(
        path: &Path,
        server: Option<(Transport, SocketAddr)>,
        token_file: Option<&Path>,
    ) -> anyhow::Result<Self> {
        let site = Config::load(path)?;
        let (transport, address) = server.map_or_else(|| own_listener(&site), Ok)?;
        let mut config = mcdata_client::Config::new(transport, address, &site.domain.to_string())?;
        config.psi = site.psi.clone();
        config.msrp_hosts.extend(
            site.msrp
                .listen
                .iter()
                .map(SocketAddr::ip)
                .filter(|ip| !ip.is_unspecified()),
        );
        if let Some(Host::Ip(ip)) = site.msrp.advertise {
            config.msrp_hosts.push(ip);
        }
        let tokens = match token_file {
            Some(path) => Tokens::File(path.to_owned()),
            None => Tokens::Key(Box::new(site.signer()?)),
        };
        Ok(Self {
            config,
            domain: site.domain,
            tokens,
            presence: PresenceArgs::default(),
        })
    }

    /// Away from the site, the domain is that of the token's user.
    fn from_token(
        (transport, address): (Transport, SocketAddr),
        path: &Path,
    ) -> anyhow::Result<Self> {
        let id = unverified_mcdata_id(read_token(path)?.expose()).ok();
        let domain = id.and_then(|id| Uri::parse(&id).ok()?.host().parse::<Host>().ok());
        let domain = domain.with_context(|| {
            format!(
                "{} holds no access token for a SIP URI; `mcdata token USER` prints one",
                path.display()
            )
        })?;
        let config = mcdata_client::Config::new(transport, address, &domain.to_string())?;
        Ok(Self {
            config,
            domain,
            tokens: Tokens::File(path.to_owned()),
            presence: PresenceArgs::default(),
        })
    }

    pub(in crate::commands) fn user(&self, name: &str) -> anyhow::Result<McdataId> {
        user_id(name, &self.domain)
    }

    pub(in crate::commands) fn users<'a>(
        &self,
        names: impl Iterator<Item = &'a str>,
    ) -> anyhow::Result<Vec<McdataId>> {
        names.map(|name| self.user(name.trim())).collect()
    }

    /// Groups and aliases are named as users are.
    fn named<T: FromStr>(&self, name: &str, what: &str, example: &str) -> anyhow::Result<T> {
        let id = self.user(name.trim()).ok();
        id.and_then(|id| id.as_str().parse().ok()).with_context(|| {
            format!("{name:?} is not {what}; write a name such as {example}, or a SIP URI")
        })
    }

    pub(in crate::commands) fn group(&self, name: &str) -> anyhow::Result<GroupId> {
        self.named(name, "a group", "crew")
    }

    pub(in crate::commands) fn groups(&self, names: &[String]) -> anyhow::Result<Vec<GroupId>> {
        names.iter().map(|name| self.group(name)).collect()
    }

    pub(in crate::commands) fn alias(&self, name: &str) -> anyhow::Result<FunctionalAlias> {
        self.named(name, "a functional alias", "duty-officer")
    }

    /// As if `--alias` had it too.
    pub(in crate::commands) fn hold_alias(&mut self, name: &str) {
        self.presence.alias.push(name.to_owned());
    }

    /// Gives a request the first alias of `--alias`.
    pub(in crate::commands) fn sign(&self, target: Target) -> anyhow::Result<Target> {
        Ok(match self.presence.alias.first() {
            Some(name) => target.as_alias(self.alias(name)?),
            None => target,
        })
    }

    /// Spells out the short names of groups and aliases. All else is the server's to judge.
    pub(in crate::commands) fn criteria(&self, text: &str) -> String {
        let spelled = |term: &str| {
            let (kind, name) = term.split_once(':')?;
            let is_short =
                matches!(kind.trim(), "member" | "affiliated" | "alias") && !name.contains(':');
            let group = self.group(name).ok().filter(|_| is_short)?;
            Some(format!("{kind}:{group}"))
        };
        let terms = text
            .split(',')
            .map(|term| spelled(term).unwrap_or_else(|| term.to_owned()));
        terms.collect::<Vec<_>>().join(",")
    }

    pub(in crate::commands) fn location(&self) -> Option<Point> {
        self.presence.location
    }

    pub(in crate::commands) fn token(&self, user: &McdataId) -> anyhow::Result<AccessToken> {
        match &self.tokens {
            Tokens::Key(signer) => Ok(AccessToken::new(
                signer.sign(user.as_str(), now_unix_secs() + TOKEN_LIFETIME_SECS)?,
            )),
            Tokens::File(path) => read_token(path),
        }
    }

    pub(in crate::commands) async fn connect(&self) -> anyhow::Result<Client> {
        let connected = Client::connect(self.config.clone()).await;
        connected.with_context(|| format!("cannot reach {}", self.config.server))
    }

    /// A connection of the user's own, with all that the options ask for.
    pub(in crate::commands) async fn log_on(
        &self,
        user: &McdataId,
    ) -> anyhow::Result<(Client, LogOn)> {
        let client = self.connect().await?;
        let logged_on = client.log_on(user, self.token(user)?).await;
        let granted =
            logged_on.with_context(|| format!("{user} cannot log on at {}", self.config.server))?;
        if let Err(error) = self.presence.announce(self, &client, user).await {
            // Over UDP the server would not see the flow end.
            let _ = client.close().await;
            return Err(error);
        }
        Ok((client, granted))
    }

    /// Logs on again whenever there is a new token, and returns only if that fails.
    pub(in crate::commands) async fn renew(
        &self,
        client: &Client,
        user: &McdataId,
    ) -> anyhow::Error {
        let every = match self.tokens {
            Tokens::Key(_) => MINT_EVERY,
            Tokens::File(_) => REREAD_EVERY,
        };
        let mut current = None;
        loop {
            tokio::time::sleep(every).await;
            // A file that is being replaced is read again next time.
            if let Ok(token) = self.token(user)
                && current.replace(token.clone()).as_ref() != Some(&token)
                && let Err(error) = client.log_on(user, token).await
            {
                return error.into();
            }
        }
    }
}

fn read_token(path: &Path) -> anyhow::Result<AccessToken> {
    let text = read_text(path)?;
    ensure!(
        !text.trim().is_empty(),
        "{} is empty; `mcdata token USER` prints a token",
        path.display()
    );
    Ok(AccessToken::new(text.trim()))
}

/// The site's first TCP listener, or else its first.
fn own_listener(site: &Config) -> anyhow::Result<(Transport, SocketAddr)> {
    let listeners = &site.sip.listen;
    let tcp = listeners
        .iter()
        .find(|it| it.transport == config::Transport::Tcp);
    let (transport, address) = match tcp {
        Some(listener) => (Transport::Tcp, listener.address),
        None => (Transport::Udp, listeners[0].address),
    };
    if address.port() == 0 {
        bail!(
            "the site listens on any free port; name the one that `mcdata serve` printed with --server"
        );
    }
    Ok((transport, crate::config::reach_locally(address)))
}

fn resolve(server: &str) -> anyhow::Result<(Transport, SocketAddr)> {
    let (transport, host) = match server.split_once(':') {
        Some((scheme, host)) if scheme.eq_ignore_ascii_case("udp") => (Transport::Udp, host),
        Some((scheme, host)) if scheme.eq_ignore_ascii_case("tcp") => (Transport::Tcp, host),
        _ => (Transport::Tcp, server),
    };
    let found = host
        .to_socket_addrs()
        .or_else(|_| (host.trim_matches(['[', ']']), SIP_PORT).to_socket_addrs());
    // A name such as localhost has both kinds, and a new site listens on IPv4.
    let address = found
        .ok()
        .and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    let address = address
        .with_context(|| format!("cannot find the server {server:?}; write it as tcp:HOST:PORT"))?;
    Ok((transport, address))
}
