//! Hosts, listeners and address ranges as the configuration writes them.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::str::FromStr;

use ipnet::IpNet;

/// RFC 1035 §2.3.4.
const MAX_NAME_LEN: usize = 253;

/// Where this machine reaches a listener of its own, which may be on a wildcard.
pub(crate) fn reach_locally(mut listener: SocketAddr) -> SocketAddr {
    match listener.ip() {
        IpAddr::V4(ip) if ip.is_unspecified() => listener.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(ip) if ip.is_unspecified() => listener.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    listener
}

/// A host that peers can be told. It prints as in a URI, with IPv6 in brackets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Host {
    Ip(IpAddr),
    /// In lower case.
    Name(String),
}

impl FromStr for Host {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_label = |label: &str| {
            !label.is_empty()
                && label
                    .bytes()
                    .all(|b| b.is_ascii_alphanumeric() || b == b'-')
        };
        // A name's last label is not a number (RFC 3261 §25.1), so a mistyped address is no name.
        let is_name = text.len() <= MAX_NAME_LEN
            && text.split('.').all(is_label)
            && !text
                .rsplit('.')
                .take(1)
                .all(|last| last.bytes().all(|b| b.is_ascii_digit()));
        match without_brackets(text).parse::<IpAddr>() {
            Ok(ip) if ip.is_unspecified() => Err("peers cannot reach a wildcard address"),
            Ok(ip) => Ok(Self::Ip(ip)),
            Err(_) if is_name => Ok(Self::Name(text.to_ascii_lowercase())),
            Err(_) => Err("expected a host name or an IP address, with no port"),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(IpAddr::V6(ip)) => write!(f, "[{ip}]"),
            Self::Ip(ip) => ip.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transport {
    Udp,
    Tcp,
}

/// `udp:ADDRESS:PORT` or `tcp:ADDRESS:PORT`. Port 0 is any free port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Listener {
    pub(crate) transport: Transport,
    pub(crate) address: SocketAddr,
}

impl Listener {
    /// Which of our `listeners` requests to this address leave from. A loopback one reaches nothing
    /// else.
    pub(crate) fn choose_local(self, listeners: &[Self]) -> Option<usize> {
        listeners.iter().position(|it| {
            it.transport == self.transport
                && it.address.is_ipv4() == self.address.is_ipv4()
                && (self.address.ip().is_loopback() || !it.address.ip().is_loopback())
        })
    }
}

impl FromStr for Listener {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (scheme, address) = text.split_once(':').unwrap_or_default();
        let transport = match scheme.to_ascii_lowercase().as_str() {
            "udp" => Transport::Udp,
            "tcp" => Transport::Tcp,
            "tls" => return Err("TLS is not supported yet"),
            _ => return Err("expected udp:ADDRESS:PORT or tcp:ADDRESS:PORT"),
        };
        Ok(Self {
            transport,
            address: socket_address(address)?,
        })
    }
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.transport {
            Transport::Udp => write!(f, "udp:{}", self.address),
            Transport::Tcp => write!(f, "tcp:{}", self.address),
        }
    }
}

pub(super) fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse()
        .map_err(|_| "expected an IP address and a port, as in 127.0.0.1:5060 or [::1]:5060")
}

/// An address or a CIDR range.
pub(super) fn network(text: &str) -> Result<IpNet, &'static str> {
    let parsed = match text.split_once('/') {
        Some((ip, len)) => format!("{}/{len}", without_brackets(ip)).parse().ok(),
        None => None,
    };
    let text = without_brackets(text);
    (parsed.or_else(|| text.parse().ok()))
        .or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
        .map(|net: IpNet| net.trunc())
        .ok_or("expected an IP address or a CIDR range, as in 192.0.2.0/24")
}

/// `NETWORK:PORT` or `NETWORK:LOW-HIGH`.
pub(super) fn destination(text: &str) -> Result<(IpNet, RangeInclusive<u16>), &'static str> {
    const FORM: &str = "expected RANGE:PORT or RANGE:LOW-HIGH, with ports from 1 to 65535";
    let (net, ports) = text.rsplit_once(':').ok_or(FORM)?;
    if net.contains(':') && !net.contains(['[', '/']) {
        return Err("put an IPv6 address in brackets, as in [2001:db8::1]:2855");
    }
    let (low, high) = ports.split_once('-').unwrap_or((ports, ports));
    match (low.parse(), high.parse()) {
        (Ok(low @ 1..), Ok(high)) if low <= high => Ok((network(net)?, low..=high)),
        _ => Err(FORM),
    }
}

fn without_brackets(text: &str) -> &str {
    (text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']')))
    .unwrap_or(text)
}
