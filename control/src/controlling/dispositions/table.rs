//! The messages and files whose notifications a core awaits, in bounded memory.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mcdata_bodies::McdataId;
use mcdata_sip::Timers;

use super::awaited::{Awaited, Awaiting};
use super::count;
use crate::call::Scope;
use crate::control::Context;
use crate::mail::{Correlation, Notification};

/// A message may be read on the next shift.
const LIFETIME: Duration = Duration::from_secs(86_400);
/// A user who has more than this part of the budget loses its own oldest, and not another's.
const FAIR_SHARES: usize = 4;
/// How many targets of one message are looked at for a notification that names none.
const MAX_TARGETS: usize = 256;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Timer {
    Tdc1(Correlation),
    Tdp1(Correlation, McdataId),
}

/// What one user is charged, and its entries by age.
#[derive(Default)]
struct Share {
    bytes: usize,
    entries: BTreeMap<u64, Correlation>,
}

#[derive(Default)]
pub(in crate::controlling) struct Dispositions {
    entries: BTreeMap<Correlation, (u64, Box<Awaited>)>,
    by_age: BTreeMap<u64, (Instant, McdataId)>,
    /// Those of which every recipient has said all, and that only tell a repeat from a stranger.
    finished: BTreeMap<u64, Correlation>,
    shares: HashMap<McdataId, Share>,
    bytes: usize,
    pub(super) gathered_bytes: usize,
    pub(super) timers: Timers<Timer>,
}

impl Dispositions {
    pub(in crate::controlling) fn len(&self) -> usize {
        (self.entries.len().max(self.timers.len())).max(
            self.by_age
                .len()
                .max(self.finished.len())
                .max(self.shares.len()),
        )
    }

    pub(in crate::controlling) fn next_deadline(&self) -> Option<Instant> {
        let expiry = self.by_age.values().next().map(|it| it.0);
        expiry.into_iter().chain(self.timers.next_deadline()).min()
    }

    pub(super) fn get_mut(&mut self, key: &Correlation) -> Option<&mut Awaited> {
        Some(&mut self.entries.get_mut(key)?.1)
    }

    /// Step 4. A notification need not name its group.
    pub(super) fn correlate(
        &self,
        notification: &Notification,
        notifier: &McdataId,
    ) -> Option<Correlation> {
        let Notification { about, group, .. } = notification;
        let is_it = |key: &Correlation| {
            (&key.sender, key.conversation, key.message)
                == (&about.sender, about.conversation, about.message)
        };
        let all = self
            .entries
            .range(about..)
            .take_while(|it| is_it(it.0))
            .take(MAX_TARGETS);
        let fitting = all.filter(|(key, _)| match &key.scope {
            Some(Scope::OneToOne(user)) => group.is_none() && user == notifier,
            scope => group.is_none() || scope.as_ref().and_then(Scope::group) == group.as_ref(),
        });
        let best = fitting.min_by_key(|(_, (_, awaited))| !awaited.is_recipient(notifier));
        best.map(|(key, _)| key.clone())
    }

    /// A message that is sent again starts afresh.
    pub(in crate::controlling) fn expect(&mut self, cx: &mut Context, awaiting: Awaiting) {
        let key = awaiting.about.clone();
        self.remove(cx, &key, None);
        let (awaited, budget) = (
            Awaited::new(awaiting, cx.now),
            cx.config.limits.disposition_bytes,
        );
        while self.bytes + awaited.bytes > budget {
            let is_greedy =
                (self.shares.get(&key.sender)).is_some_and(|it| it.bytes > budget / FAIR_SHARES);
            let oldest = self.by_age.values().next().map(|it| &it.1);
            let unfinished =
                || oldest.and_then(|it| self.oldest_of(if is_greedy { &key.sender } else { it }));
            let Some(victim) = self.finished.values().next().cloned().or_else(unfinished) else {
                break;
            };
            self.forget(cx, &victim, "there was no more room to keep it");
        }
        count(cx, "asked");
        let age = cx.number();
        let share = self.shares.entry(key.sender.clone()).or_default();
        share.bytes += awaited.bytes;
        share.entries.insert(age, key.clone());
        self.bytes += awaited.bytes;
        self.by_age
            .insert(age, (cx.now + LIFETIME, key.sender.clone()));
        self.entries.insert(key, (age, Box::new(awaited)));
    }

    pub(super) fn note_if_finished(&mut self, key: &Correlation) {
        if let Some((age, _)) = self.entries.get(key).filter(|it| it.1.is_finished()) {
            self.finished.insert(*age, key.clone());
        }
    }

    fn oldest_of(&self, user: &McdataId) -> Option<Correlation> {
        self.shares.get(user)?.entries.values().next().cloned()
    }

    pub(super) fn expire(&mut self, cx: &mut Context) {
        while let Some((_, user)) = self.by_age.values().next().filter(|it| it.0 <= cx.now)
            && let Some(key) = self.oldest_of(user)
        {
            self.forget(cx, &key, "it was too old");
        }
    }

    fn forget(&mut self, cx: &mut Context, key: &Correlation, why: &'static str) {
        if self.get_mut(key).is_some_and(|it| !it.is_finished()) {
            count(cx, "forgotten");
        }
        self.remove(cx, key, Some(why));
    }

    /// What is gathered goes first. With a reason, the redeliveries that wait are given up aloud.
    fn remove(&mut self, cx: &mut Context, key: &Correlation, why: Option<&'static str>) {
        let recipients = self.entries.get(key).map(|it| it.1.recipients.iter());
        let retried = recipients
            .into_iter()
            .flatten()
            .filter(|(_, it)| it.redeliveries > 0);
        let mut retried: Vec<_> = retried.map(|(user, _)| user.clone()).collect();
        retried.sort();
        for user in retried {
            if let Some((_, why)) = self
                .timers
                .cancel(&Timer::Tdp1(key.clone(), user.clone()))
                .zip(why)
            {
                self.give_up(cx, key, &user, why);
            }
        }
        self.flush(cx, key);
        let Some((age, awaited)) = self.entries.remove(key) else {
            return;
        };
        self.by_age.remove(&age);
        self.finished.remove(&age);
        self.bytes -= awaited.bytes;
        if let Some(share) = self.shares.get_mut(&key.sender) {
            share.bytes -= awaited.bytes;
            share.entries.remove(&age);
            if share.entries.is_empty() {
                self.shares.remove(&key.sender);
            }
        }
    }
}
