//! Being invited (TS 24.282 9.2.3.2.4, 9.2.4.2.4, 10.2.5.2.4, 20.2.2), on demand or in a
//! pre-established session (9.2.5).

use std::num::NonZeroU16;
use std::time::Instant;

use mcdata_bodies::binary::{FdNotificationType, Message as Binary};
use mcdata_bodies::content_type::{MCDATA_INFO, SIGNALLING};
use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{McdataId, McdataInfo};
use mcdata_msrp::Path;
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{self, Direction, MsrpMedia, SessionDescription, Setup};
use mcdata_sip::{IncomingId, Message, Response, SessionId};

use super::communication::Phase;
use super::dispositions::{Route, Stage};
use super::limits::INVITED_WITHIN;
use super::operation::read_part;
use super::signalling::{Remote, read_bodies};
use super::{CommunicationId, Engine, Event};
use crate::outcome::MISCELLANEOUS_WARNING;
use crate::{EndCause, Error, FileInfo, Invitation, Keys, Kind, Network, ShortMessage};

pub(super) const NOT_FOUND: u16 = 404;
const UNAVAILABLE: u16 = 480;
pub(super) const BUSY: u16 = 486;
pub(super) const NOT_ACCEPTABLE: u16 = 488;

/// What goes with the acceptance of an invitation.
#[derive(Clone, Debug, Default)]
pub struct Acceptance {
    /// Key material, which reaches the caller of a one-to-one communication.
    pub keys: Keys,
    /// The UDP port that a tunnel needs, as for [`Engine::open_tunnel`].
    pub tunnel_port: Option<NonZeroU16>,
    /// What the caller of a tunnel is told.
    pub network: Network,
}

/// What accepting an invitation takes. An offer that we may not send to is still shown, so that
/// the user learns why it fails.
pub(super) enum Offered {
    OnDemand {
        answer: SessionDescription,
        remote: Result<Remote, EndCause>,
    },
    Tunnel(SessionDescription),
    PreEstablished {
        answer: SessionDescription,
        request: IncomingId,
        until: Instant,
    },
    Paged {
        message: ShortMessage,
        request: IncomingId,
        until: Instant,
    },
}

impl Offered {
    /// The endpoint has that of an INVITE.
    pub(super) fn deadline(&self) -> Option<Instant> {
        match self {
            Self::PreEstablished { until, .. } | Self::Paged { until, .. } => Some(*until),
            Self::OnDemand { .. } | Self::Tunnel(_) => None,
        }
    }
}

pub(super) fn ok_with(
    answer: SessionDescription,
    info: Option<McdataInfo>,
    keys: &Keys,
) -> Response {
    let (answer, info) = (keys.describe(answer), info.map(|info| info.to_xml()));
    let mut body = Multipart::mixed().part(sdp::CONTENT_TYPE, &answer);
    match &info {
        Some(info) => body = body.part(MCDATA_INFO, info.as_bytes()),
        None if keys.mikey.is_none() => {
            return Response::ok().body(sdp::CONTENT_TYPE, answer.clone());
        }
        None => {}
    }
    let (content_type, body) = keys.add_part(body).finish();
    Response::ok().body(&content_type, body)
}

impl Engine {
    /// Accepts an [`Event::Invited`]. If we may not connect where it asks, it gets 488 and this
    /// fails with the cause.
    pub fn accept(&mut self, now: Instant, id: CommunicationId) -> Result<(), Error> {
        self.accept_with(now, id, &Acceptance::default())
    }

