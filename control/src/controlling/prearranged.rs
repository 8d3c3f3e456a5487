//! Communications on a prearranged group (TS 24.282 clauses 9.2.3.4.4, 9.2.4.4.4 and 10.2.5.4.4),
//! and late entry to its session. They and the group's state are all on the group's home core.

use std::collections::BTreeMap;
use std::sync::Arc;

use mcdata_bodies::policy::Group;
use mcdata_bodies::{ClientId, GroupId, McdataId, McdataInfo, Service};
use mcdata_media::{CommunicationId, Priority};

use super::Controlling;
use super::setup::Vetted;
use crate::bindings::Binding;
use crate::call::{Offer, Scope};
use crate::control::Context;
use crate::mail::{Page, PriorityRequest, Setup, ToParticipating};
use crate::priority::Indications;
use crate::refusal::Refusal;
use crate::transmission;

const NO_LONGER_AFFILIATED: &str = "no longer affiliated to the group";

/// Kept only while it has anything in it.
#[derive(Default)]
pub(super) struct GroupState {
    pub(super) communications: Vec<CommunicationId>,
    /// The in-progress emergency or imminent peril state, and the MESSAGE that tells of it.
    pub(super) raised: Option<(Priority, Arc<Page>)>,
    /// Each outstanding alert's MESSAGE, by its raiser.
    pub(super) alerts: BTreeMap<McdataId, Arc<Page>>,
}

pub(super) fn group_named(info: &McdataInfo) -> Result<GroupId, Refusal> {
    let named = info.request_uri.clone().map(Into::into);
    named.ok_or(Refusal::NO_SUCH_GROUP.because("no mcdata-request-uri"))
}

/// The affiliated clients of the members other than `except` (clause 6.3.4).
pub(super) fn affiliated(
    cx: &Context,
    id: &GroupId,
    group: &Group,
    except: &McdataId,
) -> Vec<Arc<Binding>> {
    let table = cx.bindings.read();
    let others = group.members.iter().filter(|it| *it != except);
    let clients = others.flat_map(|user| table.of_user(user, cx.now));
    clients
        .filter(|it| it.affiliations.contains(id))
        .cloned()
        .collect()
}

/// Makes every group check, and returns the clients that are to get `offer`.
pub(super) fn reach(
    cx: &mut Context,
    id: &GroupId,
    caller: &Binding,
    offer: &Offer,
) -> Result<Vec<Arc<Binding>>, Refusal> {
    let group = transmission::to_group(&cx.policy, id, caller, offer)?;
    let mut clients = affiliated(cx, id, group, &caller.user);
    Refusal::NOBODY_AFFILIATED.when(clients.is_empty())?;
    for client in clients.extract_if(.., |it| !it.serves(offer.service())) {
        tracing::info!(user = %client.user, reason = "service_unsupported", "skipped an invitee");
        *cx.stats.skipped.entry("service_unsupported").or_default() += 1;
    }
    Refusal::plain(480, "no affiliated client takes this service").when(clients.is_empty())?;
    Ok(clients)
}

impl Controlling {
    pub(super) fn priority_of(&self, group: &GroupId) -> Priority {
        let raised = self.groups.get(group).and_then(|it| it.raised.as_ref());
        raised.map_or(Priority::Ordinary, |it| it.0)
    }

    pub(super) fn communications_of(&self, group: &GroupId) -> Vec<CommunicationId> {
        let state = self.groups.get(group);
        state
            .map(|it| it.communications.clone())
            .unwrap_or_default()
    }

    /// A group has one at a time.
    fn session_of(&self, group: &GroupId) -> Option<CommunicationId> {
        let all = self.groups.get(group)?.communications.iter();
        let mut all = all.filter_map(|id| self.communications.get(id));
        Some(
            all.find(|it| it.call.offer.is_session() && !it.is_releasing())?
                .id,
        )
    }

    pub(super) fn change_group<T>(
        &mut self,
        group: &GroupId,
        change: impl FnOnce(&mut GroupState) -> T,
    ) -> T {
        let state = self.groups.entry(group.clone()).or_default();
        let result = change(state);
        if state.communications.is_empty() && state.raised.is_none() && state.alerts.is_empty() {
            self.groups.remove(group);
        }
        result
    }

