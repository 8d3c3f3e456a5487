//! `mcdata init`: writes a new site.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use serde_json::json;

use super::Format;
use crate::config::{NewSite, write_site};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder to write into; it is created if need be
    dir: PathBuf,
    /// The SIP port, for UDP and TCP; 0 is any free port
    #[arg(long, value_name = "PORT", default_value_t = 5060)]
    sip_port: u16,
    /// The first core's MSRP port; 0 is any free port
    #[arg(long, value_name = "PORT", default_value_t = 2855)]
    msrp_port: u16,
    /// The port of /healthz, /readyz and /metrics; 0 is any free port
    #[arg(long, value_name = "PORT", default_value_t = 9090)]
    admin_port: u16,
    /// How many cores to serve on [default: all]
    #[arg(long, value_name = "N")]
    cores: Option<usize>,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let site = NewSite {
        sip: loopback(args.sip_port),
        msrp: loopback(args.msrp_port),
        admin: loopback(args.admin_port),
        cores: args.cores,
    };
    let config = write_site(&args.dir, &site)?;
    let text = format!(
        "Wrote mcdata.toml, directory.toml and jwks.json (keep it secret) in {}.\n\
         The users are alice, bob, carol and dave; the first three are in the group station.\n\
         In that folder, start with `mcdata serve`.",
        args.dir.display()
    );
    Ok(format.print(text, json!({ "config": config.to_string_lossy() }))?)
}