    /// Like [`accept`](Self::accept). A tunnel is accepted this way.
    pub fn accept_with(
        &mut self,
        now: Instant,
        id: CommunicationId,
        acceptance: &Acceptance,
    ) -> Result<(), Error> {
        const NOT_OPEN: Error = Error::Invalid("the invitation is no longer open");
        let communication = self.communications.get_mut(id).ok_or(NOT_OPEN)?;
        let offered = match std::mem::replace(&mut communication.phase, Phase::Active) {
            Phase::Invited(offered) => offered,
            other => {
                communication.phase = other;
                return Err(NOT_OPEN);
            }
        };
        let taken = self.take_offer(now, id, *offered, acceptance);
        match &taken {
            Ok(()) => self.report_file(now, id, FdNotificationType::Accepted),
            Err(cause) => self.finish(now, id, cause.clone(), false),
        }
        self.drain_endpoint(now);
        taken.map_err(Error::Ended)
    }

    fn take_offer(
        &mut self,
        now: Instant,
        id: CommunicationId,
        offered: Offered,
        acceptance: &Acceptance,
    ) -> Result<(), EndCause> {
        let keys = &acceptance.keys;
        match offered {
            Offered::OnDemand { answer, remote } => {
                let remote = remote.inspect_err(|cause| self.reject_offer(now, id, cause))?;
                self.answer_invite(now, id, ok_with(answer, None, keys));
                self.connect(now, id, remote, Phase::Active);
            }
            Offered::Tunnel(offer) => {
                let no_port = EndCause::Protocol("a tunnel needs a UDP port");
                let ends = (acceptance.tunnel_port.ok_or(no_port))
                    .and_then(|port| Ok((port, self.tunnel_peer(Some(&offer))?)));
                let (port, peer) = ends.inspect_err(|cause| self.reject_offer(now, id, cause))?;
                let answer = offer.answer(self.new_origin(), self.tunnel_media(port));
                let info = (acceptance.network != Network::default()).then(|| McdataInfo {
                    data_host: acceptance.network.data_host,
                    dns_server: acceptance.network.dns_server,
                    ..self.info()
                });
                self.answer_invite(now, id, ok_with(answer, info, keys));
                self.activate_tunnel(id, peer);
            }
            Offered::PreEstablished {
                answer, request, ..
            } if self.endpoint.is_unanswered(request) => {
                let state = Some(CommunicationState::EstablishSuccess);
                let response = self.state_response(state, answer, keys);
                self.endpoint.respond(now, request, response);
                self.activate(now, id);
            }
            Offered::PreEstablished { .. } => return Err(EndCause::Bye(None)),
            // Even if the flow has gone meanwhile, the message is here.
            Offered::Paged {
                message, request, ..
            } => self.accept_paged(now, id, request, message),
        }
        Ok(())
    }

    fn answer_invite(&mut self, now: Instant, id: CommunicationId, ok: Response) {
        let communication = &self.communications[id];
        let ok = ok.contact(self.contact(&communication.user, communication.kind.service()));
        self.endpoint.accept(now, communication.session, ok);
    }

    fn reject_offer(&mut self, now: Instant, id: CommunicationId, cause: &EndCause) {
        let response = self.refusal(NOT_ACCEPTABLE, &cause.to_string());
        (self.endpoint).reject(now, self.communications[id].session, response);
    }

    /// Declines an [`Event::Invited`] with 480 and warning 110.
    pub fn decline(&mut self, now: Instant, id: CommunicationId) {
        if (self.communications.get(id)).is_some_and(|it| matches!(it.phase, Phase::Invited(_))) {
            self.report_file(now, id, FdNotificationType::Rejected);
        }
        let response = self.refusal(UNAVAILABLE, "110 user declined the call invitation");
        self.refuse_invitation(now, id, response, EndCause::Left);
    }

    pub(super) fn invitation_expired(&mut self, now: Instant, id: CommunicationId) {
        self.refuse_invitation(now, id, Response::new(UNAVAILABLE), EndCause::Timeout);
    }

