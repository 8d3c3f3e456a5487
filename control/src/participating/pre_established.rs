//! A pre-established session (TS 24.282 clauses 18 and 9.2.5): a leg whose dialog and MSRP session
//! are lent to one communication after another. Re-INVITEs tell the client of each.

use std::sync::Arc;
use std::time::Duration;

use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{McdataInfo, Service, content_type};
use mcdata_media::{Command, MemberId, Reads};
use mcdata_sip::mime::{Multipart, Parts};
use mcdata_sip::sdp::{self, Direction};
use mcdata_sip::{Flow, Message, Reason, Reinvite, Response, SessionId, random_token};

use super::leg::{Leg, State, declined, focus_contact, text_of};
use super::negotiate::{Local, Remote, read_sdp, role_for};
use super::terminate::{direction_of, invitation, invited_state, passed_on};
use super::{Participating, RING, dialog_flow, read_info, read_parts};
use crate::bindings::{Binding, Standby};
use crate::call::Call;
use crate::control::Context;
use crate::mail::{LegAddress, Seat};
use crate::refusal::Refusal;

const MAX_PER_CLIENT: usize = 8;

pub(super) struct PreEstablished {
    pub(super) standby: Arc<Standby>,
    /// The user part of the URI that identifies it.
    pub(super) name: String,
    pub(super) flow: Flow,
    /// The client's end, as it last described it.
    pub(super) remote: Remote,
    /// The communication that the client has been told of.
    pub(super) call: Option<Arc<Call>>,
    /// What the client is to be told when that is over for it.
    pub(super) closing: Option<CommunicationState>,
    /// Our re-INVITE has no outcome yet.
    pub(super) reinviting: bool,
    /// Why the communication ended meanwhile. A client that refuses it need not be told.
    postponed: Option<Reason>,
    /// Why it gets no further communication.
    dismissed: Option<Box<Reason>>,
}

fn declines(answer: &Message) -> bool {
    let info = read_parts(answer).and_then(|parts| read_info(&parts));
    matches!(info, Ok(Some(info)) if info.communication_state == Some(CommunicationState::EstablishFail))
}

impl Participating {
    /// Clause 18.3.2.
    pub(super) fn pre_establish(
        &mut self,
        cx: &mut Context,
        (session, call_id, flow): (SessionId, &str, Flow),
        client: &Arc<Binding>,
        parts: &Parts<'_>,
    ) -> Result<(), Refusal> {
        Refusal::NO_RESOURCE_SHARING.when(
            cx.policy.service.require_resource_sharing && client.registration_token.is_none(),
        )?;
        Refusal::MAY_NOT_PRE_ESTABLISH
            .because("the client has too many")
            .when(cx.bindings.read().standbys(client).count() >= MAX_PER_CLIENT)?;
        let (offer, media) = read_sdp(parts)?;
        let mut local = Local::new(cx, client.source, None, media.direction.reversed())?;
        let role = role_for(&media);
        let remote = local.accept(cx, &media, role)?;
        let answer = local.answer(&offer, &media, role).to_bytes();

        let id = MemberId(cx.number());
        let standby = Arc::new(Standby::new(
            LegAddress {
                core: cx.core,
                leg: id,
            },
            client,
        ));
        cx.bindings
            .write()
            .add_standby(&client.user, standby.clone());
        cx.media(Command::Keep {
            member: id,
            user: client.user.clone(),
            local: local.path.clone(),
        });
        let name = format!("pre-{}", random_token(&mut cx.rng));
        let uri = self.endpoint.contact_uri(flow, Some(&name));
        let response = Response::ok()
            .contact(format!("<{uri}>{}", Service::Sds.contact_params()))
            .header("P-Asserted-Identity", format!("<{}>", cx.config.psi))
            .body(sdp::CONTENT_TYPE, answer);
        let flow = dialog_flow(cx, client, flow);
        self.endpoint.accept(cx.now, session, response);
        self.endpoint.reroute(session, flow);

        let mut leg = Leg::new(client, (session, call_id), local, State::Idle);
        leg.pre = Some(Box::new(PreEstablished {
            standby,
            name,
            flow,
            remote: remote.clone(),
            call: None,
            closing: None,
            reinviting: false,
            postponed: None,
            dismissed: None,
        }));
        self.add_leg(id, leg);
        self.pre_established += 1;
        self.start_media(cx, id, remote);
        Ok(())
    }

