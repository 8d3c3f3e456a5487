//! Who has each functional alias, and to which groups users have bound theirs (TS 24.282 clause 22).

use std::collections::BTreeMap;

use foldhash::HashMap;
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId};

use crate::bindings::take_from;
use crate::refusal::Refusal;

/// The users of one alias belong to different cores, so its limit is kept under the node's lock.
/// The policy bounds both tables.
#[derive(Default)]
pub(crate) struct Aliases {
    /// The longest holder first.
    holders: HashMap<FunctionalAlias, Vec<McdataId>>,
    bound: HashMap<McdataId, BTreeMap<GroupId, FunctionalAlias>>,
}

pub(crate) enum Claim {
    Granted,
    TakenFrom(McdataId),
    Full,
}

impl Aliases {
    pub(crate) fn is_empty(&self) -> bool {
        self.holders.is_empty() && self.bound.is_empty()
    }

    pub(crate) fn holders(&self, alias: &FunctionalAlias) -> &[McdataId] {
        self.holders.get(alias).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn is_active(&self, alias: &FunctionalAlias, user: &McdataId) -> bool {
        self.holders(alias).contains(user)
    }

    /// `max` is at least 1.
    pub(crate) fn claim(
        &mut self,
        alias: &FunctionalAlias,
        user: &McdataId,
        max: usize,
        takes_over: bool,
    ) -> Claim {
        let holders = self.holders(alias);
        let claim = match holders.first() {
            _ if holders.contains(user) => return Claim::Granted,
            Some(_) if holders.len() >= max && !takes_over => return Claim::Full,
            Some(longest) if holders.len() >= max => Claim::TakenFrom(longest.clone()),
            _ => Claim::Granted,
        };
        if let Claim::TakenFrom(other) = &claim {
            self.release(alias, other);
        }
        self.holders
            .entry(alias.clone())
            .or_default()
            .push(user.clone());
        claim
    }

    /// Its bindings to groups go with it.
    pub(crate) fn release(&mut self, alias: &FunctionalAlias, user: &McdataId) {
        take_from(&mut self.holders, alias, |it| it == user);
        self.unbind(user, |_, bound| bound == alias);
    }

    /// Clause 22.4.2.3.2 steps 5 and 6. Does all of it or nothing.
    pub(crate) fn bind(
        &mut self,
        user: &McdataId,
        alias: &FunctionalAlias,
        groups: &[GroupId],
        binds: bool,
    ) -> Result<(), Refusal> {
        let has_other = |group| self.bound_to(user, group).is_some_and(|it| it != alias);
        Refusal::BOUND_TO_OTHER_ALIAS.when(groups.iter().any(has_other))?;
        if binds {
            let bound = self.bound.entry(user.clone()).or_default();
            bound.extend(groups.iter().map(|it| (it.clone(), alias.clone())));
        } else {
            self.unbind(user, |group, _| groups.contains(group));
        }
        Ok(())
    }

    pub(crate) fn unbind(
        &mut self,
        user: &McdataId,
        goes: impl Fn(&GroupId, &FunctionalAlias) -> bool,
    ) {
        if let Some(bound) = self.bound.get_mut(user) {
            bound.retain(|group, alias| !goes(group, alias));
            if bound.is_empty() {
                self.bound.remove(user);
            }
        }
    }

    pub(crate) fn bound_to(&self, user: &McdataId, group: &GroupId) -> Option<&FunctionalAlias> {
        self.bound.get(user)?.get(group)
    }
}
