//! The signalling of IP connectivity (TS 24.282 20.2). Packets do not pass through the engine:
//! see [`TunnelPeer`].

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_sip::sdp::{GreMedia, SessionDescription};

use super::communication::Phase;
use super::setup::Setup;
use super::{CommunicationId, Engine, Event};
use crate::{EndCause, Error, Kind, Scope, Target, TunnelPeer};

impl Engine {
    /// Opens a tunnel to a user or a functional alias. The application has bound the UDP `port` on
    /// the address of [`local_addr`](Self::local_addr), and uses it for this tunnel alone.
    /// [`Event::Established`] names the peer.
    pub fn open_tunnel(
        &mut self,
        now: Instant,
        user: &McdataId,
        to: Target,
        port: NonZeroU16,
    ) -> Result<CommunicationId, Error> {
        if to.members.scope() != Some(Scope::OneToOne) {
            return Err(Error::Invalid("a tunnel goes to one user or one alias"));
        }
        let mut setup = Setup::new(user, to, Kind::Tunnel);
        setup.tunnel_port = Some(port);
        self.originate(now, setup, 0, |_| ())
    }

    /// Our end of the SIP flow.
    pub fn local_addr(&self) -> SocketAddr {
        self.flow.local
    }

    pub(super) fn tunnel_media(&self, port: NonZeroU16) -> GreMedia {
        GreMedia::new(self.flow.local.ip().into(), port.get())
    }

    pub(super) fn tunnel_peer(
        &self,
        description: Option<&SessionDescription>,
    ) -> Result<TunnelPeer, EndCause> {
        let media = description.and_then(SessionDescription::gre);
        let media = media.ok_or(EndCause::Protocol("the server has described no tunnel"))?;
        let destination = self.permitted(&media.address, media.port)?;
        Ok(TunnelPeer {
            destination,
            source: SocketAddr::new(destination.ip(), media.source_port),
        })
    }

    pub(super) fn activate_tunnel(&mut self, id: CommunicationId, peer: TunnelPeer) {
        let communication = &mut self.communications[id];
        (communication.phase, communication.details.tunnel) = (Phase::Active, Some(peer));
        let details = Box::new(communication.details.clone());
        self.events.push_back(Event::Established(id, details));
    }
}
