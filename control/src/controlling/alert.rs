//! The ad hoc group emergency alert (TS 24.282 clause 16.2A). It makes a group of those who meet
//! its criteria, and stands until it is cancelled.

use std::sync::Arc;

use mcdata_bodies::criteria::Criteria;
use mcdata_bodies::policy::Right;
use mcdata_bodies::{GroupId, McdataId, McdataInfo};

use super::roster::Found;
use super::selection::{Purpose, Selection, merge};
use super::{Controlling, adhoc, checks};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Alert, AlertRequest, Handle, Page, Query, Requester, Taken};
use crate::priority::Distress;
use crate::refusal::Refusal;

/// An alert has no end of its own, so one user must not be able to fill the table with them.
const MAX_ALERTS_PER_USER: usize = 16;

/// An alert whose users are being found.
pub(super) struct Raising {
    requester: Requester,
    request: AlertRequest,
    criteria: Criteria,
}

pub(super) struct Outstanding {
    alert: Arc<Alert>,
    selection: Handle,
    alerted: Found,
}

/// The MESSAGE that raises an alert, withdraws it, or is the receipt for `client`.
fn page(alert: &Alert, stands: bool, receipt_for: Option<&Binding>) -> Arc<Page> {
    let info = McdataInfo {
        calling_user_id: Some(alert.raiser.clone()),
        calling_group_id: Some(alert.group.clone()),
        client_id: receipt_for.map(|it| it.client_id.clone()),
        mc_org: alert.distress.organization.clone(),
        adhoc_alert_ind: Some(stands),
        adhoc_alert_ind_rcvd: receipt_for.map(|_| true),
        ..McdataInfo::default()
    };
    let distress = Some(&alert.distress).filter(|_| stands && receipt_for.is_none());
    Arc::new(Page::emergency(info, distress))
}

/// Either response says whether the alert now stands, and a 200 is followed by the receipt.
fn answer(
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
    let result = match result {
        Ok(alert) => Ok(Taken::Done(
            Box::new(info),
            Some(page(&alert, raises, Some(&requester.client))),
        )),
        Err(refusal) if refusal == Refusal::NO_SUCH_ADHOC_GROUP => Err(refusal),
        Err(refusal) => Err(refusal.with_info(info)),
    };
    super::conclude(cx, requester, result);
}

fn check_raise(
    cx: &Context,
    client: &Binding,
    request: &AlertRequest,
) -> Result<Criteria, Refusal> {
    Refusal::plain(
        403,
        "user not authorised to raise an adhoc group emergency alert",
    )
    .when(!client.may(&cx.policy, Right::ActivateAdhocGroupEmergencyAlert))?;
    checks::adhoc_supported(&cx.policy.service)?;
    checks::criteria(request.criteria.as_deref().unwrap_or_default())
}

impl Raising {
    pub(super) fn refuse(self, cx: &mut Context, refusal: Refusal) {
        answer(cx, self.requester, true, Err(refusal));
    }
}

impl Outstanding {
    /// All of one alert's MESSAGEs start from its home core, and so stay in order.
    fn tell(&self, cx: &mut Context, stands: bool, clients: Vec<Arc<Binding>>) {
        cx.page(&page(&self.alert, stands, None), clients);
    }

    pub(super) fn matched(&mut self, cx: &mut Context, clients: Vec<Arc<Binding>>) {
        let Some(user) = clients.first().map(|it| &it.user) else {
            return;
        };
        let count = self.alerted.len() + usize::from(!self.alerted.contains_key(user));
        if checks::participants(count, &cx.policy.service).is_err() {
            tracing::warn!(%user, group = %self.alert.group, "a user meets the criteria of a full alert");
            *cx.stats.skipped.entry("full").or_default() += 1;
            return;
        }
        if let Some(known) = self.alerted.get_mut(user) {
            known.retain(|client| cx.current(client).is_some());
        }
        self.tell(cx, true, clients.clone());
        merge(&mut self.alerted, clients);
    }

