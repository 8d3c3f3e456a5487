//! A client's MESSAGE: a location report (TS 24.282 clause 17), or the raising or cancelling of an
//! ad hoc group emergency alert (clause 16.2A).

use std::sync::Arc;

use bytes::Bytes;
use mcdata_bodies::location::Report;
use mcdata_bodies::{GroupId, McdataInfo, content_type};
use mcdata_sip::{IncomingId, Message, Response};

use super::identify::{self, Callers};
use super::pager::Notice;
use super::{Internal, Participating, read_info, read_parts, requester};
use crate::control::Context;
use crate::mail::{Alert, AlertRequest, Requester, ToControlling};
use crate::refusal::Refusal;

/// Every alerted client gets a copy of the location body. Of a longer one it gets the position.
const LOCATION_BYTES: usize = 8 << 10;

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
        let info = read_info(&parts)?.unwrap_or_default();
        let requester = requester(cx, id, callers.pick(info.client_id.as_ref())?);
        let body = parts
            .find(content_type::LOCATION_INFO)
            .map(|part| part.body());
        let report = body.map(Report::parse);
        let group: Option<GroupId> = info.request_uri.map(Into::into);
        match (info.adhoc_alert_ind, report) {
            (Some(true), report) => {
                cx.takes_new_work()?;
                // An emergency is not held up for want of a position.
                let report = report.and_then(|report| {
                    report.inspect_err(|error| tracing::warn!(user = %requester.client.user, %error, "an alert goes without its malformed location")).ok()
                });
                let location =
                    body.zip(report)
                        .map(|(body, report)| match body.len() <= LOCATION_BYTES {
                            true => Bytes::copy_from_slice(body),
                            false => report.to_xml().into(),
                        });
                let request = AlertRequest {
                    criteria: info.participants_criteria,
                    proposed_group: group,
                    location,
                };
                cx.tell_controlling(cx.core, ToControlling::Raise(requester, Box::new(request)));
            }
            (Some(false), _) => {
                let group = group
                    .or(info.calling_group_id)
                    .ok_or(Refusal::NO_SUCH_ADHOC_GROUP)?;
                let home = cx.groups.alert(&group).map_or(cx.core, |it| it.home);
                cx.tell_controlling(home, ToControlling::Cancel(requester, group));
            }
            (None, Some(report)) if info.request_type.is_none() && info.alert_ind.is_none() => {
                match report
                    .map_err(|error| Refusal::malformed("location", error))?
                    .position
                {
                    Some(point) => cx.tell_own(
                        cx.shards.of_user(&requester.client.user),
                        Internal::Locate(requester, point),
                    ),
                    None => self.endpoint.respond(cx.now, id, Response::ok()),
                }
            }
            (None, _) => {
                Refusal::BODIES_MISSING.when(parts.iter().next().is_none())?;
                return Err(
                    Refusal::NO_CONTROLLING_FUNCTION.because("the request type is not served")
                );
            }
        }
        Ok(())
    }

    /// Either response says whether the alert now stands, and a 200 is followed by the receipt.
    pub(super) fn answer_alert(
        &mut self,
        cx: &mut Context,
        requester: Requester,
        raises: bool,
        result: Result<Arc<Alert>, Refusal>,
    ) {
        let info = McdataInfo {
            adhoc_alert_ind: Some(raises == result.is_ok()),
            calling_group_id: result.as_ref().ok().map(|it| it.group.clone()),
            ..McdataInfo::default()
        };
        let response = match &result {
            Err(refusal) => self.refusal_of(cx, requester.request, &requester.client.user, refusal),
            Ok(_) => Response::ok(),
        };
        let response = match result.as_ref().err() == Some(&Refusal::NO_SUCH_ADHOC_GROUP) {
            true => response,
            false => response.body(content_type::MCDATA_INFO, info.to_xml()),
        };
        self.endpoint.respond(cx.now, requester.request, response);
        if let Ok(alert) = result {
            let receipt = Notice {
                alert,
                stands: raises,
                is_receipt: true,
            };
            self.page(cx, &receipt, vec![requester.client]);
        }
    }
}
