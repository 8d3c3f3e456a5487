//! `mcdata tunnel`: IP packets to and from one other user, as lines of hex or as UDP datagrams.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU64;

use anyhow::Context;
use mcdata_client::{
    EndCause, Error, Incoming, Kind, MAX_PACKET_BYTES, McdataId, Network, Target, Tunnel,
};
use serde_json::json;
use tokio::net::UdpSocket;
use tokio::sync::oneshot;

use super::Format;
use super::client::{Account, AccountArgs, Line, read_lines, run_attended, stop_signal};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("peer").required(true))]
pub(crate) struct Args {
    #[command(flatten)]
    account: AccountArgs,
    /// Open a tunnel to this user
    #[arg(long, value_name = "USER", group = "peer")]
    to: Option<String>,
    /// Open a tunnel to whoever holds this functional alias
    #[arg(long, value_name = "ALIAS", group = "peer")]
    to_alias: Option<String>,
    /// Wait for a tunnel from one of these users, or with no value from anybody
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', num_args = 0..=1, group = "peer")]
    accept: Option<Vec<String>>,
    /// A priority for the other side's application
    #[arg(long, value_name = "N", conflicts_with = "accept")]
    priority: Option<u32>,
    /// With --accept, the data host to tell the caller of
    #[arg(long, value_name = "IP", conflicts_with_all = ["to", "to_alias"])]
    data_host: Option<IpAddr>,
    /// With --accept, the DNS server to tell the caller of
    #[arg(long, value_name = "IP", conflicts_with_all = ["to", "to_alias"])]
    dns_server: Option<IpAddr>,
    /// Exchange the packets with this UDP address, one to a datagram [default: as lines of hex on
    /// standard input and output]
    #[arg(long, value_name = "IP:PORT")]
    bridge: Option<SocketAddr>,
    /// Our end of --bridge
    #[arg(
        long,
        value_name = "IP:PORT",
        default_value = "127.0.0.1:0",
        requires = "bridge"
    )]
    bridge_from: SocketAddr,
    /// Hang up after receiving this many packets, and not at the end of input
    #[arg(long, value_name = "N")]
    count: Option<NonZeroU64>,
}

impl Args {
    /// `None` if we wait to be called.
    fn target(&self, account: &Account) -> anyhow::Result<Option<Target>> {
        let target = match (&self.to, &self.to_alias) {
            (Some(user), _) => Target::user(account.user(user)?),
            (_, Some(alias)) => Target::alias(account.alias(alias)?),
            _ => return Ok(None),
        };
        let target = self
            .priority
            .into_iter()
            .fold(target, Target::user_priority);
        account.sign(target).map(Some)
    }
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (mut account, user) = args.account.resolve()?;
    let to = args.target(&account)?;
    let callers = account.users(args.accept.iter().flatten().map(String::as_str))?;
    account.config.accepts_tunnels = to.is_none();
    let (offer, offered) = oneshot::channel();
    let mut offer = Some(offer);
    let take = move |incoming: Incoming| {
        let invitation = incoming.invitation();
        let is_known = (invitation.caller.as_ref()).is_some_and(|it| callers.contains(it));
        let is_wanted = invitation.kind == Kind::Tunnel && (is_known || callers.is_empty());
        match offer.take_if(|_| is_wanted) {
            Some(offer) => offer.send(incoming).err(),
            None => Some(incoming),
        }
    };
    run_attended(&account, &user, format, take, async |client| {
        let stop = stop_signal()?;
        let carrying = async {
            let bridge = open_bridge(&args).await?;
            let tunnel = match to {
                Some(to) => client.open_tunnel(&user, to).await?,
                None => accept(&args, &user, offered, format).await?,
            };
            established(&tunnel, bridge.as_ref())?.print(format).await?;
            carry(&args, &tunnel, bridge.as_ref(), format).await
        };
        tokio::select! {
            result = carrying => result,
            () = stop => Ok(()),
        }
    })
}

async fn open_bridge(args: &Args) -> anyhow::Result<Option<UdpSocket>> {
    let Some(remote) = args.bridge else {
        return Ok(None);
    };
    let opening = async {
        let socket = UdpSocket::bind(args.bridge_from).await?;
        socket.connect(remote).await?;
        io::Result::Ok(Some(socket))
    };
    (opening.await).with_context(|| format!("cannot bridge from {} to {remote}", args.bridge_from))
}

