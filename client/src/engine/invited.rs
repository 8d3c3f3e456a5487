//! Being invited (TS 24.282 9.2.3.2.4, 9.2.4.2.4, 10.2.5.2.4).

use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_sip::sdp::{self, Direction, MsrpMedia, Setup};
use mcdata_sip::{IncomingId, Message, Response, SessionId};

use super::communication::Phase;
use super::signalling::{Remote, read_bodies};
use super::{CommunicationId, Engine, Event};
use crate::outcome::MISCELLANEOUS_WARNING;
use crate::{EndCause, Error, FileInfo, Invitation, Kind};

const NOT_FOUND: u16 = 404;
const UNAVAILABLE: u16 = 480;
const BUSY: u16 = 486;
const NOT_ACCEPTABLE: u16 = 488;

/// What accepting an invitation takes.
pub(super) struct Offered {
    answer: Vec<u8>,
    /// An offer that we may not connect to is still shown, so that the user learns why it fails.
    remote: Result<Remote, EndCause>,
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
        let remote = match offered.remote {
            Ok(remote) => remote,
            Err(cause) => {
                let response = self.refusal(NOT_ACCEPTABLE, &cause.to_string());
                self.endpoint.reject(now, communication.session, response);
                self.finish(now, id, cause.clone(), false);
                return Err(Error::Ended(cause));
            }
        };
        let contact = self.contact(&communication.user, communication.kind.service());
        let response = Response::ok()
            .contact(contact)
            .body(sdp::CONTENT_TYPE, offered.answer);
        self.endpoint.accept(now, communication.session, response);
        self.connect(now, id, remote);
        self.drain_endpoint(now);
        Ok(())
    }

    /// Declines an [`Event::Invited`] with 480 and warning 110.
    pub fn decline(&mut self, now: Instant, id: CommunicationId) {
        let Some(communication) = self.communications.get(id) else {
            return;
        };
        if let Phase::Invited(_) = communication.phase {
            let response = self.refusal(UNAVAILABLE, "110 user declined the call invitation");
            self.endpoint.reject(now, communication.session, response);
            self.finish(now, id, EndCause::Left, false);
        }
    }

    fn refusal(&self, status: u16, text: &str) -> Response {
        Response::new(status).warning(MISCELLANEOUS_WARNING, &self.flow.local.to_string(), text)
    }

    pub(super) fn invited(&mut self, now: Instant, session: SessionId, invite: &Message) {
        if let Err(response) = self.admit(session, invite) {
            self.endpoint.reject(now, session, *response);
        }
    }

    fn admit(&mut self, session: SessionId, invite: &Message) -> Result<(), Box<Response>> {
        let (offer, info) = read_bodies(invite);
        let named = [
            info.request_uri.map(McdataId::from),
            invite.to().uri.as_str().parse().ok(),
        ];
        let user = named.into_iter().flatten().find(|user| self.has_user(user));
        let user = user.ok_or_else(|| Response::new(NOT_FOUND))?;
        if self.communications.len() >= self.config.max_communications {
            return Err(Response::new(BUSY).into());
        }
        let refuse = |text: &str| self.refusal(NOT_ACCEPTABLE, text);
        let (offer, offered) = (offer.as_ref())
            .and_then(|offer| Some((offer, offer.msrp()?)))
            .ok_or_else(|| refuse("no MSRP session is offered"))?;
        let kind = self.offered_kind(offered).map_err(refuse)?;
        let remote = self.remote(offered);

        let direction = match kind {
            Kind::Session => offered.direction.reversed(),
            _ => Direction::RecvOnly,
        };
        let path = self.new_path();
        let mut media = self.media(&path, kind.service(), direction);
        (media.cema, media.file) = (offered.cema, offered.file.answer());
        let answer = offer.answer(self.new_origin(), media).to_bytes();

        let id = self.add_communication(session, user.clone(), kind.clone(), direction, path);
        let (caller, group) = (info.calling_user_id, info.calling_group_id);
        self.communications[id].phase = Phase::Invited(Box::new(Offered { answer, remote }));
        self.communications[id].group = group.clone();
        let invitation = Invitation {
            user,
            caller,
            group,
            kind,
        };
        self.events
            .push_back(Event::Invited(id, Box::new(invitation)));
        Ok(())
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
        let link = self
            .by_session
            .get(&session)
            .and_then(|id| self.communications[*id].link.as_ref());
        let unchanged = read_bodies(message).0.is_none_or(|offer| {
            let remote = offer.msrp().and_then(|media| self.remote(media).ok());
            remote.zip(link).is_some_and(|(new, link)| {
                new.path == link.remote.path && new.address == link.remote.address
            })
        });
        let status = if unchanged { 200 } else { NOT_ACCEPTABLE };
        self.endpoint.respond(now, request, Response::new(status));
    }
}
