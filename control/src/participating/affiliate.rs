//! Reading a PUBLISH of the groups that a client wants to be affiliated to (TS 24.282 clause 8.3.2).

use mcdata_bodies::affiliation::Presence;
use mcdata_bodies::policy::Right;
use mcdata_bodies::{McdataId, McdataInfo, content_type};
use mcdata_sip::{IncomingId, Message};

use super::identify::{self, Callers};
use super::log_on::if_match;
use super::registrar::Affiliate;
use super::{Internal, read_info, read_parts, requester};
use crate::bindings::Binding;
use crate::control::Context;
use crate::refusal::Refusal;

/// The user whom a request is about. Anybody but the sender takes `right`.
pub(super) fn subject(
    cx: &Context,
    sender: &Binding,
    info: &McdataInfo,
    right: Right,
) -> Result<McdataId, Refusal> {
    let user = info
        .request_uri
        .clone()
        .map_or(sender.user.clone(), Into::into);
    check_subject(cx, sender, &user, right).map(|()| user)
}

pub(super) fn check_subject(
    cx: &Context,
    sender: &Binding,
    user: &McdataId,
    right: Right,
) -> Result<(), Refusal> {
    Refusal::plain(403, "user not authorised for another user's affiliations")
        .when(*user != sender.user && !sender.may(&cx.policy, right))
}

pub(super) fn publish(
    cx: &mut Context,
    id: IncomingId,
    callers: &Callers,
    message: &Message,
) -> Result<(), Refusal> {
    identify::check_psi(&cx.config, message)?;
    let parts = read_parts(message)?;
    let info = read_info(&parts)?.unwrap_or_default();
    let body = parts.find(content_type::PIDF).map(|part| part.body());
    let wanted = (body.map(Presence::parse).transpose())
        .map_err(|error| Refusal::malformed("PIDF", error))?;
    let tuple = wanted.as_ref().and_then(|it| it.clients.first());
    let in_tuple = tuple
        .and_then(|it| callers.named(&it.client))
        .filter(|_| info.client_id.is_none());
    let sender = in_tuple.map_or_else(|| callers.pick(info.client_id.as_ref()), Ok)?;
    let user = subject(cx, sender, &info, Right::RequestToAffiliateOtherUsers)?;
    Refusal::plain(403, "the PIDF entity is not the user in mcdata-request-uri")
        .when(wanted.as_ref().is_some_and(|it| it.entity != user))?;
    let (if_match, leaves) = (if_match(message)?, message.expires() == Some(0));
    Refusal::INTERVAL_TOO_BRIEF.when(!leaves && message.expires() != Some(u32::MAX))?;
    Refusal::plain(400, "a first PUBLISH needs a PIDF body")
        .when(wanted.is_none() && if_match.is_none() && !leaves)?;

    let (home, requester) = (cx.shards.of_user(&user), requester(cx, id, sender));
    let request = Affiliate {
        user,
        if_match,
        wanted,
        leaves,
    };
    cx.tell_own(home, Internal::Affiliate(requester, request));
    Ok(())
}
