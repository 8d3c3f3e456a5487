//! Where the server is, and what the client takes from it.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mcdata_bodies::{ClientId, IdError, PublicIdentity};
use mcdata_sip::Transport;

/// The settings of one SIP flow to a server.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The SIP transport.
    pub transport: Transport,
    /// The server's SIP address.
    pub server: SocketAddr,
    /// The Request-URI of REGISTER: `sip:<domain>`.
    pub registrar: PublicIdentity,
    /// The participating function's identity; `sip:mcdata@<domain>` by default.
    pub psi: PublicIdentity,
    /// The MCData client ID; a random one by default.
    pub client_id: Option<ClientId>,
    /// Addresses besides the server's own to which MSRP connections may go. A host name in SDP is
    /// never looked up: it stands for the server's own address.
    pub msrp_hosts: Vec<IpAddr>,
    /// How long a log-on is asked to last; an hour by default. It is refreshed at half time.
    pub registration: Duration,
    /// The silence after which the server is asked whether it is still there; 30 s by default.
    pub keep_alive: Option<Duration>,
    /// Users on the flow; 4,096 by default. One more fails with [`Error::Limit`](crate::Error).
    pub max_users: usize,
    /// Communications, unanswered invitations included; 4,096 by default. One more of ours fails
    /// with [`Error::Limit`](crate::Error), and an invitation gets 486.
    pub max_communications: usize,
    /// A received short data message with its wrapping; 1 MiB by default. A larger one gets 413.
    pub max_message_bytes: u64,
    /// A received file; 64 GiB by default. The offer of a larger one gets 488.
    pub max_file_bytes: u64,
}

impl Config {
    /// The defaults for the server of `domain`.
    pub fn new(transport: Transport, server: SocketAddr, domain: &str) -> Result<Self, IdError> {
        Ok(Self {
            transport,
            server,
            registrar: format!("sip:{domain}").parse()?,
            psi: format!("sip:mcdata@{domain}").parse()?,
            client_id: None,
            msrp_hosts: Vec::new(),
            registration: Duration::from_secs(3600),
            keep_alive: Some(Duration::from_secs(30)),
            max_users: 4096,
            max_communications: 4096,
            max_message_bytes: 1 << 20,
            max_file_bytes: 64 << 30,
        })
    }
}
