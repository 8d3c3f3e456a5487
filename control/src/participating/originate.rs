//! The originator's INVITE. The steps are those of TS 24.282 clause 24.3.2.2.1, which makes the
//! same checks of a REFER.

use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::policy::Right;
use mcdata_bodies::{McdataInfo, RequestType, Service, content_type};
use mcdata_media::{Command, MemberId, Reads, Role as MediaRole};
use mcdata_sip::mime::{Multipart, Parts};
use mcdata_sip::sdp::{self, Direction, MsrpMedia};
use mcdata_sip::{Flow, Message, Reason, Response, SessionId};

use super::identify::{self, Callers};
use super::leg::{Leg, State, focus_contact};
use super::negotiate::{Local, read_sdp, role_for};
use super::refer::Granted;
use super::request::{Sender, refuse};
use super::{Participating, dialog_flow, modify, preferences, read_info, read_list, read_parts};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, LegAddress, Offer, Seat, Setup, ToControlling};
use crate::refusal::Refusal;
use crate::shards::SessionName;

/// The bodies of a set-up, whether an INVITE or a REFER had them.
pub(super) struct Asked {
    pub(super) info: McdataInfo,
    list: Option<Vec<String>>,
    signalling: Vec<Bytes>,
}

impl Asked {
    pub(super) fn read(parts: &Parts<'_>, list: Option<Vec<String>>) -> Result<Self, Refusal> {
        let info = read_info(parts)?.ok_or(Refusal::BODIES_MISSING.because("no mcdata-info"))?;
        let signalling = (parts
            .iter()
            .filter(|part| part.media_type().is(content_type::SIGNALLING)))
        .map(|part| Bytes::copy_from_slice(part.body()))
        .collect();
        Ok(Self {
            info,
            list,
            signalling,
        })
    }

    /// Step 11a: a REFER names an alert's group by the one entry of its list. An INVITE may too.
    fn take_alert_group(&mut self) {
        if self.info.adhoc_grp_emg_alert_grp_ind == Some(true)
            && let Some([entry]) = self.list.as_deref()
            && let Ok(group) = entry.parse()
            && self
                .info
                .request_uri
                .as_ref()
                .is_none_or(|named| *named == group)
        {
            (self.info.request_uri, self.list) = (Some(group), None);
        }
    }

    /// Steps 11 to 15. The controlling function is the one on this core.
    pub(super) fn forward<'a, Values: Iterator<Item = &'a str>>(
        mut self,
        cx: &mut Context,
        leg: MemberId,
        caller: &Arc<Binding>,
        service: Service,
        offer: Result<Offer, Refusal>,
        headers: impl Fn(&'static str) -> Values,
    ) -> Result<(), Refusal> {
        self.take_alert_group();
        let (accepts_feature_tag, accepts_icsi) =
            preferences::accepts(headers("Accept-Contact"), service);
        let setup = Setup {
            from: LegAddress { core: cx.core, leg },
            caller: caller.clone(),
            service,
            offer,
            accepts_feature_tag,
            accepts_icsi,
            precedence: preferences::precedence(headers("Resource-Priority"), headers("Priority"))?,
            info: self.info,
            list: self.list,
            signalling: self.signalling,
        };
        cx.tell_controlling(cx.core, ToControlling::Setup(Box::new(setup)));
        Ok(())
    }
}

pub(super) fn service_of(info: &McdataInfo) -> Result<Service, Refusal> {
    match info.request_type {
        Some(RequestType::AdhocGroupSdsSession) => Ok(Service::Sds),
        Some(RequestType::AdhocGroupFdSession) => Ok(Service::Fd),
        _ => Err(Refusal::NO_CONTROLLING_FUNCTION.because("the request type is not served")),
    }
}

/// Steps 4 to 7. `controlling` is the outcome of steps 5 and 6.
pub(super) fn authorise<T>(
    cx: &Context,
    caller: &Binding,
    controlling: Result<T, Refusal>,
) -> Result<T, Refusal> {
    Refusal::BARRED_FROM_ADHOC.when(cx.policy.service.adhoc_barred_users.contains(&caller.user))?;
    let found = controlling?;
    Refusal::MAY_NOT_INITIATE_ADHOC.when(!caller.may(&cx.policy, Right::AdhocGroupDataComn))?;
    Ok(found)
}

/// An ad hoc request has one type for both kinds of SDS: the direction tells them apart.
pub(super) fn classify(service: Service, media: &MsrpMedia) -> Result<Offer, Refusal> {
    Refusal::not_acceptable("the offer sends nothing").when(!media.direction.sends())?;
    match (service, media.direction) {
        (Service::Sds, Direction::SendRecv) => Ok(Offer::SdsSession),
        (Service::Sds, _) => Ok(Offer::StandaloneSds {
            size: media.file.size(),
        }),
        (Service::Fd | Service::Ipconn, _) => {
            Refusal::not_acceptable("no file-selector").when(media.file.selector.is_none())?;
            Refusal::not_acceptable("only whole files are distributed")
                .when(!media.file.is_whole())?;
            Ok(Offer::File(Box::new(media.file.clone())))
        }
    }
}

/// Reads the offer and prepares the answer, which waits for the first member's.
fn negotiate(
    cx: &Context,
    local: &mut Local,
    service: Service,
    flow: Flow,
    parts: &Parts<'_>,
) -> Result<(Offer, State), Refusal> {
    let (description, media) = read_sdp(parts)?;
    let offer = classify(service, &media)?;
    if offer.is_session() {
        local.direction = Direction::SendRecv;
    }
    let role = role_for(&media);
    let state = State::Calling {
        flow: Box::new(flow),
        remote: Box::new(local.accept(cx, &media, role)?),
        answer: local.answer(&description, &media, role),
    };
    Ok((offer, state))
}

/// The mcdata-info of the 200 (clause 24.4.2.2).
pub(super) fn granted_info(call: &Call) -> String {
    let info = McdataInfo {
        calling_group_id: Some(call.group.clone()),
        preconfigured_group_id: call.preconfigured_group.clone(),
        ..McdataInfo::default()
    };
    info.to_xml()
}

impl Participating {
    pub(super) fn take_invite(
        &mut self,
        cx: &mut Context,
        session: SessionId,
        flow: Flow,
        message: &Message,
    ) {
        // Steps 1 to 3. A stranger's request leaves nothing behind.
        let callers = match (cx.takes_new_work())
            .and_then(|()| self.room_for_leg(cx))
            .and_then(|()| Callers::of(cx, flow, message))
        {
            Ok(callers) => callers,
            Err(refusal) => {
                let sender = Sender::Stranger(message.from().uri.as_str(), flow.remote);
                let response = refuse(cx, &refusal, message.call_id(), sender);
                return self.endpoint.reject_statelessly(cx.now, session, response);
            }
        };
        if let Err(refusal) = self.sort_invite(cx, (session, flow), &callers, message) {
            let response = refuse(
                cx,
                &refusal,
                message.call_id(),
                Sender::User(callers.user()),
            );
            self.endpoint.reject(cx.now, session, response);
        }
    }

