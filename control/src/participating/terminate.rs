//! Inviting a member (TS 24.282 clause 24.4.2.1.1, with the terminating participating function).

use std::sync::Arc;

use mcdata_bodies::policy::Right;
use mcdata_bodies::{McdataId, McdataInfo, Service, content_type};
use mcdata_media::{MemberId, Role as MediaRole};
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{self, Direction, SessionDescription, Setup};
use mcdata_sip::{Message, Method, Reason, Request, SessionId, Uri, random_token};

use super::leg::{Leg, State, focus_contact, vacate};
use super::negotiate::{Local, Remote, read_sdp};
use super::{Participating, read_info, read_parts};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, Offer, Seat, ToControlling};
use crate::refusal::Refusal;

/// Every client of `users` that can be invited. The other users are skipped and counted.
pub(crate) fn locate(cx: &mut Context, users: &[McdataId], service: Service) -> Vec<Arc<Binding>> {
    let mut clients = Vec::with_capacity(users.len());
    for user in users {
        if let Err(reason) = add_clients(cx, user, service, &mut clients) {
            tracing::info!(%user, reason, "skipped an invitee");
            *cx.stats.skipped.entry(reason).or_default() += 1;
        }
    }
    clients
}

fn add_clients(
    cx: &Context,
    user: &McdataId,
    service: Service,
    clients: &mut Vec<Arc<Binding>>,
) -> Result<(), &'static str> {
    let profile = cx.policy.user(user).ok_or("unknown")?;
    if !profile
        .rights
        .allows(Right::AdhocGroupDataComnParticipation)
        || cx.policy.service.adhoc_barred_users.contains(user)
    {
        return Err("barred");
    }
    let (table, before) = (cx.bindings.read(), clients.len());
    let mut logged_on = table.of_user(user, cx.now).peekable();
    logged_on.peek().ok_or("logged_off")?;
    let serves = |binding: &&Arc<Binding>| {
        binding.contact.services.is_empty() || binding.contact.services.contains(&service)
    };
    clients.extend(logged_on.filter(serves).cloned());
    if clients.len() > before {
        Ok(())
    } else {
        Err("service_unsupported")
    }
}

fn body(cx: &mut Context, call: &Call, member: &McdataId, local: &mut Local) -> (String, Vec<u8>) {
    let mut media = local.describe(Setup::ActPass, true);
    if let Offer::File(file) = &call.offer {
        media.file = (**file).clone();
        media
            .file
            .transfer_id
            .get_or_insert_with(|| random_token(&mut cx.rng));
    }
    let offer = SessionDescription::offer(local.next_origin(), media).to_bytes();
    let info = McdataInfo {
        request_type: Some(call.service.adhoc_request_type()),
        request_uri: Some(member.clone().into()),
        calling_user_id: Some(call.caller.clone()),
        calling_group_id: Some(call.group.clone()),
        preconfigured_group_id: call.preconfigured_group.clone(),
        ..McdataInfo::default()
    };
    let info = info.to_xml();
    let body = Multipart::mixed()
        .part(sdp::CONTENT_TYPE, &offer)
        .part(content_type::MCDATA_INFO, info.as_bytes());
    call.signalling
        .iter()
        .fold(body, |body, part| body.part(content_type::SIGNALLING, part))
        .finish()
}

fn read_answer(
    cx: &Context,
    leg: &mut Leg,
    file_size: Option<u64>,
    message: &Message,
) -> Result<Remote, Refusal> {
    let parts = read_parts(message)?;
    let called = read_info(&parts)?.and_then(|info| info.called_party_id);
    Refusal::plain(403, "the answer names another user")
        .when(called.is_some_and(|user| user != leg.user))?;
    let (_, media) = read_sdp(&parts)?;
    Refusal::not_acceptable("the answer receives nothing").when(!media.direction.receives())?;
    // RFC 5547 section 8.7.
    let too_large = file_size
        .zip(media.max_size)
        .is_some_and(|(size, max)| size > max);
    Refusal::not_acceptable("the file exceeds max-size").when(too_large)?;
    // An answer may not be actpass, but a peer that says so will take our connection.
    let role = Setup::offerer_role(Some(Setup::ActPass), media.setup).unwrap_or(sdp::Role::Active);
    if !media.direction.sends() {
        leg.local.direction = Direction::SendOnly;
    }
    leg.local.accept(cx, &media, role)
}

impl Participating {
    pub(super) fn invite(&mut self, cx: &mut Context, call: &Call, seat: Seat, binding: &Binding) {
        let is_session = call.offer.is_session();
        let direction = if is_session {
            Direction::SendRecv
        } else {
            Direction::SendOnly
        };
        let room =
            Refusal::overloaded("limits.legs").when(self.legs.len() >= cx.config.limits.legs);
        let mut local = match room
            .and_then(|()| Local::new(cx, binding.source, call.service, direction))
        {
            Ok(local) => local,
            Err(Refusal { text, detail, .. }) => {
                tracing::warn!(user = %binding.user, cause = %text, detail = detail.as_deref(), "could not invite a member");
                *cx.stats.invitations.entry("overloaded").or_default() += 1;
                return vacate(cx, seat);
            }
        };
        let flow = binding.source.flow;
        let (content_type, body) = body(cx, call, &binding.user, &mut local);
        let (psi, icsi) = (cx.config.psi.as_str(), call.service.icsi());
        // RFC 3261 section 19.1.5.
        let contact = binding.contact.uri.as_str();
        let target = Uri::parse(contact).map_or(contact, |uri| uri.without_headers());
        let [by_tag, by_icsi] = call.service.accept_contacts();
        let request = Request::new(Method::Invite, target, psi)
            .to(binding.identity.as_str())
            .call_id(cx.shards.call_id_for(cx.core, &mut cx.rng))
            .contact(focus_contact(
                &self.endpoint.contact_uri(flow, Some(&call.session)),
                call,
            ))
            .header("Accept-Contact", by_tag)
            .header("Accept-Contact", by_icsi)
            .header("P-Asserted-Identity", format!("<{psi}>"))
            .header("P-Asserted-Service", icsi)
            .header("Referred-By", format!("<{}>", call.referred_by))
            .body(&content_type, body);
        let request = binding
            .contact
            .path
            .iter()
            .fold(request, |request, hop| request.header("Route", hop));
        let session = self.endpoint.invite(cx.now, flow, request);

        let file_size = match &call.offer {
            Offer::File(file) => file.size(),
            _ => None,
        };
        let id = MemberId(cx.number());
        self.add_leg(
            id,
            binding.user.clone(),
            session,
            local,
            State::Invited { file_size },
        );
        self.join(
            cx,
            id,
            seat,
            MediaRole {
                sends: is_session,
                receives: true,
            },
        );
    }

    pub(super) fn answered(&mut self, cx: &mut Context, session: SessionId, message: &Message) {
        let Some((id, leg)) = self.leg_of(session) else {
            return;
        };
        let (State::Invited { file_size }, Some(seat)) = (&leg.state, leg.seat) else {
            return;
        };
        match read_answer(cx, leg, *file_size, message) {
            Ok(remote) => {
                *cx.stats.invitations.entry("answered").or_default() += 1;
                cx.tell_controlling(seat.communication.home, ToControlling::Answered(seat));
                self.establish(cx, id, remote, false);
            }
            Err(refusal) => {
                tracing::info!(user = %leg.user, cause = ?refusal.text, "a member's answer was not acceptable");
                *cx.stats.invitations.entry("unacceptable").or_default() += 1;
                self.drop_leg(cx, id, Reason::sip(refusal.status, refusal.text));
            }
        }
    }
}
