//! `mcdata.toml`.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;
use mcdata_bodies::PublicIdentity;

use super::operation::{Admin, Io, Log, LogFormat};
use super::table::{Document, Table, Value};
use super::text::NamedFile;
use super::{ConfigError, Host, Listener, Transport, address};

/// The size of the kernel's default CPU set, which the cores are pinned through.
const MAX_CORES: usize = 1024;
const MAX_DRAIN_SECONDS: u64 = 86_400;
pub(super) const DEFAULT_DIRECTORY: &str = "directory.toml";

/// The settings of a node, with the defaults filled in and the paths resolved.
#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub(crate) domain: Host,
    /// The public service identity that clients address.
    pub(crate) psi: PublicIdentity,
    /// At least 1.
    pub(crate) cores: usize,
    pub(crate) io: Io,
    /// How long transfers that are under way may go on after SIGTERM.
    pub(crate) drain: Duration,
    pub(crate) data_dir: PathBuf,
    pub(crate) directory: NamedFile,
    /// The folder of 3GPP XML documents.
    pub(crate) documents: Option<NamedFile>,
    pub(crate) sip: Sip,
    pub(crate) msrp: Msrp,
    pub(crate) admin: Admin,
    pub(crate) log: Log,
    pub(crate) tokens: Tokens,
    pub(crate) limits: Limits,
}

