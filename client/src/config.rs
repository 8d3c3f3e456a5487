//! Where the server is, and what the client takes from it.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mcdata_bodies::policy::{Group, ProfileIndex, ServiceConfig, UserProfile};
use mcdata_bodies::{ClientId, GroupId, IdError, McdataId, PublicIdentity};
use mcdata_sip::Transport;

/// Which request carries the access token (TS 24.282 7.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Authorisation {
    /// REGISTER. A SIP core answers that itself, and so hides a token that the server refuses.
    #[default]
    Register,
    /// PUBLISH, with no REGISTER, on a flow that goes straight to the server.
    Publish,
    /// PUBLISH, after a REGISTER with a SIP core.
    RegisterThenPublish,
}

/// The settings of one SIP flow to a server.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The SIP transport.
    pub transport: Transport,
    /// The SIP address of the server, or of the SIP core in front of it.
    pub server: SocketAddr,
    /// The Request-URI of REGISTER: `sip:<domain>`.
    pub registrar: PublicIdentity,
    /// The participating function's identity; `sip:mcdata@<domain>` by default.
    pub psi: PublicIdentity,
    /// The MCData client ID; a random one by default.
    pub client_id: Option<ClientId>,
    /// How users log on.
    pub authorisation: Authorisation,
    /// The user profile to select; the server's choice by default.
    pub profile: Option<ProfileIndex>,
    /// Whether the client reaches the server through an MCData gateway UE.
    pub via_gateway: bool,
    /// Whether a log-on names IP connectivity, without which the server offers no tunnels.
    pub accepts_tunnels: bool,
    /// The service configuration, for the largest payload of a MESSAGE (else 1,000 bytes) and the
    /// values of Resource-Priority. What this and the next two forbid fails with
    /// [`Error::NotAllowed`](crate::Error), and nothing is sent (TS 24.282 11.1).
    pub service: Option<ServiceConfig>,
    /// The profiles of any of our users.
    pub user_profiles: BTreeMap<McdataId, UserProfile>,
    /// The documents of any prearranged groups.
    pub groups: BTreeMap<GroupId, Group>,
    /// Addresses besides the server's own to which MSRP connections and tunnels may go. A host name
    /// in SDP is never looked up: it stands for the server's own address.
    pub msrp_hosts: Vec<IpAddr>,
    /// How long a log-on is asked to last; an hour by default. It is refreshed at half time.
    pub registration: Duration,
    /// The silence after which the server is asked whether it is still there; 30 s by default.
    pub keep_alive: Option<Duration>,
    /// Users on the flow; 4,096 by default. One more fails with [`Error::Limit`](crate::Error).
    pub max_users: usize,
    /// Communications, unanswered invitations and free pre-established sessions included; 4,096 by
    /// default. One more of ours fails with [`Error::Limit`](crate::Error), and an invitation
    /// gets 486.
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
            authorisation: Authorisation::default(),
            profile: None,
            via_gateway: false,
            accepts_tunnels: false,
            service: None,
            user_profiles: BTreeMap::new(),
            groups: BTreeMap::new(),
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