    fn refuse_invitation(
        &mut self,
        now: Instant,
        id: CommunicationId,
        response: Response,
        cause: EndCause,
    ) {
        if let Some(communication) = self.communications.get(id)
            && let Phase::Invited(offered) = &communication.phase
        {
            if let Offered::Paged { message, .. } = &**offered {
                self.ledger.set_stage(message, Stage::Missed);
            }
            match **offered {
                Offered::OnDemand { .. } | Offered::Tunnel(_) => {
                    self.endpoint.reject(now, communication.session, response)
                }
                Offered::PreEstablished { request, .. } | Offered::Paged { request, .. } => {
                    self.endpoint.respond(now, request, response)
                }
            }
            self.finish(now, id, cause, false);
        }
    }

    pub(super) fn refusal(&self, status: u16, text: &str) -> Response {
        Response::new(status).warning(MISCELLANEOUS_WARNING, &self.flow.local.to_string(), text)
    }

    pub(super) fn invited(&mut self, now: Instant, session: SessionId, invite: &Message) {
        if let Err(response) = self.admit(now, session, invite) {
            self.endpoint.reject(now, session, *response);
        }
    }

    fn admit(
        &mut self,
        now: Instant,
        session: SessionId,
        invite: &Message,
    ) -> Result<(), Box<Response>> {
        let (offer, info) = read_bodies(invite);
        let user = self.addressee(invite, &info);
        let user = user.ok_or_else(|| Response::new(NOT_FOUND))?;
        self.check_room().map_err(|_| Response::new(BUSY))?;
        let path = self.new_path();
        let (id, offered) = match &offer {
            Some(tunnel) if tunnel.gre().is_some() && self.config.accepts_tunnels => {
                let id = self.add_communication(user, Kind::Tunnel, Direction::Inactive, path);
                (id, Offered::Tunnel(tunnel.clone()))
            }
            _ => {
                let (offer, offered, kind) = self.consider(offer.as_ref())?;
                let (id, media) = self.add_invitation(user, kind, offered, path);
                let answer = offer.answer(self.new_origin(), media);
                let remote = self.remote(offered);
                (id, Offered::OnDemand { answer, remote })
            }
        };
        self.announce_invitation(now, id, invite, offer.as_ref(), info);
        let communication = &mut self.communications[id];
        communication.phase = Phase::Invited(Box::new(offered));
        communication.session = session;
        self.by_session.insert(session, id);
        Ok(())
    }

    /// An `establish-request`. After 486 the server invites on demand.
    pub(super) fn invited_within(
        &mut self,
        now: Instant,
        user: &McdataId,
        request: IncomingId,
        reinvite: &Message,
        (offer, info): (Option<SessionDescription>, McdataInfo),
    ) {
        let Some(standby) = self.standby(user) else {
            return self.endpoint.respond(now, request, Response::new(BUSY));
        };
        let (offer, offered, kind) = match self.consider(offer.as_ref()) {
            Ok(considered) => considered,
            Err(response) => return self.endpoint.respond(now, request, *response),
        };
        let path = self.communications[standby].path.clone();
        let (id, media) = self.add_invitation(user.clone(), kind, offered, path);
        self.announce_invitation(now, id, reinvite, Some(offer), info);
        let answer = self.describe(user, Some(offer), media);
        self.communications[id].phase = Phase::Invited(Box::new(Offered::PreEstablished {
            answer: answer.expect("a session that is free has a dialog"),
            request,
            until: now + INVITED_WITHIN,
        }));
        self.take_over(now, standby, id);
    }

