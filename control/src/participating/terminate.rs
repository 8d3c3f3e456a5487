//! Inviting a member (TS 24.282 clause 24.4.2.1.1 and its like, with the terminating participating function).

use std::sync::Arc;

use mcdata_bodies::info::CommunicationState;
use mcdata_bodies::{McdataId, McdataInfo, PublicIdentity, Service, content_type};
use mcdata_media::{MemberId, Reads};
use mcdata_sip::mime::Multipart;
use mcdata_sip::sdp::{self, Direction, MsrpMedia, SessionDescription, Setup};
use mcdata_sip::{Message, Method, Reason, Request, SessionId, Uri, random_token};

use super::leg::{LOGGED_OFF, Leg, State, focus_contact, vacate};
use super::negotiate::{Far, Local, Remote, msrp_of, read_description};
use super::{Participating, read_info, read_parts};
use crate::bindings::Binding;
use crate::call::{Call, Keys, Offer, Reach};
use crate::control::Context;
use crate::mail::{Reply, Seat, ToControlling};
use crate::priority::Indications;
use crate::refusal::Refusal;

/// The users who cannot be invited, and why.
pub(crate) type Skipped = Vec<(McdataId, &'static str)>;

pub(crate) fn locate_for_adhoc<'a>(
    cx: &mut Context,
    users: impl IntoIterator<Item = &'a McdataId>,
    service: Service,
) -> (Vec<Arc<Binding>>, Skipped) {
    let policy = cx.policy.clone();
    locate(cx, users, service, |it| it.may_take_part(&policy))
}

/// Every client of `users` that can be invited. The other users are skipped and counted.
pub(crate) fn locate<'a>(
    cx: &mut Context,
    users: impl IntoIterator<Item = &'a McdataId>,
    service: Service,
    is_allowed: impl Fn(&Binding) -> bool,
) -> (Vec<Arc<Binding>>, Skipped) {
    let (mut clients, mut skipped) = (Vec::new(), Vec::new());
    for user in users {
        if let Err(reason) = add_clients(cx, user, service, &is_allowed, &mut clients) {
            tracing::info!(%user, reason, "skipped an invitee");
            *cx.stats.skipped.entry(reason).or_default() += 1;
            skipped.push((user.clone(), reason));
        }
    }
    (clients, skipped)
}

fn add_clients(
    cx: &Context,
    user: &McdataId,
    service: Service,
    is_allowed: impl Fn(&Binding) -> bool,
    clients: &mut Vec<Arc<Binding>>,
) -> Result<(), &'static str> {
    let (table, before) = (cx.bindings.read(), clients.len());
    let mut logged_on = table.of_user(user, cx.now).peekable();
    if logged_on.peek().is_none() {
        return Err(cx.policy.user(user).map_or("unknown", |_| "logged_off"));
    }
    let mut allowed = logged_on.filter(|it| is_allowed(it)).peekable();
    allowed.peek().ok_or("barred")?;
    clients.extend(allowed.filter(|it| it.serves(service)).cloned());
    (clients.len() > before)
        .then_some(())
        .ok_or("service_unsupported")
}

/// A request outside any dialog. `call_id` must be one whose responses will come to this core.
pub(super) fn request_to(
    cx: &Context,
    method: Method,
    call_id: &str,
    client: &Binding,
    asserted: Option<&PublicIdentity>,
) -> Request {
    let (psi, identity, contact) = (
        cx.config.psi.as_str(),
        client.identity.as_str(),
        &client.contact,
    );
    let target = match client.source.is_core() {
        true => identity,
        // RFC 3261 section 19.1.5.
        false => Uri::parse(&contact.uri).map_or(&*contact.uri, |uri| uri.without_headers()),
    };
    let mut request = Request::new(method, target, psi)
        .to(identity)
        .call_id(call_id)
        .header(
            "P-Asserted-Identity",
            format!("<{}>", asserted.unwrap_or(&cx.config.psi)),
        );
    if let Some(instance) = &contact.instance {
        request = request.header(
            "Accept-Contact",
            format!("*;+sip.instance=\"{instance}\";require;explicit"),
        );
    }
    contact
        .path
        .iter()
        .fold(request, |request, hop| request.header("Route", hop))
}

