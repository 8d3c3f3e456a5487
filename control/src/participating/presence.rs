//! Reading a PUBLISH of the groups that a client wants to be affiliated to (TS 24.282 clause 8.3.2),
//! or of the functional aliases that it wants (clause 22.2.2.2).

use mcdata_bodies::policy::Right;
use mcdata_bodies::presence::Presence;
use mcdata_bodies::{ClientId, McdataId, RequestType, XmlError, content_type};
use mcdata_sip::{IncomingId, Message};

use super::identify::{self, Callers};
use super::log_on::if_match;
use super::registrar::{Published, Wanted};
use super::{Internal, read_info, read_parts, requester};
use crate::bindings::Binding;
use crate::control::Context;
use crate::refusal::Refusal;

/// A request about anybody but its sender takes `right`.
pub(super) fn check_subject(
    cx: &Context,
    sender: &Binding,
    user: &McdataId,
    right: Option<Right>,
) -> Result<(), Refusal> {
    Refusal::plain(
        403,
        "user not authorised for another user's affiliations or aliases",
    )
    .when(*user != sender.user && !right.is_some_and(|it| sender.may(&cx.policy, it)))
}

/// The entity, and the first tuple's client.
fn names<T>(document: &Presence<T>) -> (&McdataId, Option<&ClientId>) {
    (
        &document.entity,
        document.clients.first().map(|it| &it.client),
    )
}

fn read_wanted(
    body: Option<&[u8]>,
    request_type: Option<&RequestType>,
) -> Result<Wanted, XmlError> {
    let Some(body) = body else {
        return Ok(match request_type {
            Some(RequestType::FunctionalAliasStatusDetermination) => Wanted::Aliases(None),
            _ => Wanted::Affiliations(None),
        });
    };
    match Presence::parse(body) {
        Err(XmlError::Root) => Presence::parse(body).map(|it| Wanted::Aliases(Some(it))),
        affiliations => affiliations.map(|it| Wanted::Affiliations(Some(it))),
    }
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
    let wanted = read_wanted(body, info.request_type.as_ref())
        .map_err(|error| Refusal::malformed("PIDF", error))?;
    let (named, right) = match &wanted {
        Wanted::Affiliations(it) => (
            it.as_ref().map(names),
            Some(Right::RequestToAffiliateOtherUsers),
        ),
        Wanted::Aliases(it) => (it.as_ref().map(names), None),
    };
    let in_tuple = named
        .and_then(|it| callers.named(it.1?))
        .filter(|_| info.client_id.is_none());
    let sender = in_tuple.map_or_else(|| callers.pick(info.client_id.as_ref()), Ok)?;
    let user = info.request_uri.map_or(sender.user.clone(), Into::into);
    check_subject(cx, sender, &user, right)?;
    Refusal::plain(403, "the PIDF entity is not the user in mcdata-request-uri")
        .when(named.is_some_and(|it| *it.0 != user))?;
    let (if_match, leaves) = (if_match(message)?, message.expires() == Some(0));
    Refusal::INTERVAL_TOO_BRIEF.when(!leaves && message.expires() != Some(u32::MAX))?;
    Refusal::plain(400, "a first PUBLISH needs a PIDF body")
        .when(body.is_none() && if_match.is_none() && !leaves)?;

    let (home, requester) = (cx.shards.of_user(&user), requester(cx, id, sender));
    cx.tell_own(
        home,
        Internal::Publish(
            requester,
            Published {
                user,
                if_match,
                wanted,
                leaves,
            },
        ),
    );
    Ok(())
}
