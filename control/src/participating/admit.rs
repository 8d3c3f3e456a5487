//! Telling a client that has asked for a seat whether it has one: in the final response to its INVITE
//! (TS 24.282 clause 6.3.7.1.23) or REFER, or by re-INVITE (clause 9.2.5.1.2).

use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{McdataInfo, content_type};
use mcdata_media::{Command, MemberId};
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{self, SessionDescription};
use mcdata_sip::{Reason, Reinvite, Response};

use super::leg::{State, focus_contact};
use super::negotiate::Far;
use super::refer::Granted;
use super::request::{Sender, refuse};
use super::{Participating, dialog_flow};
use crate::control::Context;
use crate::mail::Admission;
use crate::priority::Indications;
use crate::refusal::Refusal;

impl Admission {
    pub(super) fn info(&self) -> McdataInfo {
        let Self { call, reply, .. } = self;
        let info = McdataInfo {
            calling_group_id: call.scope().group().cloned(),
            preconfigured_group_id: call.preconfigured_group.clone(),
            data_host: reply.as_ref().and_then(|it| it.data_host),
            dns_server: reply.as_ref().and_then(|it| it.dns_server),
            ..McdataInfo::default()
        };
        Indications::state(call.priority).write(call.reach(), info)
    }

    /// For a client that gets no INFO.
    pub(super) fn whole_info(&self) -> McdataInfo {
        self.pending
            .unwrap_or_default()
            .write(self.call.reach(), self.info())
    }

    /// The type and the body, with the called user's keys.
    fn body(&self, mut description: SessionDescription, info: &McdataInfo) -> (String, Vec<u8>) {
        let keys = self.reply.as_ref().map(|it| &it.keys);
        if let Some(keys) = keys {
            keys.add_to(&mut description);
        }
        let (description, info) = (description.to_bytes(), info.to_xml());
        let body = Multipart::mixed()
            .part(sdp::CONTENT_TYPE, &description)
            .part(content_type::MCDATA_INFO, info.as_bytes());
        keys.into_iter()
            .fold(body, |body, keys| keys.mikey.add_to(body))
            .finish()
    }
}

impl Participating {
    pub(super) fn answer_originator(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        result: Result<Admission, Refusal>,
    ) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        let (session, joined) = (leg.session, leg.joined);
        let state = std::mem::replace(&mut leg.state, State::Ending { releases: false });
        match (result, state, &mut leg.pre) {
            (Ok(admission), State::Calling { flow, answer, far }, _) => {
                let (call, (kind, body)) =
                    (&admission.call, admission.body(*answer, &admission.info()));
                let uri = self
                    .endpoint
                    .contact_uri(*flow, Some(call.session.as_str()));
                let mut response = Response::ok()
                    .contact(focus_contact(&uri, call))
                    .header("P-Asserted-Identity", format!("<{}>", cx.config.psi))
                    .body(&kind, body);
                if admission.pending.is_some() {
                    response = Refusal::INFO_PENDING.warn(response, &cx.config.domain);
                }
                self.endpoint.accept(cx.now, session, response);
                self.endpoint
                    .reroute(session, dialog_flow(cx, &leg.client, *flow));
                if let Some(pending) = admission.pending {
                    self.inform(cx, session, call.reach(), pending);
                }
                self.establish(cx, id, *far, true);
            }
            (Ok(admission), asking @ (State::Referred(_) | State::Requested(_)), Some(pre)) => {
                let (call, remote) = (admission.call.clone(), pre.remote.clone());
                (pre.call, pre.closing) = (
                    Some(call.clone()),
                    Some(CommunicationState::TerminateRequest),
                );
                if let State::Referred(referral) = asking {
                    referral.conclude(cx, Ok(Granted::Joined(admission)));
                } else {
                    let info = McdataInfo {
                        communication_state: Some(CommunicationState::EstablishSuccess),
                        ..admission.whole_info()
                    };
                    let (kind, body) = admission.body(leg.local.reoffer(), &info);
                    let uri = self
                        .endpoint
                        .contact_uri(pre.flow, Some(call.session.as_str()));
                    let request = Reinvite::default()
                        .contact(focus_contact(&uri, &call))
                        .body(&kind, body);
                    pre.reinviting = true;
                    self.endpoint.reinvite(
                        cx.now,
                        session,
                        call.precedence
                            .headers()
                            .fold(request, |it, (name, value)| it.header(name, value)),
                    );
                }
                self.establish(cx, id, Far::Msrp(remote), false);
            }
            (Err(refusal), State::Referred(referral), _) => {
                referral.conclude(cx, Err(refusal));
                match joined {
                    true => cx.media(Command::Remove(id)),
                    false => self.make_idle(cx, id),
                }
            }
            (Err(refusal), State::Requested(_), Some(_)) => {
                // Logged and counted as the response that it stands for.
                _ = refuse(cx, &refusal, &leg.call_id, Sender::User(&leg.client.user));
                let reason = Reason::sip(refusal.status, refusal.warning());
                match joined {
                    true => self.drop_leg(cx, id, reason),
                    false => self.terminate_within(cx, id, &reason),
                }
            }
            (Err(refusal), _, None) => {
                let response = refuse(cx, &refusal, &leg.call_id, Sender::User(&leg.client.user));
                leg.farewell = Some(Reason::sip(refusal.status, refusal.text));
                self.endpoint.reject(cx.now, session, response);
                match joined {
                    true => cx.media(Command::Remove(id)),
                    false => drop(self.remove_leg(id)),
                }
            }
            // The client has given up, or been answered already.
            (_, state, _) => leg.state = state,
        }
    }
}