/// The headers that a member gets from the originator.
pub(super) fn passed_on(call: &Call) -> impl Iterator<Item = (&'static str, String)> {
    [("Referred-By", format!("<{}>", call.referred_by))]
        .into_iter()
        .chain(call.precedence.headers())
}

/// Ours, towards a member.
pub(super) fn direction_of(call: &Call) -> Direction {
    match call.offer.is_session() {
        true => Direction::SendRecv,
        false => Direction::SendOnly,
    }
}

pub(super) fn invited_state(call: &Call) -> State {
    let file_size = match &call.offer {
        Offer::File(file) => file.size(),
        _ => None,
    };
    State::Invited { file_size }
}

/// The type and the body of an INVITE, or of the re-INVITE with `state`.
pub(super) fn invitation(
    cx: &mut Context,
    call: &Call,
    member: &McdataId,
    local: &mut Local,
    state: Option<CommunicationState>,
) -> (String, Vec<u8>) {
    let origin = local.next_origin();
    let mut offer = if let Offer::Packets(_) = call.offer {
        SessionDescription::offer(origin, local.relay())
    } else {
        let mut media = local.describe(Setup::ActPass, true);
        if let Offer::File(file) = &call.offer {
            media.file = (**file).clone();
            media
                .file
                .transfer_id
                .get_or_insert_with(|| random_token(&mut cx.rng));
        }
        SessionDescription::offer(origin, media)
    };
    call.keys.add_to(&mut offer);
    let info = McdataInfo {
        request_uri: Some(member.clone().into()),
        communication_state: state,
        preconfigured_group_id: call.preconfigured_group.clone(),
        adhoc_grp_emg_alert_grp_ind: call.is_alert_group.then_some(true),
        alert_ind: call.alert.as_ref().map(|_| true),
        mc_org: call.alert.as_ref().and_then(|it| it.organization.clone()),
        ..call.origin.info()
    };
    let (offer, info) = (
        offer.to_bytes(),
        Indications::state(call.priority)
            .write(call.reach(), info)
            .to_xml(),
    );
    let body = Multipart::mixed()
        .part(sdp::CONTENT_TYPE, &offer)
        .part(content_type::MCDATA_INFO, info.as_bytes());
    let location = call.alert.as_ref().and_then(|it| it.location.as_ref());
    let parts = [
        (content_type::SIGNALLING, call.signalling.as_ref()),
        (content_type::LOCATION_INFO, location),
    ];
    let parts = parts
        .into_iter()
        .filter_map(|(kind, part)| Some((kind, part?)));
    call.keys
        .mikey
        .add_to(parts.fold(body, |body, (kind, part)| body.part(kind, part)))
        .finish()
}

/// The client's end, and what it has for the caller if it is the only user called.
fn read_answer(
    cx: &Context,
    leg: &mut Leg,
    file_size: Option<u64>,
    message: &Message,
) -> Result<(Far, Option<Box<Reply>>), Refusal> {
    let parts = read_parts(message)?;
    let info = read_info(&parts)?;
    let called = info.as_ref().and_then(|it| it.called_party_id.as_ref());
    Refusal::plain(403, "the answer names another user")
        .when(called.is_some_and(|user| *user != leg.client.user))?;
    let description = read_description(&parts)?;
    let (far, peer) = if leg.local.service == Some(Service::Ipconn) {
        let peer = leg.local.accept_peer(cx, &description)?;
        (Far::Tunnel(peer), Some(peer))
    } else {
        (
            Far::Msrp(accept_msrp(cx, leg, file_size, msrp_of(&description)?)?),
            None,
        )
    };
    if leg.reach != Reach::OneToOne {
        return Ok((far, None));
    }
    let reply = Reply {
        keys: Keys::read(&parts, Some(&description))?,
        data_host: info.as_ref().and_then(|it| it.data_host),
        dns_server: info.and_then(|it| it.dns_server),
        peer,
    };
    Ok((far, Some(Box::new(reply))))
}

