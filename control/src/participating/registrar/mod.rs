//! The users whose own core this is. All that changes a user's bindings is decided here, so that
//! limits and entity-tags hold exactly, and so that every change is seen by those who watch.

mod activation;
mod affiliation;
mod authorise;
mod matching;
mod presence;
mod review;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use mcdata_bodies::location::Point;
use mcdata_bodies::{ClientId, McdataId, PublicIdentity};
use mcdata_sip::{Flow, Response, Timers};

use self::activation::Activated;
pub(super) use self::authorise::{Ask, Change, Credentials, Publication, Registered, Wish};
use self::matching::Matching;
pub(super) use self::presence::{Published, Subject, Wanted};
use self::review::Review;
use crate::bindings::{Binding, push_exact};
use crate::control::Context;
use crate::mail::{Handle, LegAddress};
use crate::participating::Internal;
use crate::refusal::Refusal;

type Client = (McdataId, ClientId);
type Users = BTreeMap<McdataId, Vec<Arc<Binding>>>;

#[derive(Default)]
pub(super) struct Registrar {
    /// This core's part of the shared table, in an order that a scan can resume.
    users: Users,
    expiries: Timers<Client>,
    by_flow: HashMap<Flow, BTreeSet<Client>>,
    matching: Matching,
    review: Option<Review>,
    activated: HashMap<Client, Activated>,
    watchers: HashMap<Subject, Vec<Handle>>,
}

impl Registrar {
    fn clients(&self, user: &McdataId) -> &[Arc<Binding>] {
        self.users.get(user).map_or(&[], Vec::as_slice)
    }

    fn client(&self, user: &McdataId, client: &ClientId) -> Option<&Arc<Binding>> {
        self.clients(user).iter().find(|it| it.client_id == *client)
    }

    fn keep(&mut self, cx: &mut Context, new: Binding, event: &'static str) {
        self.set(
            cx,
            (new.user.clone(), new.client_id.clone()),
            Some(new),
            event,
        );
    }

    /// Unlike an expiry, which must not break off a transfer, this ends the client's legs too.
    fn remove(&mut self, cx: &mut Context, old: &Arc<Binding>, event: &'static str) {
        self.set(cx, (old.user.clone(), old.client_id.clone()), None, event);
        for core in cx.shards.cores() {
            cx.tell_own(core, Internal::LoggedOff(old.clone()));
        }
    }

    fn set(&mut self, cx: &mut Context, client: Client, new: Option<Binding>, event: &'static str) {
        let (user, new) = (&client.0, new.map(Arc::new));
        let old = self.store(cx, &client, new.clone());
        tracing::debug!(%user, event, "binding changed");
        let is_gone =
            |old: &&Arc<Binding>| new.as_ref().is_none_or(|new| !new.source.is(&old.source));
        if let Some(old) = old.as_ref().filter(is_gone) {
            let sessions: Vec<_> = cx
                .bindings
                .read()
                .standbys(old)
                .map(|it| it.address)
                .collect();
            for LegAddress { core, leg } in sessions {
                cx.tell_own(core, Internal::Dismiss(leg));
            }
        }
        if new.is_none() && self.replace_aliases(cx, &client, None) {
            self.tell_alias_watchers(cx, user);
        }
        if self.clients(user).is_empty() {
            cx.bindings.write().aliases.unbind(user, |_, _| true);
        }
        let has_moved = |new: &&Arc<Binding>| {
            (old.as_ref())
                .is_none_or(|old| !old.source.is(&new.source) || old.identity != new.identity)
        };
        self.matching
            .reconsider(cx, &self.users, user, new.as_ref().filter(has_moved));
        if old.as_ref().map(|it| &it.affiliations) != new.as_ref().map(|it| &it.affiliations) {
            self.tell_affiliation_watchers(cx, user, None);
        }
    }

    /// Puts a binding in every table, and returns the one that it replaces.
    fn store(
        &mut self,
        cx: &mut Context,
        client: &Client,
        new: Option<Arc<Binding>>,
    ) -> Option<Arc<Binding>> {
        cx.bindings.write().set(&client.0, &client.1, new.clone());
        let clients = self.users.entry(client.0.clone()).or_default();
        let old =
            (clients.iter().position(|it| it.client_id == client.1)).map(|at| clients.remove(at));
        if let Some(old) = &old
            && let Some(on_flow) = self.by_flow.get_mut(&old.source.flow)
            && on_flow.remove(client)
            && on_flow.is_empty()
        {
            self.by_flow.remove(&old.source.flow);
        }
        self.expiries.cancel(client);
        if let Some(new) = new {
            self.by_flow
                .entry(new.source.flow)
                .or_default()
                .insert(client.clone());
            let due = new
                .settings
                .map_or(new.expires, |it| it.expires.min(new.expires));
            self.expiries.set(client.clone(), due);
            affiliation::announce(cx, old.as_ref(), &new);
            push_exact(clients, new);
        } else if clients.is_empty() {
            self.users.remove(&client.0);
        }
        old
    }

    pub(super) fn locate(
        &mut self,
        cx: &mut Context,
        client: &Binding,
        point: Point,
    ) -> Result<Response, Refusal> {
        let old = self
            .client(&client.user, &client.client_id)
            .ok_or(Refusal::USER_UNKNOWN)?;
        let new = Binding {
            location: Some(point),
            ..Binding::clone(old)
        };
        self.keep(cx, new, "moved");
        Ok(Response::ok())
    }

    /// The SIP core would deliver this user's messages to whoever has the UE now.
    pub(super) fn displace(
        &mut self,
        cx: &mut Context,
        user: &McdataId,
        identity: &PublicIdentity,
    ) {
        for old in self.clients(user).to_vec() {
            if old.source.is_core() && old.identity == *identity {
                self.remove(cx, &old, "displaced");
            }
        }
    }

    pub(super) fn flow_closed(&mut self, cx: &mut Context, flow: Flow) {
        for client in self.by_flow.remove(&flow).unwrap_or_default() {
            self.set(cx, client, None, "connection closed");
        }
    }

    pub(super) fn timeout(&mut self, cx: &mut Context) {
        self.expire(cx);
        self.matching.run_slice(cx, &self.users);
        self.review_slice(cx);
    }

    /// Settings that expire before their binding leave it with the pre-selected profile.
    fn expire(&mut self, cx: &mut Context) {
        while let Some(client) = self.expiries.pop_due(cx.now) {
            let old = self
                .client(&client.0, &client.1)
                .filter(|it| it.expires > cx.now);
            let new = old.map(|old| Binding {
                settings: None,
                ..Binding::clone(old)
            });
            self.set(cx, client, new, "expired");
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let deadlines = [
            self.expiries.next_deadline(),
            self.matching.next_deadline(),
            self.review.as_ref().map(|it| it.due),
        ];
        deadlines.into_iter().flatten().min()
    }

    pub(super) fn len(&self) -> usize {
        self.expiries.len().max(self.users.len())
    }

    pub(super) fn watched(&self) -> usize {
        self.watchers.len()
    }
}