    fn consider<'a>(
        &self,
        offer: Option<&'a SessionDescription>,
    ) -> Result<(&'a SessionDescription, &'a MsrpMedia, Kind), Box<Response>> {
        let refuse = |text: &str| self.refusal(NOT_ACCEPTABLE, text);
        let (offer, offered) = offer
            .and_then(|offer| Some((offer, offer.msrp()?)))
            .ok_or_else(|| refuse("no MSRP session is offered"))?;
        Ok((offer, offered, self.offered_kind(offered).map_err(refuse)?))
    }

    /// Returns the communication, and the media that would answer `offered`.
    fn add_invitation(
        &mut self,
        user: McdataId,
        kind: Kind,
        offered: &MsrpMedia,
        path: Path,
    ) -> (CommunicationId, MsrpMedia) {
        let direction = match kind {
            Kind::Session => offered.direction.reversed(),
            _ => Direction::RecvOnly,
        };
        let mut media = self.media(&path, kind.service(), direction);
        (media.cema, media.file) = (offered.cema, offered.file.answer());
        (self.add_communication(user, kind, direction, path), media)
    }

    /// Takes what the request says, and tells the application.
    pub(super) fn announce_invitation(
        &mut self,
        now: Instant,
        id: CommunicationId,
        request: &Message,
        offer: Option<&SessionDescription>,
        info: McdataInfo,
    ) {
        let user = self.communications[id].user.clone();
        if info.alert_ind == Some(true) {
            self.announce_alert(now, &user, request, &info);
        }
        let communication = &mut self.communications[id];
        let details = &mut communication.details;
        details.peer = info.calling_user_id.clone();
        details.user_priority = info.user_requested_priority;
        details.caller_alias = info.functional_alias_uri.clone();
        details.called_alias = info.called_functional_alias_uri.clone();
        communication.learn(request, offer, info);
        if let Kind::File(_) = communication.kind {
            let route = Route::of(id, communication);
            communication.owed = read_part(request, SIGNALLING, |part| {
                let signalling = Binary::decode(part).map_err(drop)?;
                let owed = signalling
                    .fd_disposition_request
                    .and(route.owed(&signalling));
                owed.ok_or(())
            });
        }
        let invitation = Invitation {
            user,
            caller: communication.details.peer.clone(),
            details: communication.details.clone(),
            kind: communication.kind.clone(),
        };
        self.events
            .push_back(Event::Invited(id, Box::new(invitation)));
    }

    fn offered_kind(&self, offered: &MsrpMedia) -> Result<Kind, &'static str> {
        if Setup::answer(offered.setup, false).is_none() {
            return Err("this client does not listen for MSRP connections");
        }
        let Some(selector) = &offered.file.selector else {
            return Ok(match offered.direction {
                Direction::SendOnly => Kind::Standalone,
                _ => Kind::Session,
            });
        };
        if !offered.file.is_whole() || !offered.direction.sends() {
            return Err("this client only receives whole files");
        }
        if selector.size > Some(self.config.max_file_bytes) {
            return Err("the file is too large");
        }
        Ok(Kind::File(FileInfo::from_selector(selector)))
    }

    /// A new offer may repeat the session, as a refresh does, but not move it.
    pub(super) fn modified(
        &mut self,
        now: Instant,
        session: SessionId,
        request: IncomingId,
        message: &Message,
    ) {
        let id = self.by_session.get(&session).copied();
        let link = id.and_then(|id| self.communications[id].link.as_ref());
        let tunnel = id.and_then(|id| self.communications[id].details.tunnel);
        let bodies = read_bodies(message);
        let unchanged = bodies.0.as_ref().is_none_or(|offer| {
            if let Some(peer) = tunnel {
                return self.tunnel_peer(Some(offer)) == Ok(peer);
            }
            let remote = offer.msrp().and_then(|media| self.remote(media).ok());
            remote.zip(link).is_some_and(|(new, link)| {
                new.path == link.remote.path && new.address == link.remote.address
            })
        });
        if let Some(id) = id.filter(|_| unchanged) {
            self.priority_modified(now, id, message, &bodies.1);
        }
        match id.filter(|id| self.communications[*id].is_carried) {
            _ if !unchanged => self
                .endpoint
                .respond(now, request, Response::new(NOT_ACCEPTABLE)),
            Some(id) => self.state_changed(now, id, request, message, bodies),
            None => self.endpoint.respond(now, request, Response::ok()),
        }
    }
}
