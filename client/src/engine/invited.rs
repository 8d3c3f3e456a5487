//! Being invited (TS 24.282 9.2.3.2.4, 9.2.4.2.4, 10.2.5.2.4), on demand or in a pre-established
//! session (9.2.5).

use std::time::Instant;

use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{McdataId, McdataInfo};
use mcdata_msrp::Path;
use mcdata_sip::sdp::{self, Direction, MsrpMedia, SessionDescription, Setup};
use mcdata_sip::{IncomingId, Message, Response, SessionId};

use super::communication::Phase;
use super::limits::INVITED_WITHIN;
use super::signalling::{Remote, read_bodies};
use super::{CommunicationId, Engine, Event};
use crate::outcome::MISCELLANEOUS_WARNING;
use crate::{EndCause, Error, FileInfo, Invitation, Kind};

pub(super) const NOT_FOUND: u16 = 404;
const UNAVAILABLE: u16 = 480;
pub(super) const BUSY: u16 = 486;
pub(super) const NOT_ACCEPTABLE: u16 = 488;

/// What accepting an invitation takes.
pub(super) struct Offered {
    answer: Vec<u8>,
    pub(super) way: Way,
}

pub(super) enum Way {
    /// An offer that we may not connect to is still shown, so that the user learns why it fails.
    OnDemand(Result<Remote, EndCause>),
    PreEstablished {
        request: IncomingId,
        until: Instant,
    },
}

impl Engine {
    /// Accepts an [`Event::Invited`]. If we may not connect where it asks, it gets 488 and this
    /// fails with the cause.
    pub fn accept(&mut self, now: Instant, id: CommunicationId) -> Result<(), Error> {
        const NOT_OPEN: Error = Error::Invalid("the invitation is no longer open");
        let communication = self.communications.get_mut(id).ok_or(NOT_OPEN)?;
        let offered = match std::mem::replace(&mut communication.phase, Phase::Active) {
            Phase::Invited(offered) => offered,
            other => {
                communication.phase = other;
                return Err(NOT_OPEN);
            }
        };
        let communication = &self.communications[id];
        let cause = match offered.way {
            Way::OnDemand(Ok(remote)) => {
                let contact = self.contact(&communication.user, communication.kind.service());
                let response = Response::ok()
                    .contact(contact)
                    .body(sdp::CONTENT_TYPE, offered.answer);
                self.endpoint.accept(now, communication.session, response);
                self.connect(now, id, remote, Phase::Active);
                self.drain_endpoint(now);
                return Ok(());
            }
            Way::OnDemand(Err(cause)) => {
                let response = self.refusal(NOT_ACCEPTABLE, &cause.to_string());
                self.endpoint.reject(now, communication.session, response);
                cause
            }
            Way::PreEstablished { request, .. } if self.endpoint.is_unanswered(request) => {
                let state = Some(CommunicationState::EstablishSuccess);
                let response = self.state_response(state, &offered.answer);
                self.endpoint.respond(now, request, response);
                self.activate(now, id);
                return Ok(());
            }
            Way::PreEstablished { .. } => EndCause::Bye(None),
        };
        self.finish(now, id, cause.clone(), false);
        Err(Error::Ended(cause))
    }

    /// Declines an [`Event::Invited`] with 480 and warning 110.
    pub fn decline(&mut self, now: Instant, id: CommunicationId) {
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
            match offered.way {
                Way::OnDemand(_) => self.endpoint.reject(now, communication.session, response),
                Way::PreEstablished { request, .. } => {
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
        if let Err(response) = self.admit(session, invite) {
            self.endpoint.reject(now, session, *response);
        }
    }

    fn admit(&mut self, session: SessionId, invite: &Message) -> Result<(), Box<Response>> {
        let (offer, info) = read_bodies(invite);
        let user = self.addressee(invite, &info);
        let user = user.ok_or_else(|| Response::new(NOT_FOUND))?;
        self.check_room().map_err(|_| Response::new(BUSY))?;
        let (offer, offered, kind) = self.consider(offer.as_ref())?;
        let path = self.new_path();
        let (id, media) = self.add_invitation(user, kind, offered, path, invite, info);
        let answer = offer.answer(self.new_origin(), media).to_bytes();
        let way = Way::OnDemand(self.remote(offered));
        let communication = &mut self.communications[id];
        communication.phase = Phase::Invited(Box::new(Offered { answer, way }));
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
        let (id, media) = self.add_invitation(user.clone(), kind, offered, path, reinvite, info);
        let answer = self.describe(user, Some(offer), media).unwrap_or_default();
        let until = now + INVITED_WITHIN;
        let way = Way::PreEstablished { request, until };
        self.communications[id].phase = Phase::Invited(Box::new(Offered { answer, way }));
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

    /// Tells the application. Returns the communication, and the media that would answer `offered`.
    fn add_invitation(
        &mut self,
        user: McdataId,
        kind: Kind,
        offered: &MsrpMedia,
        path: Path,
        invite: &Message,
        mut info: McdataInfo,
    ) -> (CommunicationId, MsrpMedia) {
        let direction = match kind {
            Kind::Session => offered.direction.reversed(),
            _ => Direction::RecvOnly,
        };
        let mut media = self.media(&path, kind.service(), direction);
        (media.cema, media.file) = (offered.cema, offered.file.answer());
        let id = self.add_communication(user.clone(), kind.clone(), direction, path);
        let (communication, caller) = (&mut self.communications[id], info.calling_user_id.take());
        communication.learn(invite, info);
        let invitation = Invitation {
            user,
            caller,
            group: communication.details.group.clone(),
            session: communication.details.session.clone(),
            kind,
        };
        self.events
            .push_back(Event::Invited(id, Box::new(invitation)));
        (id, media)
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
        let bodies = read_bodies(message);
        let unchanged = bodies.0.as_ref().is_none_or(|offer| {
            let remote = offer.msrp().and_then(|media| self.remote(media).ok());
            remote.zip(link).is_some_and(|(new, link)| {
                new.path == link.remote.path && new.address == link.remote.address
            })
        });
        match id.filter(|id| self.communications[*id].is_carried) {
            _ if !unchanged => self
                .endpoint
                .respond(now, request, Response::new(NOT_ACCEPTABLE)),
            Some(id) => self.state_changed(now, id, request, message, bodies),
            None => self.endpoint.respond(now, request, Response::ok()),
        }
    }
}
