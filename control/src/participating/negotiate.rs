//! The SDP of a leg: what we write, and what we take from the peer (RFC 4975 section 8,
//! RFC 6135, RFC 6714).

use std::net::{IpAddr, SocketAddr};

use mcdata_bodies::{Service, content_type};
use mcdata_msrp::{Path, SessionId};
use mcdata_sip::mime::Parts;
use mcdata_sip::sdp::{
    self, Address, Direction, MsrpMedia, Origin, Role, SessionDescription, Setup,
};
use rand::RngExt;

use crate::bindings::Source;
use crate::call::Peer;
use crate::control::Context;
use crate::refusal::Refusal;

/// Our end of a leg's MSRP session.
pub(super) struct Local {
    pub(super) path: Path,
    /// A pre-established session has none between communications, and takes the types of both.
    pub(super) service: Option<Service>,
    /// Ours, as last negotiated or as offered.
    pub(super) direction: Direction,
    /// Which of the core's listeners `path` names.
    pub(super) listener: u16,
    /// The client's address if we know it, and the one at which it reaches us.
    addresses: (Option<IpAddr>, IpAddr),
    sdp_session: u64,
    sdp_version: u64,
}

/// The peer's end.
#[derive(Clone)]
pub(super) struct Remote {
    pub(super) path: Path,
    /// Where we connect, if we are the active side.
    pub(super) connect: Option<(Address, u16)>,
}

/// The peer's end, of either kind.
pub(super) enum Far {
    Msrp(Remote),
    Tunnel(Peer),
}

pub(super) fn read_description(parts: &Parts<'_>) -> Result<SessionDescription, Refusal> {
    let part = parts
        .find(sdp::CONTENT_TYPE)
        .ok_or_else(|| Refusal::not_acceptable("no SDP"))?;
    SessionDescription::parse(part.body())
        .map_err(|error| Refusal::not_acceptable(error.to_string()))
}

pub(super) fn msrp_of(description: &SessionDescription) -> Result<&MsrpMedia, Refusal> {
    description
        .msrp()
        .ok_or_else(|| Refusal::not_acceptable("no MSRP stream"))
}

/// The description in a body, and its MSRP stream.
pub(super) fn read_sdp(parts: &Parts<'_>) -> Result<(SessionDescription, MsrpMedia), Refusal> {
    let description = read_description(parts)?;
    let media = msrp_of(&description)?.clone();
    Ok((description, media))
}

/// We connect only if the offer leaves us no choice.
pub(super) fn role_for(offered: &MsrpMedia) -> Role {
    match offered.setup {
        Some(Setup::Passive) => Role::Active,
        _ => Role::Passive,
    }
}

impl Remote {
    /// Ours.
    pub(super) fn role(&self) -> Role {
        match self.connect {
            Some(_) => Role::Active,
            None => Role::Passive,
        }
    }
}

impl Local {
    /// A new session on this core's own listener, so that the connection arrives where it lives.
    pub(super) fn new(
        cx: &mut Context,
        source: Source,
        service: Option<Service>,
        direction: Direction,
    ) -> Result<Self, Refusal> {
        let listeners = cx
            .config
            .msrp_listeners
            .get(cx.core.index())
            .map_or(&[][..], Vec::as_slice);
        let is_ipv4 = source
            .client
            .unwrap_or(source.flow.remote)
            .ip()
            .to_canonical()
            .is_ipv4();
        let listener = (listeners
            .iter()
            .position(|it| it.ip() == source.flow.local.ip() && it.is_ipv4() == is_ipv4))
        .or_else(|| listeners.iter().position(|it| it.is_ipv4() == is_ipv4))
        .unwrap_or_default();
        let path = listeners.get(listener).and_then(|listener| {
            let host = cx
                .config
                .msrp_advertise
                .clone()
                .unwrap_or_else(|| listener.ip().to_string());
            Path::local(
                host.trim_matches(['[', ']']),
                listener.port(),
                SessionId::random(&mut cx.rng),
            )
            .ok()
        });
        let path =
            path.ok_or_else(|| Refusal::plain(500, "the server has no usable MSRP address"))?;
        Ok(Self {
            path,
            service,
            direction,
            listener: listener as u16,
            addresses: (source.client.map(|it| it.ip()), source.flow.local.ip()),
            sdp_session: cx.rng.random(),
            sdp_version: 0,
        })
    }

