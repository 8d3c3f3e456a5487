//! A communication in a pre-established session (TS 24.282 9.2.5, 24.2.2.2, 24.2.3.2, 24.2.4.2).
//!
//! The MSRP session is reused, so nothing of one communication may be in flight when the next
//! begins. When the server ends one, we send a bodiless SEND and hold our 200 until that and all
//! before it are answered: by then each side has read all that the other wrote.

use std::time::Instant;

use mcdata_bodies::content_type::MCDATA_INFO;
use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{McdataId, McdataInfo, Service};
use mcdata_sip::sdp::{MsrpMedia, SessionDescription};
use mcdata_sip::{Failure, IncomingId, Message, Method, Reason, Request, Response};

use super::communication::Phase;
use super::invited::{BUSY, ok_with};
use super::limits::{HAND_BACK, REFERRED, SET_UP_PAUSE};
use super::setup::Setup;
use super::signalling::{read_bodies, refer_tags};
use super::{Asker, CommunicationId, Engine, Event, Timer};
use crate::target::Members;
use crate::{EndCause, Keys, Refusal};

const NO_SUCH_DIALOG: u16 = 481;
const MAY_NOT_INITIATE: u16 = 238;

impl Engine {
    /// A REFER outside the user's pre-established dialog that names it (RFC 4488, RFC 4538).
    fn new_refer(&self, user: &McdataId) -> Option<Request> {
        let dialog = self.pre_established.get(user)?.dialog.as_ref()?;
        let target = self.endpoint.target_dialog(dialog.session)?;
        let refer = (self.new_request(Method::Refer, dialog.uri.as_ref()?.as_str(), user))
            .header("Refer-Sub", "false")
            .header("Supported", "norefersub")
            .header("Target-Dialog", target.to_string());
        Some(refer)
    }

    /// Describes the session anew: as an answer, or else as an offer.
    pub(super) fn describe(
        &mut self,
        user: &McdataId,
        offer: Option<&SessionDescription>,
        media: MsrpMedia,
    ) -> Option<SessionDescription> {
        let dialog = self.pre_dialog(user)?;
        dialog.origin = dialog.origin.next_version();
        let origin = dialog.origin.clone();
        Some(match offer {
            Some(offer) => offer.answer(origin, media),
            None => SessionDescription::offer(origin, media),
        })
    }

    pub(super) fn state_response(
        &self,
        state: Option<CommunicationState>,
        description: SessionDescription,
        keys: &Keys,
    ) -> Response {
        let mut info = self.info();
        info.communication_state = state;
        ok_with(description, Some(info), keys)
    }

    fn move_link(&mut self, from: CommunicationId, to: CommunicationId) {
        let old = &mut self.communications[from];
        old.is_carried = false;
        let (mut link, session, path) = (old.link.take(), old.session, old.path.clone());
        if let Some(link) = &mut link {
            link.listed = false;
            link.silence.reset();
            self.connections[link.connection] = to;
        }
        let new = &mut self.communications[to];
        (new.link, new.session, new.path, new.is_carried) = (link, session, path, true);
        self.by_session.insert(session, to);
    }

    /// Gives a free session to the communication `id`.
    pub(super) fn take_over(
        &mut self,
        now: Instant,
        standby: CommunicationId,
        id: CommunicationId,
    ) {
        self.move_link(standby, id);
        self.remove(standby);
        if let Some(pre_established) = self.pre_established.get_mut(&self.communications[id].user) {
            pre_established.pause = Some(SET_UP_PAUSE);
        }
        self.settle(now, id);
    }

    /// Frees the session, of which the communication `id` has nothing left in flight.
    pub(super) fn hand_back(&mut self, now: Instant, id: CommunicationId) {
        let user = self.communications[id].user.clone();
        let Some(standby) = self.add_standby(&user) else {
            return;
        };
        self.move_link(id, standby);
        self.communications[standby].outbound.set_bound();
        self.timers.cancel(&Timer::PreEstablished(user.clone()));
        if let Some(dialog) = self.pre_dialog(&user) {
            dialog.reason = None;
            if let Some((request, response)) = dialog.held.take() {
                self.endpoint.respond(now, request, response);
            }
        }
        self.announce_free(&user);
        self.settle(now, standby);
    }

