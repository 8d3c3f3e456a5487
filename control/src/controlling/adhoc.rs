//! Setting up an ad hoc group communication (TS 24.282 clause 24.4.2.2).

use std::sync::Arc;

use foldhash::HashSet;
use mcdata_bodies::policy::Right;
use mcdata_bodies::{GroupId, McdataId};
use mcdata_sip::random_token;

use super::checks;
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Call, Setup};
use crate::participating::locate;
use crate::refusal::Refusal;

/// Steps 1 to 15. Returns the communication and the clients to invite to it.
pub(super) fn admit(
    cx: &mut Context,
    running: usize,
    setup: Setup,
) -> Result<(Call, Vec<Arc<Binding>>), Refusal> {
    let policy = cx.policy.clone();
    let (service, info) = (&policy.service, &setup.info);
    // Step 1. Nothing is queued, so step 2 does not apply.
    Refusal::overloaded("limits.communications")
        .when(running >= cx.config.limits.communications)?;
    // Steps 3 to 5.
    let offer = setup.offer.clone()?;
    checks::accept_contact(&setup)?;
    let signalling = checks::fd_signalling(&setup)?;
    // Step 6 names only an explicit false.
    let right = policy
        .user(&setup.caller)
        .and_then(|user| user.rights.get(Right::AdhocGroupDataComn));
    Refusal::MAY_NOT_INITIATE_ADHOC.when(right == Some(false))?;
    // Steps 7 and 8.
    Refusal::ADHOC_UNSUPPORTED.when(!service.allow_adhoc_group_data_comn_support)?;
    let listed = setup
        .list
        .as_deref()
        .map(|list| distinct_users(cx, list, &setup.caller));
    let count = listed.as_ref().map_or(0, Vec::len);
    Refusal::TOO_MANY_PARTICIPANTS
        .when(service.max_no_participants.is_some_and(|max| count > max))?;
    // Steps 9 and 9a. No ad hoc group outlives its communication, so none exists for an alert.
    let unknown = |detail| Refusal::PARTICIPANTS_UNKNOWN.because(detail);
    unknown("both a list and criteria")
        .when(listed.is_some() && info.participants_criteria.is_some())?;
    unknown("no such alert group").when(info.adhoc_grp_emg_alert_grp_ind == Some(true))?;
    checks::size(&offer, service)?;
    // Step 13. An identity of our own making can collide with no other group's.
    let group = GroupId::parse(&format!(
        "sip:adhoc-{}@{}",
        random_token(&mut cx.rng),
        cx.config.domain
    ))
    .map_err(|error| {
        Refusal::plain(500, "no group identity can be made").because(error.to_string())
    })?;
    // Step 14.
    let secured = info.end_to_end_security == Some(true);
    let preconfigured_group = service.preconfigured_group_id.clone().filter(|_| secured);
    Refusal::plain(403, "no preconfigured group for end-to-end security")
        .when(secured && preconfigured_group.is_none())?;
    // Step 15.
    let users = listed.ok_or_else(|| unknown("no list of participants"))?;
    let invitees = locate(cx, &users, setup.service);
    Refusal::plain(
        480,
        "none of the listed users is logged on and may take part",
    )
    .when(invitees.is_empty())?;

    let Setup {
        caller,
        referred_by,
        service,
        ..
    } = setup;
    let session = format!("session-{}", random_token(&mut cx.rng));
    Ok((
        Call {
            session,
            group,
            preconfigured_group,
            caller,
            referred_by,
            service,
            offer,
            signalling,
        },
        invitees,
    ))
}

/// The list without the originator, repeats and entries that are no MCData ID.
fn distinct_users(cx: &mut Context, list: &[String], caller: &McdataId) -> Vec<McdataId> {
    let mut users: Vec<_> = list
        .iter()
        .filter_map(|entry| McdataId::parse(entry).ok())
        .collect();
    let malformed = (list.len() - users.len()) as u64;
    if malformed > 0 {
        tracing::info!(%caller, malformed, "skipped list entries that are not MCData IDs");
        *cx.stats.skipped.entry("malformed").or_default() += malformed;
    }
    let mut seen = HashSet::from_iter([caller.clone()]);
    users.retain(|user| seen.insert(user.clone()));
    users
}
