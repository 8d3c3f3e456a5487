//! The path that messages take to and from a peer (RFC 5626 §2.1).

use std::net::SocketAddr;

/// A SIP transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Transport {
    /// Datagrams, which transactions retransmit.
    Udp,
    /// A stream, which a [`Framer`](crate::Framer) cuts into messages.
    Tcp,
}

impl Transport {
    /// The name as Via spells it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
        }
    }

    pub(crate) fn is_reliable(self) -> bool {
        self == Self::Tcp
    }
}

/// A connection, or a pair of UDP addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Flow {
    /// The transport.
    pub transport: Transport,
    /// Our end.
    pub local: SocketAddr,
    /// The peer's end.
    pub remote: SocketAddr,
    /// The caller's name for the connection or socket. It tells a connection from an earlier one
    /// between the same addresses.
    pub connection: u64,
}