    /// Invites over one of the client's pre-established sessions, if this core has one that is idle.
    pub(super) fn invite_within(
        &mut self,
        cx: &mut Context,
        call: &Arc<Call>,
        seat: Seat,
        client: &Arc<Binding>,
        reads: Reads,
    ) -> bool {
        let here = |it: &LegAddress| it.core == cx.core;
        let Some(LegAddress { leg: id, .. }) = cx.bindings.read().idle_standbys(client).find(here)
        else {
            return false;
        };
        let Some(Leg {
            pre: Some(pre),
            local,
            state,
            session,
            client: held,
            ..
        }) = self.legs.get_mut(&id).map(Box::as_mut)
        else {
            return false;
        };
        (local.service, local.direction) = (Some(call.service()), direction_of(call));
        let (kind, body) = invitation(
            cx,
            call,
            &client.user,
            local,
            Some(CommunicationState::EstablishRequest),
        );
        let uri = self
            .endpoint
            .contact_uri(pre.flow, Some(call.session.as_str()));
        let request = Reinvite::default()
            .contact(focus_contact(&uri, call))
            .body(&kind, body);
        let request = passed_on(call).fold(request, |it, (name, value)| it.header(name, value));
        self.endpoint.reinvite(cx.now, *session, request);

        pre.standby.set_busy(true);
        pre.reinviting = true;
        (pre.call, pre.closing) = (
            Some(call.clone()),
            Some(CommunicationState::TerminateRequest),
        );
        (*state, *held) = (invited_state(call), client.clone());
        self.set_deadline(cx, id, RING);
        self.join(cx, id, seat, call, reads);
        true
    }

    pub(super) fn set_deadline(&mut self, cx: &Context, id: MemberId, after: Duration) {
        self.deadlines.set(id, cx.now + after);
    }

    pub(super) fn reinvited(
        &mut self,
        cx: &mut Context,
        session: SessionId,
        response: Option<&Message>,
    ) {
        let Some((id, leg)) = self.leg_of(session) else {
            return;
        };
        // A client that refuses news of a priority stays in the communication.
        let was_news = (leg.telling.as_mut()).is_some_and(|it| std::mem::take(&mut it.in_flight));
        let status = response.and_then(Message::status).unwrap_or(500);
        if was_news && status >= 300 {
            tracing::warn!(call_id = &*leg.call_id, user = %leg.client.user, status, "a member refused to be told of a priority or an alert");
            *cx.stats.alert_messages.entry("declined").or_default() += 1;
        }
        let Leg {
            pre: Some(pre),
            state,
            ..
        } = leg
        else {
            return self.go_on_telling(cx, id);
        };
        pre.reinviting = false;
        let agreed = response.filter(|it| status < 300 && !declines(it));
        match (&state, agreed) {
            (State::Invited { .. }, Some(answer)) => self.answered(cx, session, answer),
            (State::Invited { .. }, None) => {
                pre.closing = None;
                // These say that this session cannot take the call, not that the user will not.
                // A 487 comes with the client's BYE (RFC 3261 section 15.1.2), and may be first.
                if matches!(status, 486 | 487 | 488 | 491 | 500) {
                    self.invite_on_demand_instead(cx, id);
                } else {
                    leg.declined = response.filter(|_| status >= 300).map(declined);
                    *cx.stats.invitations.entry("declined").or_default() += 1;
                }
                self.drop_leg(cx, id, Reason::sip(status, "declined"));
            }
            (State::Terminating, _) => match pre.postponed.take() {
                Some(reason) => {
                    pre.closing.take_if(|_| agreed.is_none() && !was_news);
                    self.terminate_within(cx, id, &reason);
                }
                None if status < 300 => self.make_idle(cx, id),
                // The client would take the next communication for the last.
                None => self.give_up(
                    cx,
                    id,
                    Reason::sip(status, "the communication could not be ended"),
                ),
            },
            (_, None) if !was_news => {
                pre.closing = None;
                if state.is_established() {
                    self.drop_leg(cx, id, Reason::sip(status, "declined"));
                }
            }
            _ => self.go_on_telling(cx, id),
        }
    }