    /// Starts the communication by REFER. False if the session is not free, or not for this kind.
    pub(super) fn start_carried(
        &mut self,
        now: Instant,
        id: CommunicationId,
        setup: &Setup,
    ) -> bool {
        if (setup.kind.service() == Service::Sds || !setup.has_one_target())
            && let Some(standby) = self.standby(&setup.user)
            && let Some(refer) = self.new_refer(&setup.user)
            && let media = self.offered_media(id, &self.communications[standby].path.clone())
            && let Some(offer) = self.describe(&setup.user, None, media)
            && let Some(refer) = self.setup_refer(refer, setup, offer)
        {
            let request = self.endpoint.request(now, self.flow, refer);
            self.by_request.insert(request, Asker::Refer(id));
            self.communications[id].phase = Phase::Referring;
            self.take_over(now, standby, id);
            return true;
        }
        false
    }

    pub(super) fn referred(
        &mut self,
        now: Instant,
        id: CommunicationId,
        result: Result<&Message, Failure>,
    ) {
        let Some(communication) = self.communications.get_mut(id) else {
            return;
        };
        let is_carried = communication.is_carried;
        let (Phase::Referring, Some(setup)) = (&communication.phase, &communication.setup) else {
            return;
        };
        let is_rejoin = matches!(setup.target.members, Members::Rejoin(_));
        let response = match result {
            Ok(response) => response,
            Err(failure) => return self.end(now, id, mcdata_sip::EndCause::from(failure).into()),
        };
        if response.status() < Some(300) {
            if !is_carried {
                return self.end(now, id, EndCause::ConnectionLost);
            }
            if setup.has_one_target() {
                let until = now + REFERRED;
                communication.phase = Phase::Referred { until };
                return self.settle(now, id);
            }
            let (sdp, info) = read_bodies(response);
            communication.learn(response, sdp.as_ref(), info);
            return self.activate(now, id);
        }
        if communication.redirect(response) {
            if is_carried {
                self.hand_back(now, id);
            }
            return self.start(now, id);
        }
        let refusal = Refusal::from_sip(response);
        let may_work_on_demand = match refusal.warning_code {
            None => [BUSY, NO_SUCH_DIALOG].contains(&refusal.status),
            // Only by REFER does a rejoin take the right to initiate (24.3.4.2.1).
            Some(code) => code == MAY_NOT_INITIATE && is_rejoin,
        };
        if !may_work_on_demand {
            return self.finish(now, id, EndCause::Refused(refusal), false);
        }
        let user = communication.user.clone();
        match (is_carried, refusal.status) {
            (false, _) => {}
            (true, NO_SUCH_DIALOG) => self.drop_pre_established(
                now,
                &user,
                EndCause::Protocol("the server no longer knows the session"),
            ),
            (true, _) => self.hand_back(now, id),
        }
        self.start_with(id, |engine, setup| engine.start_on_demand(now, id, setup));
    }

    /// The connection is bound already.
    pub(super) fn activate(&mut self, now: Instant, id: CommunicationId) {
        let communication = &mut self.communications[id];
        communication.phase = Phase::Active;
        communication.details.pre_established = true;
        communication.outbound.set_bound();
        let details = Box::new(communication.details.clone());
        self.events.push_back(Event::Established(id, details));
        self.settle(now, id);
    }

    /// Leaves by REFER. False if that cannot be done.
    pub(super) fn refer_bye(
        &mut self,
        now: Instant,
        id: CommunicationId,
        reason: Option<&Reason>,
    ) -> bool {
        let communication = &self.communications[id];
        let (user, service) = (&communication.user, communication.kind.service());
        let (Phase::Active, Some(identity), Some(refer)) = (
            &communication.phase,
            &communication.details.session,
            self.new_refer(user),
        ) else {
            return false;
        };
        let mut refer = refer
            .contact(format!(
                "<{}>{}",
                self.contact_uri(user),
                refer_tags(service)
            ))
            .header("Refer-To", format!("<{identity};method=BYE>"))
            .body(MCDATA_INFO, self.info().to_xml());
        if let Some(reason) = reason {
            refer = refer.header("Reason", reason.to_string());
        }
        let request = self.endpoint.request(now, self.flow, refer);
        self.by_request.insert(request, Asker::Leave(id));
        true
    }

