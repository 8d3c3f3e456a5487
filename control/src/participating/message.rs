//! Telling a client's MESSAGEs apart, and reading those that carry no user's data: a location report
//! (TS 24.282 clause 17), an emergency alert (16.2, 16.2A) or the binding of an alias (22.4).

use bytes::Bytes;
use mcdata_bodies::location::Report;
use mcdata_bodies::policy::Right;
use mcdata_bodies::{GroupId, MCDATA_ICSI, McdataInfo, RequestType, content_type};
use mcdata_sip::mime::Parts;
use mcdata_sip::{IncomingId, Message, Response};

use super::identify::{self, Callers};
use super::{
    Internal, Participating, preferences, read_info, read_list, read_parts, requester, short_data,
};
use crate::bindings::Binding;
use crate::call::{Enclosed, Reach};
use crate::control::Context;
use crate::mail::{AlertRequest, PriorityRequest, Requester, Taken, ToControlling};
use crate::priority::Indications;
use crate::refusal::Refusal;

/// Every alerted client gets a copy of the location body. Of a longer one it gets the position.
const LOCATION_BYTES: usize = 8 << 10;

/// The location body to pass on. An emergency is not held up for want of a position.
pub(super) fn read_location(client: &Binding, parts: &Parts<'_>) -> Option<Bytes> {
    let body = parts.find(content_type::LOCATION_INFO)?.body();
    let report = Report::parse(body).inspect_err(|error| tracing::warn!(user = %client.user, %error, "an alert goes without its malformed location")).ok()?;
    Some(match body.len() <= LOCATION_BYTES {
        true => Bytes::copy_from_slice(body),
        false => report.to_xml().into(),
    })
}

/// Leaves `<functional-alias-URI>` only if it is active for the client's user. A request to a group
/// that names none gets the one that is bound to the group.
pub(super) fn settle_alias(cx: &Context, client: &Binding, info: &mut McdataInfo) {
    if info.functional_alias_uri.is_none() && info.request_uri.is_none() {
        return;
    }
    let aliases = &cx.bindings.read().aliases;
    let bound = || {
        aliases
            .bound_to(&client.user, &info.request_uri.clone()?.into())
            .cloned()
    };
    let alias = info.functional_alias_uri.clone().or_else(bound);
    info.functional_alias_uri = alias.filter(|it| aliases.is_active(it, &client.user));
}

pub(super) fn read_priority_request(
    client: &Binding,
    message: &Message,
    parts: &Parts<'_>,
    info: McdataInfo,
    asked: Indications,
) -> Result<Box<PriorityRequest>, Refusal> {
    Ok(Box::new(PriorityRequest {
        asked,
        precedence: preferences::precedence(|name| message.headers(name))?,
        originated_by: info.originated_by,
        alias: info.functional_alias_uri,
        location: read_location(client, parts),
    }))
}

/// Clause 22.4.2.2.2 step 4, and clause 22.4.2.3.2 steps 2 to 4.
fn bind_alias(
    cx: &mut Context,
    requester: Requester,
    message: &Message,
    parts: &Parts<'_>,
    info: McdataInfo,
) -> Result<(), Refusal> {
    Refusal::MAY_NOT_BIND_ALIAS.when(
        !requester
            .client
            .may(&cx.policy, Right::FunctionalAliasBindingWithGroup),
    )?;
    let alias = match info.binding_ind {
        Some(true) => info.binding_fa_uri,
        Some(false) => info.unbinding_fa_uri,
        None => None,
    };
    let list = read_list(parts.find(content_type::RESOURCE_LISTS))?.filter(|it| !it.is_empty());
    let (alias, list) = alias.zip(list).ok_or(Refusal::BINDING_TARGET_UNKNOWN)?;
    Refusal::plain(403, format!("Accept-Contact lacks {MCDATA_ICSI}")).when(
        !preferences::accepts_icsi(message.headers("Accept-Contact"), MCDATA_ICSI),
    )?;
    let known = |entry: &String| {
        GroupId::parse(entry)
            .ok()
            .filter(|it| cx.policy.group(it).is_some())
    };
    let groups = (list.iter().map(known).collect::<Option<_>>())
        .ok_or(Refusal::BINDING_TARGET_UNKNOWN.because("no such group"))?;
    let home = cx.shards.of_user(&requester.client.user);
    cx.tell_own(
        home,
        Internal::BindAlias(requester, alias, groups, info.binding_ind == Some(true)),
    );
    Ok(())
}

