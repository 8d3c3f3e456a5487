//! IP connectivity on a UDP socket.

use std::num::NonZeroU16;
use std::sync::Arc;

use mcdata_bodies::McdataId;
use tokio::net::UdpSocket;

use super::driver::Owner;
use super::handle::Handle;
use super::sockets::DATAGRAM_BYTES;
use super::{Client, Incoming};
use crate::{Details, EndCause, Error, Kind, Network, Target, TunnelPeer};

/// A tunnel for IP packets to one other user. Dropping it hangs up.
///
/// Its only queues are the socket's buffers: packets that are not received in time are lost.
pub struct Tunnel {
    handle: Handle,
    socket: UdpSocket,
    peer: TunnelPeer,
}

async fn bind(owner: &Arc<Owner>) -> Result<(UdpSocket, NonZeroU16), Error> {
    let mut local = owner.with(|state, _| state.engine.local_addr());
    local.set_port(0);
    let socket = UdpSocket::bind(local).await.map_err(Error::Tunnel)?;
    let port = NonZeroU16::new(socket.local_addr().map_err(Error::Tunnel)?.port());
    Ok((socket, port.expect("a bound socket has a port")))
}

impl Tunnel {
    fn new(handle: Handle, socket: UdpSocket) -> Self {
        let peer = handle.details().tunnel;
        Self {
            handle,
            socket,
            peer: peer.expect("an established tunnel has a peer"),
        }
    }

    /// Whom it goes to, and what they have said about their network.
    pub fn details(&self) -> Details {
        self.handle.details()
    }

    /// Sends one IPv4 or IPv6 packet, of at most [`MAX_PACKET_BYTES`](crate::MAX_PACKET_BYTES).
    pub async fn send(&self, packet: &[u8]) -> Result<(), Error> {
        if let Some(cause) = self.handle.slot(|slot| slot.end.clone()) {
            return Err(Error::Ended(cause));
        }
        let datagram = TunnelPeer::wrap(packet)?;
        let sent = self.socket.send_to(&datagram, self.peer.destination).await;
        sent.map(drop).map_err(Error::Tunnel)
    }

    /// Puts the next packet in `packet`; or, after the last that arrived, says why the tunnel has
    /// ended. Datagrams from others than the peer, or with no IP packet, are dropped. Cancel safe.
    pub async fn receive(&self, packet: &mut Vec<u8>) -> Result<(), Error> {
        loop {
            packet.clear();
            packet.reserve(DATAGRAM_BYTES);
            let (_, from) = tokio::select! {
                biased;
                received = self.socket.recv_buf_from(packet) => received.map_err(Error::Tunnel)?,
                cause = self.ended() => return Err(Error::Ended(cause)),
            };
            if let Some(len) = self.peer.packet_in(from, packet).map(<[u8]>::len) {
                packet.drain(..packet.len() - len);
                return Ok(());
            }
        }
    }

    async fn ended(&self) -> EndCause {
        self.handle.until(|slot| slot.end.clone()).await
    }
}

impl Client {
    /// Opens a tunnel to a [user](Target::user) or a [functional alias](Target::alias).
    pub async fn open_tunnel(&self, user: &McdataId, to: Target) -> Result<Tunnel, Error> {
        let (socket, port) = bind(&self.0).await?;
        let opened = self.originate(user, |engine, now| {
            engine.open_tunnel(now, user, to.clone(), port)
        });
        Ok(Tunnel::new(opened.await?, socket))
    }
}

impl Incoming {
    /// Accepts a tunnel, and tells the caller about the network behind it. Only a client with
    /// [`Config::accepts_tunnels`](crate::Config::accepts_tunnels) is invited to one.
    pub async fn accept_tunnel(mut self, network: Network) -> Result<Tunnel, Error> {
        if self.invitation().kind != Kind::Tunnel {
            return Err(Error::Invalid("the invitation is not to a tunnel"));
        }
        let (socket, port) = bind(&self.handle.owner).await?;
        (self.acceptance.tunnel_port, self.acceptance.network) = (Some(port), network);
        self.answer()?;
        Ok(Tunnel::new(self.handle, socket))
    }
}
