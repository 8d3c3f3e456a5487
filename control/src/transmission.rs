//! Who may send how much to whom: transmission control (TS 24.282 clause 11.1) and the checks of a
//! prearranged group. Every kind of request makes them here. Step numbers are those of clause 11.1.

use mcdata_bodies::policy::{Group, Policy, Right};
use mcdata_bodies::{GroupId, McdataId, Service};
use mcdata_media::Restriction;

use crate::bindings::Binding;
use crate::call::{Call, Offer, Scope};
use crate::refusal::{Refusal, comment};

fn exceeds(size: Option<u64>, max: Option<u64>) -> bool {
    size.zip(max).is_some_and(|(size, max)| size > max)
}

/// Steps 1, 9 and 11, for the originator.
pub(crate) fn may_transmit(policy: &Policy, caller: &Binding) -> Result<(), Refusal> {
    Refusal::MAY_NOT_TRANSMIT.when(!caller.may(policy, Right::TransmitData))
}

/// Step 1A.
pub(crate) fn may_call(
    policy: &Policy,
    caller: &Binding,
    target: &McdataId,
) -> Result<(), Refusal> {
    let listed = caller.profile(policy).map(|it| &it.one_to_one_targets);
    Refusal::MAY_NOT_CALL_TARGET
        .when(listed.is_some_and(|it| !it.is_empty() && !it.contains(target)))
}

/// Step 9 for the called user, and that user's own list of callers.
pub(crate) fn may_be_called(
    policy: &Policy,
    callee: &Binding,
    caller: &McdataId,
    offer: &Offer,
) -> Result<(), Refusal> {
    Refusal::MAY_NOT_OPEN_ONE_TO_ONE_SESSION
        .because("the called user may not transmit")
        .when(matches!(offer, Offer::SdsSession) && !callee.may(policy, Right::TransmitData))?;
    let listed = callee.profile(policy).map(|it| &it.one_to_one_callers);
    Refusal::TARGET_REFUSES_CALLER.when(
        listed.is_some_and(|it| !it.is_empty() && !it.contains(caller))
            && !callee.may(policy, Right::OneToOneCommunicationFromAnyUser),
    )
}

/// Steps 3 to 6: the limit on what anybody sends. An ad hoc group has the service's.
pub(crate) fn common_limit(
    policy: &Policy,
    group: Option<&Group>,
    service: Service,
) -> Option<u64> {
    match (service, group) {
        (Service::Sds, Some(group)) => group.max_data_size_sds_bytes,
        (Service::Fd, Some(group)) => group.max_data_size_fd_bytes,
        (Service::Sds, None) => policy.service.max_data_size_sds_bytes,
        (Service::Fd, None) => policy.service.max_data_size_fd_bytes,
        (Service::Ipconn, _) => None,
    }
}

/// Steps 7 and 8: the limit on what this client sends in one request.
pub(crate) fn own_limit(policy: &Policy, scope: &Scope, client: &Binding) -> Option<u64> {
    match scope {
        Scope::OneToOne(_) => client.profile(policy)?.max_data_1to1_bytes,
        Scope::Group(id) => policy
            .group(id)?
            .max_data_in_single_request_bytes
            .get(&client.user)
            .copied(),
        Scope::Adhoc(_) => None,
    }
}

pub(crate) fn group_of<'a>(policy: &'a Policy, scope: &Scope) -> Option<&'a Group> {
    match scope {
        Scope::Group(id) => policy.group(id),
        Scope::OneToOne(_) | Scope::Adhoc(_) => None,
    }
}

/// Step 7, where the size is known beforehand. The switch checks what is then sent.
pub(crate) fn within_own_limit(
    policy: &Policy,
    caller: &Binding,
    offer: &Offer,
) -> Result<(), Refusal> {
    let max = caller.profile(policy).and_then(|it| it.max_data_1to1_bytes);
    Refusal::OVER_ONE_TO_ONE_REQUEST_LIMIT.when(exceeds(offer.size(), max))
}

/// Steps 3 and 4, likewise.
pub(crate) fn one_to_one_size(policy: &Policy, offer: &Offer) -> Result<(), Refusal> {
    let refusal = match offer {
        Offer::File(_) => Refusal::ONE_TO_ONE_FILE_TOO_LARGE,
        _ => Refusal::ONE_TO_ONE_SDS_TOO_LARGE,
    };
    refusal.when(exceeds(
        offer.size(),
        common_limit(policy, None, offer.service()),
    ))
}

