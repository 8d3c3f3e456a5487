//! Which functional aliases a user's clients have activated (TS 24.282 clause 22.2.2.2). An alias is
//! active for a user while any of its clients has it.

use std::collections::BTreeSet;

use mcdata_bodies::alias::{Activation, Presence, Status, Tuple};
use mcdata_bodies::policy::{AliasEntry, Policy, Right};
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId};
use mcdata_sip::Response;

use super::{Client, Registrar, Subject};
use crate::aliases::Claim;
use crate::bindings::{Binding, EntityTag};
use crate::control::Context;
use crate::participating::Internal;
use crate::refusal::Refusal;

/// What one client has published.
pub(super) struct Activated {
    tag: EntityTag,
    aliases: BTreeSet<FunctionalAlias>,
}

fn entry_for<'a>(
    policy: &'a Policy,
    alias: &FunctionalAlias,
    user: &McdataId,
) -> Option<&'a AliasEntry> {
    policy
        .service
        .functional_aliases
        .get(alias)
        .filter(|it| it.users.contains(user))
}

/// Fails with the status that the NOTIFY gives the alias, if it has one.
fn claim(
    cx: &mut Context,
    client: &Binding,
    alias: &FunctionalAlias,
    takes_over: bool,
) -> Result<(), Option<Status>> {
    let (user, refused) = (
        &client.user,
        |reason| tracing::info!(user = %client.user, %alias, reason, "refused a functional alias"),
    );
    let Some(entry) = entry_for(&cx.policy, alias, user) else {
        refused("it is unknown, or not for this user");
        return Err(None);
    };
    let may_take_over =
        entry.allow_takeover && client.may(&cx.policy, Right::TakeoverFunctionalAliasOtherUser);
    let claim = (cx.bindings.write().aliases).claim(
        alias,
        user,
        entry.max_simultaneous_activations,
        takes_over && may_take_over,
    );
    match claim {
        Claim::Granted => {}
        Claim::TakenFrom(other) => {
            tracing::info!(%user, %alias, from = %other, "a functional alias was taken over");
            cx.tell_own(cx.shards.of_user(&other), Internal::AliasTaken(other));
        }
        Claim::Full => {
            refused("it has as many users as max-simultaneous-activations allows");
            return Err(may_take_over.then_some(Status::TakeOverPossible));
        }
    }
    Ok(())
}

impl Registrar {
    pub(in crate::participating) fn alias_clients(&self) -> usize {
        self.activated.len()
    }

    fn activated_by(&self, client: &Binding) -> Option<&Activated> {
        self.activated
            .get(&(client.user.clone(), client.client_id.clone()))
    }

    pub(super) fn is_alias_tag(&self, client: &Binding, tag: Option<&str>) -> bool {
        (self.activated_by(client).zip(tag)).is_some_and(|(it, tag)| it.tag.is(tag))
    }

    pub(super) fn activate(
        &mut self,
        cx: &mut Context,
        sender: &Binding,
        wanted: Option<Presence>,
        leaves: bool,
        tag: EntityTag,
    ) -> Result<(), Refusal> {
        self.client(&sender.user, &sender.client_id)
            .ok_or(Refusal::USER_UNKNOWN)?;
        let client = (sender.user.clone(), sender.client_id.clone());
        if wanted.is_none() && !leaves {
            self.activated.entry(client).and_modify(|it| it.tag = tag);
            return Ok(());
        }
        let Presence {
            clients,
            p_id,
            take_over,
            ..
        } = wanted.unwrap_or(Presence::of(sender.user.clone()));
        let own = clients
            .iter()
            .find(|it| it.client == sender.client_id)
            .or(clients.first().filter(|_| clients.len() == 1));
        let asked = BTreeSet::from_iter(
            own.filter(|_| !leaves)
                .into_iter()
                .flat_map(|it| &it.entries)
                .map(|it| &it.alias),
        );
        let (mut aliases, mut refused) = (BTreeSet::new(), Vec::new());
        for alias in asked {
            match claim(cx, sender, alias, take_over) {
                Ok(()) => drop(aliases.insert(alias.clone())),
                Err(status) => refused.extend(status.map(|_| Activation {
                    alias: alias.clone(),
                    status,
                })),
            }
        }
        self.replace_aliases(cx, &client, (!leaves).then_some(Activated { tag, aliases }));
        self.matching
            .reconsider(cx, &self.users, &sender.user, None);
        self.tell_watchers(cx, &Subject::Aliases(sender.user.clone()), || {
            let mut document = Presence {
                p_id,
                ..self.aliases(&sender.user)
            };
            if let Some(own) = document
                .clients
                .iter_mut()
                .find(|it| it.client == sender.client_id)
            {
                own.entries.append(&mut refused);
            }
            document.to_xml()
        });
        Ok(())
    }