    pub(super) fn unmatched(&mut self, cx: &mut Context, user: &McdataId) {
        if let Some(clients) = self.alerted.remove(user) {
            self.tell(cx, false, clients);
        }
    }
}

impl Controlling {
    pub(super) fn raise(&mut self, cx: &mut Context, requester: Requester, request: AlertRequest) {
        let criteria = match check_raise(cx, &requester.client, &request) {
            Ok(criteria) => criteria,
            Err(refusal) => return answer(cx, requester, true, Err(refusal)),
        };
        let query = Query {
            criteria: criteria.clone(),
            except: requester.client.user.clone(),
            service: None,
        };
        let raising = Raising {
            requester,
            request,
            criteria,
        };
        self.select(cx, query, Purpose::Alert(Box::new(raising)));
    }

    pub(super) fn raised(
        &mut self,
        cx: &mut Context,
        mut raising: Raising,
        found: Found,
        selection: Handle,
    ) {
        let raiser = raising.requester.client.clone();
        let group = Refusal::plain(403, "too many of the user's alerts are outstanding")
            .when(cx.groups.alerts_of(&raiser.user) >= MAX_ALERTS_PER_USER)
            .and_then(|()| adhoc::create_group(cx, raising.request.proposed_group.take()));
        let group = match group {
            Ok(group) => group,
            Err(refusal) => {
                self.deselect(cx, Some(selection));
                return raising.refuse(cx, refusal);
            }
        };
        tracing::warn!(%group, user = %raiser.user, alerted = found.len(), "emergency alert raised");
        let alert = Arc::new(Alert {
            home: cx.core,
            group: group.clone(),
            raiser: raiser.user.clone(),
            criteria: raising.criteria,
            distress: Distress::of(&cx.policy, &raiser, raising.request.location),
        });
        cx.groups.raise(&alert);
        answer(cx, raising.requester, true, Ok(alert.clone()));
        let outstanding = Outstanding {
            alert,
            selection,
            alerted: found,
        };
        outstanding.tell(
            cx,
            true,
            outstanding.alerted.values().flatten().cloned().collect(),
        );
        self.selections
            .insert(selection, Selection::Alert(group.clone()));
        self.alerts.insert(group, outstanding);
    }

    pub(super) fn cancel(&mut self, cx: &mut Context, requester: Requester, group: &GroupId) {
        let result = self.try_cancel(cx, &requester.client, group);
        answer(cx, requester, false, result);
    }

    fn try_cancel(
        &mut self,
        cx: &mut Context,
        client: &Binding,
        group: &GroupId,
    ) -> Result<Arc<Alert>, Refusal> {
        let is_anothers = self
            .alerts
            .get(group)
            .is_some_and(|it| it.alert.raiser != client.user);
        let may = client.may(&cx.policy, Right::CancelAdhocGroupEmergencyAlert)
            && (!is_anothers || client.may(&cx.policy, Right::CancelEmergencyAlertAnyUser));
        Refusal::plain(
            403,
            "user not authorised to cancel this adhoc group emergency alert",
        )
        .when(!may)?;
        let outstanding = self
            .alerts
            .remove(group)
            .ok_or(Refusal::NO_SUCH_ADHOC_GROUP)?;
        tracing::warn!(%group, user = %client.user, "emergency alert cancelled");
        self.deselect(cx, Some(outstanding.selection));
        let alert = outstanding.alert.clone();
        cx.groups.cancel(&alert);
        cx.groups.let_go(group);

        // The receipt tells the client that asked. The raiser must hear of it from anybody else.
        let mut clients: Vec<_> = outstanding.alerted.values().flatten().cloned().collect();
        clients.extend(cx.bindings.read().of_user(&alert.raiser, cx.now).cloned());
        clients.retain(|it| (&it.user, &it.client_id) != (&client.user, &client.client_id));
        outstanding.tell(cx, false, clients);
        Ok(alert)
    }
}