    /// 481 means that the communication was ending anyway, so the server's re-INVITE still comes.
    pub(super) fn leave_answered(
        &mut self,
        now: Instant,
        id: CommunicationId,
        result: Result<&Message, Failure>,
    ) {
        let cause = match result {
            Ok(response) if matches!(response.status(), Some(..300 | NO_SUCH_DIALOG)) => return,
            Ok(_) => EndCause::Protocol("the server refused to let the user leave"),
            Err(failure) => mcdata_sip::EndCause::from(failure).into(),
        };
        if let Some(communication) = self.communications.get(id).filter(|it| it.is_carried) {
            self.drop_pre_established(now, &communication.user.clone(), cause);
        }
    }

    /// A re-INVITE or UPDATE, whose offer keeps the MSRP session, for the holder `id`.
    pub(super) fn state_changed(
        &mut self,
        now: Instant,
        id: CommunicationId,
        request: IncomingId,
        message: &Message,
        (offer, info): (Option<SessionDescription>, McdataInfo),
    ) {
        use CommunicationState::{
            EstablishFail, EstablishRequest, EstablishSuccess, TerminateRequest, Terminated,
        };
        let user = self.communications[id].user.clone();
        let mut id = id;
        if let Phase::Invited(_) = self.communications[id].phase {
            // The server could not have sent this unless it had cancelled its invitation.
            self.finish(now, id, EndCause::Bye(None), false);
            id = self.standby(&user).unwrap_or(id);
        }
        let Some(holder) = self.communications.get(id) else {
            return;
        };
        let cause = match (&info.communication_state, &holder.phase) {
            (Some(EstablishRequest), _) => {
                return self.invited_within(now, &user, request, message, (offer, info));
            }
            // The end of an earlier communication.
            (_, Phase::Standby) | (Some(Terminated), Phase::Referring) => None,
            (Some(TerminateRequest | Terminated), _) => Some(EndCause::Bye(message.reason())),
            (Some(EstablishFail), _) => {
                Some((message.reason().and_then(Refusal::from_reason)).map_or(
                    EndCause::Protocol("the server could not set the communication up"),
                    EndCause::Refused,
                ))
            }
            _ => None,
        };
        // It may overtake the 200 to the REFER.
        let is_established = info.communication_state == Some(EstablishSuccess)
            && matches!(holder.phase, Phase::Referring | Phase::Referred { .. })
            && holder.setup.as_ref().is_some_and(|it| it.has_one_target());
        let mut media = self.standby_media(&holder.path);
        if let Some(offered) = offer.as_ref().and_then(SessionDescription::msrp) {
            (media.direction, media.cema) = (offered.direction.reversed(), offered.cema);
        }
        let ends = matches!(
            info.communication_state,
            Some(TerminateRequest | Terminated)
        );
        let Some(answer) = self.describe(&user, offer.as_ref(), media) else {
            return self.endpoint.respond(now, request, Response::ok());
        };
        let response = self.state_response(ends.then_some(Terminated), answer, &Keys::default());
        if is_established {
            self.endpoint.respond(now, request, response);
            self.check_granted(id, &info);
            self.communications[id].learn(message, offer.as_ref(), info);
            return self.activate(now, id);
        }
        let (Some(cause), Some(dialog)) = (cause, self.pre_dialog(&user)) else {
            return self.endpoint.respond(now, request, response);
        };
        dialog.held = Some((request, response));
        self.timers
            .set(Timer::PreEstablished(user), now + HAND_BACK);
        let communication = &mut self.communications[id];
        if let Some(link) = &mut communication.link {
            (communication.outbound).abandon(&mut link.sender, &mut link.out);
            (communication.outbound).bind(&mut link.sender, &mut link.out, &mut self.rng);
        }
        match &mut communication.phase {
            Phase::Closing { hung_up, .. } => *hung_up = false,
            _ => communication.drain(cause),
        }
        self.settle(now, id);
    }
}
