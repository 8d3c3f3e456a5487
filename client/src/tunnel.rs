//! The packets of IP connectivity, without I/O (TS 24.582 clause 13).

use std::net::{IpAddr, SocketAddr};

use mcdata_bodies::gre;

use crate::Error;

/// The largest IP packet that fits a UDP datagram behind the GRE header.
pub const MAX_PACKET_BYTES: usize = 65_507 - 4;

/// What the called party of a tunnel says about the network behind it (TS 24.282 20.2.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Network {
    /// `<data-host>`
    pub data_host: Option<IpAddr>,
    /// `<DNS-server>`
    pub dns_server: Option<IpAddr>,
}

/// The other end of a GRE-in-UDP tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TunnelPeer {
    /// Where datagrams go.
    pub destination: SocketAddr,
    /// Where they must come from.
    pub source: SocketAddr,
}

impl TunnelPeer {
    /// The datagram that carries an IPv4 or IPv6 packet.
    pub fn wrap(packet: &[u8]) -> Result<Vec<u8>, Error> {
        let header = gre::header_for(packet).filter(|_| packet.len() <= MAX_PACKET_BYTES);
        let header = header.ok_or(Error::Invalid(
            "a tunnel carries IPv4 and IPv6 packets of at most 65,503 bytes",
        ))?;
        Ok([&header, packet].concat())
    }

    /// The packet in a datagram. `None` if that is from anywhere else, or holds none.
    pub fn packet_in<'a>(&self, from: SocketAddr, datagram: &'a [u8]) -> Option<&'a [u8]> {
        let plain = |it: SocketAddr| (it.ip().to_canonical(), it.port());
        gre::packet_in(datagram).filter(|_| plain(from) == plain(self.source))
    }
}
