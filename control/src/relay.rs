//! The relay of IP connectivity: GRE-in-UDP datagrams pass unchanged between the two ends that a
//! communication has negotiated (TS 24.582 clause 13). Nothing is queued.

use std::net::SocketAddr;

use foldhash::{HashMap, HashSet};
use mcdata_bodies::gre;

use crate::call::Peer;
use crate::control::Control;
use crate::refusal::Refusal;

/// A remote address, and which of the core's MSRP listeners has the UDP socket that faces it.
pub type Hop = (usize, SocketAddr);

/// MCData has no GRE keys, so the source alone tells the tunnels of a socket apart.
#[derive(Default)]
pub(crate) struct Relay {
    routes: HashMap<Hop, Hop>,
    /// A client could not tell two tunnels to one port apart, and so one could write into the other.
    destinations: HashSet<Hop>,
}

impl Relay {
    pub(crate) fn tunnels(&self) -> usize {
        self.routes.len().max(self.destinations.len()).div_ceil(2)
    }

    pub(crate) fn check(&self, end: &Peer) -> Result<(), Refusal> {
        Refusal::PORTS_IN_USE.when(
            self.routes.contains_key(&(end.listener, end.source))
                || self.destinations.contains(&(end.listener, end.destination)),
        )
    }

    pub(crate) fn open(&mut self, [one, other]: [Peer; 2]) -> Result<(), Refusal> {
        self.check(&one).and(self.check(&other))?;
        Refusal::PORTS_IN_USE
            .when(one.source == other.source || one.destination == other.destination)?;
        let sources = [one, other].map(|it| (it.listener, it.source));
        let destinations = [other, one].map(|it| (it.listener, it.destination));
        self.routes.extend(sources.into_iter().zip(destinations));
        self.destinations.extend(destinations);
        Ok(())
    }

    pub(crate) fn close(&mut self, ends: [Peer; 2]) {
        for end in ends {
            self.routes.remove(&(end.listener, end.source));
            self.destinations.remove(&(end.listener, end.destination));
        }
    }
}

impl Control {
    /// Where to send a datagram that has come to the relay, unless it is to be dropped.
    pub fn relay(&mut self, from: Hop, datagram: &[u8]) -> Option<Hop> {
        let cx = &mut self.context;
        let (result, to) = match cx.relay.routes.get(&from) {
            None => ("unknown_source", None),
            Some(_) if gre::packet_in(datagram).is_none() => ("not_gre", None),
            Some(to) => ("relayed", Some(*to)),
        };
        *cx.stats.tunnel_datagrams.entry(result).or_default() += 1;
        to
    }
}
