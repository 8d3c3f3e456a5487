//! The relay of IP connectivity: GRE-in-UDP datagrams pass unchanged between the two ends that a
//! communication has negotiated (TS 24.582 clause 13). Nothing is queued.

use std::net::SocketAddr;

use foldhash::HashMap;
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
}

impl Relay {
    pub(crate) fn tunnels(&self) -> usize {
        self.routes.len().div_ceil(2)
    }

    pub(crate) fn open(&mut self, [one, other]: [Peer; 2]) -> Result<(), Refusal> {
        let sources = [one, other].map(|it| (it.listener, it.source));
        Refusal::not_acceptable("each end of each tunnel needs a source port of its own").when(
            sources[0] == sources[1] || sources.iter().any(|it| self.routes.contains_key(it)),
        )?;
        let destinations = [other, one].map(|it| (it.listener, it.destination));
        self.routes.extend(sources.into_iter().zip(destinations));
        Ok(())
    }

    pub(crate) fn close(&mut self, ends: [Peer; 2]) {
        for end in ends {
            self.routes.remove(&(end.listener, end.source));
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