    /// Gives up what none of the user's clients has any more. Returns whether the client had any.
    pub(super) fn replace_aliases(
        &mut self,
        cx: &Context,
        client: &Client,
        new: Option<Activated>,
    ) -> bool {
        let old = match new {
            Some(new) => self.activated.insert(client.clone(), new),
            None => self.activated.remove(client),
        };
        let old = old.map(|it| it.aliases).unwrap_or_default();
        for alias in &old {
            let mut all = self
                .clients(&client.0)
                .iter()
                .filter_map(|it| self.activated_by(it));
            if !all.any(|it| it.aliases.contains(alias)) {
                cx.bindings.write().aliases.release(alias, &client.0);
            }
        }
        !old.is_empty()
    }

    /// Takes from the user's clients what has been taken over, or the policy no longer allows.
    pub(in crate::participating) fn review_aliases(&mut self, cx: &mut Context, user: &McdataId) {
        let mut has_lost = false;
        for client in self.users.get(user).into_iter().flatten() {
            let Some(activated) = self
                .activated
                .get_mut(&(user.clone(), client.client_id.clone()))
            else {
                continue;
            };
            let table = &mut cx.bindings.write().aliases;
            let is_lost = |alias: &FunctionalAlias| {
                !table.is_active(alias, user) || entry_for(&cx.policy, alias, user).is_none()
            };
            for alias in Vec::from_iter(activated.aliases.iter().filter(|it| is_lost(it)).cloned())
            {
                activated.aliases.remove(&alias);
                table.release(&alias, user);
                has_lost = true;
            }
        }
        if has_lost {
            self.matching.reconsider(cx, &self.users, user, None);
            self.tell_alias_watchers(cx, user);
        }
    }

    pub(super) fn tell_alias_watchers(&self, cx: &mut Context, user: &McdataId) {
        self.tell_watchers(cx, &Subject::Aliases(user.clone()), || {
            self.aliases(user).to_xml()
        });
    }

    pub(super) fn aliases(&self, user: &McdataId) -> Presence {
        let active = |alias: &FunctionalAlias| Activation {
            alias: alias.clone(),
            status: Some(Status::Activated),
        };
        let tuple = |client: &Binding| Tuple {
            client: client.client_id.clone(),
            entries: self
                .activated_by(client)
                .into_iter()
                .flat_map(|it| &it.aliases)
                .map(active)
                .collect(),
        };
        Presence {
            clients: self.clients(user).iter().map(|it| tuple(it)).collect(),
            ..Presence::of(user.clone())
        }
    }

    /// Clause 22.4.2.3.2 steps 5 to 8. Bindings last until the alias is given up, or the user's last
    /// client has gone.
    pub(in crate::participating) fn bind_alias(
        &self,
        cx: &Context,
        client: &Binding,
        alias: &FunctionalAlias,
        groups: &[GroupId],
        binds: bool,
    ) -> Result<Response, Refusal> {
        Refusal::USER_UNKNOWN.when(self.clients(&client.user).is_empty())?;
        cx.bindings
            .write()
            .aliases
            .bind(&client.user, alias, groups, binds)?;
        Ok(Response::ok().header("P-Asserted-Identity", format!("<{}>", client.identity)))
    }
}