/// Steps 5 and 6, likewise. No `group` is an ad hoc one.
pub(crate) fn group_size(
    policy: &Policy,
    group: Option<&Group>,
    offer: &Offer,
) -> Result<(), Refusal> {
    let refusal = match offer {
        Offer::File(_) => Refusal::FILE_TOO_LARGE,
        _ => Refusal::SDS_TOO_LARGE,
    };
    refusal.when(exceeds(
        offer.size(),
        common_limit(policy, group, offer.service()),
    ))
}

/// Whether `user` may use the group for this service at all. Clause 9.2.2.4.2 steps 6 a) to e),
/// which the media plane's procedures repeat.
pub(crate) fn open_group<'a>(
    policy: &'a Policy,
    id: &GroupId,
    user: &McdataId,
    offer: &Offer,
) -> Result<&'a Group, Refusal> {
    let group = policy.group(id).ok_or(Refusal::NO_SUCH_GROUP)?;
    // Only the clauses of standalone SDS ask this before 115.
    let preconfigured = Refusal::PRECONFIGURED_GROUP.when(group.preconfigured_group_use_only);
    let enabled = Refusal::GROUP_DISABLED.when(group.disabled);
    match offer {
        Offer::StandaloneSds { .. } => preconfigured.and(enabled),
        _ => enabled.and(preconfigured),
    }?;
    Refusal::NOT_A_MEMBER.when(!group.members.contains(user))?;
    let is_unsupported = group.unsupported_services.contains(&offer.service());
    if let Offer::File(_) = offer {
        Refusal::FD_NOT_ALLOWED.when(group.bars_file_distribution)?;
        Refusal::FD_UNSUPPORTED.when(is_unsupported)?;
    } else {
        Refusal::SDS_NOT_ALLOWED.when(group.allow_short_data_service == Some(false))?;
        Refusal::SDS_UNSUPPORTED.when(is_unsupported)?;
    }
    Ok(group)
}

pub(crate) fn affiliated(client: &Binding, id: &GroupId) -> Result<(), Refusal> {
    Refusal::NOT_AFFILIATED.when(!client.affiliations.contains(id))
}

/// Whether `caller` may start this on the group. Clause 9.2.2.4.2 steps 6 a) to g), with steps 2,
/// 5, 6, 8 and 10.
pub(crate) fn to_group<'a>(
    policy: &'a Policy,
    id: &GroupId,
    caller: &Binding,
    offer: &Offer,
) -> Result<&'a Group, Refusal> {
    let group = open_group(policy, id, &caller.user, offer)?;
    let may_transmit = group.may_transmit(&caller.user);
    match offer {
        Offer::SdsSession => Refusal::MAY_NOT_OPEN_GROUP_SESSION
            .when(!may_transmit || group.allow_short_data_service.is_none()),
        _ => Refusal::MAY_NOT_TRANSMIT_IN_GROUP.when(!may_transmit),
    }?;
    let own = group.max_data_in_single_request_bytes.get(&caller.user);
    Refusal::OVER_GROUP_REQUEST_LIMIT.when(exceeds(offer.size(), own.copied()))?;
    group_size(policy, Some(group), offer)?;
    affiliated(caller, id)?;
    Ok(group)
}

/// What the switch must ask of each message of `client`, beyond a group's common limit.
pub(crate) fn restriction(policy: &Policy, call: &Call, client: &Binding) -> Option<Restriction> {
    let own = own_limit(policy, call.scope(), client);
    let common = common_limit(policy, group_of(policy, call.scope()), Service::Sds);
    let own = own.filter(|own| common.is_none_or(|common| *own <= common));
    let size = |max: Option<u64>, comment| Some(Restriction::Size(max?, comment));
    match call.scope() {
        Scope::OneToOne(_) => size(own, comment::OVER_ONE_TO_ONE_REQUEST_LIMIT)
            .or(size(common, comment::ONE_TO_ONE_SDS_TOO_LARGE)),
        Scope::Group(id)
            if !policy
                .group(id)
                .is_some_and(|it| it.may_transmit(&client.user)) =>
        {
            Some(Restriction::NotificationsOnly(
                comment::MAY_NOT_TRANSMIT_IN_GROUP,
            ))
        }
        Scope::Group(_) | Scope::Adhoc(_) => size(own, comment::OVER_GROUP_REQUEST_LIMIT),
    }
}
