//! The participant list, for the subscribers to a communication's conference event (RFC 4575).

use mcdata_bodies::McdataId;
use mcdata_bodies::conference::Status;

use super::communication::Communication;
use crate::control::Context;
use crate::mail::{Handle, Participants, ToParticipating};
use crate::refusal::Refusal;

/// Each of them gets mail for every change.
const MAX_WATCHERS: usize = 256;
/// So that one member cannot keep the others from watching.
const MAX_PER_USER: usize = 8;

pub(super) fn turn_away(cx: &mut Context, watcher: Handle, refusal: Refusal) {
    cx.tell_participating(
        watcher.core,
        ToParticipating::Unwatched(watcher.ticket, refusal),
    );
}

impl Communication {
    pub(super) fn watch(&mut self, cx: &mut Context, watcher: Handle, user: McdataId) {
        self.unwatch(watcher);
        let allowed = Refusal::MAY_NOT_WATCH
            .when(!self.roster.is_member(&user) || self.call.scope().group().is_none());
        let own = self
            .watchers
            .iter()
            .filter(|(_, other)| *other == user)
            .count();
        let room = Refusal::overloaded("subscribers to one communication")
            .when(self.watchers.len() >= MAX_WATCHERS || own >= MAX_PER_USER);
        if let Err(refusal) = allowed.and(room) {
            return turn_away(cx, watcher, refusal);
        }
        self.watchers.push((watcher, user));
        self.roster.changes.get_or_insert_default();
        self.tell(cx, watcher, true, self.roster.statuses());
    }

    pub(super) fn unwatch(&mut self, watcher: Handle) {
        self.watchers.retain(|(other, _)| *other != watcher);
    }

    /// Passes on what has changed since the last call.
    pub(super) fn publish(&mut self, cx: &mut Context) {
        let changes = self.roster.changes.take().unwrap_or_default();
        for (watcher, user) in std::mem::take(&mut self.watchers) {
            if self.is_empty() {
                turn_away(cx, watcher, Refusal::NO_SUCH_COMMUNICATION);
            } else if !self.roster.is_member(&user) {
                turn_away(cx, watcher, Refusal::MAY_NOT_WATCH);
            } else {
                if !changes.is_empty() {
                    self.tell(cx, watcher, false, changes.clone());
                }
                self.watchers.push((watcher, user));
                self.roster.changes.get_or_insert_default();
            }
        }
    }

    fn tell(&self, cx: &mut Context, watcher: Handle, full: bool, users: Vec<(McdataId, Status)>) {
        let Some(group) = self.call.scope().group().cloned() else {
            return;
        };
        let news = Box::new(Participants { group, full, users });
        cx.tell_participating(
            watcher.core,
            ToParticipating::Participants(watcher.ticket, news),
        );
    }
}
