//! Functional aliases (TS 24.282 22.2.1, 22.4.2.1). While the client holds any it stays subscribed,
//! since another user may take one over.

use std::time::Instant;

use mcdata_bodies::alias::{Activation, Presence, Status};
use mcdata_bodies::content_type::{MCDATA_INFO, PIDF};
use mcdata_bodies::policy::Right;
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId, RequestType, resource_lists};
use mcdata_sip::mime::Multipart;
use mcdata_sip::{Message, Method, SubscriptionEvent, SubscriptionId};

use super::limits::REFRESH_RETRY;
use super::operation::{Wait, read_part};
use super::presence::{Progress, Topic, Wanted};
use super::signalling::{FOR_EVER, with_list};
use super::{Engine, OperationId, Outcome, Subscriber, Timer};
use crate::{Activated, Aliases, Error, Notice};

/// The aliases that this client holds for one user.
pub(super) struct Held {
    pub(super) aliases: Vec<FunctionalAlias>,
    /// Absent during the pause before the next attempt.
    subscription: Option<SubscriptionId>,
}

fn with_status(entries: &[Activation], status: Status) -> Vec<FunctionalAlias> {
    let matching = entries.iter().filter(|it| it.status == Some(status));
    matching.map(|it| it.alias.clone()).collect()
}

impl Engine {
    /// Asks that this client of the user hold these aliases and no others; with `take_over`, even
    /// if another user must give one up. [`Outcome::Activated`] follows. Those that are granted
    /// last until the log-off or a [`Notice::AliasLost`].
    pub fn activate_aliases(
        &mut self,
        now: Instant,
        user: &McdataId,
        aliases: &[FunctionalAlias],
        take_over: bool,
    ) -> Result<OperationId, Error> {
        let id = self.publish_presence(now, user, Wanted::Aliases { aliases, take_over })?;
        // One that is given up is not lost.
        if let Some(held) = self.aliases.get_mut(user) {
            held.aliases.retain(|it| aliases.contains(it));
        }
        Ok(id)
    }

    /// Fetches the aliases of all the clients of `about`, who may be another user.
    /// [`Outcome::Aliases`] follows.
    pub fn aliases(
        &mut self,
        now: Instant,
        user: &McdataId,
        about: &McdataId,
    ) -> Result<OperationId, Error> {
        self.fetch_presence(now, user, about, Topic::Aliases)
    }

    /// Binds an alias that this client holds to groups, or unbinds any alias from them.
    /// [`Outcome::Accepted`] follows.
    pub fn bind_alias(
        &mut self,
        now: Instant,
        user: &McdataId,
        alias: &FunctionalAlias,
        groups: &[GroupId],
        binds: bool,
    ) -> Result<OperationId, Error> {
        let right = Right::FunctionalAliasBindingWithGroup;
        self.check_right(user, right, "the user may not bind aliases to groups")?;
        let mut info = self.info();
        (info.request_type, info.binding_ind) = (Some(RequestType::FaGroupBindingReq), Some(binds));
        match (binds, self.aliases.get(user)) {
            (false, _) => info.unbinding_fa_uri = Some(alias.clone()),
            (true, Some(held)) if held.aliases.contains(alias) => {
                info.binding_fa_uri = Some(alias.clone())
            }
            _ => return Err(Error::NotAllowed("the alias is not active at this client")),
        }
        let list = resource_lists::to_xml(groups.iter().map(GroupId::as_str));
        let info = info.to_xml();
        let body = Multipart::mixed().part(MCDATA_INFO, info.as_bytes());
        let (content_type, body) = with_list(body, &list).finish();
        let message = (self.plain_request(Method::Message, self.config.psi.as_str(), user))
            .header("Accept-Contact", "*;+g.3gpp.mcdata;require;explicit")
            .body(&content_type, body);
        self.perform(now, user, Wait::Answer, message)
    }

