//! What a reload, a drain and the operator do to the users and their legs.

use std::collections::BTreeSet;

use mcdata_bodies::McdataId;
use mcdata_media::MemberId;
use mcdata_sip::Reason;

use super::Participating;
use super::leg::Leg;
use crate::control::Context;
use crate::refusal::{Refusal, SHUTTING_DOWN};

impl Participating {
    /// The policy has changed. A leg can outlive its binding, so legs are looked at too.
    pub(crate) fn reload(&mut self, cx: &mut Context) {
        self.registrar.begin_review(cx);
        for id in self.legs_where(|leg| leg.client.profile(&cx.policy).is_none()) {
            self.evict_if_logged_off(cx, id);
        }
    }

    /// Returns how many of the user's clients this core had bound.
    pub(crate) fn log_off(&mut self, cx: &mut Context, user: &McdataId) -> usize {
        self.evict_clients(cx, user, |_| true);
        self.registrar.log_off(cx, user)
    }

    /// Ends what carries no content. The controlling function ends the communications.
    pub(crate) fn drain(&mut self, cx: &mut Context) {
        self.endpoint.withdraw();
        for id in self.legs_where(|leg| leg.pre.is_some()) {
            self.dismiss(cx, id, Reason::sip(503, SHUTTING_DOWN));
        }
        for ticket in self.subscriptions.tickets() {
            self.end_subscription(cx, ticket, &Refusal::DRAINING);
        }
    }

    /// In an order that does not depend on the table's.
    fn legs_where(&self, test: impl Fn(&Leg) -> bool) -> BTreeSet<MemberId> {
        let chosen = self.legs.iter().filter(|(_, leg)| test(leg));
        chosen.map(|(id, _)| *id).collect()
    }

    pub(crate) fn is_reviewing(&self) -> bool {
        self.registrar.is_reviewing()
    }

    /// Whether a MESSAGE has yet to be sent or answered.
    pub(crate) fn is_paging(&self) -> bool {
        self.pager.len() > 0
    }

    pub(crate) fn is_parting(&self) -> bool {
        !self.legs.is_empty() || self.endpoint.is_parting()
    }
}