fn adhoc_alert(
    cx: &mut Context,
    requester: Requester,
    parts: &Parts<'_>,
    info: McdataInfo,
) -> Result<(), Refusal> {
    let group: Option<GroupId> = info.request_uri.map(Into::into);
    if info.adhoc_alert_ind == Some(true) {
        cx.takes_new_work()?;
        let request = AlertRequest {
            criteria: info.participants_criteria,
            proposed_group: group,
            location: read_location(&requester.client, parts),
        };
        cx.tell_controlling(cx.core, ToControlling::Raise(requester, Box::new(request)));
    } else {
        let group = group
            .or(info.calling_group_id)
            .ok_or(Refusal::NO_SUCH_ADHOC_GROUP)?;
        let home = cx.groups.alert(&group).map_or(cx.core, |it| it.home);
        cx.tell_controlling(home, ToControlling::Cancel(requester, group));
    }
    Ok(())
}

fn group_alert(
    cx: &mut Context,
    requester: Requester,
    message: &Message,
    parts: &Parts<'_>,
    info: McdataInfo,
) -> Result<(), Refusal> {
    let asked = Indications::of(&info);
    if asked.alert == Some(true) {
        cx.takes_new_work()?;
    }
    let group = (info.request_uri.clone().map(Into::into)).or(info.calling_group_id.clone());
    let group = group.ok_or(Refusal::NO_SUCH_GROUP.because("no mcdata-request-uri"))?;
    let request = read_priority_request(&requester.client, message, parts, info, asked)?;
    cx.tell_controlling(
        cx.shards.of_group(&group),
        ToControlling::GroupPriority(requester, group, request),
    );
    Ok(())
}

impl Participating {
    pub(super) fn message(
        &mut self,
        cx: &mut Context,
        id: IncomingId,
        callers: &Callers,
        message: &Message,
    ) -> Result<(), Refusal> {
        identify::check_psi(&cx.config, message)?;
        let parts = read_parts(message)?;
        let info = read_info(&parts)?;
        let (has_info, mut info) = (info.is_some(), info.unwrap_or_default());
        let requester = requester(cx, id, callers.pick(info.client_id.as_ref())?);
        settle_alias(cx, &requester.client, &mut info);
        let data = Enclosed::short_data(&parts);
        let unserved = Refusal::NO_CONTROLLING_FUNCTION.because("the request type is not served");
        match info.request_type {
            _ if short_data::is_notification(&data) => {
                short_data::notify(cx, requester, message, &parts, info, &data)
            }
            _ if info.adhoc_alert_ind.is_some() => adhoc_alert(cx, requester, &parts, info),
            Some(RequestType::OneToOneSds) => short_data::send(
                cx,
                requester,
                Reach::OneToOne,
                (message, &parts),
                info,
                data,
            ),
            Some(RequestType::GroupSds) => {
                short_data::send(cx, requester, Reach::Group, (message, &parts), info, data)
            }
            Some(RequestType::FaGroupBindingReq) => {
                bind_alias(cx, requester, message, &parts, info)
            }
            Some(_) => Err(unserved),
            None if Indications::of(&info) != Indications::default() => {
                group_alert(cx, requester, message, &parts, info)
            }
            None => match parts.find(content_type::LOCATION_INFO) {
                Some(part) => self.take_location(cx, requester, part.body()),
                None if has_info => Err(unserved),
                None => Err(Refusal::BODIES_MISSING),
            },
        }
    }

    fn take_location(
        &mut self,
        cx: &mut Context,
        requester: Requester,
        body: &[u8],
    ) -> Result<(), Refusal> {
        let report = Report::parse(body).map_err(|error| Refusal::malformed("location", error))?;
        match report.position {
            Some(point) => cx.tell_own(
                cx.shards.of_user(&requester.client.user),
                Internal::Locate(requester, point),
            ),
            None => self
                .endpoint
                .respond(cx.now, requester.request, Response::ok()),
        }
        Ok(())
    }

    /// A receipt leaves from this core, and so after the response.
    pub(super) fn conclude(
        &mut self,
        cx: &mut Context,
        requester: Requester,
        result: Result<Taken, Refusal>,
    ) {
        let (response, receipt) = match result {
            Ok(Taken::Queued) => {
                cx.stats.sds_accepted += 1;
                (Response::new(202), None)
            }
            Ok(Taken::Accepted) => (Response::new(202), None),
            Ok(Taken::Done(info, receipt)) => (
                Response::ok().body(content_type::MCDATA_INFO, info.to_xml()),
                receipt,
            ),
            Err(refusal) => {
                return self.decline(cx, requester.request, &requester.client.user, &refusal);
            }
        };
        self.endpoint.respond(cx.now, requester.request, response);
        if let Some(receipt) = receipt {
            _ = self.page(cx, &receipt, &[requester.client], false);
        }
    }
}