    fn sort_invite(
        &mut self,
        cx: &mut Context,
        (session, flow): (SessionId, Flow),
        callers: &Callers,
        message: &Message,
    ) -> Result<(), Refusal> {
        let (parts, call_id) = (read_parts(message)?, message.call_id());
        if let Some(name) = message.request_uri().as_ref().and_then(SessionName::of) {
            let info = read_info(&parts)?.unwrap_or_default();
            return self.rejoin(
                cx,
                (session, call_id, flow),
                callers.pick(info.client_id.as_ref())?,
                name,
                &parts,
            );
        }
        let mut asked = Asked::read(&parts, None)?;
        let caller = callers.pick(asked.info.client_id.as_ref())?;
        let at_psi = identify::check_psi(&cx.config, message);
        if asked.info.pre_established_session_ind == Some(true) {
            return at_psi
                .and_then(|()| self.pre_establish(cx, (session, call_id, flow), caller, &parts));
        }
        let service = authorise(cx, caller, at_psi.and(service_of(&asked.info)))?;
        asked.list = read_list(parts.find(content_type::RESOURCE_LISTS))?;

        let id = MemberId(cx.number());
        let mut local = Local::new(cx, caller.source, Some(service), Direction::RecvOnly)?;
        let (offer, state) = match negotiate(cx, &mut local, service, flow, &parts) {
            Ok((offer, state)) => (Ok(offer), state),
            Err(refusal) => (Err(refusal), State::Ending { releases: false }),
        };
        asked.forward(cx, id, caller, service, offer, |name| message.headers(name))?;
        let mut leg = Leg::new(caller, (session, call_id), local, state);
        leg.first_named = modify::digest(&parts);
        self.add_leg(id, leg);
        Ok(())
    }

    pub(super) fn proceeding(&mut self, cx: &mut Context, id: MemberId, seat: Seat, call: &Call) {
        let role = MediaRole {
            sends: true,
            receives: call.offer.is_session(),
        };
        self.join(cx, id, seat, role, Reads::FromStart);
        self.evict_if_logged_off(cx, id);
    }

    /// Gives the final response to the INVITE or REFER with which a client asked for a seat.
    pub(super) fn answer_originator(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        result: Result<Arc<Call>, Refusal>,
    ) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        let (session, joined) = (leg.session, leg.joined);
        let state = std::mem::replace(&mut leg.state, State::Ending { releases: false });
        match (result, state, &mut leg.pre) {
            (
                Ok(call),
                State::Calling {
                    flow,
                    answer,
                    remote,
                },
                _,
            ) => {
                let (content_type, body) = Multipart::mixed()
                    .part(sdp::CONTENT_TYPE, &answer)
                    .part(content_type::MCDATA_INFO, granted_info(&call).as_bytes())
                    .finish();
                let uri = self
                    .endpoint
                    .contact_uri(*flow, Some(call.session.as_str()));
                let response = Response::ok()
                    .contact(focus_contact(&uri, &call))
                    .header("P-Asserted-Identity", format!("<{}>", cx.config.psi))
                    .body(&content_type, body);
                self.endpoint.accept(cx.now, session, response);
                self.endpoint
                    .reroute(session, dialog_flow(cx, &leg.client, *flow));
                self.establish(cx, id, *remote, true);
            }
            (Ok(call), State::Referred(referral), Some(pre)) => {
                (pre.call, pre.closing) = (
                    Some(call.clone()),
                    Some(CommunicationState::TerminateRequest),
                );
                referral.conclude(cx, Ok(Granted::Joined(call)));
                let remote = pre.remote.clone();
                self.establish(cx, id, remote, false);
            }
            (Err(refusal), State::Referred(referral), _) => {
                referral.conclude(cx, Err(refusal));
                match joined {
                    true => cx.media(Command::Remove(id)),
                    false => self.make_idle(cx, id),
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