fn accept_msrp(
    cx: &Context,
    leg: &mut Leg,
    file_size: Option<u64>,
    media: &MsrpMedia,
) -> Result<Remote, Refusal> {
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
    leg.local.accept(cx, media, role)
}

impl Participating {
    pub(super) fn invite(
        &mut self,
        cx: &mut Context,
        call: &Arc<Call>,
        seat: Seat,
        client: &Arc<Binding>,
        reads: Reads,
    ) {
        // It was chosen a while ago, and a log-off since then has found no leg to end.
        if cx.current(client).is_none() {
            *cx.stats.invitations.entry("cancelled").or_default() += 1;
            vacate(cx, seat, LOGGED_OFF);
        } else if self.pre_established == 0
            || !call.fits_pre_established()
            || !self.invite_within(cx, call, seat, client, reads)
        {
            self.invite_on_demand(cx, call, seat, client, reads);
        }
    }

    pub(super) fn invite_on_demand(
        &mut self,
        cx: &mut Context,
        call: &Call,
        seat: Seat,
        client: &Arc<Binding>,
        reads: Reads,
    ) {
        let local = (self.room_for_leg(cx))
            .and_then(|()| Local::new(cx, client.source, Some(call.service()), direction_of(call)));
        let mut local = match local {
            Ok(local) => local,
            Err(Refusal { text, detail, .. }) => {
                tracing::warn!(user = %client.user, reason = %text, detail = detail.as_deref(), "could not invite a member");
                *cx.stats.invitations.entry("overloaded").or_default() += 1;
                return vacate(cx, seat, "the server could not invite it");
            }
        };
        let flow = client.source.flow;
        let (content_type, body) = invitation(cx, call, &client.user, &mut local, None);
        let [by_tag, by_icsi] = call.service().accept_contacts();
        let uri = self.endpoint.contact_uri(flow, Some(call.session.as_str()));
        let call_id = cx.shards.call_id_for(cx.core, &mut cx.rng);
        let request = request_to(cx, Method::Invite, &call_id, client, None)
            .contact(focus_contact(&uri, call))
            .header("Accept-Contact", by_tag)
            .header("Accept-Contact", by_icsi)
            .header("P-Asserted-Service", call.service().icsi())
            .body(&content_type, body);
        let request = passed_on(call).fold(request, |it, (name, value)| it.header(name, value));
        let session = self.endpoint.invite(cx.now, flow, request);

        let id = MemberId(cx.number());
        self.add_leg(
            id,
            Leg::new(client, (session, &call_id), local, invited_state(call)),
        );
        self.join(cx, id, seat, call, reads);
    }

    pub(super) fn answered(&mut self, cx: &mut Context, session: SessionId, message: &Message) {
        let Some((id, leg)) = self.leg_of(session) else {
            return;
        };
        let (State::Invited { file_size }, Some(seat)) = (&leg.state, leg.seat) else {
            return;
        };
        match read_answer(cx, leg, *file_size, message) {
            Ok((far, reply)) => {
                *cx.stats.invitations.entry("answered").or_default() += 1;
                cx.tell_controlling(
                    seat.communication.home,
                    ToControlling::Answered(seat, reply),
                );
                self.establish(cx, id, far, false);
            }
            Err(refusal) => {
                tracing::info!(user = %leg.client.user, call_id = &*leg.call_id, reason = %refusal.text, "a member's answer was not acceptable");
                leg.declined = Some(Box::new(Refusal::not_acceptable(
                    "the called user's answer was not acceptable",
                )));
                *cx.stats.invitations.entry("unacceptable").or_default() += 1;
                self.drop_leg(cx, id, Reason::sip(refusal.status, refusal.text));
            }
        }
    }
}
