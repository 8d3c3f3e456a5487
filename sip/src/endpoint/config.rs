//! What an endpoint offers, and its limits.

use std::time::Duration;

use ipnet::IpNet;

use crate::method::Method;
use crate::session_timer::SessionTimerConfig;

/// The settings of an [`Endpoint`](super::Endpoint).
#[derive(Clone, Debug)]
pub struct Config {
    /// The host in our Via and default Contact, without a port. The flow's local address if unset.
    pub advertised_host: Option<String>,
    /// The methods to pass up besides those of a session (INVITE, ACK, CANCEL, BYE, UPDATE) and
    /// OPTIONS, which are always allowed. Others get 405. None by default.
    pub allowed_methods: Vec<Method>,
    /// The option tags that a request may require besides `timer`. Others get 420.
    pub supported: Vec<String>,
    /// The ranges of media types that a request's body may have. Others get 415. By default SDP,
    /// any multipart and mcdata-info.
    pub accepted_types: Vec<String>,
    /// The addresses of a SIP core. A dialog with one of them takes requests from them all; any
    /// other takes them from its peer's address alone.
    pub proxies: Vec<IpNet>,
    /// Session timers.
    pub session_timer: SessionTimerConfig,
    /// The limits of tables, queues and waits.
    pub limits: Limits,
}

impl Default for Config {
    fn default() -> Self {
        let types = [
            crate::sdp::CONTENT_TYPE,
            "multipart/*",
            "application/vnd.3gpp.mcdata-info+xml",
        ];
        Self {
            advertised_host: None,
            allowed_methods: Vec::new(),
            supported: Vec::new(),
            accepted_types: types.map(str::to_owned).into(),
            proxies: Vec::new(),
            session_timer: SessionTimerConfig::default(),
            limits: Limits::default(),
        }
    }
}

/// How much an endpoint holds, and how long it waits.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Sessions in any state; 100,000 by default. Beyond it an INVITE gets 500 with Retry-After,
    /// and one of ours ends as [`Overloaded`](super::EndCause::Overloaded).
    pub max_sessions: usize,
    /// Subscriptions in either role; 100,000 by default. Beyond it a peer's gets 500 with
    /// Retry-After, and one of ours ends at once.
    pub max_subscriptions: usize,
    /// Server transactions; 200,000 by default. Beyond it a request gets 500 with Retry-After,
    /// except that BYE and CANCEL are still served, statelessly.
    pub max_server_transactions: usize,
    /// Client transactions; 200,000 by default. Beyond it a request of ours fails, a refresh is
    /// put off, and a BYE or CANCEL is sent once with no retransmission.
    pub max_client_transactions: usize,
    /// Events and transmits that have not been polled; 65,536 by default. Beyond it arriving
    /// messages are dropped. What timers and calls add is bounded by the tables.
    pub max_backlog: usize,
    /// How long an INVITE may ring; 180 s by default. Ours is then cancelled, a peer's gets 480.
    pub ring_timeout: Duration,
    /// How long the application may take over any other request, which then gets 500. The default
    /// of 30 s is just inside the peer's own timeout.
    pub answer_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_sessions: 100_000,
            max_subscriptions: 100_000,
            max_server_transactions: 200_000,
            max_client_transactions: 200_000,
            max_backlog: 65_536,
            ring_timeout: Duration::from_secs(180),
            answer_timeout: Duration::from_secs(30),
        }
    }
}
