//! Matching this core's users against participant criteria (TS 24.282 clause 24.4.6): all of them
//! once, in slices so that no message waits for it, and then each whose binding changes.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashSet;
use mcdata_bodies::McdataId;
use mcdata_bodies::criteria::Term;

use super::{Registrar, Users};
use crate::bindings::Binding;
use crate::control::Context;
use crate::mail::{Handle, Query, ToControlling};

/// Less than a slice takes, so that every turn of a busy core has one, and none has two.
pub(super) const SLICE_GAP: Duration = Duration::from_micros(100);

#[derive(Default)]
pub(super) struct Matching {
    /// Each core's controlling function bounds its share.
    selections: BTreeMap<Handle, Selection>,
    /// Those that have users left to look at, which take turns.
    scanning: VecDeque<Handle>,
    slice_end: Option<Instant>,
}

struct Selection {
    query: Arc<Query>,
    /// Where the scan goes on, until it is complete.
    resume: Option<Bound<McdataId>>,
    matched: HashSet<McdataId>,
}

fn holds(term: &Term, cx: &Context, client: &Binding) -> bool {
    let policy = &cx.policy;
    let profile = || client.profile(policy);
    match term {
        Term::Tag(tag) => profile().is_some_and(|it| it.tags.contains(tag)),
        Term::Org(org) => profile().is_some_and(|it| it.organization.as_ref() == Some(org)),
        Term::Member(group) => policy
            .group(group)
            .is_some_and(|it| it.members.contains(&client.user)),
        Term::Affiliated(group) => client.affiliations.contains(group),
        Term::Alias(alias) => cx.bindings.read().aliases.is_active(alias, &client.user),
        Term::Within { centre, metres } => client
            .location
            .is_some_and(|it| it.metres_to(*centre) <= f64::from(*metres)),
    }
}

impl Query {
    /// All of a user's clients that can be reached, if every term holds for any one client.
    fn choose<'a>(
        &'a self,
        cx: &'a Context,
        clients: &'a [Arc<Binding>],
    ) -> impl Iterator<Item = &'a Arc<Binding>> {
        let meets = |it: &Arc<Binding>| {
            self.criteria.terms().iter().all(|term| holds(term, cx, it)) && it.user != self.except
        };
        let clients = if clients.iter().any(meets) {
            clients
        } else {
            &[]
        };
        clients.iter().filter(|it| {
            (self.service).is_none_or(|service| it.serves(service) && it.may_take_part(&cx.policy))
        })
    }
}

impl Matching {
    /// `arrived` is a client that has just logged on, or is now reached in another way.
    pub(super) fn reconsider(
        &mut self,
        cx: &mut Context,
        users: &Users,
        user: &McdataId,
        arrived: Option<&Arc<Binding>>,
    ) {
        let all = users.get(user).map_or(&[][..], Vec::as_slice);
        for (&handle, selection) in &mut self.selections {
            match &selection.resume {
                Some(Bound::Excluded(last)) if user <= last => {}
                Some(_) => continue,
                None => {}
            }
            let mut clients: Vec<_> = selection.query.choose(cx, all).cloned().collect();
            if clients.is_empty() {
                if selection.matched.remove(user) {
                    cx.tell_controlling(
                        handle.core,
                        ToControlling::Unmatched(handle, user.clone()),
                    );
                }
                continue;
            }
            if !selection.matched.insert(user.clone()) {
                clients.retain(|it| arrived.is_some_and(|arrived| Arc::ptr_eq(it, arrived)));
            }
            if !clients.is_empty() {
                report(cx, handle, clients, false);
            }
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.slice_end.filter(|_| !self.scanning.is_empty())
    }

    pub(super) fn run_slice(&mut self, cx: &mut Context, users: &Users) {
        if self.slice_end.is_some_and(|end| cx.now < end) {
            return;
        }
        let mut budget = cx.config.limits.users_per_slice;
        while budget > 0
            && let Some(handle) = self.scanning.pop_front()
            && let Some(selection) = self.selections.get_mut(&handle)
            && let Some(from) = selection.resume.take()
        {
            let (mut clients, mut last) = (Vec::new(), None);
            for (user, all) in users.range((from, Bound::Unbounded)).take(budget) {
                let before = clients.len();
                clients.extend(selection.query.choose(cx, all).cloned());
                if clients.len() > before {
                    selection.matched.insert(user.clone());
                }
                (budget, last) = (budget - 1, Some(user));
            }
            selection.resume = last.filter(|_| budget == 0).cloned().map(Bound::Excluded);
            let complete = selection.resume.is_none();
            self.scanning.extend((!complete).then_some(handle));
            if complete || !clients.is_empty() {
                report(cx, handle, clients, complete);
            }
            self.slice_end = Some(cx.now + SLICE_GAP);
        }
    }
}

fn report(cx: &mut Context, selection: Handle, clients: Vec<Arc<Binding>>, complete: bool) {
    cx.tell_controlling(
        selection.core,
        ToControlling::Matched {
            selection,
            clients,
            complete,
        },
    );
}

impl Registrar {
    pub(in crate::participating) fn select(
        &mut self,
        cx: &mut Context,
        handle: Handle,
        query: Arc<Query>,
    ) {
        let selection = Selection {
            query,
            resume: Some(Bound::Unbounded),
            matched: HashSet::default(),
        };
        self.matching.selections.insert(handle, selection);
        self.matching.scanning.push_back(handle);
        self.matching.run_slice(cx, &self.users);
    }

    pub(in crate::participating) fn deselect(&mut self, handle: Handle) {
        self.matching.selections.remove(&handle);
        self.matching.scanning.retain(|other| *other != handle);
    }

    pub(in crate::participating) fn selections(&self) -> usize {
        self.matching.selections.len()
    }
}
