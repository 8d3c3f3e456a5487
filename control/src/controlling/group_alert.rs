//! The MESSAGEs with which a member raises or cancels an emergency alert on a prearranged group, or
//! cancels the group's emergency or imminent peril (TS 24.282 clause 16.2).

use std::sync::Arc;

use mcdata_bodies::{GroupId, McdataId, McdataInfo};

use super::{Controlling, prearranged};
use crate::bindings::Binding;
use crate::call::{Reach, Scope};
use crate::control::Context;
use crate::mail::{Page, PriorityRequest, Taken};
use crate::participating::Internal;
use crate::priority::{Distress, Indications};
use crate::refusal::Refusal;

/// The MESSAGE that raises `client`'s alert, or with which it withdraws one.
pub(super) fn page(
    cx: &Context,
    group: &GroupId,
    client: &Binding,
    request: &PriorityRequest,
    raises: bool,
) -> Arc<Page> {
    let info = McdataInfo {
        calling_user_id: Some(client.user.clone()),
        calling_group_id: Some(group.clone()),
        alert_ind: Some(raises),
        originated_by: Some(request.raiser(client, raises).clone()).filter(|it| *it != client.user),
        functional_alias_uri: request.alias.clone(),
        ..McdataInfo::default()
    };
    let distress = raises.then(|| Distress::of(&cx.policy, client, request.location.clone()));
    Arc::new(Page::emergency(info, distress.as_ref()))
}

impl Controlling {
    /// Keeps `raiser`'s alert for members who come late, or forgets it. Returns whether it has come
    /// or gone by that.
    pub(super) fn record_alert(
        &mut self,
        group: &GroupId,
        raiser: &McdataId,
        page: Option<Arc<Page>>,
    ) -> bool {
        let raises = page.is_some();
        let stood = self.change_group(group, |it| match page {
            Some(page) => it.alerts.insert(raiser.clone(), page).is_some(),
            None => it.alerts.remove(raiser).is_some(),
        });
        // Whoever is invited from now on must not be alerted.
        for id in self.communications_of(group).iter().filter(|_| !raises) {
            if let Some(it) = self
                .communications
                .get_mut(id)
                .filter(|it| it.call.caller() == raiser)
            {
                Arc::make_mut(&mut it.call).alert = None;
            }
        }
        if stood != raises {
            tracing::warn!(%group, user = %raiser, "emergency alert {}", if raises { "raised" } else { "cancelled" });
        }
        stood != raises
    }

    pub(super) fn group_priority(
        &mut self,
        cx: &mut Context,
        client: &Arc<Binding>,
        id: &GroupId,
        request: &PriorityRequest,
    ) -> Result<Taken, Refusal> {
        let (policy, scope, asked) = (cx.policy.clone(), Scope::Group(id.clone()), request.asked);
        let group = policy.group(id).ok_or(Refusal::NO_SUCH_GROUP)?;
        Refusal::ALERT_ON_PRECONFIGURED_GROUP.when(group.preconfigured_group_use_only)?;
        Refusal::GROUP_DISABLED.when(group.disabled && asked.alert == Some(true))?;
        let petition = request.petition(cx, client, &scope);
        let membership = Refusal::NOT_AFFILIATED.when(!group.members.contains(&client.user));
        let cancels_priority =
            asked.emergency == Some(false) || asked.imminent_peril == Some(false);
        let mut told = Indications::default();
        if let Some(raises) = asked.alert.filter(|raises| *raises || !cancels_priority) {
            let (may, deed) = match raises {
                true => (petition.may_alert(), "raise"),
                false => (petition.may_cancel_alert(), "cancel"),
            };
            let stands = Indications {
                alert: Some(!raises),
                ..told
            };
            Refusal::plain(
                403,
                format!("user not authorised to {deed} this emergency alert"),
            )
            .with_info(stands.info(Reach::Group))
            .when(!may)?;
            membership?;
            let page = page(cx, id, client, request, raises);
            let is_news = self.record_alert(
                id,
                request.raiser(client, raises),
                raises.then(|| page.clone()),
            );
            Refusal::plain(404, "no such alert is outstanding").when(!raises && !is_news)?;
            cx.page(&page, prearranged::affiliated(cx, id, group, &client.user));
            if raises && !client.affiliations.contains(id) {
                cx.tell_own(
                    cx.shards.of_user(&client.user),
                    Internal::AffiliateForAlert(client.clone(), id.clone()),
                );
            }
            told.alert = Some(raises);
        } else {
            Refusal::plain(
                403,
                "a MESSAGE cancels a group's priority, and cannot raise it",
            )
            .when(!cancels_priority || asked.raising() != told)?;
            membership?;
            let verdict = petition.decide(self.priority_of(id), asked, &request.precedence)?;
            self.reprioritise_group(cx, id, client, verdict, request, None);
            // The other of the two may be what stands.
            let stands = Indications::state(verdict.priority);
            told = Indications {
                emergency: stands.emergency.or(asked.emergency),
                imminent_peril: stands.imminent_peril.or(asked.imminent_peril),
                alert: verdict.alert.or(verdict.pending.and_then(|it| it.alert)),
            };
        }
        let info = McdataInfo {
            calling_group_id: Some(id.clone()),
            ..told.info(Reach::Group)
        };
        let receipt = McdataInfo {
            calling_user_id: Some(client.user.clone()),
            client_id: Some(client.client_id.clone()),
            alert_ind_rcvd: told.alert.map(|_| true),
            emergency_ind_rcvd: asked.emergency.filter(|it| !it).map(|_| true),
            ..info.clone()
        };
        let is_owed = receipt
            .alert_ind_rcvd
            .or(receipt.emergency_ind_rcvd)
            .is_some();
        Ok(Taken::Done(
            Box::new(info),
            is_owed.then(|| Arc::new(Page::emergency(receipt, None))),
        ))
    }
}