#[derive(Clone, Debug)]
pub(crate) struct Sip {
    /// Never empty.
    pub(crate) listen: Vec<Listener>,
    pub(crate) trusted: Vec<IpNet>,
    /// It is trusted, and one of `listen` can reach it.
    pub(crate) next_hop: Option<Listener>,
    /// Set whenever a listener is a wildcard.
    pub(crate) advertise: Option<Host>,
    /// Whether a client beyond loopback may log on directly over UDP, which can be spoofed.
    pub(crate) udp_log_on: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Msrp {
    /// TCP, and never empty. Core n listens on the port + n, which fits, or on any if it is 0.
    pub(crate) listen: Vec<SocketAddr>,
    /// Set whenever a listener is a wildcard.
    pub(crate) advertise: Option<Host>,
    /// Where the server may connect, besides a client's own address.
    pub(crate) connect_to: Vec<(IpNet, RangeInclusive<u16>)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Tokens {
    pub(crate) jwks: NamedFile,
    pub(crate) issuer: Option<String>,
    pub(crate) audience: Option<String>,
}

/// Each is positive, and holds per core unless it says otherwise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// Per communication.
    pub(crate) log_bytes: usize,
    pub(crate) core_log_bytes: usize,
    /// Per node.
    pub(crate) spool_bytes: u64,
    pub(crate) sip_connections: usize,
    pub(crate) msrp_connections: usize,
    pub(crate) communications: usize,
    pub(crate) legs: usize,
    pub(crate) subscriptions: usize,
    pub(crate) selections: usize,
    /// Per node.
    pub(crate) bindings: usize,
}

pub(super) fn parse(file: &Path, text: &str) -> Result<Config, ConfigError> {
    let settings = [
        "domain",
        "psi",
        "cores",
        "io",
        "drain-seconds",
        "data-dir",
        "directory",
        "documents",
    ];
    let tables = ["sip", "msrp", "admin", "log", "tokens", "limits"];
    let reserved = ["role", "tls", "http", "cluster"];
    let document = Document::parse(file, text)?;
    let root = document.root(&[&settings[..], &tables, &reserved].concat())?;
    root.unsupported(&reserved)?;

    let folder = file.parent().unwrap_or(Path::new(""));
    let domain = root.require("domain")?.parse()?;
    let cores = cores(&root)?;
    let drain = root.optional("drain-seconds", |value| value.up_to(MAX_DRAIN_SECONDS))?;
    let mut ports = Ports::default();
    Ok(Config {
        psi: psi(&root, &domain)?,
        domain,
        cores,
        io: root.optional("io", Value::parse)?.unwrap_or(Io::Auto),
        drain: Duration::from_secs(drain.unwrap_or(20)),
        data_dir: named_file(&root, "data-dir", "data", folder)?.path,
        directory: named_file(&root, "directory", DEFAULT_DIRECTORY, folder)?,
        documents: root.optional("documents", |_| named_file(&root, "documents", "", folder))?,
        sip: sip(&root, &mut ports)?,
        msrp: msrp(&root, cores, &mut ports)?,
        admin: admin(&root, folder, &mut ports)?,
        log: log(&root, folder)?,
        tokens: tokens(&root, folder)?,
        limits: limits(&root)?,
    })
}

fn psi(root: &Table<'_>, domain: &Host) -> Result<PublicIdentity, ConfigError> {
    let psi = root.optional("psi", Value::parse)?;
    match psi.map_or_else(
        || PublicIdentity::parse(&format!("sip:mcdata@{domain}")),
        Ok,
    ) {
        Ok(psi) if psi.as_str().starts_with("sip") => Ok(psi),
        Ok(_) => Err(root.location("psi").error("expected a SIP URI")),
        Err(error) => Err(root.location("domain").error(error)),
    }
}

fn cores(root: &Table<'_>) -> Result<usize, ConfigError> {
    match root.optional("cores", Value::positive)? {
        Some(cores @ ..=MAX_CORES) => Ok(cores),
        Some(_) => Err(root.location("cores").error(format!("at most {MAX_CORES}"))),
        None => Ok(std::thread::available_parallelism().map_or(1, |n| n.get().min(MAX_CORES))),
    }
}

fn named_file(
    table: &Table<'_>,
    key: &str,
    default: &str,
    folder: &Path,
) -> Result<NamedFile, ConfigError> {
    let name = table.optional(key, Value::string)?;
    Ok(NamedFile {
        path: folder.join(name.as_deref().unwrap_or(default)),
        named_at: table.location(key),
    })
}

fn sip(root: &Table<'_>, ports: &mut Ports) -> Result<Sip, ConfigError> {
    let table = root.table(
        "sip",
        &["listen", "trusted", "advertise", "udp-log-on", "next-hop"],
    )?;
    let listen = listeners(&table, |item, listener| ports.claim(item, listener, 1))?;
    let trusted = table.list("trusted", |item| item.parse_with(address::network))?;
    Ok(Sip {
        next_hop: table.optional("next-hop", |value| next_hop(value, &listen, &trusted))?,
        listen,
        trusted,
        advertise: table.optional("advertise", Value::parse)?,
        udp_log_on: table
            .optional("udp-log-on", Value::boolean)?
            .unwrap_or(false),
    })
}

fn next_hop(
    value: &Value<'_>,
    listen: &[Listener],
    trusted: &[IpNet],
) -> Result<Listener, ConfigError> {
    let hop: Listener = value.parse()?;
    let (ip, port) = (hop.address.ip(), hop.address.port());
    let is_ours = |it: &Listener| {
        let own = it.address.ip();
        it.address.port() == port && (own == ip || own.is_unspecified() && ip.is_loopback())
    };
    let fault = if ip.is_unspecified() || port == 0 {
        "expected the SIP core's own address and port".to_owned()
    } else if listen.iter().any(is_ours) {
        format!("{} is one of this server's own listeners", hop.address)
    } else if !trusted.iter().any(|range| range.contains(&ip)) {
        format!("{ip} is not in sip.trusted, so nobody could log on through it")
    } else if hop.choose_local(listen).is_none() {
        format!("sip.listen has no listener with the transport and the kind of address of {hop}")
    } else {
        return Ok(hop);
    };
    Err(value.error(fault))
}

fn msrp(root: &Table<'_>, cores: usize, ports: &mut Ports) -> Result<Msrp, ConfigError> {
    let table = root.table("msrp", &["listen", "advertise", "connect-to"])?;
    let listen = listeners(&table, |item, listener| match listener.transport {
        // The relay of IP connectivity has the same ports for UDP.
        Transport::Tcp => [Transport::Tcp, Transport::Udp]
            .into_iter()
            .try_for_each(|transport| {
                ports.claim(
                    item,
                    Listener {
                        transport,
                        ..listener
                    },
                    cores,
                )
            }),
        Transport::Udp => Err(item.error("MSRP does not run over UDP; write tcp:ADDRESS:PORT")),
    })?;
    Ok(Msrp {
        listen: listen.iter().map(|listener| listener.address).collect(),
        advertise: table.optional("advertise", Value::parse)?,
        connect_to: table.list("connect-to", |item| item.parse_with(address::destination))?,
    })
}

fn listeners(
    table: &Table<'_>,
    mut check: impl FnMut(&Value<'_>, Listener) -> Result<(), ConfigError>,
) -> Result<Vec<Listener>, ConfigError> {
    let listeners = table.list("listen", |item| {
        let listener: Listener = item.parse()?;
        if listener.address.ip().is_unspecified() && table.get("advertise").is_none() {
            return Err(item.error(format!(
                "{listener} is a wildcard; set `advertise` to the address that peers should use"
            )));
        }
        check(item, listener).map(|()| listener)
    })?;
    if listeners.is_empty() {
        return Err(table
            .location("listen")
            .error("at least one listener is required"));
    }
    Ok(listeners)
}

fn admin(root: &Table<'_>, folder: &Path, ports: &mut Ports) -> Result<Admin, ConfigError> {
    let table = root.table("admin", &["listen", "token-file"])?;
    let token_file = table.optional("token-file", |_| {
        named_file(&table, "token-file", "", folder)
    })?;
    let listen = table.optional("listen", |value| {
        let address = value.parse_with(address::socket_address)?;
        if !address.ip().is_loopback() && token_file.is_none() {
            return Err(value.error(format!(
                "other machines can reach {address}; name a file with a secret in `token-file`"
            )));
        }
        let transport = Transport::Tcp;
        ports.claim(value, Listener { transport, address }, 1)?;
        Ok(address)
    })?;
    Ok(Admin { listen, token_file })
}

fn log(root: &Table<'_>, folder: &Path) -> Result<Log, ConfigError> {
    let table = root.table("log", &["format", "lines-per-second", "records"])?;
    let records = table.optional("records", Value::string)?;
    Ok(Log {
        format: table
            .optional("format", Value::parse)?
            .unwrap_or(LogFormat::Text),
        lines_per_second: table
            .optional("lines-per-second", Value::positive)?
            .unwrap_or(100),
        records: records.map(|name| folder.join(name)),
    })
}

fn tokens(root: &Table<'_>, folder: &Path) -> Result<Tokens, ConfigError> {
    let table = root.table("tokens", &["jwks", "issuer", "audience"])?;
    Ok(Tokens {
        jwks: named_file(&table, "jwks", "jwks.json", folder)?,
        issuer: table.optional("issuer", Value::string)?,
        audience: table.optional("audience", Value::string)?,
    })
}

fn limits(root: &Table<'_>) -> Result<Limits, ConfigError> {
    let keys = [
        "log-bytes",
        "core-log-bytes",
        "spool-bytes",
        "sip-connections",
        "msrp-connections",
        "communications",
        "legs",
        "subscriptions",
        "selections",
        "bindings",
    ];
    let table = root.table("limits", &keys)?;
    let limit = |key| table.optional(key, Value::positive);
    Ok(Limits {
        log_bytes: limit("log-bytes")?.unwrap_or(32 << 20),
        core_log_bytes: limit("core-log-bytes")?.unwrap_or(256 << 20),
        spool_bytes: table
            .optional("spool-bytes", Value::positive)?
            .unwrap_or(8_000_000_000),
        sip_connections: limit("sip-connections")?.unwrap_or(20_000),
        msrp_connections: limit("msrp-connections")?.unwrap_or(100_000),
        communications: limit("communications")?.unwrap_or(20_000),
        legs: limit("legs")?.unwrap_or(100_000),
        subscriptions: limit("subscriptions")?.unwrap_or(100_000),
        selections: limit("selections")?.unwrap_or(1024),
        bindings: limit("bindings")?.unwrap_or(1_000_000),
    })
}

/// The listeners so far, each with the last port that it takes.
#[derive(Default)]
struct Ports(Vec<(Listener, u16)>);

impl Ports {
    /// Takes `count` ports from the listener's on, so that a clash is found before any `bind`.
    fn claim(
        &mut self,
        value: &Value<'_>,
        listener: Listener,
        count: usize,
    ) -> Result<(), ConfigError> {
        let (ip, first) = (listener.address.ip(), listener.address.port());
        if first == 0 {
            return Ok(());
        }
        let last = u16::try_from(usize::from(first) + count - 1).map_err(|_| {
            value.error(format!(
                "{count} cores need a port each from {first} on, which passes 65535"
            ))
        })?;
        for (other, other_last) in &self.0 {
            let (other_ip, other_first) = (other.address.ip(), other.address.port());
            let wildcard = ip.is_unspecified() || other_ip.is_unspecified();
            if other.transport == listener.transport
                && (ip == other_ip || (wildcard && ip.is_ipv4() == other_ip.is_ipv4()))
                && first.max(other_first) <= last.min(*other_last)
            {
                let port = first.max(other_first);
                return Err(value.error(format!(
                    "{listener} and {other} both need port {port} (MSRP takes one for each core, for TCP and UDP)"
                )));
            }
        }
        self.0.push((listener, last));
        Ok(())
    }
}
