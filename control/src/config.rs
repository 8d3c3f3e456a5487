//! What the procedures need to know of the node.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;

use ipnet::IpNet;
use mcdata_bodies::PublicIdentity;
use mcdata_sip::Flow;

/// The settings of a node, the same for each of its cores.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The host part of ad hoc group identities, and the agent in warnings.
    pub domain: String,
    /// The public service identity that clients send to.
    pub psi: PublicIdentity,
    /// The host in our Via and Contact, if not the local address.
    pub sip_advertise: Option<String>,
    /// The SIP core, whose Via and P-Asserted-Identity we believe.
    pub trusted: Vec<IpNet>,
    /// The flow to the SIP core, for the users behind it. It never closes. Without one, each of
    /// them is reached over the flow that logged it on.
    pub next_hop: Option<Flow>,
    /// Whether direct log-on over UDP works from beyond loopback.
    pub udp_log_on: bool,
    /// For each core, the addresses on which it listens for MSRP. None may be empty.
    pub msrp_listeners: Vec<Vec<SocketAddr>>,
    /// The host in our SDP, if not the listener's address.
    pub msrp_advertise: Option<String>,
    /// Where we may connect besides a client's own address.
    pub connect_to: Vec<(IpNet, RangeInclusive<u16>)>,
    /// Every listener of the node. We never connect or relay to one.
    pub own_listeners: Vec<SocketAddr>,
    /// The sizes of the tables.
    pub limits: Limits,
}

/// Past any of these, new work gets 500 with Retry-After.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Legs on one core.
    pub legs: usize,
    /// Communications at home on one core.
    pub communications: usize,
    /// Bindings of the whole node.
    pub bindings: usize,
    /// Subscriptions on one core.
    pub subscriptions: usize,
    /// Sessions at home on one core whose criteria are kept live, and as many alerts.
    pub selections: usize,
    /// Log-ons that one core is still deciding.
    pub pending_log_ons: usize,
    /// A communication takes one more core for each so many invitees. This one refuses nothing.
    pub invitees_per_core: usize,
    /// How many members a core invites or releases before it turns to other work. The rest wait.
    pub legs_per_slice: usize,
    /// How many users a core matches against new criteria before it turns to other work.
    pub users_per_slice: usize,
    /// What one core keeps to correlate disposition notifications. Past it the oldest is forgotten.
    pub disposition_bytes: usize,
    /// The MESSAGEs that wait on one core, or have no response yet.
    pub message_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            legs: 100_000,
            communications: 20_000,
            bindings: 1_000_000,
            subscriptions: 100_000,
            selections: 1024,
            pending_log_ons: 16_384,
            invitees_per_core: 128,
            legs_per_slice: 128,
            users_per_slice: 256,
            disposition_bytes: 32 << 20,
            message_bytes: 64 << 20,
        }
    }
}

impl Config {
    /// A node that trusts nobody and connects only to its clients.
    pub fn new(domain: String, psi: PublicIdentity, msrp_listeners: Vec<Vec<SocketAddr>>) -> Self {
        Self {
            domain,
            psi,
            sip_advertise: None,
            trusted: Vec::new(),
            next_hop: None,
            udp_log_on: false,
            own_listeners: msrp_listeners.concat(),
            msrp_listeners,
            msrp_advertise: None,
            connect_to: Vec::new(),
            limits: Limits::default(),
        }
    }

    /// Whether `address` belongs to the SIP core.
    pub fn trusts(&self, address: IpAddr) -> bool {
        self.trusted
            .iter()
            .any(|range| range.contains(&address.to_canonical()))
    }

    /// Whether the SDP of the client at `client`, who reaches us at `local`, may send us to
    /// `target` (RFC 4975 section 14.5).
    pub(crate) fn may_connect(
        &self,
        target: SocketAddr,
        client: Option<IpAddr>,
        local: IpAddr,
    ) -> bool {
        let (ip, port) = (target.ip().to_canonical(), target.port());
        let is_this_host = ip.is_loopback() || ip == local.to_canonical();
        let is_ours = |listener: &SocketAddr| {
            listener.port() == port
                && (listener.ip() == ip || listener.ip().is_unspecified() && is_this_host)
        };
        let is_listed = |(range, ports): &(IpNet, RangeInclusive<u16>)| {
            range.contains(&ip) && ports.contains(&port)
        };
        // Linux takes the unspecified address to mean loopback.
        !(port == 0
            || ip.is_unspecified()
            || ip.is_multicast()
            || self.own_listeners.iter().any(is_ours))
            && (Some(ip) == client.map(|it| it.to_canonical())
                || self.connect_to.iter().any(is_listed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connects_only_to_the_client_or_a_listed_range_and_never_to_itself() {
        let listeners = vec![vec!["0.0.0.0:2855".parse().unwrap()]];
        let mut config = Config::new("x".into(), "sip:psi@x".parse().unwrap(), listeners);
        config.connect_to = vec![("198.51.100.0/24".parse().unwrap(), 2000..=2999)];
        let may = |target: &str, client: &str| {
            config.may_connect(
                target.parse().unwrap(),
                client.parse().ok(),
                "198.51.100.1".parse().unwrap(),
            )
        };
        for target in ["192.0.2.7:80", "[::ffff:192.0.2.7]:80", "198.51.100.9:2855"] {
            assert!(may(target, "192.0.2.7"), "{target}");
        }
        for target in [
            "192.0.2.8:80",
            "127.0.0.1:80",
            "198.51.100.9:3000",
            "198.51.100.1:2855",
            "192.0.2.7:0",
        ] {
            assert!(!may(target, "192.0.2.7"), "{target}");
        }
        assert!(may("127.0.0.1:2856", "127.0.0.1"));
        assert!(
            !may("127.0.0.1:2855", "127.0.0.1") && !may("[::ffff:127.0.0.1]:2855", "127.0.0.1")
        );
        assert!(!may("192.0.2.7:80", "behind the SIP core"));
        assert!(!may("0.0.0.0:80", "0.0.0.0"));
    }
}