    /// Hands an invited leg's seat, and its place in the log, to a new leg with a dialog of its own.
    pub(super) fn invite_on_demand_instead(&mut self, cx: &mut Context, id: MemberId) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        if let Some(call) = leg.pre.as_ref().and_then(|it| it.call.clone())
            && let Some(seat) = leg.seat.take()
        {
            let client = leg.client.clone();
            self.by_seat.remove(&seat);
            *cx.stats.invitations.entry("moved").or_default() += 1;
            self.invite_on_demand(cx, &call, seat, &client, Reads::InPlaceOf(id));
        }
    }

    /// The communication is over for a leg that stays. Clause 9.2.5.1.3.
    pub(super) fn terminate_within(&mut self, cx: &mut Context, id: MemberId, reason: &Reason) {
        let Some(Leg {
            pre: Some(pre),
            local,
            state,
            session,
            ..
        }) = self.legs.get_mut(&id).map(Box::as_mut)
        else {
            return;
        };
        *state = State::Terminating;
        (local.service, local.direction) = (None, Direction::SendRecv);
        if pre.reinviting {
            pre.postponed = Some(reason.clone());
        } else if let Some(closing) = pre.closing.take() {
            let offer = local.reoffer().to_bytes();
            let info = McdataInfo {
                calling_group_id: pre.call.as_ref().and_then(|it| it.scope().group().cloned()),
                communication_state: Some(closing),
                ..McdataInfo::default()
            };
            let (kind, body) = Multipart::mixed()
                .part(sdp::CONTENT_TYPE, &offer)
                .part(content_type::MCDATA_INFO, info.to_xml().as_bytes())
                .finish();
            let request = Reinvite::default()
                .header("Reason", reason.to_string())
                .body(&kind, body);
            pre.reinviting = true;
            self.endpoint.reinvite(cx.now, *session, request);
        } else {
            self.make_idle(cx, id);
        }
    }

    pub(super) fn make_idle(&mut self, cx: &mut Context, id: MemberId) {
        if let Some(Leg {
            pre: Some(pre),
            local,
            state,
            telling,
            ..
        }) = self.legs.get_mut(&id).map(Box::as_mut)
        {
            (*state, pre.call, pre.closing) = (State::Idle, None, None);
            (local.service, local.direction, *telling) = (None, Direction::SendRecv, None);
            pre.standby.set_busy(false);
            self.deadlines.cancel(&id);
            if let Some(reason) = pre.dismissed.take() {
                self.give_up(cx, id, *reason);
            }
        }
    }

    /// Releases a session once it is in no communication.
    pub(super) fn dismiss(&mut self, cx: &mut Context, id: MemberId, reason: Reason) {
        if let Some(Leg {
            pre: Some(pre),
            state,
            ..
        }) = self.legs.get_mut(&id).map(Box::as_mut)
        {
            pre.dismissed = Some(Box::new(reason));
            if matches!(state, State::Idle) {
                self.make_idle(cx, id);
            }
        }
    }

    /// Makes the leg an ordinary one, which ends with its communication if it has one.
    pub(super) fn unkeep(&mut self, cx: &mut Context, id: MemberId) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        if let Some(pre) = leg.pre.take() {
            cx.bindings
                .write()
                .remove_standby(&leg.client.user, pre.standby.address);
            cx.media(Command::Discard(id));
            self.deadlines.cancel(&id);
            self.pre_established -= 1;
        }
    }

    /// Ends a pre-established session from our side.
    fn give_up(&mut self, cx: &mut Context, id: MemberId, reason: Reason) {
        self.unkeep(cx, id);
        match self.legs.get(&id) {
            Some(leg) if leg.joined => self.drop_leg(cx, id, reason),
            Some(leg) => {
                leg.log_release(text_of(&reason));
                self.endpoint.hang_up(cx.now, leg.session, Some(reason));
                self.remove_leg(id);
            }
            None => {}
        }
    }

    pub(super) fn pass_deadlines(&mut self, cx: &mut Context) {
        while let Some(id) = self.deadlines.pop_due(cx.now) {
            match self.legs.get(&id).map(|leg| (&leg.state, leg.joined)) {
                // The dialog can carry nothing else while its re-INVITE has no answer.
                Some((State::Invited { .. }, _)) => {
                    *cx.stats.invitations.entry("unanswered").or_default() += 1;
                    self.give_up(cx, id, Reason::sip(408, "no answer"));
                }
                Some((State::Referred(_), true)) => {
                    let refusal = Refusal::plain(480, "none of the invited users answered in time");
                    self.answer_originator(cx, id, Err(refusal));
                }
                // The controlling function's word must not reach the session's next REFER.
                Some((State::Referred(_), false)) => {
                    self.set_deadline(cx, id, Duration::from_secs(1))
                }
                _ => {}
            }
        }
    }
}
