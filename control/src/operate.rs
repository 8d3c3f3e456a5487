//! What the operator can ask of a core. Each of these is for every core, unless it names one.

use std::sync::Arc;
use std::time::Instant;

use mcdata_bodies::McdataId;
use mcdata_bodies::policy::Policy;
use mcdata_media::CommunicationId;

use crate::control::Control;
use crate::record::Summary;
use crate::trace::Trace;

/// What a draining core still has, the most serious last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Remaining {
    /// Nothing that a peer would miss.
    Nothing,
    /// Dialogs that are ending, and BYEs that have no response.
    Farewells,
    /// Communications, or MESSAGEs that have no response.
    Transfers,
}

impl Control {
    /// Puts `policy` in force. Clients that it would not let log on are logged off, affiliations
    /// that it would not grant end, and live criteria are matched afresh. All else goes on.
    pub fn reload(&mut self, now: Instant, policy: Arc<Policy>) {
        (self.context.now, self.context.policy) = (now, policy);
        self.controlling.reload(&mut self.context);
        self.run(now, |participating, cx| participating.reload(cx));
    }

    /// Whether some of this core's users have yet to be looked at after a reload.
    pub fn is_reloading(&self) -> bool {
        self.participating.is_reviewing()
    }

    /// Refuses new work with 503 from now on, and releases the sessions once their members have
    /// what was sent. Single transmissions go on.
    pub fn drain(&mut self, now: Instant) {
        (self.context.now, self.context.is_draining) = (now, true);
        self.controlling.drain(&mut self.context);
        self.run(now, |participating, cx| participating.drain(cx));
    }

    /// After [`drain`](Self::drain): ends what is left, whatever its members have yet to get.
    pub fn cut_off(&mut self, now: Instant) {
        self.context.now = now;
        self.controlling.cut_off(&mut self.context);
        self.run(now, |_, _| {});
    }

    /// The last step of a drain: makes the record of each communication that has not finished,
    /// given how many `messages` the switch has seen in it.
    pub fn abandon(&mut self, now: Instant, messages: impl Fn(CommunicationId) -> u64) {
        self.context.now = now;
        self.controlling.abandon(&mut self.context, messages);
    }

    /// How far a drain has got.
    pub fn remaining(&self) -> Remaining {
        if self.communications(None).next().is_some() || self.participating.is_paging() {
            Remaining::Transfers
        } else if self.participating.is_parting() {
            Remaining::Farewells
        } else {
            Remaining::Nothing
        }
    }

    /// On its home core: releases a communication, whose members get what it has accepted unless it
    /// `cuts_off`. Returns whether there is one.
    pub fn end(&mut self, now: Instant, id: CommunicationId, cuts_off: bool) -> bool {
        self.context.now = now;
        let found = self.controlling.end(&mut self.context, id, cuts_off);
        self.run(now, |_, _| {});
        found
    }

    /// Logs a user off. Returns how many clients this core had bound.
    pub fn log_off(&mut self, now: Instant, user: &McdataId) -> usize {
        let mut clients = 0;
        self.run(now, |participating, cx| {
            clients = participating.log_off(cx, user)
        });
        clients
    }

    /// Logs one user's SIP messages until a time, under the target `sip_trace`; or nobody's.
    pub fn trace(&mut self, user: Option<(McdataId, Instant)>) {
        self.trace = user.map(|(user, until)| Trace::new(user, until));
    }

    /// The communications at home on this core, or those that `user` is a member of.
    pub fn communications(&self, user: Option<&McdataId>) -> impl Iterator<Item = CommunicationId> {
        self.controlling.list(user)
    }

    /// On its home core: how a communication stands.
    pub fn summary(
        &self,
        now: Instant,
        id: CommunicationId,
        most_absent: usize,
    ) -> Option<Summary> {
        self.controlling.summary(now, id, most_absent)
    }
}