    /// `None` if the document cannot be read.
    pub(super) fn aliases_notified(
        &mut self,
        now: Instant,
        id: OperationId,
        notify: &Message,
    ) -> Option<()> {
        let presence = read_part(notify, PIDF, Presence::parse)?;
        let is_pending =
            |it: &Activation| matches!(it.status, Some(Status::Activating | Status::Deactivating));
        let outcome = match self.presence_progress(now, id, &presence, is_pending) {
            Progress::Waiting => return Some(()),
            Progress::Changed(ours) => {
                let active = with_status(ours, Status::Activated);
                self.hold_aliases(now, id, active.clone());
                Outcome::Activated(Activated {
                    active,
                    can_take_over: with_status(ours, Status::TakeOverPossible),
                })
            }
            Progress::Fetched => {
                let clients = presence.clients.iter().map(|tuple| Aliases {
                    client: tuple.client.clone(),
                    is_this_client: tuple.client == self.client_id,
                    aliases: with_status(&tuple.entries, Status::Activated),
                });
                Outcome::Aliases(clients.collect())
            }
        };
        self.complete(now, id, Ok(outcome));
        Some(())
    }

    /// Keeps the operation's subscription, so that no NOTIFY falls between two.
    fn hold_aliases(&mut self, now: Instant, id: OperationId, aliases: Vec<FunctionalAlias>) {
        let user = self.operations[id].user.clone();
        self.forget_aliases(now, &user);
        if aliases.is_empty() || !self.has_user(&user) {
            return;
        }
        let subscription = self.operations[id].subscription.take();
        let subscriber = subscription.map(|it| (it, Subscriber::Aliases(user.clone())));
        self.by_subscription.extend(subscriber);
        let held = Held {
            aliases,
            subscription,
        };
        self.aliases.insert(user, held);
    }

    pub(super) fn forget_aliases(&mut self, now: Instant, user: &McdataId) {
        self.timers.cancel(&Timer::Aliases(user.clone()));
        if let Some(subscription) = self.aliases.remove(user).and_then(|it| it.subscription) {
            self.by_subscription.remove(&subscription);
            self.endpoint.unsubscribe(now, subscription);
        }
    }

    pub(super) fn held_aliases_event(
        &mut self,
        now: Instant,
        user: McdataId,
        event: SubscriptionEvent,
    ) {
        match event {
            SubscriptionEvent::Notify(notify) => {
                if let Some(presence) = read_part(&notify, PIDF, Presence::parse) {
                    let active = with_status(self.our_entries(&presence), Status::Activated);
                    self.keep_only(now, &user, &active);
                }
            }
            SubscriptionEvent::Refused(_) | SubscriptionEvent::Ended => {
                let held = self.aliases.get_mut(&user);
                if let Some(subscription) = held.and_then(|it| it.subscription.take()) {
                    self.by_subscription.remove(&subscription);
                    self.timers.set(Timer::Aliases(user), now + REFRESH_RETRY);
                }
            }
            SubscriptionEvent::Refreshed | SubscriptionEvent::Idle => {}
        }
    }

    fn keep_only(&mut self, now: Instant, user: &McdataId, active: &[FunctionalAlias]) {
        let Some(held) = self.aliases.get_mut(user) else {
            return;
        };
        let lost;
        (held.aliases, lost) = held.aliases.drain(..).partition(|it| active.contains(it));
        if held.aliases.is_empty() {
            self.forget_aliases(now, user);
        }
        for alias in lost {
            let user = user.clone();
            self.notice(Notice::AliasLost { user, alias });
        }
    }

    pub(super) fn watch_aliases_again(&mut self, now: Instant, user: McdataId) {
        let subscribe = self.presence_subscribe(&user, &user, Topic::Aliases, FOR_EVER);
        let subscription = self.subscribe(now, &user, subscribe, Subscriber::Aliases(user.clone()));
        if let Some(held) = self.aliases.get_mut(&user) {
            held.subscription = Some(subscription);
        }
    }
}
