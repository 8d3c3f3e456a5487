//! The originator's INVITE. The steps are those of TS 24.282 clause 24.3.2.2.1, which makes the
//! same checks of a REFER.

use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::policy::Right;
use mcdata_bodies::{McdataInfo, RequestType, Service, content_type, resource_lists};
use mcdata_media::{Command, MemberId, Role as MediaRole};
use mcdata_sip::mime::{Multipart, Parts};
use mcdata_sip::sdp::{self, Direction, MsrpMedia, Role};
use mcdata_sip::{Flow, Message, Response, SessionId, Uri};

use super::leg::{State, focus_contact};
use super::negotiate::{Local, read_sdp};
use super::{Participating, identify, read_info, read_parts, refuse};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, LegAddress, Offer, Seat, Setup, ToControlling};
use crate::refusal::Refusal;

/// Steps 4 to 7. Returns the service that is asked for.
fn authorise(
    cx: &Context,
    caller: &Binding,
    message: &Message,
    info: &McdataInfo,
) -> Result<Service, Refusal> {
    let service = match info.request_type {
        Some(RequestType::AdhocGroupSdsSession) => Service::Sds,
        Some(RequestType::AdhocGroupFdSession) => Service::Fd,
        _ => return Err(Refusal::NO_CONTROLLING_FUNCTION.because("the request type is not served")),
    };
    Refusal::BARRED_FROM_ADHOC.when(cx.policy.service.adhoc_barred_users.contains(&caller.user))?;
    // The host may be any of ours: a client without DNS writes an address there.
    let psi = Uri::parse(cx.config.psi.as_str()).ok();
    let is_psi = message
        .request_uri()
        .zip(psi)
        .is_some_and(|(uri, psi)| uri.user() == psi.user());
    Refusal::NO_CONTROLLING_FUNCTION
        .because("the Request-URI is not the PSI")
        .when(!is_psi)?;
    let allowed = cx
        .policy
        .user(&caller.user)
        .is_some_and(|user| user.rights.allows(Right::AdhocGroupDataComn));
    Refusal::MAY_NOT_INITIATE_ADHOC.when(!allowed)?;
    Ok(service)
}