async fn accept(
    args: &Args,
    user: &McdataId,
    offered: oneshot::Receiver<Incoming>,
    format: Format,
) -> anyhow::Result<Tunnel> {
    let text = format!("* Logged on as {user}, and waiting for a tunnel.");
    let json = json!({ "event": "logged-on", "user": user.as_str() });
    Line::new(text, json).print(format).await?;
    let network = Network {
        data_host: args.data_host,
        dns_server: args.dns_server,
    };
    Ok(offered.await?.accept_tunnel(network).await?)
}

fn established(tunnel: &Tunnel, bridge: Option<&UdpSocket>) -> io::Result<Line> {
    let details = tunnel.details();
    let peer = details.peer.as_ref().map(McdataId::as_str);
    let [data_host, dns_server] =
        [details.network.data_host, details.network.dns_server].map(|it| Some(it?.to_string()));
    let bridge = bridge.map(UdpSocket::local_addr).transpose()?;
    let bridge = bridge.map(|address| address.to_string());
    let mut text = format!("* The tunnel with {} is open", peer.unwrap_or("the caller"));
    for (label, value) in [
        ("data host", &data_host),
        ("DNS server", &dns_server),
        ("bridged at", &bridge),
    ] {
        text.extend(value.iter().flat_map(|value| ["; ", label, " ", value]));
    }
    let json = json!({
        "event": "established", "peer": peer, "data-host": data_host, "dns-server": dns_server,
        "bridge": bridge,
    });
    Ok(Line::about(&details, text + ".", json))
}

async fn carry(
    args: &Args,
    tunnel: &Tunnel,
    bridge: Option<&UdpSocket>,
    format: Format,
) -> anyhow::Result<()> {
    let sending = async {
        let sent = match bridge {
            Some(bridge) => send_datagrams(tunnel, bridge).await,
            None => send_lines(tunnel).await,
        };
        match sent {
            // The receiving half says so, after the packets that have arrived.
            Err(error) if matches!(error.downcast_ref(), Some(Error::Ended(_))) => {}
            Ok(()) if args.accept.is_some() || args.count.is_some() => {}
            other => return other,
        }
        std::future::pending().await
    };
    tokio::select! {
        result = sending => result,
        result = receive(tunnel, bridge, args.count, format) => result,
    }
}

fn from_hex(line: &[u8]) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|it| it as u8);
    let (pairs, []) = line.as_chunks() else {
        return None;
    };
    let bytes = (pairs.iter()).map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?));
    bytes.collect()
}

async fn send_lines(tunnel: &Tunnel) -> anyhow::Result<()> {
    let (mut lines, mut number) = (read_lines(2 * MAX_PACKET_BYTES), 0_u64);
    while let Some(line) = lines.recv().await.transpose()? {
        number += 1;
        let packet = from_hex(line.trim_ascii());
        let packet = packet.with_context(|| format!("line {number} is not pairs of hex digits"))?;
        if !packet.is_empty() {
            let sent = tunnel.send(&packet).await;
            sent.with_context(|| format!("cannot send line {number}"))?;
        }
    }
    Ok(())
}

/// Nobody need be listening at the other end of the bridge.
fn unless_absent(result: io::Result<usize>) -> io::Result<usize> {
    match result {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(0),
        other => other,
    }
}

async fn send_datagrams(tunnel: &Tunnel, bridge: &UdpSocket) -> anyhow::Result<()> {
    // One more, so that a packet that is too long is not cut to fit.
    let mut buffer = vec![0; MAX_PACKET_BYTES + 1];
    loop {
        let len = unless_absent(bridge.recv(&mut buffer).await)?;
        match tunnel.send(&buffer[..len]).await {
            // What is no IP packet is dropped, as on any link.
            Ok(()) | Err(Error::Invalid(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
}

async fn receive(
    tunnel: &Tunnel,
    bridge: Option<&UdpSocket>,
    count: Option<NonZeroU64>,
    format: Format,
) -> anyhow::Result<()> {
    let mut packet = Vec::new();
    for _ in 0..count.map_or(u64::MAX, NonZeroU64::get) {
        match (tunnel.receive(&mut packet).await, bridge) {
            (Ok(()), Some(bridge)) => drop(unless_absent(bridge.send(&packet).await)?),
            (Ok(()), None) => {
                let hex: String = packet.iter().map(|byte| format!("{byte:02x}")).collect();
                let json = json!({ "event": "packet", "hex": hex });
                Line::new(hex, json).print(format).await?;
            }
            (Err(Error::Ended(cause @ EndCause::Bye(_))), _) if count.is_none() => {
                let json = json!({ "event": "ended", "reason": cause.to_string() });
                let line = Line::new(format!("* The tunnel is closed: {cause}"), json);
                return line.print(format).await;
            }
            (Err(error), _) => return Err(error.into()),
        }
    }
    Ok(())
}
