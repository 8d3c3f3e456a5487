//! Which groups a user's clients are affiliated to (TS 24.282 clause 8.3).

use std::collections::BTreeSet;
use std::sync::Arc;

use mcdata_bodies::affiliation::{Affiliation, Presence, Status, Tuple};
use mcdata_bodies::{GroupId, McdataId};

use super::{Published, Registrar, Subject};
use crate::bindings::{Binding, EntityTag};
use crate::control::Context;
use crate::mail::ToControlling;
use crate::refusal::Refusal;

type Affiliate = Published<Option<Presence>>;

/// Tells each group's controlling function that the client has come, or has given the group up. A
/// client that is reached in a new way has come afresh.
pub(super) fn announce(cx: &mut Context, old: Option<&Arc<Binding>>, new: &Arc<Binding>) {
    let held = old
        .filter(|it| it.source.is(&new.source))
        .map_or(&[][..], |it| &it.affiliations);
    for group in new.affiliations.iter().filter(|it| !held.contains(it)) {
        cx.tell_controlling(
            cx.shards.of_group(group),
            ToControlling::Affiliated(group.clone(), new.clone()),
        );
    }
    for group in old
        .into_iter()
        .flat_map(|it| &it.affiliations)
        .filter(|it| !new.affiliations.contains(it))
    {
        let gone =
            ToControlling::Deaffiliated(group.clone(), new.user.clone(), new.client_id.clone());
        cx.tell_controlling(cx.shards.of_group(group), gone);
    }
}

impl Registrar {
    /// Those of `wanted` that the client may have: it is a member, and N2 counts the user's groups
    /// over all its clients. The ones that it has already come first.
    pub(super) fn grant(&self, cx: &Context, client: &Binding, wanted: &[GroupId]) -> Vec<GroupId> {
        let max = (client
            .profile(&cx.policy)
            .and_then(|it| it.max_affiliations))
        .unwrap_or(usize::MAX);
        let others = self
            .clients(&client.user)
            .iter()
            .filter(|it| it.client_id != client.client_id);
        let mut all: BTreeSet<_> = others.flat_map(|it| &it.affiliations).collect();
        let mut granted = BTreeSet::new();
        let (held, new): (Vec<_>, Vec<_>) = wanted
            .iter()
            .partition(|it| client.affiliations.contains(it));
        for id in held.into_iter().chain(new) {
            let is_open = cx.policy.group(id).is_some_and(|group| {
                group.members.contains(&client.user)
                    && !group.disabled
                    && !group.preconfigured_group_use_only
            });
            if is_open && (all.contains(id) || all.len() < max) {
                all.insert(id);
                granted.insert(id);
            } else {
                let reason = match is_open {
                    true => "the user has as many as max-affiliations-n2 allows",
                    false => "the group is unknown or disabled, or the user is no member",
                };
                tracing::info!(user = %client.user, group = %id, reason, "refused an affiliation");
            }
        }
        granted.into_iter().cloned().collect()
    }

    /// Clause 7.3.3 step 12.
    pub(super) fn affiliate_implicitly(&self, cx: &Context, client: &mut Binding) {
        if let Some(profile) = client.profile(&cx.policy) {
            let wanted = [&client.affiliations[..], &profile.implicit_affiliations].concat();
            client.affiliations = self.grant(cx, client, &wanted);
        }
    }

    /// The clients that a request is about, each with what it wants if it says.
    fn concerned<'a>(
        &self,
        sender: &Binding,
        request: &'a Affiliate,
    ) -> Vec<(Arc<Binding>, Option<&'a Tuple>)> {
        let tuples = request.wanted.as_ref().map_or(&[][..], |it| &it.clients);
        let clients = self.clients(&request.user).iter().cloned();
        let tuple_of = |client: &Binding| tuples.iter().find(|it| it.client == client.client_id);
        let named: Vec<_> = (clients.clone())
            .filter_map(|client| tuple_of(&client).map(|tuple| (client, Some(tuple))))
            .collect();
        match (named.is_empty(), sender.user == request.user) {
            (false, _) => named,
            (true, true) => (clients.filter(|it| it.client_id == sender.client_id))
                .map(|client| (client, tuples.first().filter(|_| tuples.len() == 1)))
                .collect(),
            (true, false) if tuples.is_empty() => clients.map(|client| (client, None)).collect(),
            (true, false) => Vec::new(),
        }
    }

    pub(in crate::participating) fn affiliate_for_alert(
        &mut self,
        cx: &mut Context,
        client: &Binding,
        group: GroupId,
    ) {
        if let Some(old) = self.client(&client.user, &client.client_id) {
            let affiliations = self.grant(cx, old, &[&old.affiliations[..], &[group]].concat());
            self.keep(
                cx,
                Binding {
                    affiliations,
                    ..Binding::clone(old)
                },
                "alerted",
            );
        }
    }

    pub(super) fn affiliate(
        &mut self,
        cx: &mut Context,
        sender: &Binding,
        request: &Affiliate,
        tag: EntityTag,
    ) -> Result<(), Refusal> {
        let mut concerned = self.concerned(sender, request);
        if let Some(tag) = &request.if_match {
            concerned.retain(|(it, _)| it.affiliation_tag.is_some_and(|it| it.is(tag)));
            Refusal::NO_SUCH_ENTITY_TAG.when(concerned.is_empty())?;
        }
        Refusal::USER_UNKNOWN
            .because("that client is not logged on")
            .when(concerned.is_empty())?;
        for (old, tuple) in concerned {
            let mut new = Binding::clone(&old);
            new.affiliation_tag = Some(tag).filter(|_| !request.leaves);
            if request.leaves || request.wanted.is_some() {
                let listed = tuple
                    .filter(|_| !request.leaves)
                    .into_iter()
                    .flat_map(|it| &it.entries);
                let wanted: Vec<_> = listed.map(|it| it.group.clone()).collect();
                new.affiliations = self.grant(cx, &old, &wanted);
            }
            self.store(
                cx,
                &(old.user.clone(), old.client_id.clone()),
                Some(Arc::new(new)),
            );
        }
        self.matching
            .reconsider(cx, &self.users, &request.user, None);
        if request.leaves || request.wanted.is_some() {
            self.tell_affiliation_watchers(
                cx,
                &request.user,
                request.wanted.as_ref().and_then(|it| it.p_id.clone()),
            );
        }
        Ok(())
    }

    pub(super) fn affiliations(&self, user: &McdataId, p_id: Option<String>) -> Presence {
        let affiliated = |group: &GroupId| Affiliation {
            group: group.clone(),
            status: Some(Status::Affiliated),
        };
        let tuple = |it: &Arc<Binding>| Tuple {
            client: it.client_id.clone(),
            entries: it.affiliations.iter().map(affiliated).collect(),
        };
        Presence {
            entity: user.clone(),
            clients: self.clients(user).iter().map(tuple).collect(),
            p_id,
            take_over: false,
        }
    }

    pub(super) fn tell_affiliation_watchers(
        &self,
        cx: &mut Context,
        user: &McdataId,
        p_id: Option<String>,
    ) {
        self.tell_watchers(cx, &Subject::Affiliations(user.clone()), || {
            self.affiliations(user, p_id).to_xml()
        });
    }
}