    pub(super) fn set_up_group(&mut self, cx: &mut Context, setup: Setup) -> Result<(), Refusal> {
        let group = group_named(&setup.info);
        let vetted = self.vet(cx, setup, group.as_ref().ok())?;
        let (
            group,
            Vetted {
                setup,
                offer,
                verdict,
                ..
            },
        ) = (group?, &vetted);
        let request = PriorityRequest {
            asked: Indications::default(),
            precedence: setup.precedence.clone(),
            originated_by: None,
            alias: setup.info.functional_alias_uri.clone(),
            location: setup.location.clone(),
        };
        if let Some(id) = self.session_of(&group).filter(|_| offer.is_session()) {
            let (from, client) = (setup.from, &setup.caller);
            let entry = self.update(cx, id, |it, cx| it.rejoin(cx, from.core, client));
            let (seat, mut admission) = entry.unwrap_or(Err(Refusal::NO_SUCH_COMMUNICATION))?;
            self.reprioritise_group(cx, &group, client, *verdict, &request, Some(seat));
            if let Some(communication) = self.communications.get(&id) {
                (admission.call, admission.pending) = (communication.call.clone(), verdict.pending);
            }
            cx.tell_participating(
                from.core,
                ToParticipating::Readmitted(from.leg, Ok((seat, admission))),
            );
            return Ok(());
        }
        let invitees = reach(cx, &group, &setup.caller, offer)?;
        let mut communication = vetted.communication(cx, Scope::Group(group.clone()));
        communication
            .roster
            .list(invitees.iter().map(|it| it.user.clone()));
        let id = self.launch(cx, communication, &setup.caller, invitees);
        self.change_group(&group, |it| it.communications.push(id));
        let first = self.communications.get(&id).map(|it| it.originators_seat());
        self.reprioritise_group(cx, &group, &setup.caller, *verdict, &request, first);
        Ok(())
    }

    /// A client that comes late is told what stands, and is invited to the session.
    pub(super) fn affiliated(&mut self, cx: &mut Context, group: &GroupId, client: Arc<Binding>) {
        let Some(state) = self.groups.get(group) else {
            return;
        };
        let session = self
            .session_of(group)
            .filter(|_| client.serves(Service::Sds));
        let raised = state
            .raised
            .iter()
            .filter(|_| session.is_none())
            .map(|it| &it.1);
        for page in state.alerts.values().chain(raised) {
            if page.info.calling_user_id.as_ref() != Some(&client.user) {
                cx.page(page, [client.clone()]);
            }
        }
        if let Some(id) = session {
            self.update(cx, id, |it, cx| {
                // A session that started while this news was on its way has invited it already.
                let is_seated = |seated: &Binding| {
                    seated.client_id == client.client_id && seated.source.is(&client.source)
                };
                if !it
                    .roster
                    .places(&client.user)
                    .any(|it| is_seated(&it.client))
                {
                    it.roster.list([client.user.clone()]);
                    it.invite(cx, vec![client]);
                }
            });
        }
    }

    /// A transmission that is under way goes on to its end.
    pub(super) fn deaffiliated(
        &mut self,
        cx: &mut Context,
        group: &GroupId,
        user: &McdataId,
        client: &ClientId,
    ) {
        if let Some(id) = self.session_of(group) {
            self.update(cx, id, |it, cx| {
                let seats = it
                    .roster
                    .unseat(user, |place| place.client.client_id == *client);
                it.evict(cx, seats, NO_LONGER_AFFILIATED);
            });
        }
    }

    /// A leg can outlive its binding, and so its affiliation: a session's members are looked at too.
    /// And nobody could cancel what stands on a group that is gone.
    pub(crate) fn reload(&mut self, cx: &mut Context) {
        let sessions = self
            .groups
            .keys()
            .filter_map(|it| Some((self.session_of(it)?, it.clone())));
        for (id, group) in BTreeMap::from_iter(sessions) {
            self.update(cx, id, |it, cx| {
                let is_barred = |user: &&McdataId| {
                    transmission::open_group(&cx.policy, &group, user, &it.call.offer).is_err()
                };
                for user in Vec::from_iter(it.roster.listed().filter(is_barred).cloned()) {
                    let seats = it.roster.remove(&user);
                    it.evict(cx, seats, NO_LONGER_AFFILIATED);
                }
            });
        }
        let gone = self
            .groups
            .keys()
            .filter(|it| cx.policy.group(it).is_none());
        for group in gone.cloned().collect::<Vec<_>>() {
            self.change_group(&group, |it| {
                if it.raised.take().is_some() | !std::mem::take(&mut it.alerts).is_empty() {
                    tracing::warn!(%group, "forgot the emergency or the alerts of a removed group");
                }
            });
        }
    }
}