/// An ad hoc request has one type for both kinds of SDS: the direction tells them apart.
fn classify(service: Service, media: &MsrpMedia) -> Result<Offer, Refusal> {
    Refusal::not_acceptable("the offer sends nothing").when(!media.direction.sends())?;
    match (service, media.direction) {
        (Service::Sds, Direction::SendRecv) => Ok(Offer::SdsSession),
        (Service::Sds, _) => Ok(Offer::StandaloneSds {
            size: media.file.size(),
        }),
        (Service::Fd, _) => {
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
    flow: Flow,
    parts: &Parts<'_>,
) -> Result<(Offer, State), Refusal> {
    let (description, media) = read_sdp(parts)?;
    let offer = classify(local.service, &media)?;
    if offer.is_session() {
        local.direction = Direction::SendRecv;
    }
    let role = if media.setup == Some(sdp::Setup::Passive) {
        Role::Active
    } else {
        Role::Passive
    };
    let remote = Box::new(local.accept(cx, &media, role)?);
    Ok((
        offer,
        State::Calling {
            flow: Box::new(flow),
            answer: local.answer(&description, &media, role),
            remote,
        },
    ))
}

impl Participating {
    pub(super) fn originate(
        &mut self,
        cx: &mut Context,
        session: SessionId,
        flow: Flow,
        message: &Message,
    ) {
        // Steps 1 to 3. A stranger's request leaves nothing behind.
        let room =
            Refusal::overloaded("limits.legs").when(self.legs.len() >= cx.config.limits.legs);
        let caller = match room.and_then(|()| identify::caller(cx, flow, message)) {
            Ok(caller) => caller,
            Err(refusal) => {
                let response = refuse(cx, &refusal, &flow.remote);
                return self.endpoint.reject_statelessly(cx.now, session, response);
            }
        };
        if let Err(refusal) = self.forward(cx, session, flow, &caller, message) {
            let response = refuse(cx, &refusal, &caller.user);
            self.endpoint.reject(cx.now, session, response);
        }
    }

    fn forward(
        &mut self,
        cx: &mut Context,
        session: SessionId,
        flow: Flow,
        caller: &Binding,
        message: &Message,
    ) -> Result<(), Refusal> {
        let parts = read_parts(message)?;
        let info = read_info(&parts)?.ok_or(Refusal::BODIES_MISSING.because("no mcdata-info"))?;
        let service = authorise(cx, caller, message, &info)?;
        let list = parts
            .find(content_type::RESOURCE_LISTS)
            .map(|part| resource_lists::parse(part.body()));
        let list = list
            .transpose()
            .map_err(|error| Refusal::malformed("resource list", error))?;
        let signalling = parts
            .iter()
            .filter(|part| part.media_type().is(content_type::SIGNALLING));

        let id = MemberId(cx.number());
        let mut local = Local::new(cx, caller.source, service, Direction::RecvOnly)?;
        let (offer, state) = match negotiate(cx, &mut local, flow, &parts) {
            Ok((offer, state)) => (Ok(offer), state),
            Err(refusal) => (Err(refusal), State::Ending { releases: false }),
        };
        self.add_leg(id, caller.user.clone(), session, local, state);
        // Steps 11 to 15. The controlling function is the one on this core.
        let setup = Setup {
            from: LegAddress {
                core: cx.core,
                leg: id,
            },
            caller: caller.user.clone(),
            referred_by: caller.identity.clone(),
            service,
            offer,
            accepts_feature_tag: message
                .accept_contacts()
                .any(|tags| tags.has(service.feature_tag())),
            accepts_icsi: message
                .accept_contacts()
                .any(|tags| tags.has_icsi(service.icsi())),
            info,
            list,
            signalling: signalling
                .map(|part| Bytes::copy_from_slice(part.body()))
                .collect(),
        };
        cx.tell_controlling(cx.core, ToControlling::Setup(Box::new(setup)));
        Ok(())
    }

    pub(super) fn proceeding(&mut self, cx: &mut Context, id: MemberId, seat: Seat, call: &Call) {
        self.join(
            cx,
            id,
            seat,
            MediaRole {
                sends: true,
                receives: call.offer.is_session(),
            },
        );
    }

    pub(super) fn answer_originator(
        &mut self,
        cx: &mut Context,
        id: MemberId,
        result: Result<Arc<Call>, Refusal>,
    ) {
        let Some(leg) = self.legs.get_mut(&id) else {
            return;
        };
        let session = leg.session;
        match (
            result,
            std::mem::replace(&mut leg.state, State::Ending { releases: false }),
        ) {
            (
                Ok(call),
                State::Calling {
                    flow,
                    answer,
                    remote,
                },
            ) => {
                let info = McdataInfo {
                    calling_group_id: Some(call.group.clone()),
                    preconfigured_group_id: call.preconfigured_group.clone(),
                    ..McdataInfo::default()
                };
                let info = info.to_xml();
                let body = Multipart::mixed()
                    .part(sdp::CONTENT_TYPE, &answer)
                    .part(content_type::MCDATA_INFO, info.as_bytes());
                let (content_type, body) = body.finish();
                let response = Response::ok()
                    .contact(focus_contact(
                        &self.endpoint.contact_uri(*flow, Some(&call.session)),
                        &call,
                    ))
                    .header("P-Asserted-Identity", format!("<{}>", cx.config.psi))
                    .body(&content_type, body);
                self.endpoint.accept(cx.now, session, response);
                self.establish(cx, id, *remote, true);
            }
            // The originator has cancelled.
            (Ok(_), state) => leg.state = state,
            (Err(refusal), _) => {
                let response = refuse(cx, &refusal, &leg.user);
                self.endpoint.reject(cx.now, session, response);
                match leg.seat {
                    Some(_) => cx.media(Command::Remove(id)),
                    None => drop(self.remove_leg(id)),
                }
            }
        }
    }
}