    /// The `o=` line of a description that differs from our last.
    pub(super) fn next_origin(&mut self) -> Origin {
        let mut origin = Origin::new(
            self.sdp_session,
            Address::from_host(self.path.next_hop().host()),
        );
        origin.version += self.sdp_version;
        self.sdp_version += 1;
        origin
    }

    pub(super) fn endpoint(&self) -> (Address, u16) {
        let uri = self.path.next_hop();
        (
            Address::from_host(uri.host()),
            uri.port().unwrap_or(Setup::DISCARD_PORT),
        )
    }

    pub(super) fn describe(&self, setup: Setup, cema: bool) -> MsrpMedia {
        let types: &[&str] = match self.service {
            None | Some(Service::Ipconn) => &[
                content_type::SIGNALLING,
                content_type::PAYLOAD,
                content_type::FILE,
            ],
            Some(Service::Sds) => &[content_type::SIGNALLING, content_type::PAYLOAD],
            Some(Service::Fd) => &[content_type::SIGNALLING, content_type::FILE],
        };
        let (address, port) = self.endpoint();
        let mut media = MsrpMedia::new(address, port, self.path.as_str(), types);
        (media.direction, media.setup, media.cema) = (self.direction, Some(setup), cema);
        media
    }

    /// An offer of the MSRP session as it is.
    pub(super) fn reoffer(&mut self) -> SessionDescription {
        SessionDescription::offer(self.next_origin(), self.describe(Setup::ActPass, true))
    }

    /// Our answer to `offered`, in the given role.
    pub(super) fn answer(
        &mut self,
        offer: &SessionDescription,
        offered: &MsrpMedia,
        role: Role,
    ) -> SessionDescription {
        // A relay connects by the path, so CEMA is off if it would be the one to connect
        // (RFC 6714 section 4.3).
        let cema = offered.cema && !(role == Role::Passive && offered.path.trim().contains(' '));
        let mut media = self.describe(
            if role == Role::Active {
                Setup::Active
            } else {
                Setup::Passive
            },
            cema,
        );
        media.file = offered.file.answer();
        offer.answer(self.next_origin(), media)
    }

    /// Checks the peer's description, given our role.
    pub(super) fn accept(
        &self,
        cx: &Context,
        media: &MsrpMedia,
        role: Role,
    ) -> Result<Remote, Refusal> {
        let path =
            Path::parse(&media.path).map_err(|error| Refusal::not_acceptable(error.to_string()))?;
        let hop = path.next_hop();
        Refusal::not_acceptable("only MSRP over plain TCP is offered")
            .when(media.tls || !hop.is_plain_tcp())?;
        let port = hop
            .port()
            .ok_or_else(|| Refusal::not_acceptable("the MSRP URI has no port"))?;
        // The specifications list only the signalling type for FD, and never multipart/mixed.
        let content = if self.service == Some(Service::Fd) {
            content_type::FILE
        } else {
            content_type::PAYLOAD
        };
        let in_common = [
            content_type::SIGNALLING,
            content,
            content_type::MULTIPART_MIXED,
        ]
        .iter()
        .any(|it| media.accepts(it));
        Refusal::not_acceptable("accept-types has no MCData type").when(!in_common)?;

        let connect = (role == Role::Active).then(|| match media.cema {
            true => (media.address.clone(), media.port),
            false => (Address::from_host(hop.host()), port),
        });
        if let Some((Address::Ip(address), port)) = connect {
            self.choose(cx, &[address], port)?;
        }
        Ok(Remote { path, connect })
    }

    /// The first of a host's addresses that this leg may connect to.
    pub(super) fn choose(
        &self,
        cx: &Context,
        addresses: &[IpAddr],
        port: u16,
    ) -> Result<SocketAddr, Refusal> {
        let (client, local) = self.addresses;
        let mut targets = addresses
            .iter()
            .map(|address| SocketAddr::new(address.to_canonical(), port));
        let permitted = targets.find(|target| cx.config.may_connect(*target, client, local));
        permitted.ok_or_else(|| {
            Refusal::not_acceptable("the server may not connect to that MSRP address")
        })
    }
}
