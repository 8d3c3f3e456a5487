//! Changing who takes part in a communication that is under way (TS 24.282 clauses 24.2.6 and
//! 24.4.6).

use std::collections::BTreeSet;
use std::sync::Arc;

use mcdata_bodies::McdataId;
use mcdata_bodies::policy::Right;
use mcdata_media::CommunicationId;

use super::communication::Communication;
use super::roster::Found;
use super::selection::Purpose;
use super::{Controlling, checks, modified};
use crate::bindings::Binding;
use crate::call::Reach;
use crate::control::Context;
use crate::mail::{Handle, Modification, Query, Requester};
use crate::participating::locate_for_adhoc;
use crate::refusal::Refusal;

impl Communication {
    fn check_modifier(&self, cx: &Context, client: &Binding) -> Result<(), Refusal> {
        cx.takes_new_work()?;
        Refusal::NO_SUCH_COMMUNICATION.when(self.is_releasing())?;
        let may = self.call.reach() == Reach::Adhoc
            && client.may(&cx.policy, Right::ModifyAdhocGroupDataComnParticipantsInfo);
        Refusal::MAY_NOT_MODIFY_PARTICIPANTS.when(!may || !self.roster.is_member(&client.user))
    }

    pub(super) fn has_seat(&self, client: &Binding) -> bool {
        let mut places = self.roster.places(&client.user);
        places.any(|it| it.client.client_id == client.client_id)
    }

    /// Does all of it or nothing.
    fn change_list(
        &mut self,
        cx: &mut Context,
        add: Vec<McdataId>,
        remove: Vec<McdataId>,
    ) -> Result<(), Refusal> {
        let (add, remove) = (BTreeSet::from_iter(add), BTreeSet::from_iter(remove));
        Refusal::MAY_NOT_MODIFY_PARTICIPANTS
            .because("the originator cannot be removed")
            .when(remove.contains(self.call.caller()))?;
        Refusal::plain(400, "a user is both added and removed").when(!add.is_disjoint(&remove))?;
        let members =
            |users: &BTreeSet<_>| users.iter().filter(|it| self.roster.is_member(it)).count();
        let count = self.roster.invited() + add.len() - members(&add) - members(&remove);
        checks::participants(count, &cx.policy.service)?;
        let (mut clients, skipped) = locate_for_adhoc(cx, &add, self.call.service());
        Refusal::plain(
            480,
            "none of the listed users is logged on and may take part",
        )
        .when(clients.is_empty() && remove.is_empty())?;

        clients.retain(|client| !self.has_seat(client));
        self.removed.retain(|user| !add.contains(user));
        self.roster.list(add);
        self.skip(skipped);
        self.invite(cx, clients);
        for user in remove {
            if self.roster.is_matching(&user) {
                self.removed.insert(user.clone());
            }
            let seats = self.roster.remove(&user);
            self.evict(cx, seats, "removed from the communication");
        }
        Ok(())
    }

    fn change_criteria(&mut self, cx: &mut Context, found: Found) -> Result<(), Refusal> {
        Refusal::NO_SUCH_COMMUNICATION.when(self.is_releasing())?;
        let listed = self.roster.listed().filter(|it| !found.contains_key(*it));
        checks::participants(listed.count() - 1 + found.len(), &cx.policy.service)?;

        let stale = self.roster.matching().filter(|it| !found.contains_key(*it));
        let stale: Vec<_> = stale.cloned().collect();
        // A member who has left is not called back by criteria that it met before.
        let clients = (found.values().flatten())
            .filter(|client| !self.roster.is_member(&client.user))
            .cloned()
            .collect();
        self.removed.clear();
        self.roster.mark_matching(found.into_keys());
        self.invite(cx, clients);
        stale.iter().for_each(|user| self.unmatched(cx, user));
        Ok(())
    }

    /// Clients have logged on, or their user has come to meet the criteria.
    pub(super) fn matched(&mut self, cx: &mut Context, mut clients: Vec<Arc<Binding>>) {
        clients.retain(|client| {
            let user = &client.user;
            let count = self.roster.invited() + usize::from(!self.roster.is_member(user));
            if checks::participants(count, &cx.policy.service).is_err() {
                tracing::warn!(%user, group = self.call.scope().target(), "a user meets the criteria of a full communication");
                *cx.stats.skipped.entry("full").or_default() += 1;
                self.skip(vec![(user.clone(), "full")]);
                return false;
            }
            // A listed member whom the criteria only now cover is in it already.
            let is_in = !self.roster.is_matching(user) && self.has_seat(client);
            let is_wanted = !self.removed.contains(user);
            self.roster.mark_matching(is_wanted.then(|| user.clone()));
            is_wanted && !is_in
        });
        self.invite(cx, clients);
    }

    pub(super) fn unmatched(&mut self, cx: &mut Context, user: &McdataId) {
        let seats = self.roster.unmatch(user);
        self.evict(cx, seats, "no longer meets the criteria");
    }
}

impl Controlling {
    pub(super) fn modify(
        &mut self,
        cx: &mut Context,
        requester: Requester,
        id: CommunicationId,
        modification: Modification,
    ) {
        let result = self.update(cx, id, |communication, cx| {
            communication.check_modifier(cx, &requester.client)?;
            match modification {
                Modification::List { add, remove } => {
                    communication.change_list(cx, add, remove).map(|()| None)
                }
                Modification::Criteria(text) => Ok(Some(Query {
                    criteria: checks::criteria(&text)?,
                    except: communication.call.caller().clone(),
                    service: Some(communication.call.service()),
                })),
            }
        });
        match result.unwrap_or(Err(Refusal::NO_SUCH_COMMUNICATION)) {
            Ok(Some(query)) => self.select(cx, query, Purpose::Modify(requester, id)),
            other => modified(cx, requester, other.map(|_| None)),
        }
    }

    /// The users of new criteria have been found. If those are refused, the old ones go on.
    pub(super) fn replace_criteria(
        &mut self,
        cx: &mut Context,
        requester: Requester,
        id: CommunicationId,
        found: Found,
        selection: Handle,
    ) {
        let result = self.update(cx, id, |it, cx| it.change_criteria(cx, found));
        let result = result.unwrap_or(Err(Refusal::NO_SUCH_COMMUNICATION));
        match result {
            Ok(()) => self.follow(cx, id, Some(selection)),
            Err(_) => self.deselect(cx, Some(selection)),
        }
        modified(cx, requester, result.map(|()| None));
    }
}
