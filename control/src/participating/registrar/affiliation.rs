//! Which groups a user's clients are affiliated to (TS 24.282 clause 8.3).

use std::collections::BTreeSet;
use std::sync::Arc;

use mcdata_bodies::affiliation::{Affiliation, Presence, Status, Tuple};
use mcdata_bodies::{GroupId, McdataId};
use mcdata_sip::Response;
use rand::RngExt;

use super::Registrar;
use crate::bindings::{Binding, EntityTag};
use crate::control::Context;
use crate::mail::Handle;
use crate::participating::Internal;
use crate::refusal::Refusal;

/// The subscriptions to one user.
const MAX_WATCHERS: usize = 512;

/// A PUBLISH that its sender is allowed to make.
#[derive(Debug)]
pub(crate) struct Affiliate {
    pub(crate) user: McdataId,
    pub(crate) if_match: Option<String>,
    /// All that each client wants. A refresh has none.
    pub(crate) wanted: Option<Presence>,
    /// Expires is 0.
    pub(crate) leaves: bool,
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

    /// The 200 only acknowledges: what was granted goes to the subscribers.
    pub(in crate::participating) fn affiliate(
        &mut self,
        cx: &mut Context,
        sender: &Binding,
        request: &Affiliate,
    ) -> Result<Response, Refusal> {
        let mut concerned = self.concerned(sender, request);
        if let Some(tag) = &request.if_match {
            concerned.retain(|(it, _)| it.affiliation_tag.is_some_and(|it| it.is(tag)));
            Refusal::NO_SUCH_ENTITY_TAG.when(concerned.is_empty())?;
        }
        Refusal::USER_UNKNOWN
            .because("that client is not logged on")
            .when(concerned.is_empty())?;
        let tag = EntityTag(cx.rng.random());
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
            self.tell_watchers(
                cx,
                &request.user,
                request.wanted.as_ref().and_then(|it| it.p_id.clone()),
            );
        }
        let expires = if request.leaves { 0 } else { u32::MAX };
        Ok(Response::ok()
            .header("SIP-ETag", tag.to_string())
            .header("Expires", expires.to_string()))
    }

    fn presence(&self, user: &McdataId, p_id: Option<String>) -> Presence {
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

    pub(super) fn tell_watchers(&self, cx: &mut Context, user: &McdataId, p_id: Option<String>) {
        for watcher in self.watchers.get(user).into_iter().flatten() {
            let presence = self.presence(user, p_id.clone());
            cx.tell_own(
                watcher.core,
                Internal::Affiliations(watcher.ticket, Ok(presence)),
            );
        }
    }

    pub(in crate::participating) fn watch(
        &mut self,
        cx: &mut Context,
        watcher: Handle,
        user: McdataId,
    ) {
        self.unwatch(watcher, &user);
        let presence = self.presence(&user, None);
        let watchers = self.watchers.entry(user).or_default();
        let room =
            Refusal::overloaded("subscribers to one user").when(watchers.len() >= MAX_WATCHERS);
        watchers.extend(room.is_ok().then_some(watcher));
        cx.tell_own(
            watcher.core,
            Internal::Affiliations(watcher.ticket, room.map(|()| presence)),
        );
    }

    pub(in crate::participating) fn unwatch(&mut self, watcher: Handle, user: &McdataId) {
        crate::bindings::take_from(&mut self.watchers, user, |it| *it == watcher);
    }
}
