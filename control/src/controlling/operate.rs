//! What a drain and the operator do to the communications, and what the operator sees of them.

use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_media::{CommunicationId, Release};

use super::Controlling;
use crate::control::{Action, Context};
use crate::record::Summary;

impl Controlling {
    /// A single transmission goes on to its end. A session takes no new message.
    pub(crate) fn drain(&mut self, cx: &mut Context) {
        for id in self.in_order() {
            self.update(cx, id, |it, cx| {
                if it.call.offer.is_session() && !it.is_releasing() {
                    it.release(cx, Release::Shutdown);
                }
            });
        }
        self.dispositions.drain(cx);
        // Withdrawing one would tell its users that the emergency is over.
        let standing =
            (self.groups.iter()).filter(|(_, it)| it.raised.is_some() || !it.alerts.is_empty());
        for group in self.alerts.keys().chain(standing.map(|it| it.0)) {
            tracing::warn!(%group, "an emergency alert is outstanding, and will be forgotten");
        }
    }

    pub(crate) fn cut_off(&mut self, cx: &mut Context) {
        for id in self.in_order() {
            self.update(cx, id, |it, cx| it.cut_off(cx, Release::Shutdown));
        }
    }

    pub(crate) fn abandon(&mut self, cx: &mut Context, messages: impl Fn(CommunicationId) -> u64) {
        for id in self.in_order() {
            let record = self
                .communications
                .remove(&id)
                .map(|it| it.abandon(cx.now, messages(id)));
            cx.actions
                .extend(record.map(|it| Action::Record(Box::new(it))));
        }
    }

    /// Returns whether there is such a communication.
    pub(crate) fn end(&mut self, cx: &mut Context, id: CommunicationId, cuts_off: bool) -> bool {
        let ended = self.update(cx, id, |it, cx| match cuts_off {
            true => it.cut_off(cx, Release::Operator),
            false => it.release(cx, Release::Operator),
        });
        ended.is_some()
    }

    fn in_order(&self) -> Vec<CommunicationId> {
        let mut all: Vec<_> = self.communications.keys().copied().collect();
        all.sort_unstable();
        all
    }

    pub(crate) fn list(&self, user: Option<&McdataId>) -> impl Iterator<Item = CommunicationId> {
        let all = self.communications.values();
        all.filter(move |it| user.is_none_or(|user| it.roster.is_member(user)))
            .map(|it| it.id)
    }

    pub(crate) fn summary(
        &self,
        now: Instant,
        id: CommunicationId,
        most_absent: usize,
    ) -> Option<Summary> {
        Some(self.communications.get(&id)?.summary(now, most_absent))
    }
}
